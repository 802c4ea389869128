"""The report: one self-contained HTML page, with its figures as PDF and its tables as LaTeX and CSV."""

import base64
import html
import io
import json
import os
import platform
import re
import warnings
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import jax

from .._analysis.scan import CRITERION, Scan, order_label
from .._analysis.summary import summary
from .._base.files import write_atomically
from .._fitting.posterior import Posterior
from .._production.merging import Run, first_draws
from .render import as_csv, as_html, as_latex, latex_text
from .tables import Summary, Table, fit_tables, scan_tables
from .text import headline, outcome, settings

PAGE = "index.html"
_OWN_FILE = re.compile(
    r"figures/(data|dispersive|saturation|corner|rates|angular|limits|convergence|form_factors_(q2|z)|(gamma|afb|apol)_(mu|tau))(_\d+)*\.pdf"
    r"|figures/spectrum_\d+_(q2|w|cos_theta_[lv]|chi)\.pdf"
    r"|tables/(scan|(scan_)?(coefficients|orthonormal(_coefficients)?|frequentist(_parameters)?|observables)"
    r"|chi2|glossary|quote|nuisance|function|saturation|ckm_by_bin|error_budget)(_\d+)?\.(tex|csv)"
)

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
h1, p, li, td, figcaption { overflow-wrap: anywhere }
h2 { border-bottom: 1px solid #ccc; margin-top: 2rem }
.headline { font-size: 1.3rem }
.warning { background: #fff4e0; border-left: 4px solid #d55e00; padding: .5rem .8rem }
.flow { display: flex; flex-wrap: wrap; gap: 1.5rem 3rem; align-items: flex-start }
.table { max-width: 100%; overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; min-width: 18rem }
caption { text-align: left; font-weight: 600; padding-bottom: .3rem }
th { border-bottom: 1px solid #888; font-weight: 600 }
th, td { padding: .1rem .7rem; text-align: right; white-space: nowrap }
th:first-child, td:first-child, .prose td, .prose th { text-align: left }
.prose td { white-space: normal; overflow-wrap: break-word }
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
    return as_html(Table("", title, [], [list(pair) for pair in entries.items()]))


def _inputs(fit: Summary, is_scan: bool) -> str:
    rows = [[each["label"], str(each["points"]), each["source"] or "not given"] for each in fit["data"]]
    rows += [[each["name"], "constants", each["source"] or "not given"] for each in fit["model"]["channels"]]
    rows.append(["method", "", "Flynn, Jüttner, Tsang, arXiv:2303.11285"])
    if any(name.endswith("Vub_low") for name in fit["observables"]):
        rows.append(["branching fractions for Vub", "3", "LHCb, arXiv:2012.05143 and arXiv:2001.03225"])
    versions = {"bffjax": fit["bffjax"]} | {name: metadata.version(name) for name in ("jax", "numpy", "numpyro")}
    versions |= {"Python": platform.python_version(), "device": jax.devices()[0].device_kind}
    tables = as_html(Table("", "Inputs", ["input", "points", "source"], rows))
    tables += _pairs("Settings", settings(fit) | ({} if is_scan else outcome(fit))) + _pairs("Versions", versions)
    definition = html.escape(json.dumps(fit["model"], indent=1, ensure_ascii=False))
    return (
        f'<div class="flow prose">{tables}</div>{_paragraphs(fit["notes"])}'
        f"<details><summary>The model's full definition</summary><pre>{definition}</pre></details>"
    )


def _earlier_files(folder: Path) -> set[Path]:
    """The figures and tables of an earlier report in this folder. A user's own files have other names."""
    found = {path for part in ("figures", "tables") for path in folder.glob(f"{part}/*") if path.is_file()}
    return {
        path for path in found if _OWN_FILE.fullmatch(f"{path.parent.name}/{path.name}") and (folder / PAGE).exists()
    }


def _write_tables(tables: list[Table], folder: Path) -> set[Path]:
    document = [r"\documentclass{article}", r"\usepackage[margin=1.5cm]{geometry}", r"\usepackage{longtable}"]
    document += [r"\setlength{\parindent}{0pt}", r"\begin{document}", r"\small"]
    for table in tables:
        if table.rows:
            write_atomically(folder / "tables" / f"{table.name}.tex", as_latex(table))
            write_atomically(folder / "tables" / f"{table.name}.csv", as_csv(table))
            document += [rf"\subsubsection*{{{latex_text(table.title)}}}", as_latex(table, "longtable")]
    write_atomically(folder / "tables.tex", "\n".join([*document, r"\end{document}", ""]))
    return {folder / "tables" / f"{table.name}.{suffix}" for table in tables if table.rows for suffix in ("tex", "csv")}


def _write_figures(posterior: Posterior, scan: Scan | None, folder: Path) -> dict[Path, str]:
    """The file of each figure, with its place in the page."""
    import matplotlib

    from .gallery import exhibits

    parts = {}
    with (
        matplotlib.rc_context({"text.usetex": False, "pdf.fonttype": 42, "svg.hashsalt": "bffjax"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        for exhibit in exhibits(posterior, scan):
            pdf, svg = io.BytesIO(), io.BytesIO()
            exhibit.figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
            exhibit.figure.set_layout_engine("none")
            exhibit.figure.savefig(svg, format="svg", metadata={"Date": None})
            write_atomically(path := folder / "figures" / f"{exhibit.name}.pdf", pdf.getvalue())
            image, caption = base64.b64encode(svg.getvalue()).decode(), html.escape(exhibit.caption)
            style = "wide" if exhibit.figure.get_figwidth() > 10 else ""
            parts[path] = (
                f'<figure class="{style}"><img alt="{caption}" src="data:image/svg+xml;base64,{image}">'
                f"<figcaption>{caption} (figures/{exhibit.name}.pdf)</figcaption></figure>"
            )
    return parts


def write_report(result: Posterior | Scan | Run, fit: Summary, folder: Path) -> Path:
    scan = result if isinstance(result, Scan) else None
    posterior = (
        result.posterior if isinstance(result, Scan) else first_draws(result) if isinstance(result, Run) else result
    )
    tables = scan_tables(scan, coefficients=True) if scan else fit_tables(fit, orthonormal=True)
    cautions = dict.fromkeys(text for each in (scan.fits if scan else [fit]) for text in each["warnings"])
    title = html.escape(
        f"{', '.join(each.name for each in posterior.model.channels)}: {'scan in K' if scan else 'BGL fit'}"
    )
    lead = _paragraphs([scan.verdict] if scan else headline(fit), "headline") + _paragraphs([CRITERION] if scan else [])
    drawn = f"Bands are one standard deviation, at K = {order_label(posterior.model.order)}."
    earlier, written = _earlier_files(folder), _write_tables(tables, folder)
    figures = _write_figures(posterior, scan, folder)
    page = f"""<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title><style>{_STYLE}</style></head><body>
<h1>{title}</h1>{lead}
<h2>Warnings</h2>{_paragraphs(cautions, "warning") or "<p>None.</p>"}
<h2>Inputs and settings</h2>{_inputs(fit, scan is not None)}
<h2>Tables</h2><p>Each is in the folder tables, as LaTeX and CSV; tables.tex compiles them all.</p>
<div class="flow">{"".join(map(as_html, tables))}</div>
<h2>Figures</h2><p>{drawn}</p><div class="flow">{"".join(figures.values())}</div>
</body></html>
"""
    results: Any = scan.to_list() if scan else fit
    write_atomically(folder / "results.json", json.dumps(results, indent=1) + "\n")
    write_atomically(folder / PAGE, page)
    for stale in earlier - written - set(figures):
        stale.unlink()
    return folder / PAGE


def report(result: Posterior | Scan | Run, folder: str | os.PathLike[str]) -> Path:
    """Write the report of a fit, a scan or a run into `folder`, and return the path of its page."""
    fit = result.fits[0] if isinstance(result, Scan) else result.summary if isinstance(result, Run) else summary(result)
    return write_report(result, fit, Path(folder))
