"""The native table: one row a point, then its row of the correlation matrix."""

import re
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._data.measurements import Measurements
from ..fields import matrix, squeezed
from ..text import measurement
from .cells import Grid, heading, is_numeric, read_grid
from .native import read_native

_NUMERIC = ("q2", "w", "error", "q2_min", "q2_max", "w_min", "w_max", "low", "high")
_TEXT = ("form_factor", "channel", "variable", "observable", "lepton")
_MATRIX = re.compile(r"(corr|correlation|rho|c|cov|covariance)?\[?([0-9]+)\]?")
_COMPONENT = re.compile(r"(?:err(?:or)?|sigma)(.+)|(.+?)(?:err(?:or)?)|(stat.*|sys.*)")
_DECIMAL_COMMA, _DECIMAL_POINT = re.compile(r"[0-9],[0-9]"), re.compile(r"[0-9]\.[0-9]|^-?\.[0-9]")


def read_table(text: str, label: str, svd_cut: float | None) -> Measurements:
    grid = read_grid(text, label)
    columns, units, block, kind = _columns(grid, label)
    numeric = [i for name, i in columns.items() if name in (*_NUMERIC, "value") or _COMPONENT.fullmatch(name)]
    cells = _Cells(grid, label, numeric, block)
    fields: dict[str, Any] = dict(grid.settings)
    components, notes, warnings = {}, list[str](), []
    fields["value"], inline = cells.values(columns["value"])
    for name, index in columns.items():
        if name in _TEXT:
            words = cells.words(index)
            fields[name] = words[0] if len(set(words)) == 1 and name != "form_factor" else words
        elif name == "error" and inline is not None:
            fields[name] = cells.errors(index, inline)
        elif name in _NUMERIC:
            fields[name] = cells.numbers(index)
        elif match := _COMPONENT.fullmatch(name):
            components[match[1] or match[2] or match[3]] = cells.numbers(index)
        elif name not in ("value", "note", "source", "label", "index", "id"):
            warnings.append(f"the column {grid.header[index]!r} is not understood, and is ignored.")
    if inline is not None and "error" not in fields:
        fields["error"] = cells.errors(None, inline)
    if unit := units.get("value"):
        fields["unit"] = unit

    if (rows := cells.block()) is not None:
        fields[kind] = _unshuffled(rows, notes) if kind == "correlation" else rows
        fields[kind] = matrix(
            fields[kind], len(rows), f"{label}: the {kind} (from line {grid.rows[0][0]})", kind == "correlation"
        )
    if components and "error" in fields:
        if not np.allclose(np.sqrt(sum(part**2 for part in components.values())), fields["error"], rtol=0.1):
            raise InputError(
                f"{label}: `error` is not the total of {', '.join(components)}. If it is one more part, name it stat."
            )
    elif components and rows is not None:
        fields["error"] = np.sqrt(sum(part**2 for part in components.values()))
        notes.append(f"the {kind} is taken to be that of the total error, from {', '.join(components)}.")
    elif components:
        fields["components"] = components
    return read_native(fields, None, label, svd_cut).annotated(notes, warnings)


def _columns(grid: Grid, label: str) -> tuple[dict[str, int], dict[str, str], list[int], str]:
    """The named columns, their units, the columns of the matrix in order, and what that matrix is."""
    columns, units, numbered, kinds = {}, {}, [], set()
    for index, text in enumerate(grid.header):
        name, unit = heading(text)
        if match := _MATRIX.fullmatch(squeezed(text)):
            numbered.append((int(match[2]), index))
            kinds.add("covariance" if (match[1] or "").startswith("cov") else "correlation")
        elif name in ("correlation", "covariance"):
            numbered.append((index, index))
            kinds.add(name)
        elif name in columns:
            raise InputError(f"{label}: the header has two columns for {name}. Keep one.")
        elif name:
            columns[name], units[name] = index, unit
    for name, unit in units.items():
        if "%" in unit + name or "mev" in unit.lower() or re.match("rel(ative)?(err|unc|stat|sys)", name):
            raise InputError(f"{label}: {grid.header[columns[name]]!r} must be in GeV units, and errors absolute.")
        if name == "error" and unit not in ("", units["value"]):
            raise InputError(f"{label}: {grid.header[columns[name]]!r} must have the unit of the values, or none.")
    if len(kinds) > 1:
        raise InputError(f"{label}: the header has both correlation and covariance columns. Keep one kind.")
    block = [index for _, index in sorted(numbered)]
    last = max([*columns.values(), *block])
    block += range(last + 1, max(len(cells) for _, cells in grid.rows))
    return columns, units, block, kinds.pop() if kinds else "correlation"


def _unshuffled(rows: list[np.ndarray], notes: list[str]) -> list[np.ndarray]:
    """If rows were sorted and the matrix columns were not, the 1 in each row says which column is its own."""
    size = len(rows)
    if any(len(row) < size or np.isnan(row[:size]).any() or not np.isnan(row[size:]).all() for row in rows):
        return rows
    full = np.array([row[:size] for row in rows])
    own = np.argmax(full == 1, axis=1)
    if (np.diagonal(full) == 1).all() or np.sum(full == 1) != size or len(set(own)) < size:
        return rows
    notes.append("the rows are not in the order of the correlation columns; matched them by the unit diagonal.")
    return list(full[:, own])


class _Cells:
    """The cells of a table as numbers, with errors that name the line."""

    def __init__(self, grid: Grid, label: str, numeric: list[int], block: list[int]) -> None:
        self.grid, self.label, self.matrix_columns = grid, label, block
        sample = [(line, self.cell(cells, i)) for line, cells in grid.rows for i in numeric + block[:50]]
        commas = [found for found in sample if _DECIMAL_COMMA.search(found[1])]
        points = [found for found in sample if _DECIMAL_POINT.search(found[1])]
        self.decimal_comma = bool(commas)
        if commas and points:
            line, cell = min(commas, points, key=len)[0]
            raise InputError(
                f"{label}, line {line}: {cell!r} is ambiguous, since the table mixes decimal commas and points."
            )

    @staticmethod
    def cell(cells: list[str], index: int) -> str:
        return cells[index] if index < len(cells) else ""

    def fail(self, line: int, index: int, cause: str) -> InputError:
        name = self.grid.header[index] if index < len(self.grid.header) else ""
        return InputError(f"{self.label}, line {line}, column {name or index + 1}: {cause}")

    def parse(self, line: int, cells: list[str], index: int, with_error: bool = False) -> tuple[float, float | None]:
        text = self.cell(cells, index)
        try:
            value, error = measurement(text.replace(",", ".") if self.decimal_comma else text)
            if error is not None and not with_error:
                raise ValueError
        except ValueError:
            cause = f"{text[:40]!r} is not a finite number" if text else "the cell is empty"
            raise self.fail(line, index, f"{cause}. Correct it, or start the line with # to leave it out.") from None
        return value, error

    def words(self, index: int) -> list[str]:
        for line, cells in self.grid.rows:
            if not self.cell(cells, index) or is_numeric(cells[index]):
                raise self.fail(line, index, "a name is needed here.")
        return [cells[index].strip("'") for _, cells in self.grid.rows]

    def numbers(self, index: int) -> np.ndarray:
        return np.array([self.parse(line, cells, index)[0] for line, cells in self.grid.rows])

    def values(self, index: int) -> tuple[np.ndarray, list[float | None] | None]:
        pairs = [self.parse(line, cells, index, with_error=True) for line, cells in self.grid.rows]
        errors = [error for _, error in pairs]
        return np.array([value for value, _ in pairs]), errors if any(e is not None for e in errors) else None

    def errors(self, index: int | None, inline: list[float | None]) -> np.ndarray:
        """Each row's error, from beside its value or else from the error column."""
        found = []
        for (line, cells), error in zip(self.grid.rows, inline, strict=True):
            if error is None and index is None:
                raise InputError(f"{self.label}, line {line}: the value has no error, unlike the others.")
            if index is not None and (error is None or self.cell(cells, index)):
                own = self.parse(line, cells, index)[0]
                if error is not None and not np.isclose(own, error, rtol=1e-9):
                    raise self.fail(line, index, "the value carries an error, and this column another. Keep one.")
                error = own
            found.append(error)
        return np.array(found)

    def block(self) -> list[np.ndarray] | None:
        """The rows of the matrix, with NaN for blanks; None if there is no matrix."""
        rows, size = [], len(self.grid.rows)
        for line, cells in self.grid.rows:
            texts = cells + [""] * (len(self.grid.header) + len(self.matrix_columns) - len(cells))
            texts = [texts[i] for i in self.matrix_columns]
            try:
                row = np.array([t.replace(",", ".") for t in texts] if self.decimal_comma else texts, float)
                if not np.isfinite(row).all():
                    raise ValueError
            except ValueError:
                blank = ("", "-", "—", "...", "…")
                pairs = zip(self.matrix_columns, texts, strict=True)
                row = np.array([np.nan if text in blank else self.parse(line, cells, i)[0] for i, text in pairs])
            if not np.isnan(row[size:]).all():
                raise InputError(
                    f"{self.label}, line {line}: more matrix entries than the {size} points. If a row was removed, "
                    "remove its column too; if these are decimal commas, separate the cells with semicolons."
                )
            rows.append(row)
        return None if all(np.isnan(row).all() for row in rows) else rows
