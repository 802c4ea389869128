"""An .xlsx sheet or a pandas DataFrame, as the text of a table with tabs between its cells."""

import math
import re
import sys
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import ParseError

from ..._base.errors import InputError, unknown
from ..formats.arrays import DAMAGED
from ..statements import Statements
from ..text import MAX_BYTES
from ..words.numbers import is_numeric
from ..words.prose import Text, name_of_file
from .cells import MAX_LINES
from .sheet_layout import fill_merged, layout_of

_MAX_CELLS = 20_000_000


def _too_large(label: str) -> InputError:
    return InputError(
        f"{label} exceeds the limit of {_MAX_CELLS:,} cells, or of {MAX_LINES:,} rows."
    )


def _cell_text(value: Any) -> str:
    is_empty = value is None or (isinstance(value, float) and math.isnan(value))
    return "" if is_empty else " ".join(str(value).split())


def _as_text(rows: Iterable[Iterable[Any]], label: str) -> str:
    lines = list[str]()
    cells = 0
    characters = 0
    for row in rows:
        texts = [_cell_text(value) for value in row]
        cells += len(texts)
        characters += sum(map(len, texts))
        if cells > _MAX_CELLS or len(lines) > MAX_LINES or characters > MAX_BYTES:
            raise _too_large(label)
        lines.append("\t".join(texts))
    # Empty columns on the left are a margin.
    indents = [len(line) - len(line.lstrip("\t")) for line in lines if line.strip()]
    margin = min(indents, default=0)
    return "\n".join(line[margin:] for line in lines)


class _Sheet(NamedTuple):
    name: str
    text: str
    hidden: Sequence[str]  # rows and columns

    @property
    def has_numbers(self) -> bool:
        return any(map(is_numeric, re.split("[\t\n]", self.text[:100_000])))


def _sheets(path: Path, entry: str | None) -> list[_Sheet]:
    """The one named, or all."""
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        # about styles and other features that hold no numbers
        warnings.simplefilter("ignore", UserWarning)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        by_name = {sheet.title: sheet for sheet in book.worksheets}
        if entry is not None and entry not in by_name:
            raise unknown(f"sheet of {path.name}:", entry, by_name)
        sheets = []
        for name in by_name if entry is None else [entry]:
            by_name[name].reset_dimensions()  # which some programs state wrongly
            layout = layout_of(path, name)
            rows = _cells(by_name[name], path.name)
            fill_merged(rows, layout)
            sheets.append(_Sheet(name, _as_text(rows, path.name), layout.hidden))
    return sheets


def _remark_on(sheet: _Sheet, statements: Statements) -> None:
    if not re.fullmatch(r"Sheet[0-9]*", sheet.name):
        statements.texts.append(name_of_file(sheet.name, "the name of its sheet"))
    if sheet.hidden:
        listed = ", ".join(sheet.hidden[:8]) + (", ..." if len(sheet.hidden) > 8 else "")
        statements.warnings.append(
            f"these are hidden, and are read all the same: {listed}. Delete them if they do not"
            " belong to the data."
        )


def _shown(cell: Any) -> Any:
    """A cell that is formatted as a percentage is read as it looks."""
    is_share = isinstance(cell.value, int | float) and (cell.number_format or "").endswith("%")
    return f"{100 * cell.value:.15g}%" if is_share else cell.value


def _cells(sheet: Any, label: str) -> list[list[Any]]:
    rows = []
    count = 0
    for row in sheet.iter_rows():
        rows.append([_shown(cell) for cell in row])
        count += len(row)
        if count > _MAX_CELLS or len(rows) > MAX_LINES:
            raise _too_large(label)
    return rows


def sheet_as_text(path: Path, statements: Statements) -> str:
    """A formula gives the value that was saved with it. With several sheets of numbers, FILE#SHEET
    picks one.
    """
    faults = (*DAMAGED, KeyError, ValueError, TypeError, IndexError, ParseError, SyntaxError)
    try:
        sheets = _sheets(path, statements.take_entry())
    except InputError:
        raise
    except faults as error:
        raise InputError(
            f"{path} is a damaged spreadsheet ({error}). Save it again, as .xlsx or CSV."
        ) from None
    used = [sheet for sheet in sheets if sheet.has_numbers]
    if len(used) > 1:
        names = ", ".join(sheet.name for sheet in used)
        raise InputError(f"{path.name} has the sheets {names}. Pick one, as 'FILE#{used[0].name}'.")
    if used:
        _remark_on(used[0], statements)
    for sheet in sheets:
        if sheet not in used:
            lines = filter(str.strip, sheet.text.splitlines())
            statements.texts += [Text(f"the sheet {sheet.name!r}", line) for line in lines]
    return used[0].text if used else ""


def is_data_frame(source: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(source, pandas.DataFrame)


def frame_as_text(frame: Any) -> str:
    """Its `attrs` are the table's settings, and a named index is a column like the others."""
    if frame.columns.nlevels > 1:
        raise InputError("The DataFrame has several levels of column names. Flatten them to one.")
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index()
    elif list(frame.index) == list(frame.columns) or frame.index.dtype.kind not in "iu":
        frame = frame.reset_index(
            names="" if list(frame.index) == list(frame.columns) else "form_factor"
        )
    if any(hasattr(cell, "sdev") for cell in frame.iloc[:1].to_numpy(object).flat):
        raise InputError(
            "The DataFrame holds gvars, whose correlations a table would lose. Pass them to"
            " bffjax.Dataset."
        )
    settings = [[f"# {key}: {value}"] for key, value in frame.attrs.items()]
    cells = frame.astype(object).where(frame.notna(), None).itertuples(index=False, name=None)
    return _as_text([*settings, frame.columns, *cells], "The DataFrame")
