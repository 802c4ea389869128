"""The report: one self-contained HTML page, with its figures as PDF and its tables as LaTeX and
CSV.
"""

import base64
import functools
import html
import itertools
import json
import os
import platform
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, cast

import jax

from .._analysis.checks.check import check_of
from .._analysis.scan import CRITERION, Scan, order_label
from .._analysis.summary import points_summary, summary
from .._base.activity import doing
from .._base.errors import FitWarning, SamplingError, warn
from .._base.files import require_writable, write_atomically
from .._data.dataset_core import DatasetCore
from .._fitting.points import points_of, spread_points
from .._fitting.posterior import Posterior, posterior_core
from .._production.merging import Run, first_draws, moments_of_run
from .._storage.exports import moments_of_posterior
from .._storage.other_codes import Fitted
from .._storage.tables import write_points
from .checks import LARGEST_PULLS, check_tables, whole_fit, whole_fit_table
from .citations import readable
from .glossary import TERMS, typeset
from .heading import outcome, settings
from .render import as_csv, as_html, as_latex, html_cell, html_quantity, in_pieces, latex_text
from .symbols import as_html_symbol, decay_symbol
from .tables import (
    Cell,
    Measured,
    Summary,
    Table,
    Words,
    fit_tables,
    points_tables,
    quote_tables,
    scan_tables,
)
from .text import FROM_LHCB

PAGE = "index.html"
POINTS = "form_factors.csv"
FOLDERS = ("figures", "tables")
_MOST_CORRELATED = (
    24  # rows of a correlation matrix that a page shows; a larger one is in its CSV file
)
_PAPER_WIDTH = 110  # characters
_OWN_FILE = re.compile(
    r"figures/(data|dispersive|saturation|corner|rates|angular|limits|convergence|pulls|forest|"
    r"form_factors_(q2|z)|(gamma|afb|apol)_(mu|tau))(_\d+)*\.pdf"
    r"|figures/spectrum_\d+_(q2|w|cos_theta_[lv]|chi)\.pdf"
    r"|tables/(scan|(scan_)?(coefficients|orthonormal(_coefficients)?|frequentist(_parameters)?|observables)"
    r"|chi2|(observables|derived)_glossary|derived|quote|form_factors|(form_factor|coefficient)_correlations|"
    r"nuisance|function|saturation|ckm_by_bin|error_budget|check_(whole|sets|pairs|without|pulls))(_\d+)?\.(tex|csv)"
)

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


def _pairs(title: str, entries: Mapping[str, str]) -> str:
    return as_html(Table("", title, [], [[key, Words(value)] for key, value in entries.items()]))


def _inputs(fit: Summary, is_scan: bool) -> str:
    rows = [
        [readable(each["label"]), str(each["points"]), each["source"] or "not given"]
        for each in fit["data"]
    ]
    rows += [
        [each["name"], "constants", each["source"] or "not given"]
        for each in fit["model"]["channels"]
    ]
    rows.append(["method", "", "Flynn, Jüttner, Tsang, arXiv:2303.11285"])
    if any(name.endswith("Vub_low") for name in fit["observables"]):
        rows.append(
            ["branching fractions for Vub", "3", "LHCb, arXiv:2012.05143 and arXiv:2001.03225"]
        )
    versions = {"bffjax": fit["bffjax"]} | {
        name: metadata.version(name) for name in ("jax", "numpy", "numpyro")
    }
    versions |= {"Python": platform.python_version(), "device": jax.devices()[0].device_kind}
    cells: list[list[Cell]] = [[Words(name), count, Words(source)] for name, count, source in rows]
    tables = as_html(Table("", "Inputs", ["input", "points", Words("source")], cells))
    tables += _pairs("Settings", settings(fit) | ({} if is_scan else outcome(fit))) + _pairs(
        "Versions", versions
    )
    definition = html.escape(json.dumps(fit["model"], indent=1, ensure_ascii=False))
    return (
        f'<div class="flow">{tables}</div>{_paragraphs(fit["notes"])}'
        f"<details><summary>The model's full definition</summary><pre>{definition}</pre></details>"
    )


def _earlier_files(folder: Path) -> set[Path]:
    """The figures and tables of an earlier report in this folder. A user's own files have other
    names.
    """
    found = {path for part in FOLDERS for path in folder.glob(f"{part}/*") if path.is_file()}
    return {
        path
        for path in found
        if _OWN_FILE.fullmatch(f"{path.parent.name}/{path.name}") and (folder / PAGE).exists()
    }


def _fits_a_page(table: Table) -> bool:
    return not table.name.endswith("_correlations") or len(table.rows) <= _MOST_CORRELATED


def _for_page(table: Table) -> Table:
    """A result's table has `Words` only in its column of meanings, which are ours."""
    rows = [
        [Words(typeset(c.text)) if isinstance(c, Words) else c for c in row] for row in table.rows
    ]
    return table._replace(
        header=[typeset(c) if c == "q2 in GeV^2" else c for c in table.header], rows=rows
    )


def _write_tables(tables: list[Table], folder: Path, changes: list[str]) -> set[Path]:
    document = [
        r"\documentclass{article}",
        r"\usepackage[margin=1.5cm]{geometry}",
        r"\usepackage{longtable}",
    ]
    document += [r"\setlength{\parindent}{0pt}", r"\begin{document}", r"\small"]
    document += [rf"Changed: {latex_text(change)}.\par" for change in changes]
    for table in tables:
        if table.rows:
            write_atomically(folder / "tables" / f"{table.name}.tex", as_latex(table))
            write_atomically(folder / "tables" / f"{table.name}.csv", as_csv(table))
        if table.rows and _fits_a_page(table):
            document += [
                rf"\subsubsection*{{{latex_text(table.title)}}}",
                *(as_latex(part, "longtable") for part in in_pieces(table, _PAPER_WIDTH)),
            ]
    write_atomically(folder / "tables.tex", "\n".join([*document, r"\end{document}", ""]))
    return {
        folder / "tables" / f"{table.name}.{suffix}"
        for table in tables
        if table.rows
        for suffix in ("tex", "csv")
    }


def _write_figures(
    posterior: Posterior,
    scan: Scan | None,
    joint_limits: bool,
    check: Callable[[], Summary | None],
    folder: Path,
) -> dict[Path, str]:
    """The file of each figure, with its place in the page. The `check` is made while the first ones
    are drawn.
    """
    import matplotlib

    from .figures.files import SETTINGS, files_of
    from .gallery import check_exhibits, exhibits

    parts = {}
    with matplotlib.rc_context(SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        first, again = itertools.tee(
            itertools.chain(exhibits(posterior, scan, joint_limits), check_exhibits(check))
        )
        files = files_of(exhibit.figure for exhibit in first)
    for exhibit, (pdf, png) in zip(again, files, strict=True):
        write_atomically(path := folder / "figures" / f"{exhibit.name}.pdf", pdf)
        image = base64.b64encode(png).decode()
        caption = html.escape(exhibit.caption)
        style = "wide" if exhibit.figure.get_figwidth() > 10 else ""
        parts[path] = (
            f'<figure class="{style}"><img alt="{caption}" src="data:image/png;base64,{image}">'
            f"<figcaption>{caption} (figures/{exhibit.name}.pdf)</figcaption></figure>"
        )
    return parts


def moments_of(result: Posterior | Scan | Run) -> Fitted:
    if isinstance(result, Run):
        return moments_of_run(result)
    return moments_of_posterior(result.posterior if isinstance(result, Scan) else result)


def _answer(fit: Summary) -> str:
    """The CKM elements that there are, then the form factors at q2 = 0 and the ratios R."""
    values = fit.get("observables", {})
    fitted = fit.get("parameters", {})
    leading = [name for name in values if name in fitted or name.endswith("Vub_full")]
    others = [name for name in values if name.endswith("(0)") or name.rpartition(":")[2] == "R"]
    others = others if len(others) <= 6 else [name for name in others if name.endswith("R")]

    def stated(name: str) -> str:
        value = html_cell(Measured(values[name]["mean"], values[name]["std"]))
        return f"{html_quantity(name.removesuffix('_full'))}&nbsp;=&nbsp;{value}"

    lines = [
        stated(name) + f", {html.escape(typeset(FROM_LHCB))}" * name.endswith("_full")
        for name in leading
    ]
    return "".join(
        f'<p class="headline">{line}</p>'
        for line in [*lines, ", &ensp;".join(map(stated, others))]
        if line
    )


@doing("writing the report")
def write_report(
    result: Posterior | Scan | Run,
    fit: Summary,
    folder: Path,
    points: DatasetCore | None = None,
    joint_limits: bool = False,
) -> Path:
    """Of a scan, `fit` is the summary of the order that its `posterior` has."""
    scan = result if isinstance(result, Scan) else None
    posterior = (
        scan.posterior
        if scan
        else first_draws(result)
        if isinstance(result, Run)
        else cast(Posterior, result)
    )
    model, data, moments, _ = moments_of(result)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        points = points or points_of(model, data, moments, spread_points(model, 3))
    fit = {**fit, "form_factors": points_summary(points)}
    if scan:
        tables = [*quote_tables(scan), *points_tables(fit), *scan_tables(scan, coefficients=True)]
    else:
        tables = sorted(
            fit_tables(fit, True, True),
            key=lambda table: not table.name.startswith(("observables", "derived", "form_")),
        )
    cautions = dict.fromkeys(
        text for each in (scan.fits if scan else [fit]) for text in each["warnings"]
    )
    names = [each.name for each in model.channels]
    kind = "scan in K" if scan else "fit"
    decays = ", ".join(
        as_html_symbol(decay_symbol(n)) if decay_symbol(n) else html.escape(n) for n in names
    )
    drawn = (
        f"At K = {order_label(model.order)}. Errors and bands are one standard deviation of the"
        " posterior."
    )
    get_check = functools.cache(lambda: _check_of(posterior, fit["experimental_errors"]))
    earlier = _earlier_files(folder)
    figures = _write_figures(posterior, scan, joint_limits, get_check, folder)
    check = get_check()
    written = _write_tables(
        tables + ([whole_fit_table(check), *check_tables(check)] if check else []),
        folder,
        data.changes,
    )
    write_points(points, folder / POINTS)
    first = [path for path in figures if path.name.startswith("form_factors_q2")]
    second = [path for path in figures if path.name.startswith(("pulls", "forest"))]
    others = "".join(part for path, part in figures.items() if path not in first + second)
    drawn += "".join(f" Changed: {change}." for change in data.changes)
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{html.escape(", ".join(names))}: {kind}</title><style>{_STYLE}</style></head><body>
<h1>{decays}: {kind}</h1>{_answer(fit) * bool(not scan or scan.stable)}
{_paragraphs([drawn, scan.verdict] if scan else [drawn])}{_paragraphs(cautions, "warning")}
<div class="flow">{"".join(figures[path] for path in first)}</div>
{_checks(check, [figures[path] for path in second]) if check else ""}
<h2>Tables</h2><p>Each is in the folder tables, as LaTeX and CSV; tables.tex compiles them. \
{POINTS} holds the form factors with their covariance, and bffjax reads it as data.
Correlation matrices of more than {_MOST_CORRELATED} rows
are in the folder alone.</p>
<div class="flow">\
{"".join(as_html(_for_page(table)) for table in tables if _fits_a_page(table))}</div>
<h2>More figures</h2><div class="flow">{others}</div>
<h2>Symbols and terms</h2>{_terms(scan is not None)}
<h2>Inputs and settings</h2>{_inputs(fit, scan is not None)}
</body></html>
"""
    results: Any = scan.to_list() if scan else fit
    write_atomically(folder / "results.json", json.dumps(results, indent=1) + "\n")
    write_atomically(folder / "check.json", json.dumps(check, indent=1) + "\n")
    write_atomically(folder / PAGE, page)
    for stale in earlier - written - set(figures):
        stale.unlink()
    return folder / PAGE


def _check_of(posterior: Posterior, experimental: bool) -> Summary | None:
    fit = posterior_core(posterior)
    try:
        return check_of(fit, experimental).to_dict() if len(fit.data) else None
    except SamplingError as error:
        warn([f"The report has no checks of the fit. {error}"])
        return None


def _checks(check: Summary, figures: list[str]) -> str:
    parts = "".join([*figures, *map(as_html, check_tables(check, LARGEST_PULLS))])
    return (
        f"<h2>Is the fit any good?</h2>{_paragraphs([whole_fit(check)])}<div"
        f' class="flow">{parts}</div>'
    )


def _terms(is_scan: bool) -> str:
    terms = TERMS | ({"Stable range": CRITERION} if is_scan else {})
    return (
        "<dl>"
        + "".join(
            f"<dt>{html.escape(k)}</dt><dd>{html.escape(text)}</dd>" for k, text in terms.items()
        )
        + "</dl>"
    )


def report(
    result: Posterior | Scan | Run,
    folder: str | os.PathLike[str],
    *,
    points: Mapping[str, Any] | None = None,
    joint_limits: bool = False,
) -> Path:
    """Write the report of a fit, a scan or a run into `folder`, and return the path of its page.

    It tabulates the form factors at `points`, which are as in `Posterior.to_dataset`; by default at
    three q2 each. The limits in its figures leave out a joint fit's spectra, unless you ask for
    `joint_limits`, which may take minutes.

    Examples:
        >>> bff.report(fit, "results", points={"f+": [0, 10, 20]}).name
        'index.html'
    """
    for part in ("", *FOLDERS):
        require_writable(Path(folder) / part / PAGE)
    if isinstance(result, Scan):
        fit = result.fits[result.stable[0] if result.stable else -1]
    else:
        fit = result.summary if isinstance(result, Run) else summary(result)
    model, data, moments, _ = moments_of(result)
    return write_report(
        result,
        fit,
        Path(folder),
        None if points is None else points_of(model, data, moments, points),
        joint_limits,
    )
