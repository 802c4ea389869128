"""An .xlsx sheet or a pandas DataFrame, as the text of a table with tabs between its cells."""

import math
import re
import sys
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any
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


def _as_text(rows: Iterable[Iterable[Any]], label: str) -> str:
    lines = list[str]()
    cells = 0
    characters = 0
    for row in rows:
        texts = [
            (
                ""
                if x is None or (isinstance(x, float) and math.isnan(x))
                else " ".join(str(x).split())
            )
            for x in row
        ]
        cells = cells + len(texts)
        characters = characters + sum(map(len, texts))
        if cells > _MAX_CELLS or len(lines) > MAX_LINES or characters > MAX_BYTES:
            raise _too_large(label)
        lines.append("\t".join(texts))
    # Empty columns on the left are a margin.
    margin = min((len(line) - len(line.lstrip("\t")) for line in lines if line.strip()), default=0)
    return "\n".join(line[margin:] for line in lines)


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
    import openpyxl

    try:
        with path.open("rb") as file, warnings.catch_warnings():
            # about styles and other features that hold no numbers
            warnings.simplefilter("ignore", UserWarning)
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            entry = statements.take_entry()
            if entry is not None and entry not in sheets:
                raise unknown(f"sheet of {path.name}:", entry, sheets)
            texts = {}
            layouts = {}
            for name in sheets if entry is None else [entry]:
                sheets[name].reset_dimensions()  # which some programs state wrongly
                layouts[name] = layout_of(path, name)
                rows = _cells(sheets[name], path.name)
                fill_merged(rows, layouts[name])
                texts[name] = _as_text(rows, path.name)
    except InputError:
        raise
    except (
        *DAMAGED,
        KeyError,
        ValueError,
        TypeError,
        IndexError,
        ParseError,
        SyntaxError,
    ) as error:
        raise InputError(
            f"{path} is a damaged spreadsheet ({error}). Save it again, as .xlsx or CSV."
        ) from None
    used = [
        name
        for name, text in texts.items()
        if any(map(is_numeric, text[:100_000].replace("\n", "\t").split("\t")))
    ]
    if len(used) > 1:
        raise InputError(
            f"{path.name} has the sheets {', '.join(used)}. Pick one, as 'FILE#{used[0]}'."
        )
    for name in used:
        if not re.fullmatch(r"Sheet[0-9]*", name):
            statements.texts.append(name_of_file(name, "the name of its sheet"))
        if hidden := layouts[name].hidden:
            statements.warnings.append(
                f"these are hidden, and are read all the same: {', '.join(hidden[:8])}"
                f"{', ...' * (len(hidden) > 8)}. Delete them if they do not belong to the data."
            )
    statements.texts += [
        Text(f"the sheet {name!r}", line)
        for name in texts.keys() - used
        for line in texts[name].splitlines()
        if line.strip()
    ]
    return texts[used[0]] if used else ""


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
