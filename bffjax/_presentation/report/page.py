"""The HTML page of a report."""

import html
import json
import platform
from collections.abc import Iterable, Mapping
from importlib import metadata

import jax

from ..._analysis.results import CheckSummary, FitSummary
from ..._analysis.scan import CRITERION, order_label
from ..._observables.table import entry_of, is_at_zero, measurements_in, without_channel
from ..citations import readable
from ..glossary import TERMS, typeset
from ..tables.cells import Cell, Cells, Table, Words, measured
from ..tables.checks import LARGEST_PULLS, check_tables, whole_fit
from ..tables.render import as_html, html_cell, html_decay, html_quantity
from ..views.fits import FitView, ScanView, elements_of
from .files import MOST_CORRELATED, POINTS, Picture, fits_a_page

_FEW_RESULTS = 6
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a;
  max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
h1, p, li, figcaption { overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ccc; margin-top: 2rem }
.headline { font-size: 1.3rem; margin: .4rem 0 }
.warning { background: #fff4e0; border-left: 4px solid #d55e00; padding: .5rem .8rem }
.flow { display: flex; flex-wrap: wrap; gap: 1.5rem 3rem; align-items: flex-start }
.table { max-width: 100%; overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; min-width: 18rem }
caption { text-align: left; font-weight: 600; padding-bottom: .3rem }
th { border-bottom: 1px solid #888; font-weight: 600 }
th, td { padding: .1rem .7rem; text-align: right; white-space: nowrap }
th:first-child, td:first-child, .words { text-align: left }
td.words { white-space: normal; overflow-wrap: break-word; min-width: 12rem; max-width: 34rem }
.symbol { font: italic 1.08em STIX Two Text, Cambria, Georgia, serif; white-space: nowrap }
.bar { text-decoration: overline }
sub, sup { line-height: 0; font-style: normal }
dt { font-weight: 600 }
dd { margin: 0 0 .5rem 1.5rem }
tbody tr:nth-child(even) { background: #f4f4f4 }
figure { margin: 0; width: 32rem; max-width: 100% }
figure.wide { width: 68rem }
img { width: 100% }
figcaption { color: #555 }
pre { overflow-x: auto }
"""


def _paragraphs(texts: Iterable[str], style: str = "") -> str:
    return "".join(f'<p class="{style}">{html.escape(text)}</p>' for text in texts)


def _flow(parts: Iterable[str]) -> str:
    return f'<div class="flow">{"".join(parts)}</div>'


def _pairs(title: str, entries: Mapping[str, str]) -> str:
    return as_html(Table("", title, [], [[key, Words(value)] for key, value in entries.items()]))


def _figure(picture: Picture) -> str:
    caption = html.escape(picture.caption)
    style = "wide" if picture.is_wide else ""
    return (
        f'<figure class="{style}"><img alt="{caption}" src="data:image/png;base64,{picture.png}">'
        f"<figcaption>{caption} (figures/{picture.name}.pdf)</figcaption></figure>"
    )


def _typeset_table(table: Table) -> str:
    """A result's table has `Words` only in its column of meanings, which are ours."""

    def cell(given: Cell) -> Cell:
        return Words(typeset(given.text)) if isinstance(given, Words) else given

    header = [typeset(c) if c == "q2 in GeV^2" else c for c in table.header]
    rows = [[cell(c) for c in row] for row in table.rows]
    return as_html(table._replace(header=header, rows=rows))


def _answer(fit: FitSummary) -> str:
    """The CKM elements that there are, then the form factors at q2 = 0 and the ratios R."""
    values = fit["observables"]

    def stated(name: str, shown: str) -> str:
        return f"{html_quantity(shown)}&nbsp;=&nbsp;{html_cell(measured(values[name]))}"

    lines = []
    for name in elements_of(fit):
        entry = entry_of(name)
        line = stated(name, name.removesuffix(entry.name) + str(entry.element))
        if entry.measurement:
            line += f", {html.escape(typeset(entry.measurement.credit))}"
        lines.append(line)
    others = [name for name in values if is_at_zero(name) or without_channel(name) == "R"]
    if len(others) > _FEW_RESULTS:
        others = [name for name in others if not is_at_zero(name)]
    lines.append(", &ensp;".join(stated(name, name) for name in others))
    return "".join(f'<p class="headline">{line}</p>' for line in lines if line)


def _top(view: FitView, names: list[str]) -> str:
    """The title, the answer and any warnings."""
    scan = view.scan if isinstance(view, ScanView) else None
    about = (
        f"At K = {order_label(view.fit['order'])}. Errors and bands are one standard deviation of"
        " the posterior."
    )
    about += "".join(f" Changed: {change}." for change in view.fit["changes"])
    title = f"<h1>{', '.join(map(html_decay, names))}: {view.kind}</h1>"
    answer = "" if scan and not scan.stable else _answer(view.fit)
    remarks = _paragraphs([about, scan.verdict] if scan else [about])
    return f"{title}{answer}\n{remarks}{_paragraphs(dict.fromkeys(view.warnings), 'warning')}"


def _checks(check: CheckSummary | None, figures: list[str]) -> str:
    if check is None:
        return ""
    tables = map(as_html, check_tables(check, LARGEST_PULLS))
    verdict = _paragraphs([whole_fit(check)])
    return f"<h2>Is the fit any good?</h2>{verdict}{_flow([*figures, *tables])}"


def _terms(view: FitView) -> str:
    terms = dict(TERMS)
    if isinstance(view, ScanView):
        terms["Stable range"] = CRITERION
    items = [f"<dt>{html.escape(k)}</dt><dd>{html.escape(text)}</dd>" for k, text in terms.items()]
    return f"<dl>{''.join(items)}</dl>"


def _sources(fit: FitSummary) -> Table:
    entries = [(readable(x["label"]), str(x["points"]), x["source"]) for x in fit["data"]]
    entries += [(x["name"], "constants", x["source"]) for x in fit["model"]["channels"]]
    entries.append(("method", "", "Flynn, Jüttner, Tsang, arXiv:2303.11285"))
    entries += [(x.label, str(x.points), x.source) for x in measurements_in(fit["observables"])]
    rows: list[Cells] = [
        [Words(name), count, Words(source or "not given")] for name, count, source in entries
    ]
    return Table("", "Inputs", ["input", "points", Words("source")], rows)


def _inputs(view: FitView) -> str:
    fit = view.fit
    versions = {"bffjax": fit["bffjax"]}
    versions |= {name: metadata.version(name) for name in ("jax", "numpy", "numpyro")}
    versions |= {"Python": platform.python_version(), "device": jax.devices()[0].device_kind}
    tables = (
        as_html(_sources(fit)),
        _pairs("Settings", view.heading()),
        _pairs("Versions", versions),
    )
    definition = html.escape(json.dumps(fit["model"], indent=1, ensure_ascii=False))
    return (
        f"{_flow(tables)}{_paragraphs(fit['notes'])}"
        f"<details><summary>The model's full definition</summary><pre>{definition}</pre></details>"
    )


def page(
    view: FitView, tables: list[Table], pictures: Iterable[Picture], check: CheckSummary | None
) -> str:
    names = [channel["name"] for channel in view.fit["model"]["channels"]]
    leading = []
    of_checks = []
    others = []
    for picture in pictures:
        if picture.name.startswith("form_factors_q2"):
            leading.append(_figure(picture))
        elif picture.name.startswith(("pulls", "forest")):
            of_checks.append(_figure(picture))
        else:
            others.append(_figure(picture))
    return f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{html.escape(", ".join(names))}: {view.kind}</title><style>{_STYLE}</style></head><body>
{_top(view, names)}
{_flow(leading)}
{_checks(check, of_checks)}
<h2>Tables</h2><p>Each is in the folder tables, as LaTeX and CSV; tables.tex compiles them. \
{POINTS} holds the form factors with their covariance, and bffjax reads it as data.
Correlation matrices of more than {MOST_CORRELATED} rows
are in the folder alone.</p>
{_flow(_typeset_table(table) for table in tables if fits_a_page(table))}
<h2>More figures</h2>{_flow(others)}
<h2>Symbols and terms</h2>{_terms(view)}
<h2>Inputs and settings</h2>{_inputs(view)}
</body></html>
"""
