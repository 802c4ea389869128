"""Numbers and small tables as a result shows itself, in a terminal or a notebook."""

import html
import math
from collections.abc import Iterable, Sequence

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
    size = max(abs(value), error)
    if error <= 1e-13 * size:
        return f"{value:.6g}"
    last = int(f"{error:.1e}".split("e")[1]) - 1  # the power of ten of the last digit shown
    leading = max(math.floor(math.log10(abs(round(value, -last)) or error)), last + 1)
    power = leading if leading < -2 or leading > 4 or last > 0 else 0
    decimals = power - last
    digits = round(error / 10.0**last)
    shown = f"{digits / 10:.1f}" if decimals == 1 else str(digits)
    mantissa = f"{round(value / 10.0**power, decimals) + 0.0:.{decimals}f}"
    return f"{mantissa}({shown})" + (f"e{power}" if power else "")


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


def coefficient_table(
    caption: str, means: dict[str, Sequence[float]], errors: dict[str, Sequence[float]]
) -> str:
    """A row for each form factor, and a column for each of its first coefficients."""
    count = min(max(map(len, means.values())), 8)
    rows = ([name, *map(value_error, means[name][:count], errors[name])] for name in means)
    return html_table(caption, ["", *(f"a_{k}" for k in range(count))], rows)
