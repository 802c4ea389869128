"""The one pass over a table or a matrix, however it was saved: its cells, and all the text around
them.
"""

import csv
import re
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

from ..._base.errors import InputError
from ..._data.covariance import MAX_POINTS
from ..fields import SETTINGS, standard_key
from ..formats.series import is_coefficient
from ..words.keys import key_of
from ..words.mentions import mentions_in
from ..words.numbers import PLUS_MINUS, is_numeric, plain
from ..words.prose import Text
from ..words.rates import IN_BRACKETS, edges_in
from ..words.units import unit_or_none
from .headings import form_factor_key, heading, is_header, names_form_factor
from .latex import SPAN, without_markup

# not a spreadsheet's error value
_HASH = r"#(?!(?:DIV/0!|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!|SPILL!|#+)(?:[,;\t\"]|$))"
_TRAILING = rf"(?<=[\s,;]){_HASH}"
_COMMENT = re.compile(rf'[ \t"]*(?:{_HASH}|%|//|!)')
_MAX_PREAMBLE = 10_000
MAX_LINES = 2_000_000  # of a table that lists samples
BLANK = ("", "-", "--", "---", "—", "...", "…")
DELIMITERS = "\t;,|& "


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


class Grid(NamedTuple):
    header: list[str]  # empty where there is none, as in a matrix
    rows: list[Row]
    settings: dict[str, str]  # from lines such as "# channel: Bs->K"
    groups: Mapping[int, str] = MappingProxyType({})  # the decay or lepton above a column


class Line(NamedTuple):
    number: int
    text: str
    is_comment: bool
    with_spans: str = ""  # the same text, where merged cells are still marked

    @property
    def as_text(self) -> Text:
        return Text(
            f"line {self.number}", self.text.lstrip('#%/! \t"&').rstrip(' \t,;"&'), self.number
        )


def split_cells(line: str, delimiter: str) -> list[str]:
    line = IN_BRACKETS.sub(r"\1:\2", plain(line))
    if "#" in line and '"' not in line:
        line = re.split(_TRAILING, line, maxsplit=1)[0]
    if delimiter == " ":
        if "(" in line or "+" in line[4:] or "±" in line or "\\" in line:
            line = re.sub(
                rf" ?({PLUS_MINUS}) ?(?=[0-9.])", r"\1", " ".join(line.split()).replace(" (", "(")
            )
            line = re.sub(r"(?<=\)) (?=1?[eE][-+]?[0-9]+(?: |$))(?!1)", "", line)
        return [cell.strip("\"'") for cell in line.split()]
    if delimiter in "|&":
        line = line.strip().removesuffix("\\\\").strip("|")
    cells = (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if '"' in line
        else line.split(delimiter)
    )
    return [cell.strip() for cell in cells]


def _without_inner_spaces(line: str) -> str:
    """Where spaces part the cells, those inside one heading must go."""
    line = re.sub(r" (?=\[)| ?([x×*]) ?(?=10|1e)", r"\1", line)
    inside = r"(?i)form factor|(?<=[2w]) (?:bin|range)s?\b|\[[^\[\]]*\]"
    return re.sub(inside, lambda match: match[0].replace(" ", ""), line)


def _as_header(line: str, has_row_labels: bool) -> tuple[list[str], str] | None:
    line = line.lstrip("#%/! ")
    for delimiter in DELIMITERS:
        text = _without_inner_spaces(line) if delimiter == " " else line
        if is_header(cells := split_cells(text, delimiter), delimiter == " ", has_row_labels):
            return cells, delimiter
    return None


def _is_data(line: str) -> bool:
    """Whether a line is numbers, after at most two names; or the names of a matrix's columns."""
    words = re.findall(r'[^\s,;|&"\[\]]+', plain(line[:400]).partition(" #")[0])[:6]
    named = [
        bool(key_of(word) or edges_in(word) or names_form_factor(word) or is_coefficient(word))
        for word in words
    ]
    rest = words[2 if named[:2] == [True] * 2 else int(any(named[:1])) :]
    return all(named) or (
        bool(rest) and all(is_numeric(word) or word in BLANK for word in rest[:3])
    )


def _is_units(cells: list[str]) -> bool:
    """Whether these cells are a second header, of units."""
    given = [cell for cell in cells if cell not in BLANK]
    is_unit = [
        bool(
            re.fullmatch(r"\$?[\[(].*[\])]\$?", cell)
            or (unit_or_none(cell) and not is_numeric(cell))
        )
        for cell in given
    ]
    return bool(given) and all(is_unit) and not any(map(is_numeric, given))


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


def _with_units(header: list[str], line: Line, cells: list[str], texts: list[Text]) -> list[str]:
    """Units that cannot be matched to their columns are text like any other."""
    if len(cells) != len(header):
        texts.append(line.as_text)
        return header
    units = [re.sub(r"^\$?[\[(](.*)[\])]\$?$", r"\1", cell) for cell in cells]
    return [
        name if unit in BLANK else f"{name} [{unit}]"
        for name, unit in zip(header, units, strict=True)
    ]


def _delimiter(lines: list[Line]) -> str | None:
    """The one that splits these lines into numbers, but for names in the first line and the first
    two columns.
    """
    for delimiter in "\t;|& ,":
        rows = [split_cells(line.text, delimiter) for line in lines]
        if (max(map(len, rows)) == 1 and delimiter != ",") or any(
            cell.endswith(",") for row in rows for cell in row
        ):
            continue
        cells = [cell for row in rows for cell in row[:50] if cell not in BLANK]
        if all(
            is_numeric(cell) or (_is_data(cell) and not re.search(r"[\s,;|&]", cell))
            for cell in cells
        ):
            return delimiter
    return None


def no_header(label: str, line: int, texts: list[Text]) -> InputError:
    """The text just above the numbers may have been meant as one."""
    above = next((text for text in reversed(texts) if text.where.startswith("line")), None)
    names = (
        re.split(r"\s*[,;\t|&]\s*" if re.search(r"[,;\t|&]", above.words) else r"\s+", above.words)
        if above
        else []
    )
    odd = [name for name in names if name and not heading(name).role]
    cause = (
        f" In {above}, these are not understood: {', '.join(odd[:6])}."
        if 0 < len(odd) < len(names)
        else ""
    )
    return InputError(
        f"{label}, line {line}: no header comes before this line.{cause} Name the columns in a line"
        " above the data, such as: form_factor,q2,value,error"
    )


def _has_row_labels(text: str) -> bool:
    """Whether a line starts with a label such as f+(18)."""
    starts = re.findall(r'(?m)^[ \t"|]*([^\s,;|&"(]+\([^()]*\)\$?)', text[:100_000])
    return any(map(form_factor_key, starts))


def _is_subheading(line: Line, delimiter: str) -> bool:
    """Between the rows: one merged cell, or a line without numbers that names a decay or
    a lepton.
    """
    if re.search(r"[0-9][.,][0-9]", line.text):  # which settles it for most rows, and quickly
        return SPAN in line.with_spans and sum(map(bool, split_cells(line.text, delimiter))) == 1
    cells = [cell for cell in split_cells(line.text, delimiter) if cell]
    if any(map(is_numeric, cells)):
        return False
    is_merged = SPAN in line.with_spans and len(cells) == 1
    return is_merged or bool(mentions_in(line.as_text.words).values.keys() - {"form_factor"})


def _in_comment(line: Line, header: list[str], delimiter: str) -> list[Text]:
    """Below the header, it may be a row that is left out, whose words are about that row alone."""
    text = line.as_text
    if _is_data(text.words):
        return []
    cells = split_cells(text.words, delimiter)
    is_row = len(cells) >= len(header) and sum(map(is_numeric, cells)) >= 2
    return [text._replace(is_in_row=is_row)]


def _groups(above: Line, header: list[str], delimiter: str) -> dict[int, str]:
    """If the line above the header has two or more decays or leptons, the columns under each."""
    cells = split_cells(above.with_spans, delimiter)
    found = dict[int, str]()
    if above.is_comment or delimiter == " " or any(cells[len(header) :]):
        return {}
    for index, cell in enumerate(cells[: len(header)]):
        mentions = mentions_in(cell)
        if cell == SPAN and index - 1 in found:
            found[index] = found[index - 1]
        elif mentions.is_whole and "form_factor" not in mentions.values:
            found[index] = cell
        elif cell not in ("", SPAN, header[index]):
            return {}
    return found if len(set(found.values())) > 1 else {}


def read_grid(text: str, label: str, texts: list[Text]) -> Grid:
    """Whatever is neither a cell nor a setting is added to `texts`."""
    text, asides = without_markup(text)
    texts += [Text("a caption or comment", aside) for aside in asides]
    header = list[str]()
    delimiter = ""
    heading_line = None
    above = Line(0, "", True)
    groups = dict[int, str]()
    has_row_labels = _has_row_labels(text)
    lines = list[Line]()
    settings = dict[str, str]()
    for number, match in enumerate(re.finditer(r"^.*$", text, re.M), 1):
        if not match[0].strip(' \t,;|"-=:#'):
            continue
        line = Line(number, match[0].replace(SPAN, ""), bool(_COMMENT.match(match[0])), match[0])
        if not line.is_comment and "#" in line.text and '"' not in line.text:
            texts += [
                Text(f"line {number}", each.strip(), number, is_in_row=True)
                for each in re.split(_TRAILING, line.text, maxsplit=1)[1:]
            ]
        may_be_header = (
            (not header and len(lines) < 3) if not line.is_comment else not (header or lines)
        )
        is_listing = line.is_comment and bool(re.match(r"\W*[\w ]+:\s", line.text))
        if (line.is_comment or not (header or lines)) and (setting := _setting(line)):
            key, value = setting
            if key not in ("source", "label") and settings.get(key, value) != value:
                raise InputError(
                    f"{label}, line {number}: the {key} was {settings[key]} before. A setting holds"
                    " for the whole table: give it once, or make it a column."
                )
            settings[key] = value
        # A header may be commented out, as NumPy writes it; a later one, before any row, replaces
        # it.
        elif (
            not is_listing
            and (may_be_header or not (lines or line.is_comment))
            and (found := _as_header(line.text, has_row_labels))
        ):
            if early := [each for each in lines if len(each.text.replace(",", " ").split()) > 2]:
                raise no_header(label, early[0].number, texts)
            texts += [each.as_text for each in (heading_line, *lines) if each]
            header, delimiter = found
            heading_line = line
            lines = []
            if groups := _groups(above, header, delimiter):
                texts[:] = [each for each in texts if each.line != above.number]
        elif (
            header
            and not lines
            and _is_units(cells := split_cells(line.text.lstrip("#"), delimiter))
        ):
            header = _with_units(header, line, cells, texts)
        elif header and not line.is_comment and _is_subheading(line, delimiter):
            texts.append(line.as_text)
        elif line.is_comment and header:
            texts += _in_comment(line, header, delimiter)
        elif line.is_comment or not (header or lines or _is_data(line.text)):
            texts.append(line.as_text)
        else:
            lines.append(line if header else line._replace(text=re.sub(r"[][]", " ", line.text)))
        above = line
        if len(lines) > (MAX_LINES if header else 1 + MAX_POINTS**2 // 100) or (
            not lines and len(texts) > _MAX_PREAMBLE
        ):
            raise InputError(
                f"{label} has more than the limit of {MAX_POINTS} points, or {MAX_LINES:,} samples."
            )
    if not (lines := [line for line in lines if line.text.strip()]):
        raise InputError(
            f"{label} holds no table: it needs a header, such as form_factor,q2,value,error, and"
            " rows."
        )
    if not (delimiter := delimiter or _delimiter(lines[:2] + lines[-1:]) or ""):
        raise no_header(label, lines[0].number, texts)
    rows = (Row(line.number, split_cells(line.text, delimiter)) for line in lines)
    return Grid(header, [row for row in rows if row.cells != header], settings, groups)
