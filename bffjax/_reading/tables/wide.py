"""Tables with several values in a line, rearranged to one value in each."""

import numpy as np

from ..._base.errors import InputError
from ..._data.vocabulary import Meaning, meaning_of
from ..._expansion.names import bare
from ..raw_data import RawData
from ..words.keys import key_of
from ..words.numbers import is_numeric, without_point
from ..words.units import split_unit, unit_or_none
from .cells import BLANK, Grid, Row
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
        Row(grid.rows[0].line, [grid.header[i], *(row.cell(i) for row in grid.rows)])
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


def _by_form_factor(grid: Grid, roles: list[str], raw: RawData) -> Grid:
    """A column for each form factor. An error's column names its form factor, or follows it."""
    units = {
        i: heading(grid.header[i]).unit for i, role in enumerate(roles) if role == "named value"
    }
    names = {
        i: split_unit(grid.header[i])[0] if unit else grid.header[i] for i, unit in units.items()
    }
    errors: dict[int, dict[str, int]] = {i: {} for i in names}
    shared = []
    spellings = dict[Meaning | None, str]()
    for i, text in enumerate(grid.header):
        found = heading(text)
        plain_name, unit = split_unit(text)
        unit = unit if "%" not in unit and not unit.isdigit() and unit_or_none(unit) else ""
        own = (
            None
            if found.role not in ("", "uncertainty")
            else _own_error(plain_name if unit else text, names)
        )
        if own is None and found.meaning and found.meaning.of == "value" and len(names) > 1:
            if found.meaning.kind != "error" or i < min(names):
                raise raw.refusal(
                    f"in a table with a column for each form factor, it is not clear what {text!r}"
                    " belongs to. Put an error after its form factor, and a matrix in a file of"
                    " its own."
                )
            own = max(k for k in names if k < i), plain_name if unit else text
        if own and unit and unit_or_none(unit) != unit_or_none(units[own[0]]):
            raise raw.refusal(f"{text!r} must have the unit of its values, or none.")
        # Errors of one meaning share a column, however each form factor spells it.
        if (
            own
            and errors[own[0]].setdefault(spellings.setdefault(meaning_of(own[1]), own[1]), i) != i
        ):
            raise raw.refusal(
                f"{names[own[0]]} has two columns {text!r}. Name each error's form factor, as"
                " f0_err."
            )
        shared += [i] * (own is None and i not in names)

    kinds = list(dict.fromkeys(kind for each in errors.values() for kind in each))
    rows = []
    positions = []
    has_units = any(units.values())
    for index, name in names.items():
        raw.readings.append(f"the column {name!r}: values of that form factor")
        for position, row in enumerate(grid.rows):
            extra = row.cells[len(grid.header) :]
            if len(names) > 1 and (
                any(extra) or (len(row.cells) <= max(names) and any(row.cells[min(names) :]))
            ):
                raise InputError(
                    f"{raw.label}, line {row.line}: it needs one cell, or a dash, for each column."
                )
            # A line with no place is no point. It stays, to be refused by name.
            if row.cell(index).strip("$") not in BLANK or not any(map(is_numeric, row.cells)):
                positions.append(position)
                own_cells = [
                    row.cell(errors[index][kind]) if kind in errors[index] else "" for kind in kinds
                ]
                cells = [
                    name,
                    row.cell(index),
                    *[units[index]] * has_units,
                    *own_cells,
                    *map(row.cell, shared),
                ]
                rows.append(Row(row.line, cells + extra))
    if not rows:
        raise raw.refusal("the columns of its form factors are empty.")
    order = np.argsort(positions, kind="stable")
    header = [
        "form_factor",
        "value",
        *["unit"] * has_units,
        *kinds,
        *(grid.header[i] for i in shared),
    ]
    raw.other_order = None if np.all(np.diff(order) > 0) else order
    return Grid(header, rows, grid.settings)


def _by_point(grid: Grid, raw: RawData, stated_variable: str | None) -> Grid:
    """A column for each point, such as `f+(18)`, and a line for each sample."""
    keys = {i: key for i, cell in enumerate(grid.header) if (key := key_of(cell))}
    variable = variable_of(list(keys.values()), stated_variable, raw)
    index = next((i for i, cell in enumerate(grid.header) if heading(cell).role == "sample"), None)
    rows = [
        Row(
            row.line,
            [
                key.name,
                without_point(key.at),
                row.cell(i),
                str(row.line) if index is None else row.cell(index),
            ],
        )
        for i, key in keys.items()
        for row in grid.rows
    ]
    header = ["form_factor", variable, "value", "sample" if index is None else grid.header[index]]
    width = 4 if len(grid.rows) > 1 else 3  # one line holds values, not samples
    return Grid(header[:width], [Row(line, cells[:width]) for line, cells in rows], grid.settings)
