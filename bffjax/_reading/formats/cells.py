"""Splitting a text table into a header and rows of cells, however it was saved."""

import csv
import re
from typing import NamedTuple

from ..._base.errors import InputError
from ..._data.covariance import MAX_POINTS
from ..._expansion.names import STANDARD, split_name
from ..fields import squeezed, standard_key
from ..text import PLUS_MINUS, measurement, plain

_HASH = r"#(?!(?:DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|SPILL!|#+)(?:[,;\t\"]|$))"  # not a spreadsheet's error value
_COMMENT = re.compile(rf'[ \t"]*(?:{_HASH}|%|//|!)')
_SETTINGS = [
    "channel",
    "source",
    "label",
    "version",
    "observable",
    "variable",
    "lepton",
    "density",
    "unit",
    "lifetime",
    "factor",
]
_UNIT = re.compile(r"\s*(?:[\[(]([^\])]*)[\])]|(?:/|\bin\s|_)\s*([GM]eV.*))\s*$", re.I)
_MAX_PREAMBLE = 1000


class Grid(NamedTuple):
    header: list[str]
    rows: list[tuple[int, list[str]]]  # with their line numbers
    settings: dict[str, str]  # from lines such as "# channel: Bs->K"
    delimiter: str


def heading(text: str) -> tuple[str, str]:
    """A column's name, standard if it has one, and the unit written after it."""
    match = _UNIT.search(text[:200])
    name, unit = (text[: match.start()], match[1] or match[2] or "") if match else (text, "")
    return standard_key(name) or squeezed(name), unit


def _split(line: str, delimiter: str) -> list[str]:
    if "#" in line and '"' not in line:
        line = re.split(rf"(?<=[\s,;]){_HASH}", line, maxsplit=1)[0]
    if delimiter == " ":
        if "(" in line or "+" in line[4:] or "±" in line or "\\" in line:
            line = re.sub(rf" ?({PLUS_MINUS}) ?(?=[0-9.])", r"\1", " ".join(line.split()).replace(" (", "("))
        return [cell.strip("\"'") for cell in line.split()]
    if delimiter in "|&":
        line = line.strip().removesuffix("\\\\").strip("|")
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else line.split(delimiter)
    )
    return [cell.strip() for cell in cells]


def _as_header(line: str) -> tuple[list[str], str] | None:
    line = line.lstrip("#%/! ")
    for delimiter in "\t;,|& ":
        text = re.sub(r"(?i)form factor", "ff", re.sub(r" \[", "[", line)) if delimiter == " " else line
        cells = _split(text, delimiter)
        names = {heading(cell)[0] for cell in cells}
        if "value" in names and names & {"q2", "w", "q2_min", "w_min", "low"}:
            return cells, delimiter
    return None


def _is_data(line: str) -> bool:
    """Whether a line starts like a row of points: with a form factor or a number, then numbers."""
    first, *rest = re.split(r"[\s,;|]+", line.strip().replace('"', "")[:200])
    return len(rest) >= 2 and all(map(is_numeric, rest[:2])) and (split_name(first)[1] in STANDARD or is_numeric(first))


def is_numeric(cell: str) -> bool:
    try:
        measurement(cell.replace(",", "."))
    except ValueError:
        return False
    return True


def read_grid(text: str, label: str) -> Grid:
    header: tuple[list[str], str] | None = None
    rows: list[tuple[int, list[str]]] = []
    settings: dict[str, str] = {}
    for number, match in enumerate(re.finditer(r"^.*$", text, re.M), 1):
        line = plain(match[0])
        if not line.strip(' \t,;|"-=:#') or line.strip() == "\\hline":
            continue
        comment = bool(_COMMENT.match(line))
        if comment or header is None:
            setting = re.fullmatch(r"([\w ]{1,20})[:=](.*)", match[0].lstrip('#%/! \t"'))
            if setting and (key := standard_key(setting[1])) in _SETTINGS:
                settings[key] = setting[2].strip(' \t,;"')
                continue
        # A header may be commented out, as NumPy writes it; a later one, before any row, replaces it.
        if not rows and (header is None or not comment) and (found := _as_header(line)):
            header = found
        elif comment:
            continue
        elif header is not None:
            cells = _split(line, header[1])
            if cells != header[0]:
                rows.append((number, cells))
            if len(rows) > MAX_POINTS:
                raise InputError(f"{label} has more than the limit of {MAX_POINTS} points.")
        elif _is_data(line) or number > _MAX_PREAMBLE:
            raise InputError(
                f"{label}, line {number}: no header comes before this line. Name the columns in a line above "
                "the data, such as: form_factor,q2,value,error"
            )
    if header is None or not rows:
        raise InputError(f"{label} holds no table: it needs a header, such as form_factor,q2,value,error, and rows.")
    return Grid(header[0], rows, settings, header[1])
