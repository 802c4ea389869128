"""The one pass over a table or a matrix, however it was saved: its cells, and all the text around
them.
"""

import csv
import itertools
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


class TableRow(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""


class Grid(NamedTuple):
    header: list[str]  # empty where there is none, as in a matrix
    rows: list[TableRow]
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
            # Spaces inside a value with its error, as in 1.2 ± 0.3 or 1.2 (3) e-4, part nothing.
            line = " ".join(line.split()).replace(" (", "(")
            line = re.sub(rf" ?({PLUS_MINUS}) ?(?=[0-9.])", r"\1", line)
            line = re.sub(r"(?<=\)) (?=1?[eE][-+]?[0-9]+(?: |$))(?!1)", "", line)
        return [cell.strip("\"'") for cell in line.split()]
    if delimiter in "|&":
        line = line.strip().removesuffix("\\\\").strip("|")
    if '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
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


def _is_name(word: str) -> bool:
    return bool(key_of(word) or edges_in(word) or names_form_factor(word) or is_coefficient(word))


def _is_data(line: str) -> bool:
    """Whether a line is numbers, after at most two names; or the names of a matrix's columns."""
    before_comment = plain(line[:400]).partition(" #")[0]
    words = re.findall(r'[^\s,;|&"\[\]]+', before_comment)[:6]
    names = len(list(itertools.takewhile(_is_name, words)))
    if names == len(words):
        return True
    start = min(names, 2)
    return all(is_numeric(word) or word in BLANK for word in words[start : start + 3])


def _is_unit(cell: str) -> bool:
    in_brackets = re.fullmatch(r"\$?[\[(].*[\])]\$?", cell)
    return bool(in_brackets or unit_or_none(cell)) and not is_numeric(cell)


def _is_units(cells: list[str]) -> bool:
    """Whether these cells are a second header, of units."""
    given = [cell for cell in cells if cell not in BLANK]
    return bool(given) and all(map(_is_unit, given))


def _setting(line: Line) -> tuple[str, str] | None:
    """`# key: value`; or, above the header of a spreadsheet, the key and the value in two cells."""
    text = line.text.lstrip('#%/! \t"')
    in_one_cell = re.fullmatch(r"([\w ]{1,20})[:=](.*)", text)
    match = in_one_cell or re.fullmatch(r'([\w ]{1,20})"?[,;\t]([^,;\t]+)[,;\t]*', text)
    if not match:
        return None
    key = standard_key(match[1])
    value = match[2].strip(' \t,;"')
    return (key, value) if key in (*SETTINGS, "version", "ignore") and value else None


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

    def is_one_entry(cell: str) -> bool:
        return is_numeric(cell) or (_is_data(cell) and not re.search(r"[\s,;|&]", cell))

    for delimiter in "\t;|& ,":
        rows = [split_cells(line.text, delimiter) for line in lines]
        # A comma is tried last, and serves for a single column too.
        splits = max(map(len, rows)) > 1 or delimiter == ","
        leaves_commas = any(cell.endswith(",") for row in rows for cell in row)
        cells = (cell for row in rows for cell in row[:50] if cell not in BLANK)
        if splits and not leaves_commas and all(map(is_one_entry, cells)):
            return delimiter
    return None


def no_header(label: str, line: int, texts: list[Text]) -> InputError:
    """The text just above the numbers may have been meant as one."""
    cause = ""
    above = next((text for text in reversed(texts) if text.where.startswith("line")), None)
    if above:
        separator = r"\s*[,;\t|&]\s*" if re.search(r"[,;\t|&]", above.words) else r"\s+"
        names = re.split(separator, above.words)
        odd = [name for name in names if name and not heading(name).role]
        if 0 < len(odd) < len(names):
            cause = f" In {above}, these are not understood: {', '.join(odd[:6])}."
    return InputError(
        f"{label}, line {line}: no header comes before this line.{cause} Name the columns in a line"
        " above the data, such as: form_factor,q2,value,error"
    )


class _Sorter:
    """Sorts a file's lines, one by one, into settings, a header, rows and text."""

    def __init__(self, label: str, texts: list[Text], has_row_labels: bool) -> None:
        self.label = label
        self.texts = texts
        self.has_row_labels = has_row_labels
        self.settings: dict[str, str] = {}
        self.header: list[str] = []
        self.header_line: Line | None = None
        self.groups: dict[int, str] = {}
        self.delimiter = ""
        self.rows: list[Line] = []
        self.above = Line(0, "", True)

    @property
    def is_in_preamble(self) -> bool:
        return not (self.header or self.rows)

    def take(self, line: Line) -> None:
        self._take_trailing_comment(line)
        if not (self._take_setting(line) or self._take_header(line) or self._take_units(line)):
            self._take_row_or_text(line)
        self.above = line
        most_rows = MAX_LINES if self.header else 1 + MAX_POINTS**2 // 100
        if len(self.rows) > most_rows or (not self.rows and len(self.texts) > _MAX_PREAMBLE):
            raise InputError(
                f"{self.label} has more than the limit of {MAX_POINTS} points, or {MAX_LINES:,}"
                " samples."
            )

    def _take_trailing_comment(self, line: Line) -> None:
        if line.is_comment or "#" not in line.text or '"' in line.text:
            return
        _, *comments = re.split(_TRAILING, line.text, maxsplit=1)
        for comment in comments:
            where = f"line {line.number}"
            self.texts.append(Text(where, comment.strip(), line.number, is_in_row=True))

    def _take_setting(self, line: Line) -> bool:
        setting = _setting(line) if line.is_comment or self.is_in_preamble else None
        if not setting:
            return False
        key, value = setting
        if key not in ("source", "label") and self.settings.get(key, value) != value:
            raise InputError(
                f"{self.label}, line {line.number}: the {key} was {self.settings[key]} before. A"
                " setting holds for the whole table: give it once, or make it a column."
            )
        self.settings[key] = value
        return True

    def _may_be_header(self, line: Line) -> bool:
        """A header may be commented out, as NumPy writes it. A later one, before any row, replaces
        it.
        """
        if line.is_comment:
            is_listing = re.match(r"\W*[\w ]+:\s", line.text)
            return self.is_in_preamble and not is_listing
        return not self.rows or (not self.header and len(self.rows) < 3)

    def _take_header(self, line: Line) -> bool:
        found = _as_header(line.text, self.has_row_labels) if self._may_be_header(line) else None
        if not found:
            return False
        # What passed for rows so far is text, if it is as short as a count or a date.
        for early in self.rows:
            if len(early.text.replace(",", " ").split()) > 2:
                raise no_header(self.label, early.number, self.texts)
        self.texts += [each.as_text for each in (self.header_line, *self.rows) if each]
        self.rows = []
        self.header, self.delimiter = found
        self.header_line = line
        self.groups = _groups(self.above, self.header, self.delimiter)
        if self.groups:
            self.texts[:] = [text for text in self.texts if text.line != self.above.number]
        return True

    def _take_units(self, line: Line) -> bool:
        if not self.header or self.rows:
            return False
        cells = split_cells(line.text.lstrip("#"), self.delimiter)
        if not _is_units(cells):
            return False
        self.header = _with_units(self.header, line, cells, self.texts)
        return True

    def _take_row_or_text(self, line: Line) -> None:
        if self.header and line.is_comment:
            self.texts += _in_comment(line, self.header, self.delimiter)
        elif self.header and _is_subheading(line, self.delimiter):
            self.texts.append(line.as_text)
        elif self.header:
            self.rows.append(line)
        elif line.is_comment or not (self.rows or _is_data(line.text)):
            self.texts.append(line.as_text)
        else:  # a row of a matrix, perhaps in the brackets of a printed array
            self.rows.append(line._replace(text=re.sub(r"[][]", " ", line.text)))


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
    sorter = _Sorter(label, texts, _has_row_labels(text))
    for number, match in enumerate(re.finditer(r"^.*$", text, re.M), 1):
        whole = match[0]
        if whole.strip(' \t,;|"-=:#'):  # or else it is empty, or a rule
            is_comment = bool(_COMMENT.match(whole))
            sorter.take(Line(number, whole.replace(SPAN, ""), is_comment, whole))

    lines = [line for line in sorter.rows if line.text.strip()]
    if not lines:
        raise InputError(
            f"{label} holds no table: it needs a header, such as form_factor,q2,value,error, and"
            " rows."
        )
    delimiter = sorter.delimiter or _delimiter(lines[:2] + lines[-1:])
    if not delimiter:
        raise no_header(label, lines[0].number, texts)
    rows = (TableRow(line.number, split_cells(line.text, delimiter)) for line in lines)
    without_repeated_header = [row for row in rows if row.cells != sorter.header]
    return Grid(sorter.header, without_repeated_header, sorter.settings, sorter.groups)
