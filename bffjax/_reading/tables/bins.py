"""A spectrum as papers print it, with bins such as 0-12 under a heading such as dB/dq2. It is
rewritten to the native columns.
"""

from ..._data.bins.spellings import variable_name
from ..._data.vocabulary import Meaning, meaning_of
from ..raw_data import EDGES, RawData
from ..words.numbers import is_numeric
from ..words.rates import RateHeading, edges_in, rate_in
from ..words.units import split_unit, unit_or_none
from .cells import Grid, TableRow
from .headings import heading, variable_of_bins


def _without_total(grid: Grid, index: int, raw: RawData) -> Grid:
    rows = []
    for row in grid.rows:
        if meaning_of(row.cell(index)) == Meaning(total=True):
            raw.notes.append(f"line {row.line} is the total of the bins, and is left out.")
        else:
            rows.append(row)
    return grid._replace(rows=rows)


def _two_edges(row: TableRow, index: int, raw: RawData) -> TableRow:
    if not (edges := edges_in(row.cell(index))):
        raise raw.refusal(
            f"in line {row.line}, {row.cell(index)[:40]!r} is no bin. Write it like 0-12 or"
            " [0, 12], or start the line with # to leave it out."
        )
    return TableRow(row.line, [*row.cells[:index], *edges, *row.cells[index + 1 :]])


def with_edges(grid: Grid, raw: RawData) -> Grid:
    """A column of bins becomes two, of their edges."""
    for index, text in enumerate(grid.header):
        if (variable := variable_of_bins(text)) is None:
            continue
        after = index + 1
        if any(edges_in(row.cell(index)) for row in grid.rows):
            rows = [_two_edges(row, index, raw) for row in _without_total(grid, index, raw).rows]
        elif heading(text).role == "range" and grid.header[after : after + 1] == [""]:
            rows, after = grid.rows, index + 2  # one heading over both edges
        else:
            continue
        unit = split_unit(text)[1]
        if not variable and unit_or_none(unit) == unit_or_none("GeV^2"):
            variable = "q2"
        if variable in ("q2", "w"):
            names = [f"{variable}_min", f"{variable}_max"]
        else:
            names = ["low", "high"]
            if variable:
                raw.state("variable", variable)
        names = [
            f"{name} [{unit}]" if unit_or_none(unit or "?") or "[" in text else name
            for name in names
        ]
        return grid._replace(header=[*grid.header[:index], *names, *grid.header[after:]], rows=rows)
    return grid


def _state_form(rate: RateHeading, text: str, raw: RawData, is_stated: bool) -> None:
    if rate.variable:
        raw.state("variable", variable_name(rate.variable))
    if rate.form == "either" and not is_stated:
        raw.notes.append(
            f"the column {text!r} is read as per unit of {variable_name(rate.variable)}. If it"
            " holds each bin's integral, state FILE#density=false."
        )
    if rate.form == "density" or (rate.form == "either" and not is_stated):
        raw.state("density", "true")


def with_value(grid: Grid, raw: RawData, density_is_stated: bool) -> Grid:
    """A column such as BR becomes `value`, and says what the values are."""
    headings = [heading(text) for text in grid.header]
    roles = [each.role for each in headings]
    if "rate" not in roles or {"value", "named value"} & set(roles):
        return grid
    index = roles.index("rate")
    text = grid.header[index]
    unit = headings[index].unit
    if roles.count("rate") > 1:
        raise raw.refusal(
            f"it has another column of rates beside {text!r}. Keep one, or list the rates one"
            " below the other, with a column `lepton` or `channel`."
        )
    if set(EDGES).isdisjoint(roles):
        raise raw.refusal(
            f"{text!r} is a rate, and needs the edges of its bins, not their centres. Write them"
            " like 0-12, or give the columns q2_min and q2_max."
        )
    rate = rate_in(split_unit(text)[0] if unit else text)
    if rate is None or not any(is_numeric(row.cell(index)) for row in grid.rows):
        return grid
    raw.state("observable", rate.observable)
    _state_form(rate, text, raw, density_is_stated or "density" in raw.fields)
    if rate.reaction:
        raw.state_reaction(rate.reaction)
    raw.readings.append(f"the column {text!r}: {rate.observable}")
    value = f"value [{unit}]" if unit else "value"
    return grid._replace(header=[*grid.header[:index], value, *grid.header[index + 1 :]])
