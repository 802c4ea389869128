"""The cells of a table as numbers and names, with errors that name the line."""

import re

import numpy as np

from ..._base.errors import InputError
from ..words.numbers import Typed, is_numeric, typed_number
from .cells import BLANK, Grid, TableRow

_DECIMAL_COMMA = re.compile(r"[0-9],[0-9]")
_DECIMAL_POINT = re.compile(r"[0-9]\.[0-9]|^-?\.[0-9]")


class Cells:
    def __init__(self, grid: Grid, label: str, numeric: list[int]) -> None:
        self.grid = grid
        self.label = label
        sample = [(row.line, row.cell(i)) for row in grid.rows for i in numeric[:60]]
        commas = [found for found in sample if _DECIMAL_COMMA.search(found[1])]
        points = [found for found in sample if _DECIMAL_POINT.search(found[1])]
        self.decimal_comma = bool(commas)
        if commas and points:
            line, cell = min(commas, points, key=len)[0]
            raise InputError(
                f"{label}, line {line}: {cell!r} is ambiguous, since the table mixes decimal commas"
                " and points."
            )

    def refusal(self, row: TableRow, index: int, cause: str) -> InputError:
        name = self.grid.header[index] if index < len(self.grid.header) else ""
        return InputError(f"{self.label}, line {row.line}, column {name or index + 1}: {cause}")

    def parse(self, row: TableRow, index: int, with_error: bool = False, suffix: str = "") -> Typed:
        text = row.cell(index)
        try:
            found = typed_number(
                (text.replace(",", ".") if self.decimal_comma else text).removesuffix(suffix)
            )
            if found.error is not None and not with_error:
                raise ValueError
        except ValueError:
            if text:
                cause = f"{text[:40]!r} is not a finite number, or is ambiguous"
            else:
                cause = "the cell is empty"
            raise self.refusal(
                row, index, f"{cause}. Correct it, or start the line with # to leave it out."
            ) from None
        return found

    def words(self, index: int) -> list[str]:
        for row in self.grid.rows:
            if not row.cell(index) or is_numeric(row.cell(index)):
                raise self.refusal(row, index, "a name is needed here.")
        return [
            row.cell(index).removeprefix("'").removesuffix("'" * row.cell(index).startswith("'"))
            for row in self.grid.rows
        ]

    def words_or_blanks(self, index: int) -> list[str | None]:
        return [None if word in BLANK else word for word in self.words(index)]

    def numbers(self, index: int, suffix: str = "") -> np.ndarray:
        return np.array([self.parse(row, index, suffix=suffix).value for row in self.grid.rows])

    def in_percent(self, index: int) -> bool:
        """Whether every cell of a column ends in a percent sign."""
        return all(row.cell(index).endswith("%") for row in self.grid.rows)

    def block(self, columns: list[int]) -> list[np.ndarray]:
        """Rows of numbers, with NaN for blanks."""
        found = []
        for row in self.grid.rows:
            cells = row.cells + [""] * (max(columns, default=0) + 1 - len(row.cells))
            texts = [cells[i] for i in columns]
            try:
                values = np.array(
                    [t.replace(",", ".") for t in texts] if self.decimal_comma else texts, float
                )
                if not np.isfinite(values).all() or "_" in "".join(texts):
                    raise ValueError
            except ValueError:
                pairs = zip(columns, texts, strict=True)
                values = np.array(
                    [np.nan if text in BLANK else self.parse(row, i).value for i, text in pairs]
                )
            found.append(values)
        return found
