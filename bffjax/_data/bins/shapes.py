"""Spectra that say only a shape, and are divided by their sum."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..._base.arrays import Array, is_traced, namespace
from ..._base.errors import InputError
from ..rows import ANGLES, Bin
from .angular import IN_RATE

_LARGEST_SUM = {"branching_fraction": 1.0, "width": 1e-9, "fraction": 1.1}


def _in_rate(rows: Sequence[Bin]) -> np.ndarray:
    return np.array([IN_RATE.get(row.quantity, 0.0) for row in rows])


def _hold_the_rate(rows: Sequence[Bin]) -> bool:
    """Whether the rate in each of their bins follows from these rows, all rates or all angular
    coefficients.
    """
    coefficients = IN_RATE.keys() - {"Gamma"}
    needed = {(row.edges, name) for row in rows for name in coefficients}
    return rows[0].is_rate or needed <= {(row.edges, row.quantity) for row in rows}


def _projections(rows: Sequence[Bin], used: np.ndarray) -> list[list[np.ndarray]]:
    """For each sample of events, the rows of each of its variables. Those in q2 or w come first."""
    samples: dict[object, dict[str, list[int]]] = {}
    for index, row in enumerate(rows):
        if row.kind != "average" and used[index]:
            by_variable = samples.setdefault((row.decay, row.kind, row.is_rate), {})
            by_variable.setdefault(row.variable, []).append(index)
    return [
        [np.array(sample[variable]) for variable in sorted(sample, key=lambda name: name in ANGLES)]
        for sample in samples.values()
    ]


def _checked_total(rows: Sequence[Bin], value: Array, label: str) -> float | None:
    """The rate in all these bins together. None if it is traced."""
    kind = rows[0].kind
    if is_traced(value) and kind == "fraction":
        raise InputError(
            f"{label}: whether fractions are a whole shape depends on their sum, which a JAX"
            " transformation hides. Call them a shape, or build the Dataset outside and `replace`"
            " its values."
        )
    if is_traced(value):
        return None
    total = float(value @ _in_rate(rows))
    if total > _LARGEST_SUM.get(kind, np.inf) or (total <= 0 and kind in ("fraction", "shape")):
        raise InputError(
            f"{label}: the bins add up to {total:.4g}, which no {kind.replace('_', ' ')} can. Give"
            " the `unit` (widths are in GeV), set `density` if they are per unit of the variable,"
            " or call them a shape."
        )
    return total


def _shapes(rows: Sequence[Bin], used: np.ndarray, value: Array, label: str) -> list[np.ndarray]:
    """The groups of rows that say only a shape. Projections of one sample share their total: the
    first keeps it.
    """
    shapes = []
    for sample in _projections(rows, used):
        for rank, group in enumerate(sample):
            own = [rows[i] for i in group]
            kind = own[0].kind
            if not _hold_the_rate(own):
                if kind == "shape":
                    raise InputError(
                        f"{label}: a shape is divided by its rate, so each bin needs J1s, J1c, J2s"
                        " and J2c."
                    )
                continue
            total = _checked_total(own, value[group], label)
            is_complete = kind == "fraction" and total is not None and abs(total - 1) < 2e-3
            repeats_total = rank > 0 and own[0].absolute
            if kind == "shape" or is_complete or repeats_total:
                shapes.append(group)
    return shapes


def _range(rows: Sequence[Bin], label: str) -> tuple[float, float]:
    edges = np.array(sorted(row.edges for row in rows if row.quantity in ("Gamma", "J1s")))
    if len(rows) < 2 or not np.allclose(edges[1:, 0], edges[:-1, 1], rtol=0, atol=1e-6):
        raise InputError(
            f"{label}: a shape in {rows[0].variable} needs two or more bins that meet without gap"
            " or overlap."
        )
    return float(edges[0, 0]), float(edges[-1, 1])


class Normalised(NamedTuple):
    """The rows that enter a fit, as a function of the numbers that were given."""

    rows: tuple[Bin, ...]
    value: Float[Array, " rows"]
    jacobian: Float[Array, "rows given"]
    notes: list[str]


def with_shapes_normalised(
    given: Sequence[Bin], value: Array, scale: np.ndarray, totals: Sequence[int], label: str
) -> Normalised:
    """Each shape is divided by its sum, and loses its last bin, which the rest determine.

    Args:
        scale: From each value to the integral over its bin.
        totals: Rows that are sums of others, and are left out.
    """
    xp = namespace(value)
    rows = list(given)
    value = value * scale
    jacobian: Array = np.diag(scale)
    used = np.ones(len(rows), bool)
    used[list(totals)] = False
    notes = []
    for group in _shapes(rows, used, value, label):
        whole = _range([rows[i] for i in group], label)
        inside = np.isin(np.arange(len(rows)), group)
        shares = inside * _in_rate(rows)

        # d(x / S) = (dx - (x / S) dS) / S, where S is the sum.
        divisor = xp.where(inside, value @ shares, 1.0)
        value = value / divisor
        jacobian = (jacobian - xp.outer(value * inside, shares @ jacobian)) / divisor[:, None]

        used[np.flatnonzero(shares)[-1]] = False
        for i in group:
            rows[i] = dataclasses.replace(rows[i], kind="fraction", whole=whole)
        first = rows[group[0]]
        what = "bins" if first.is_rate else "angular coefficients"
        notes.append(
            f"the {len(group)} {what} in {first.variable} enter as a normalised shape, of"
            f" {len(group) - 1} numbers."
        )
    kept = np.flatnonzero(used)
    return Normalised(tuple(rows[i] for i in kept), value[kept], jacobian[kept], notes)
