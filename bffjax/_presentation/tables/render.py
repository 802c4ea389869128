"""A table as text, HTML, LaTeX or CSV. In each of them, a user's text stays text."""

import csv
import html
import io
import re
import shutil
import sys
import unicodedata
from collections.abc import Sequence

from ..._base.display import printable, value_error
from ..symbols import as_html_symbol, decay_symbol, symbol
from .cells import Cell, Measured, Name, Number, Table, Words

WIDTH = 120

_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "-": "-{}",
    '"': r"\texttt{\char34}",
}
_GREEK = [
    "alpha",
    "beta",
    "gamma",
    "delta",
    "epsilon",
    "eta",
    "theta",
    "kappa",
    "lambda",
    "mu",
    "nu",
    "pi",
    "rho",
    "sigma",
    "tau",
    "phi",
    "chi",
    "psi",
    "omega",
]
_LATEX |= {
    unicodedata.lookup(f"greek small letter {name.replace('lambda', 'lamda')}"): f"$\\{name}$"
    for name in _GREEK
}
_LATEX |= {
    "→": r"$\to$",
    "±": r"$\pm$",
    "−": "$-$",
    "–": "--",
    "—": "---",
    "ß": r"{\ss}",
    "²": "$^2$",
}


def cell_text(cell: Cell) -> str:
    if isinstance(cell, Measured):
        return value_error(*cell)
    if isinstance(cell, Number):
        return "-" if cell.value is None else format(cell.value, cell.format)
    return printable(cell if isinstance(cell, str) else cell[0])


_ACCENTED = re.compile("[A-Za-z][\u0300-\u0303\u0308\u030c\u0327]")


def _flush_left(table: Table) -> list[bool]:
    """The first column, and those of words."""
    first_row = table.header or (table.rows[0] if table.rows else [])
    return [i == 0 or isinstance(cell, Words) for i, cell in enumerate(first_row)]


def _page_width() -> int:
    return min(shutil.get_terminal_size().columns, WIDTH) if sys.stdout.isatty() else WIDTH


def _texts(table: Table) -> tuple[list[list[str]], list[int]]:
    """The cells, and the width of each column."""
    rows = [[cell_text(cell) for cell in row] for row in (table.header, *table.rows) if row]
    return rows, [max(map(len, column)) for column in zip(*rows, strict=True)]


def _with_columns(table: Table, columns: Sequence[int]) -> Table:
    header = [table.header[i] for i in columns] if table.header else []
    return table._replace(header=header, rows=[[row[i] for i in columns] for row in table.rows])


def in_pieces(table: Table, width: int) -> list[Table]:
    """Tables of at most `width` characters across, each with the first column."""
    _, widths = _texts(table)
    left = _flush_left(table)
    pieces = [[0]]
    for column in range(1, len(widths)):
        needed = sum(widths[i] + 2 for i in (*pieces[-1], column))
        if needed > width and len(pieces[-1]) > 1 and not left[column]:
            pieces.append([0])
        pieces[-1].append(column)
    return [_with_columns(table, columns) for columns in pieces]


def _text_block(table: Table) -> str:
    rows, widths = _texts(table)
    sides = ["<" if is_left else ">" for is_left in _flush_left(table)]
    forms = [f"{side}{width}" for side, width in zip(sides, widths, strict=True)]
    lines = ["".join(f"  {cell}" for cell in map(format, row, forms)) for row in rows]
    return "\n".join(line.rstrip() for line in lines)


def as_text(table: Table) -> str:
    """A wide table goes on below, so that no terminal breaks a line inside a number."""
    body = "\n\n".join(map(_text_block, in_pieces(table, _page_width())))
    return "\n".join(part for part in (printable(table.title), body) if part)


def html_decay(channel: str) -> str:
    mathematics = decay_symbol(channel)
    return as_html_symbol(mathematics) if mathematics else html.escape(channel)


def html_quantity(name: str) -> str:
    """Typeset, with the name that the terminal and JSON use as its tooltip."""
    channel, colon, bare = name.rpartition(":")
    words, mathematics = symbol(bare)
    prefix = f"{html_decay(channel)}: " if colon else ""
    shown = as_html_symbol(mathematics) if mathematics else html.escape(printable(words))
    return f'<span title="{html.escape(printable(name))}">{prefix}{shown}</span>'


def html_cell(cell: Cell) -> str:
    if isinstance(cell, Name):
        return html_quantity(cell.name)
    if isinstance(cell, str | Words):
        return html.escape(cell_text(cell))
    mantissa, _, power = cell_text(cell).partition("e")
    text = f"{mantissa}×10<sup>{int(power)}</sup>" if power else mantissa
    return text.replace("-", "−")


def _html_row(cells: Sequence[Cell], tag: str) -> str:
    """Only text may wrap, never a number."""
    parts = []
    for cell in cells:
        style = ' class="words"' if isinstance(cell, Words) else ""
        parts.append(f"<{tag}{style}>{html_cell(cell)}</{tag}>")
    return f"<tr>{''.join(parts)}</tr>"


def as_html(table: Table) -> str:
    caption = f"<caption>{html.escape(table.title)}</caption>"
    head = f"<thead>{_html_row(table.header, 'th')}</thead>"
    body = "\n".join(_html_row(cells, "td") for cells in table.rows)
    return f'<div class="table"><table>{caption}{head}<tbody>\n{body}\n</tbody></table></div>'


def _latex_character(c: str) -> str:
    if c in _LATEX:
        return _LATEX[c]
    has_glyph = c.isascii() or _ACCENTED.fullmatch(unicodedata.normalize("NFD", c))
    return c if has_glyph else f"(U+{ord(c):04X})"


def latex_text(text: str) -> str:
    """`text` for plain pdfLaTeX. A character that has no glyph there becomes its code point."""
    return "".join(map(_latex_character, unicodedata.normalize("NFC", printable(text))))


def _latex_cell(cell: Cell) -> str:
    if isinstance(cell, Name):
        text, mathematics = symbol(cell.name)
        return latex_text(text) + (f"${mathematics}$" if mathematics else "")
    if isinstance(cell, str | Words):
        return latex_text(cell_text(cell))
    mantissa, _, power = cell_text(cell).partition("e")
    if mantissa == "-":
        return "--"
    return rf"${mantissa}\times 10^{{{int(power)}}}$" if power else f"${mantissa}$"


def _latex_row(cells: Sequence[Cell]) -> str:
    return " & ".join(map(_latex_cell, cells)) + r" \\"


def as_latex(table: Table, environment: str = "tabular") -> str:
    """A `tabular` that needs no package."""
    alignment = "".join("l" if left else "r" for left in _flush_left(table))
    lines = [f"% {latex_text(table.title)}", rf"\begin{{{environment}}}{{{alignment}}}"]
    lines += [r"\hline", _latex_row(table.header), r"\hline"]
    lines += map(_latex_row, table.rows)
    lines += [r"\hline", rf"\end{{{environment}}}", ""]
    return "\n".join(lines)


def _csv_text(cell: Cell) -> str:
    """A spreadsheet would run text that starts like a formula."""
    text = cell_text(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def as_csv(table: Table) -> str:
    """At full precision, with a value and its error in two columns."""
    header: list[object] = []
    rows: list[list[object]] = [[] for _ in table.rows]
    for i, heading in enumerate(table.header):
        cells = [row[i] for row in table.rows]
        has_errors = any(isinstance(cell, Measured) for cell in cells)
        header.append(_csv_text(heading))
        if has_errors:
            header.append(f"{_csv_text(heading)} error")
        for fields, cell in zip(rows, cells, strict=True):
            fields.append(cell.value if isinstance(cell, Number | Measured) else _csv_text(cell))
            if has_errors:
                fields.append(cell.error if isinstance(cell, Measured) else None)
    output = io.StringIO()
    csv.writer(output, lineterminator="\n").writerows([header, *rows])
    return output.getvalue()
