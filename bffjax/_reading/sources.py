"""Which reader a file belongs to."""

import gzip
import re
from pathlib import Path
from typing import Any

from .._base.errors import InputError
from .documents import comments_in, parse_all, syntax_of
from .formats import arrays, bsz, eos, flavio, gvars, hepdata, pyerrors, series
from .formats.hdf5 import read_hdf5
from .formats.native import read_native
from .raw_data import RawData
from .statements import Statements
from .tables import spreadsheets
from .tables.cells import Grid, read_grid
from .tables.matrices import BareMatrix, bare_matrix
from .tables.table import read_table
from .text import MAX_BYTES, check_size, read_text
from .words.numbers import is_numeric
from .words.prose import name_of_file

Found = RawData | BareMatrix | list[hepdata.RecordTable]
"""A matrix and HEPData's tables wait for the other sources of the same call."""

_PICKLE = (
    "a pickle, which can run code and is never loaded. Pass the objects to bffjax.load in Python,"
    " or write gvar's JSON format"
)
_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old Excel file. Save it as .xlsx or CSV",
    rb"\x1f\x8b|BZh[1-9]1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|.{257}ustar": (
        "compressed, or an archive. Unpack it first"
    ),
    rb"\x80[\x02-\x05]|\(dp0|cgvar|ccopy_reg": _PICKLE,
    rb"root\x00": "a ROOT file. Export its values and covariance, as CSV for example",
    rb"%PDF-": "a PDF document. Paste its table into a text file",
    rb"PAR1|ARROW1": (
        "a Parquet or Arrow file. Read it with pandas, and pass the DataFrame to bffjax.load"
    ),
    rb"MATLAB \d": "a MATLAB file. Export its arrays as CSV or .npz",
}
_UNREAD_TEXT = {
    r"(?m)^(# )?BEGIN YODA_": (
        "a YODA file, which has no correlations. Download HEPData's YAML instead"
    ),
    r"(?m)^#: (table_doi|name|data_file):": "HEPData's CSV export. Download its YAML instead",
    r"\A\s*<(\?xml|!DOCTYPE|html|table)": "an XML or HTML document. Save its table as CSV",
    r"\A\s*(\(\*|\{\s*\{)": "a Mathematica expression. Export it as CSV",
}


def read_file(path: Path, statements: Statements) -> Found:
    check_size(path)
    with path.open("rb") as file:
        start = file.read(512)
    statements.texts.append(name_of_file(path.name))
    if start.startswith(b"\x1f\x8b") and (text := _unpacked(path)).lstrip().startswith("{"):
        return _read_documents(path, text, "json", statements)
    if start.startswith(b"\x89HDF\r\n\x1a\n"):
        return read_hdf5(path, statements)
    if start.startswith(b"\x93NUMPY"):
        return arrays.read_npy(path, statements)
    if start.startswith(b"PK\x03\x04"):
        return _read_archive(path, statements)
    for signature, what in _UNREAD.items():
        if re.match(signature, start, re.S):
            raise InputError(f"{path} is {what}.")
    text = read_text(path)
    for signature_text, what in _UNREAD_TEXT.items():
        if re.search(signature_text, text[:10_000]):
            raise InputError(f"{path} is {what}.")
    syntax = syntax_of(path, text)
    if syntax is None:
        return read_cells(text, statements)
    return _read_documents(path, text, syntax, statements)


def read_cells(text: str, statements: Statements) -> RawData | BareMatrix:
    grid = read_grid(text, statements.label, statements.texts)
    if fields := _as_coefficients(grid):
        return read_native(fields, statements)
    return bare_matrix(grid, statements) or read_table(grid, statements)


def _unpacked(path: Path) -> str:
    try:
        with gzip.open(path) as file:
            content = file.read(MAX_BYTES + 1)
    except (*arrays.DAMAGED, gzip.BadGzipFile) as error:
        raise InputError(
            f"{path} is a damaged archive ({error}). Save or fetch it again."
        ) from None
    if len(content) > MAX_BYTES:
        raise InputError(
            f"{path} unpacks to more than the limit of {MAX_BYTES // 2**20} MiB. Is it the right"
            " file?"
        )
    return content.decode(errors="replace")


def _read_archive(path: Path, statements: Statements) -> Found:
    members = arrays.checked_members(path)
    if "xl/workbook.xml" in members:
        return read_cells(spreadsheets.sheet_as_text(path, statements), statements)
    if members and all(name.endswith(".npy") for name in members):
        return arrays.read_npz(path, statements)
    if "content.xml" in members:
        what = "an OpenDocument file. Save it as .xlsx or CSV"
    else:
        what = "a zip archive. Unpack it first"
    raise InputError(f"{path} is {what}.")


def _read_documents(path: Path, text: str, syntax: str, statements: Statements) -> Found:
    documents = parse_all(text, syntax, path.name)
    commented = "" if syntax == "json" else text
    if tables := hepdata.tables_in(path, documents, commented, statements):
        return tables
    if not documents:
        raise InputError(f"{path.name} holds no data: it is empty, or all comments.")
    if len(documents) > 1:
        raise InputError(f"{path.name} holds several documents. Put each in a file of its own.")
    (document,) = documents
    if pyerrors.is_pyerrors(document):
        return pyerrors.read_pyerrors(text, statements)
    if eos.is_eos(document) or flavio.is_flavio(document):
        statements.entries_text = commented
    else:
        statements.texts += comments_in(commented)
    if isinstance(document, list):
        return BareMatrix.from_rows(document, statements)
    if isinstance(document, dict) and {"headers", "values", "qualifiers"} <= set(document):
        raise InputError(f"{path} is HEPData's JSON export. Download its YAML instead.")
    for recognises, read in (
        (gvars.is_dump, gvars.read_dump),
        (bsz.is_slophep, bsz.read_slophep),
        (bsz.is_bsz, bsz.read_bsz),
        (eos.is_eos, eos.read_eos),
        (flavio.is_flavio, flavio.read_flavio),
    ):
        if recognises(document):
            return read(document, statements)
    return read_native(document, statements)


def _as_coefficients(grid: Grid) -> dict[str, Any] | None:
    """The fields of a list with no header, each line a coefficient's name, value and error."""
    first = grid.rows[0]
    if grid.header or len(first.cells) > 3:
        return None
    if not (series.is_coefficient(first.cell(0)) and is_numeric(first.cell(1))):
        return None
    keys = ("names", "value", "error")[: len(first.cells)]
    return {key: [row.cell(i) for row in grid.rows] for i, key in enumerate(keys)} | grid.settings
