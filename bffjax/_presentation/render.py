"""A table as text, HTML, LaTeX or CSV. In each of them, a user's text stays text."""

import csv
import html
import io
import re
import shutil
import sys
import unicodedata
from collections.abc import Sequence

from .._base.display import printable, value_error
from .symbols import as_html_symbol, decay_symbol, symbol
from .tables import Cell, Measured, Number, Quantity, Table, Words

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


def _flush_left(table: Table) -> list[bool]:
    return [
        not i or isinstance(cell, Words)
        for i, cell in enumerate(table.header or (table.rows or [[]])[0])
    ]


def _page_width() -> int:
    return min(shutil.get_terminal_size().columns, WIDTH) if sys.stdout.isatty() else WIDTH


def _texts(table: Table) -> tuple[list[list[str]], list[int]]:
    """The cells, and the width of each column."""
    rows = [[cell_text(cell) for cell in row] for row in (table.header, *table.rows) if row]
    return rows, [max(map(len, column)) for column in zip(*rows, strict=True)]


def in_pieces(table: Table, width: int) -> list[Table]:
    """Tables of at most `width` characters across, each with the first column."""
    widths = _texts(table)[1]
    left = _flush_left(table)
    parts = [[0]]
    for column in range(1, len(widths)):
        if (
            len(parts[-1]) > 1
            and not left[column]
            and sum(widths[i] + 2 for i in (*parts[-1], column)) > width
        ):
            parts.append([0])
        parts[-1].append(column)
    cut = ([[row[i] for i in part if row] for row in (table.header, *table.rows)] for part in parts)
    return [table._replace(header=header, rows=rows) for header, *rows in cut]


def as_text(table: Table) -> str:
    """A table that is wider than the page goes on below, so that no terminal breaks a line inside a
    number.
    """

    def block(piece: Table) -> str:
        rows, widths = _texts(piece)
        forms = [
            f"{'<' if left else '>'}{width}"
            for left, width in zip(_flush_left(piece), widths, strict=True)
        ]
        return "\n".join(
            "".join(f"  {cell}" for cell in map(format, row, forms)).rstrip() for row in rows
        )

    return "\n".join(
        filter(
            None, [printable(table.title), "\n\n".join(map(block, in_pieces(table, _page_width())))]
        )
    )


def html_quantity(name: str) -> str:
    """Typeset, with the name that the terminal and JSON use as its tooltip."""
    channel, colon, bare = name.rpartition(":")
    words, mathematics = symbol(bare)
    prefix = (
        as_html_symbol(decay_symbol(channel)) if decay_symbol(channel) else html.escape(channel)
    ) + ": " * bool(colon)
    shown = as_html_symbol(mathematics) if mathematics else html.escape(printable(words))
    return f'<span title="{html.escape(printable(name))}">{prefix}{shown}</span>'


def html_cell(cell: Cell) -> str:
    if isinstance(cell, Quantity):
        return html_quantity(cell.name)
    if isinstance(cell, str | Words):
        return html.escape(cell_text(cell))
    mantissa, _, power = cell_text(cell).replace("-", "−").partition("e")
    return mantissa + (
        f"×10<sup>{power[0].strip('+0123456789')}{power.lstrip('+−0') or 0}</sup>" if power else ""
    )


def as_html(table: Table) -> str:
    """Only text may wrap, never a number."""

    def row(cells: Sequence[Cell], tag: str) -> str:
        return (
            "<tr>"
            + "".join(
                f"""<{tag}{' class="words"' * isinstance(c, Words)}>{html_cell(c)}</{tag}>"""
                for c in cells
            )
            + "</tr>"
        )

    body = "\n".join(row(cells, "td") for cells in table.rows)
    head = f"<caption>{html.escape(table.title)}</caption><thead>{row(table.header, 'th')}</thead>"
    return f'<div class="table"><table>{head}<tbody>\n{body}\n</tbody></table></div>'


def latex_text(text: str) -> str:
    """`text` for plain pdfLaTeX. A character that it has no glyph for is written as its
    code point.
    """

    def one(c: str) -> str:
        accented = re.fullmatch(
            "[A-Za-z][\u0300-\u0303\u0308\u030c\u0327]", unicodedata.normalize("NFD", c)
        )
        return _LATEX.get(c, c if c.isascii() or accented else f"(U+{ord(c):04X})")

    return "".join(map(one, unicodedata.normalize("NFC", printable(text))))


def _latex_cell(cell: Cell) -> str:
    if isinstance(cell, Quantity):
        text, mathematics = symbol(cell.name)
        return latex_text(text) + (f"${mathematics}$" if mathematics else "")
    if isinstance(cell, str | Words):
        return latex_text(cell_text(cell))
    mantissa, _, power = cell_text(cell).partition("e")
    return (
        "--"
        if mantissa == "-"
        else f"${mantissa}" + (rf"\times 10^{{{int(power)}}}$" if power else "$")
    )


def as_latex(table: Table, environment: str = "tabular") -> str:
    """A `tabular` that needs no package."""
    header, *rows = (
        " & ".join(map(_latex_cell, row)) + r" \\" for row in (table.header, *table.rows)
    )
    alignment = "".join("l" if left else "r" for left in _flush_left(table))
    opening = rf"\begin{{{environment}}}{{{alignment}}}"
    return "\n".join(
        [
            f"% {latex_text(table.title)}",
            opening,
            r"\hline",
            header,
            r"\hline",
            *rows,
            r"\hline",
            rf"\end{{{environment}}}",
            "",
        ]
    )


def as_csv(table: Table) -> str:
    """At full precision, with a value and its error in two columns."""

    def text(cell: Cell) -> str:
        """A spreadsheet would run text that starts like a formula."""
        return (
            "'" if cell_text(cell).lstrip().startswith(("=", "+", "-", "@")) else ""
        ) + cell_text(cell)

    paired = [
        any(isinstance(row[i], Measured) for row in table.rows) for i in range(len(table.header))
    ]
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerow(
        text(c) + end
        for c, two in zip(table.header, paired, strict=True)
        for end in ("", " error")[: 1 + two]
    )
    for row in table.rows:
        fields: list[object] = []
        for cell, two in zip(row, paired, strict=True):
            own = cell.value if isinstance(cell, Number | Measured) else text(cell)
            fields += [own, cell.error if isinstance(cell, Measured) else None][: 1 + two]
        writer.writerow(fields)
    return output.getvalue()
