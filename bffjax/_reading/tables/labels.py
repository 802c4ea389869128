"""Tables whose rows or groups of columns have labels, rewritten to the native columns."""

import numpy as np

from ..._expansion.names import split_name
from ..raw_data import RawData
from ..words.keys import PointLabel
from ..words.mentions import mentions_in
from ..words.numbers import is_numeric, typed_number, without_point
from .cells import BLANK, Grid, TableRow
from .headings import form_factor_key, heading, names_form_factor, variable_of


def _same_point(first: PointLabel, second: PointLabel) -> bool:
    same_place = bool(np.isclose(first.at, second.at, 1e-3))
    return same_place and split_name(first.name) == split_name(second.name)


def _matrix_headings(grid: Grid, keys: list[PointLabel], raw: RawData) -> dict[int, str]:
    """For the columns that are labelled like the rows."""
    places = {}
    for index, text in enumerate(grid.header):
        if key := form_factor_key(text):
            rows = [place for place, own in enumerate(keys) if _same_point(key, own)]
            if len(rows) != 1:
                raise raw.refusal(f"the column {text!r} must be labelled like exactly one row.")
            places[index] = rows[0]
    if places and sorted(places.values()) != list(range(len(keys))):
        raise raw.refusal("its matrix needs one column for each row, with that row's label.")
    cells = [grid.rows[place].cell(index).replace(",", ".") for index, place in places.items()]
    diagonal = {
        typed_number(cell).value for cell in cells if cell not in BLANK and is_numeric(cell)
    }
    kind = "corr" if diagonal <= {1} else "corr_percent" if diagonal == {100} else "cov"
    return {index: f"{kind}_{place + 1}" for index, place in places.items()}


def with_row_labels(grid: Grid, raw: RawData, stated_variable: str | None) -> Grid:
    """A first column of labels such as f+(18) becomes two, of the names and the places."""
    has_places = any(heading(text).role in ("q2", "-q2", "w", "E") for text in grid.header)
    labels = [form_factor_key(row.cell(0)) for row in grid.rows]
    if has_places or not any(labels):
        return grid
    keys = [key for key in labels if key]
    if len(keys) < len(labels):
        row = grid.rows[labels.index(None)]
        raise raw.refusal(
            f"in line {row.line}, {row.cell(0)[:40]!r} is no label such as f+(18). Correct it, or"
            " start the line with # to leave it out."
        )
    if heading(grid.header[0]).role == "value":  # where spaces part the cells, none is empty
        grid = grid._replace(header=["", *grid.header])
    variable = variable_of(keys, stated_variable, raw)
    renamed = _matrix_headings(grid, keys, raw)
    header = [renamed.get(index, text) for index, text in enumerate(grid.header)]
    rows = [
        TableRow(row.line, [key.name, without_point(key.at), *row.cells[1:]])
        for key, row in zip(keys, grid.rows, strict=True)
    ]
    return grid._replace(header=["form_factor", variable, *header[1:]], rows=rows)


def with_names(grid: Grid) -> Grid:
    """A column of form factors' names needs no heading that says so."""
    roles = [heading(text).role for text in grid.header]
    if "value" not in roles or "form_factor" in roles:
        return grid
    for index, role in enumerate(roles):
        if role in ("", "named value") and all(names_form_factor(r.cell(index)) for r in grid.rows):
            header = [*grid.header[:index], "form_factor", *grid.header[index + 1 :]]
            return grid._replace(header=header)
    return grid


def _with_prefixes(grid: Grid, raw: RawData) -> Grid:
    header = list(grid.header)
    for index, group in grid.groups.items():
        channels = mentions_in(group).values.get("channel")
        if not channels:
            raise raw.refusal(f"{group!r} stands above form factors, and is no decay. Remove it.")
        if heading(header[index]).role in ("named value", ""):
            header[index] = f"{min(channels)}:{header[index]}"
    return grid._replace(header=header)


def with_groups(grid: Grid, raw: RawData) -> Grid:
    """Columns under a decay or a lepton. Form factors take its name, and other groups
    are stacked.
    """
    if not grid.groups:
        return grid
    if any(heading(grid.header[index]).role == "named value" for index in grid.groups):
        return _with_prefixes(grid, raw)
    columns: dict[str, list[int]] = {}
    for index, group in grid.groups.items():
        columns.setdefault(group, []).append(index)
    headers = {tuple(grid.header[index] for index in own) for own in columns.values()}
    keys = {"channel" if "channel" in mentions_in(group).values else "lepton" for group in columns}
    overflows = any(len(row.cells) > len(grid.header) for row in grid.rows)
    if len(headers) > 1 or len(keys) > 1 or overflows:
        raise raw.refusal(f"the columns under {' and '.join(columns)} differ. Split the table.")
    shared = [index for index in range(len(grid.header)) if index not in grid.groups]
    rows = [
        TableRow(row.line, [group, *map(row.cell, shared + own)])
        for group, own in columns.items()
        for row in grid.rows
    ]
    header = [keys.pop(), *(grid.header[index] for index in shared), *headers.pop()]
    return grid._replace(header=header, rows=rows)
