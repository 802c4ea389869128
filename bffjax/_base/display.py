"""Numbers and small tables as a result shows itself, in a terminal or a notebook."""

import html
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

_MOST_ROWS = 60


def printable(text: str) -> str:
    """`text` without control characters, which could steer a terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


def value_error(value: float | None, error: float | None) -> str:
    """Two digits of the error, as in 0.286(87), 7.0(1.6) or 3.56(41)e-3. A missing value gives a
    dash.

    Examples:
        >>> bff.value_error(0.00356, 0.00041)
        '3.56(41)e-3'
    """
    if value is None or error is None or not math.isfinite(value + error):
        return "-"
    if error <= 1e-13 * max(abs(value), error):
        return f"{value:.6g}"

    # The powers of ten of the last digit shown, of the first, and of a factor on the whole.
    _, exponent = f"{error:.1e}".split("e")
    last = int(exponent) - 1
    rounded = abs(round(value, -last)) or error
    first = max(math.floor(math.log10(rounded)), last + 1)
    power = first if first < -2 or first > 4 or last > 0 else 0

    decimals = power - last
    mantissa = round(value / 10.0**power, decimals) + 0.0  # which turns -0.0 into 0.0
    digits = round(error / 10.0**last)
    in_brackets = f"{digits / 10:.1f}" if decimals == 1 else str(digits)
    factor = f"e{power}" if power else ""
    return f"{mantissa:.{decimals}f}({in_brackets}){factor}"


def _html_row(cells: Sequence[str], tag: str) -> str:
    marked = (f'<{tag} style="white-space: nowrap">{html.escape(cell)}</{tag}>' for cell in cells)
    return f"<tr>{''.join(marked)}</tr>"


def html_table(caption: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """All text is escaped. A long table is cut short."""
    shown = list(rows)
    if len(shown) > _MOST_ROWS:
        shown[_MOST_ROWS:] = [[f"and {len(shown) - _MOST_ROWS} more"]]
    head = f"<caption>{html.escape(caption)}</caption>{_html_row(header, 'th')}"
    body = "".join(_html_row(cells, "td") for cells in shown)
    # The two classes keep a notebook from taking a pair of dollar signs for mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore"><table>{head}{body}</table></div>'


def coefficient_table(caption: str, means: Mapping[str, Any], errors: Mapping[str, Any]) -> str:
    """A row for each form factor, and a column for each of its first coefficients."""
    count = min(max(map(len, means.values())), 8)
    rows = ([name, *map(value_error, means[name][:count], errors[name])] for name in means)
    return html_table(caption, ["", *(f"a_{k}" for k in range(count))], rows)
