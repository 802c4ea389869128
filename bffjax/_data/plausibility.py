"""Doubts that rest on the numbers alone. They catch a unit, a scale or a name that was lost on the
way.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from .._base.arrays import Array, is_traced
from .._base.errors import InputError, warn
from .._expansion.constants import CHANNELS
from .._expansion.spins.lookup import SPINS, standard_name
from .dataset_core import DatasetCore
from .repeats import row_names
from .rows import Bin, Point, PointRow

# No measurement has a relative error outside these.
_TINY = 1e-4
_SEVERAL = 3.0
_MAY_VANISH = ("h-", "hA2", "hA3", "hT2", "hT3", "A2", "T3")
# the range of a form factor, over its `_natural_size`
_HEAVY_TO_HEAVY = (0.2, 3.2)
_OTHERS = (0.02, 40.0)


def _natural_size(name: str, M: float, m: float) -> float:
    """That which goes with V, A0 and A1 near 1."""
    return {"f": M + m, "F1": 2 * M * m, "g": 2 / (M + m), "F2": 2.0, "A12": 0.25}.get(name, 1.0)


def _built_in_name(row: PointRow) -> str | None:
    """The standard name of a row's form factor: in its channel, or without one in any."""
    channel = CHANNELS.get(row.channel or "")
    spins = [channel.spin] if channel else SPINS
    return next(filter(None, (standard_name(spin, row.name) for spin in spins)), None)


def _expected_range(row: PointRow) -> tuple[float, float]:
    """Of the magnitude. Without its channel, or for a ratio or a name of the user's own, hardly
    anything is known.
    """
    name = _built_in_name(row) if isinstance(row, Point) else None
    if name is None:
        return 0.0, np.inf
    channel = CHANNELS.get(row.channel or "")
    if channel is None:
        return 0.0, _OTHERS[1] * _natural_size(name, 5.3, 2.0)
    low, high = _HEAVY_TO_HEAVY if channel.transition in ("b->c", "c->s") else _OTHERS
    if name in _MAY_VANISH or channel.spin == "3/2":
        low = 0.0
    size = _natural_size(name, channel.M, channel.m)
    return low * size, high * size


def _listed(data: DatasetCore, doubtful: Bool[Array, " rows"]) -> str:
    first, *others = np.flatnonzero(doubtful)
    (name,) = row_names((data.rows[first],), data.at[first : first + 1])
    text = f"{name}, {data.value[first]:.3g} ± {data.error[first]:.3g}"
    return f"{text}, and {len(others)} more" if others else text


def is_plausible(relative_error: float) -> bool:
    return _TINY <= relative_error <= _SEVERAL


def _small_errors(data: DatasetCore) -> list[str]:
    doubtful = data.error < _TINY * np.abs(data.value)
    if not doubtful.any():
        return []
    return [
        f"an error is below {_TINY:g} of its value: {_listed(data, doubtful)}. Check whether a unit"
        " was applied to the errors twice, and whether they are variances."
    ]


def _large_errors(data: DatasetCore, among: Bool[Array, " rows"]) -> list[str]:
    doubtful = among & (data.error > _SEVERAL * np.abs(data.value))
    if not doubtful.any():
        return []
    return [
        f"an error is several times its value: {_listed(data, doubtful)}. Check the scale of the"
        " errors, whether they are in percent, and whether a matrix is an inverse."
    ]


def doubts_about_points(data: DatasetCore) -> list[str]:
    if is_traced(data):
        return []
    ranges = {row: _expected_range(row) for row in set(data.point_rows)}
    low, high = np.transpose([ranges[row] for row in data.point_rows])
    size = np.abs(data.value)
    found = _large_errors(data, (low > 0) | (data.error > size.max()))
    found += _small_errors(data)
    odd = (size + 2 * data.error < low) | (size - 2 * data.error > high)
    if odd.any():
        found.append(
            f"a value is far from the natural size of its form factor: {_listed(data, odd)}. Check"
            " its name, its normalisation, its unit and its channel."
        )
    return found


def require_known_names(data: DatasetCore) -> None:
    """Before there is a model. Only a channel of the user's own can have further form factors."""
    for point in dict.fromkeys(row for row in data.rows if isinstance(row, Point)):
        if _built_in_name(point):
            continue
        text = (
            f"{data.label}: {point.name!r} is no form factor of {point.channel or 'any channel'}"
            " that is built in. Correct that row, or leave it out; or give your own --channel FILE."
        )
        if point.channel in CHANNELS:
            raise InputError(text)
        warn([text])


def _samples(rows: Sequence[Bin]) -> list[list[int]]:
    """Groups of rows that count the same events, unless their bins lie apart."""
    groups: dict[object, list[int]] = {}
    for index, row in enumerate(rows):
        sample = (row.decay, row.kind, row.quantity, row.variable, row.whole_lepton, row.over)
        groups.setdefault(sample, []).append(index)
    return list(groups.values())


def _tile(edges: Float[np.ndarray, "bins 2"], low: float, high: float) -> bool:
    """Whether several bins cover a range, with no gap and no overlap."""
    starts, ends = np.sort(edges, axis=0).T
    return len(edges) > 1 and np.allclose([low, *ends], [*starts, high])


def totals_among(rows: Sequence[Bin], integrals: Array, covariance: Array) -> list[int]:
    """The rows whose bin and value are the sum of some others', and which are given as independent
    of them.
    """
    if is_traced(integrals, covariance):
        return []
    totals: list[int] = []
    for sample in _samples(rows):
        group = np.array(sample)
        edges = np.array([rows[i].edges for i in sample])
        for index in sample:
            if rows[index].kind in ("R", "average"):  # which do not add
                continue
            low, high = rows[index].edges
            inside = (low <= edges[:, 0]) & (edges[:, 1] <= high)
            inside &= ~np.isin(group, [index, *totals])
            parts = group[inside]
            if not _tile(edges[inside], low, high) or covariance[index, parts].any():
                continue
            if np.isclose(integrals[parts].sum(), integrals[index], rtol=0.02, atol=0):
                totals.append(index)
    return totals


def _independent_overlaps(data: DatasetCore) -> list[str]:
    """A warning about the first two bins that overlap and have no correlation."""
    rows = data.bins
    for group in _samples(rows):
        in_order = sorted(group, key=lambda index: rows[index].edges)
        for i, j in itertools.pairwise(in_order):
            overlap = rows[j].edges[0] < rows[i].edges[1] - 1e-6
            if overlap and data.covariance[i, j] == 0:
                one, other = row_names((rows[i], rows[j]), None)
                return [
                    f"{one} and {other} overlap, and no correlation is given. Bins of one sample"
                    " that overlap are never independent: give their correlation, or leave one out."
                ]
    return []


def doubts_about_bins(data: DatasetCore) -> list[str]:
    if is_traced(data):
        return []
    largest = np.abs(data.value).max()

    def large_error(row: Bin) -> float:
        # An angular observable may vanish, so its error is held against 1 or the largest value.
        if row.is_rate:
            return largest / 2
        return 1.0 if row.kind == "average" else largest * _SEVERAL

    is_large = data.error > np.array([large_error(row) for row in data.bins])
    return _large_errors(data, is_large) + _small_errors(data) + _independent_overlaps(data)
