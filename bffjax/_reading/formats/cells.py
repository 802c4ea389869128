"""Splitting a text table into a header and rows of cells, however it was saved."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

from ..._base.errors import InputError
from ..._data.covariance import MAX_POINTS
from ..._expansion.names import split_name
from ..._expansion.spins.lookup import is_form_factor
from ..fields import SETTINGS, standard_key
from ..numbers import PLUS_MINUS, plain, typed_number
from .headings import is_header
from .latex import without_markup

_HASH = r"#(?!(?:DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|SPILL!|#+)(?:[,;\t\"]|$))"  # not a spreadsheet's error value
_COMMENT = re.compile(rf'[ \t"]*(?:{_HASH}|%|//|!)')
_MAX_PREAMBLE = 1000
MAX_LINES = 2_000_000  # of a table that lists samples
DELIMITERS = "\t;,|& "


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


class Grid(NamedTuple):
    header: list[str]
    rows: list[Row]
    settings: dict[str, str]  # from lines such as "# channel: Bs->K"


class Line(NamedTuple):
    number: int
    text: str
    is_comment: bool


def lines_of(text: str) -> Iterator[Line]:
    """The lines that hold anything."""
    for number, match in enumerate(re.finditer(r"^.*$", without_markup(text), re.M), 1):
        if match[0].strip(' \t,;|"-=:#'):
            yield Line(number, match[0], bool(_COMMENT.match(match[0])))


def split_cells(line: str, delimiter: str) -> list[str]:
    line = plain(line)
    if "#" in line and '"' not in line:
        line = re.split(rf"(?<=[\s,;]){_HASH}", line, maxsplit=1)[0]
    if delimiter == " ":
        if "(" in line or "+" in line[4:] or "±" in line or "\\" in line:
            line = re.sub(rf" ?({PLUS_MINUS}) ?(?=[0-9.])", r"\1", " ".join(line.split()).replace(" (", "("))
            line = re.sub(r"(?<=\)) (?=1?[eE][-+]?[0-9]+(?: |$))(?!1)", "", line)
        return [cell.strip("\"'") for cell in line.split()]
    if delimiter in "|&":
        line = line.strip().removesuffix("\\\\").strip("|")
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else line.split(delimiter)
    )
    return [cell.strip() for cell in cells]


def _as_header(line: str) -> tuple[list[str], str] | None:
    line = line.lstrip("#%/! ")
    for delimiter in DELIMITERS:
        text = re.sub(r"(?i)form factor", "ff", re.sub(r" \[", "[", line)) if delimiter == " " else line
        if is_header(cells := split_cells(text, delimiter), in_words=delimiter == " "):
            return cells, delimiter
    return None


def _is_data(line: str) -> bool:
    """Whether a line starts like a row of points: with a form factor or a number, then numbers."""
    first, *rest = re.split(r"[\s,;|]+", plain(line).strip().replace('"', "")[:200])
    return (
        len(rest) >= 2
        and all(map(is_numeric, rest[:2]))
        and (is_form_factor(split_name(first)[1]) or is_numeric(first))
    )


def is_numeric(cell: str) -> bool:
    try:
        typed_number(cell.replace(",", "."))
    except ValueError:
        return False
    return True


def _setting(line: Line) -> tuple[str, str] | None:
    """`# key: value`; or, above the header of a spreadsheet, the key and the value in two cells."""
    text = line.text.lstrip('#%/! \t"')
    match = re.fullmatch(r"([\w ]{1,20})[:=](.*)", text) or re.fullmatch(
        r'([\w ]{1,20})"?[,;\t]([^,;\t]+)[,;\t]*', text
    )
    if (
        match
        and (key := standard_key(match[1])) in (*SETTINGS, "version", "ignore")
        and (value := match[2].strip(' \t,;"'))
    ):
        return key, value
    return None


def read_grid(text: str, label: str) -> Grid:
    header: tuple[list[str], str] | None = None
    rows: list[Row] = []
    settings: dict[str, str] = {}
    for line in lines_of(text):
        if (line.is_comment or header is None) and (setting := _setting(line)):
            key, value = setting
            if key not in ("source", "label") and settings.get(key, value) != value:
                raise InputError(
                    f"{label}, line {line.number}: the {key} was {settings[key]} before. A setting holds for the "
                    "whole table: give it once, or make it a column."
                )
            settings[key] = value
        # A header may be commented out, as NumPy writes it; a later one, before any row, replaces it.
        elif not rows and (header is None or not line.is_comment) and (found := _as_header(line.text)):
            header = found
        elif line.is_comment:
            continue
        elif header is not None:
            if (cells := split_cells(line.text, header[1])) != header[0]:
                rows.append(Row(line.number, cells))
            if len(rows) > MAX_LINES:
                raise InputError(f"{label} has more than the limit of {MAX_POINTS} points, or {MAX_LINES:,} samples.")
        elif _is_data(line.text) or line.number > _MAX_PREAMBLE:
            raise InputError(
                f"{label}, line {line.number}: no header comes before this line. Name the columns in a line above "
                "the data, such as: form_factor,q2,value,error"
            )
    if header is None or not rows:
        raise InputError(f"{label} holds no table: it needs a header, such as form_factor,q2,value,error, and rows.")
    return Grid(header[0], rows, settings)
