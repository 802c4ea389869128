"""Rows that repeat others. Which of them to keep depends on the model, so the choice can be made
again.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.memo import fingerprint
from .covariance import check_covariance, correlation_of
from .rows import Bin, Row


class Choice(NamedTuple):
    """Some rows, as offset + weights @ the values of those that were kept before."""

    rows: tuple[Row, ...]
    at: Array
    weights: np.ndarray
    offset: np.ndarray


def row_names(rows: tuple[Row, ...], at: Array | None) -> list[str]:
    """Each row as a message names it."""

    def named(row: Row, index: int) -> str:
        if isinstance(row, Bin):
            what = "the bin" if row.is_rate else f"{row.quantity} in the bin"
            return f"{what} {row.variable} = [{row.edges[0]:g}, {row.edges[1]:g}]"
        return row.name if at is None else f"{row.name}({row.variable}={at[index]:g})"

    return [named(row, index) for index, row in enumerate(rows)]


@dataclass(frozen=True, eq=False)
class WithRepeats:
    """A set as it was given. It is part of a tree's structure, so it can decide shapes under jit
    too.
    """

    rows: tuple[Row, ...]
    at: Array
    value: Array
    covariance: Array
    kept: np.ndarray
    notes: tuple[str, ...]  # on what was dropped

    @functools.cached_property
    def _identity(self) -> tuple[object, ...]:
        return self.rows, self.notes, fingerprint((self.at, self.value, self.covariance, self.kept))

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, WithRepeats) and self._identity == other._identity

    def among(self, wanted: np.ndarray, label: str) -> tuple[Choice, "WithRepeats"]:
        """Seek the repeats anew among the rows `wanted`. Returns the choice, and the set without
        the others.
        """
        rows = tuple(self.rows[i] for i in wanted)
        at = self.at[wanted]
        value = self.value[wanted]
        covariance = self.covariance[np.ix_(wanted, wanted)]
        checked = check_covariance(covariance, value, label, row_names(rows, at))
        chosen = wanted[checked.kept]

        # A row that was dropped before is now a combination of those that were kept.
        rho = correlation_of(self.covariance)
        error = np.diagonal(self.covariance) ** 0.5
        among_kept = rho[np.ix_(self.kept, self.kept)]
        regression = np.linalg.solve(among_kept, rho[np.ix_(self.kept, chosen)]).T
        regression = regression * error[chosen, None] / error[self.kept]
        same = chosen[:, None] == self.kept
        weights = np.where(same.any(axis=1)[:, None], same, regression)
        offset = self.value[chosen] - weights @ self.value[self.kept]
        choice = Choice(tuple(self.rows[i] for i in chosen), self.at[chosen], weights, offset)
        return choice, WithRepeats(rows, at, value, covariance, checked.kept, checked.notes)
