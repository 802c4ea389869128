"""The files beside a report's page: its figures and its tables."""

import base64
import itertools
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ..._base.files import write_atomically
from ..tables.cells import Table
from ..tables.render import as_csv, as_latex, in_pieces, latex_text

if TYPE_CHECKING:
    from ..figures.gallery import Exhibit

PAGE = "index.html"
POINTS = "form_factors.csv"
FOLDERS = ("figures", "tables")
MOST_CORRELATED = 24  # rows of a correlation matrix on a page
_PAPER_WIDTH = 110  # characters
_PREAMBLE = (
    r"\documentclass{article}",
    r"\usepackage[margin=1.5cm]{geometry}",
    r"\usepackage{longtable}",
    r"\setlength{\parindent}{0pt}",
    r"\begin{document}",
    r"\small",
)
_OWN_FIGURES = (
    "data|dispersive|saturation|corner|rates|angular|limits|convergence|pulls|forest",
    "form_factors_(q2|z)",
    "(gamma|afb|apol)_(mu|tau)",
    r"spectrum_\d+_(q2|w|cos_theta_[lv]|chi)",
)
_OWN_TABLES = (
    "scan|chi2|derived|quote|form_factors|nuisance|function|saturation|ckm_by_bin|error_budget|peaks",
    "(scan_)?(coefficients|orthonormal(_coefficients)?|frequentist(_parameters)?|observables)",
    "(observables|derived)_glossary",
    "(form_factor|coefficient)_correlations",
    "check_(whole|sets|pairs|without|pulls)",
)
_OWN_FILE = re.compile(
    rf"figures/({'|'.join(_OWN_FIGURES)})(_\d+)*\.pdf"
    rf"|tables/({'|'.join(_OWN_TABLES)})(_\d+)?\.(tex|csv)"
)


class Picture(NamedTuple):
    """A figure as the page holds it."""

    name: str
    caption: str
    png: str  # in base64
    is_wide: bool


def earlier_files(folder: Path) -> set[Path]:
    """The figures and tables of an earlier report. A user's own files have other names."""
    if not (folder / PAGE).exists():
        return set()
    paths = [path for part in FOLDERS for path in folder.glob(f"{part}/*") if path.is_file()]
    return {path for path in paths if _OWN_FILE.fullmatch(f"{path.parent.name}/{path.name}")}


def fits_a_page(table: Table) -> bool:
    return not table.name.endswith("_correlations") or len(table.rows) <= MOST_CORRELATED


def write_tables(tables: list[Table], folder: Path, changes: list[str]) -> set[Path]:
    """Each as LaTeX and CSV, whose paths it returns; and a document with all of them."""
    document = [*_PREAMBLE, *(rf"Changed: {latex_text(change)}.\par" for change in changes)]
    written = set()
    for table in tables:
        if not table.rows:
            continue
        for suffix, render in (("tex", as_latex), ("csv", as_csv)):
            path = folder / "tables" / f"{table.name}.{suffix}"
            write_atomically(path, render(table))
            written.add(path)
        if fits_a_page(table):
            document.append(rf"\subsubsection*{{{latex_text(table.title)}}}")
            document += [as_latex(part, "longtable") for part in in_pieces(table, _PAPER_WIDTH)]
    write_atomically(folder / "tables.tex", "\n".join([*document, r"\end{document}", ""]))
    return written


def write_figures(exhibits: "Iterator[Exhibit]", folder: Path) -> dict[Path, Picture]:
    """Later ones are made while the first are rendered."""
    import matplotlib

    from ..figures.files import SETTINGS, files_of

    to_render, to_write = itertools.tee(exhibits)
    with matplotlib.rc_context(SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        files = files_of(exhibit.figure for exhibit in to_render)
    pictures = {}
    for (name, caption, figure), (pdf, png) in zip(to_write, files, strict=True):
        path = folder / "figures" / f"{name}.pdf"
        write_atomically(path, pdf)
        encoded = base64.b64encode(png).decode()
        pictures[path] = Picture(name, caption, encoded, figure.get_figwidth() > 10)
    return pictures
