"""Tables with several values in a line, rearranged to one value in each."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..._base.errors import InputError
from ..._data.vocabulary import Meaning, meaning_of
from ..._expansion.names import bare
from ..raw_data import RawData
from ..words.keys import key_of
from ..words.numbers import is_numeric, without_point
from ..words.units import split_unit, unit_or_none
from .cells import BLANK, Grid, TableRow
from .headings import PLACES, heading, variable_of


def lengthened(grid: Grid, raw: RawData, stated_variable: str | None) -> Grid:
    roles = [heading(cell).role for cell in grid.header]
    if roles[0] in PLACES[:3] and all(is_numeric(cell) for cell in grid.header[1:] if cell):
        grid = _transposed(grid, raw)
        roles = [heading(cell).role for cell in grid.header]
    if "value" in roles:
        return grid
    if "named value" in roles:
        return _by_form_factor(grid, roles, raw)
    return _by_point(grid, raw, stated_variable) if any(map(key_of, grid.header)) else grid


def _transposed(grid: Grid, raw: RawData) -> Grid:
    width = max(i for i, cell in enumerate(grid.header) if cell) + 1
    for row in grid.rows:
        if any(row.cells[width:]) or len(row.cells) < width:
            raise InputError(
                f"{raw.label}, line {row.line}: it needs a cell, or a dash, for each of the points."
            )
    rows = [
        TableRow(grid.rows[0].line, [grid.header[i], *(row.cell(i) for row in grid.rows)])
        for i in range(1, width)
    ]
    return Grid([grid.header[0], *(row.cells[0] for row in grid.rows)], rows, grid.settings)


def _own_error(text: str, names: dict[int, str]) -> tuple[int, str] | None:
    """For `f+_err`, `sigma(f0)` or `df+`: the column of that form factor, and the heading without
    its name.
    """
    for index, name in sorted(names.items(), key=lambda pair: -len(pair[1])):
        before, found, after = bare(text).partition(bare(name))
        rest = f"{before} {after}".replace("(", " ").replace(")", " ").strip()
        if found and (rest in ("d", "delta") or meaning_of(rest)):
            return index, "error" if rest in ("d", "delta") else rest
    return None


class _Series(NamedTuple):
    """The columns of one form factor."""

    name: str
    unit: str
    errors: dict[str, int]  # the column under each heading of the long table


def _without_unit(text: str) -> tuple[str, str]:
    """A heading and its unit. Brackets that hold anything else stay in the heading."""
    name, unit = split_unit(text)
    is_unit = unit and "%" not in unit and not unit.isdigit() and unit_or_none(unit)
    return (name, unit) if is_unit else (text, "")


def _owner(grid: Grid, index: int, names: dict[int, str], raw: RawData) -> tuple[int, str] | None:
    """For a column of errors: that of its form factor, and its heading without that name."""
    text = grid.header[index]
    found = heading(text)
    plain, _ = _without_unit(text)
    if found.role in ("", "uncertainty") and (named := _own_error(plain, names)):
        return named
    if not found.meaning or found.meaning.of != "value" or len(names) == 1:
        return None
    if found.meaning.kind != "error" or index < min(names):
        raise raw.refusal(
            f"in a table with a column for each form factor, it is not clear what {text!r} belongs"
            " to. Put an error after its form factor, and a matrix in a file of its own."
        )
    return max(column for column in names if column < index), plain


def _sorted_columns(
    grid: Grid, roles: list[str], raw: RawData
) -> tuple[dict[int, _Series], list[int]]:
    """The form factors by their columns, and the columns that all of them share."""
    series = {}
    for index, text in enumerate(grid.header):
        if roles[index] == "named value":
            unit = heading(text).unit
            series[index] = _Series(split_unit(text)[0] if unit else text, unit, {})
    names = {index: each.name for index, each in series.items()}
    shared = []
    spellings = dict[Meaning | None, str]()
    for index, text in enumerate(grid.header):
        owner = _owner(grid, index, names, raw)
        if owner is None:
            if index not in series:
                shared.append(index)
            continue
        column, kind = owner
        own = series[column]
        _, unit = _without_unit(text)
        if unit and unit_or_none(unit) != unit_or_none(own.unit):
            raise raw.refusal(f"{text!r} must have the unit of its values, or none.")
        # Errors of one meaning share a column, however each form factor spells it.
        kind = spellings.setdefault(meaning_of(kind), kind)
        if kind in own.errors:
            raise raw.refusal(
                f"{own.name} has two columns {text!r}. Name each error's form factor, as f0_err."
            )
        own.errors[kind] = index
    return series, shared


def _require_whole_rows(grid: Grid, columns: Collection[int], label: str) -> None:
    """Among several form factors, a missing cell would move a value to its neighbour."""
    for row in grid.rows:
        is_long = any(row.cells[len(grid.header) :])
        is_short = len(row.cells) <= max(columns) and any(row.cells[min(columns) :])
        if is_long or is_short:
            raise InputError(
                f"{label}, line {row.line}: it needs one cell, or a dash, for each column."
            )


def _by_form_factor(grid: Grid, roles: list[str], raw: RawData) -> Grid:
    """A column for each form factor. An error's column names its form factor, or follows it."""
    series, shared = _sorted_columns(grid, roles, raw)
    if len(series) > 1:
        _require_whole_rows(grid, series, raw.label)
    kinds = list(dict.fromkeys(kind for each in series.values() for kind in each.errors))
    has_units = any(each.unit for each in series.values())
    rows = []
    positions = []
    for index, own in series.items():
        raw.readings.append(f"the column {own.name!r}: values of that form factor")
        for position, row in enumerate(grid.rows):
            # A line with no place is no point. It stays, to be refused by name.
            if row.cell(index).strip("$") in BLANK and any(map(is_numeric, row.cells)):
                continue
            cells = [own.name, row.cell(index)]
            if has_units:
                cells.append(own.unit)
            cells += [row.cell(own.errors[kind]) if kind in own.errors else "" for kind in kinds]
            cells += map(row.cell, shared)
            cells += row.cells[len(grid.header) :]
            rows.append(TableRow(row.line, cells))
            positions.append(position)
    if not rows:
        raise raw.refusal("the columns of its form factors are empty.")

    # A matrix for these points may as well go line by line.
    order = np.argsort(positions, kind="stable")
    raw.other_order = None if np.all(np.diff(order) > 0) else order
    header = ["form_factor", "value", "unit"] if has_units else ["form_factor", "value"]
    return Grid([*header, *kinds, *(grid.header[i] for i in shared)], rows, grid.settings)


def _by_point(grid: Grid, raw: RawData, stated_variable: str | None) -> Grid:
    """A column for each point, such as `f+(18)`, and a line for each sample."""
    keys = {i: key for i, cell in enumerate(grid.header) if (key := key_of(cell))}
    variable = variable_of(list(keys.values()), stated_variable, raw)
    counter = next((i for i, x in enumerate(grid.header) if heading(x).role == "sample"), None)
    header = ["form_factor", variable, "value"]
    if len(grid.rows) > 1:  # one line holds values, not samples
        header.append("sample" if counter is None else grid.header[counter])
    rows = []
    for index, key in keys.items():
        for row in grid.rows:
            sample = str(row.line) if counter is None else row.cell(counter)
            cells = [key.name, without_point(key.at), row.cell(index), sample]
            rows.append(TableRow(row.line, cells[: len(header)]))
    return Grid(header, rows, grid.settings)
