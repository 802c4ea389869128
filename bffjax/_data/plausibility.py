"""Doubts that rest on the numbers alone. They catch a unit, a scale or a name that was lost on the
way.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from .._base.arrays import Array, is_traced
from .._base.errors import InputError, warn
from .._expansion.constants import CHANNELS
from .._expansion.spins.lookup import SPINS, standard_name
from .dataset_core import DatasetCore
from .repeats import row_names
from .rows import Bin, Point, PointRow

_SEVERAL, _TINY = 3.0, 1e-4  # relative errors, beyond which no measurement lies
_MAY_VANISH = ("h-", "hA2", "hA3", "hT2", "hT3", "A2", "T3")
# the range of a form factor, over its `_natural_size`
_HEAVY_TO_HEAVY = (0.2, 3.2)
_OTHERS = (0.02, 40.0)


def _natural_size(name: str, M: float, m: float) -> float:
    """That which goes with V, A0 and A1 near 1."""
    return {"f": M + m, "F1": 2 * M * m, "g": 2 / (M + m), "F2": 2.0, "A12": 0.25}.get(name, 1.0)


def _expected_range(row: PointRow) -> tuple[float, float]:
    """Of the magnitude. Without its channel, or for a ratio or a name of the user's own, hardly
    anything is known.
    """
    channel = CHANNELS.get(row.channel or "")
    names = (standard_name(spin, row.name) for spin in ([channel.spin] if channel else SPINS))
    if not isinstance(row, Point) or (name := next(filter(None, names), None)) is None:
        return 0.0, np.inf
    if channel is None:
        return 0.0, _OTHERS[1] * _natural_size(name, 5.3, 2.0)
    low, high = _HEAVY_TO_HEAVY if channel.transition in ("b->c", "c->s") else _OTHERS
    size = _natural_size(name, channel.M, channel.m)
    return 0.0 if name in _MAY_VANISH or channel.spin == "3/2" else low * size, high * size


def _listed(data: DatasetCore, doubtful: np.ndarray) -> str:
    first = int(doubtful.argmax())
    count = int(doubtful.sum())
    name = row_names(data.rows[first : first + 1], data.at[first : first + 1])[0]
    return (
        f"{name}, {data.value[first]:.3g} ± {data.error[first]:.3g}"
        + f", and {count - 1} more" * (count > 1)
    )


def is_plausible(relative_error: float) -> bool:
    return _TINY <= relative_error <= _SEVERAL


def _small_errors(data: DatasetCore) -> list[str]:
    if not (doubtful := data.error < _TINY * np.abs(data.value)).any():
        return []
    return [
        f"an error is below {_TINY:g} of its value: {_listed(data, doubtful)}. Check whether a unit"
        " was applied to the errors twice, and whether they are variances."
    ]


def _large_errors(data: DatasetCore, doubtful: np.ndarray) -> list[str]:
    if not (doubtful := doubtful & (data.error > _SEVERAL * np.abs(data.value))).any():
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
    if (odd := (size + 2 * data.error < low) | (size - 2 * data.error > high)).any():
        found.append(
            f"a value is far from the natural size of its form factor: {_listed(data, odd)}. Check"
            " its name, its normalisation, its unit and its channel."
        )
    return found


def require_known_names(data: DatasetCore) -> None:
    """Before there is a model. Only a channel of the user's own can have further form factors."""
    for point in dict.fromkeys(row for row in data.rows if isinstance(row, Point)):
        channel = CHANNELS.get(point.channel or "")
        if any(standard_name(spin, point.name) for spin in ([channel.spin] if channel else SPINS)):
            continue
        text = (
            f"{data.label}: {point.name!r} is no form factor of {point.channel or 'any channel'}"
            " that is built in. Correct that row, or leave it out; or give your own --channel FILE."
        )
        if channel:
            raise InputError(text)
        warn([text])


def _samples(rows: Sequence[Bin]) -> list[list[int]]:
    """Groups of rows that count the same events, unless their bins lie apart."""
    groups: dict[object, list[int]] = {}
    for index, row in enumerate(rows):
        groups.setdefault(
            (row.decay, row.kind, row.quantity, row.variable, row.whole_lepton, row.over), []
        ).append(index)
    return list(groups.values())


def totals_among(rows: Sequence[Bin], integrals: Array, covariance: Array) -> list[int]:
    """The rows whose bin and value are the sum of some others', and which are given as independent
    of them.
    """
    found: list[int] = []
    for sample in () if is_traced(integrals, covariance) else _samples(rows):
        edges = np.array([rows[i].edges for i in sample])
        group = np.array(sample)
        for index, (low, high) in zip(group, edges, strict=True):
            inside = (
                (low <= edges[:, 0])
                & (edges[:, 1] <= high)
                & (group != index)
                & ~np.isin(group, found)
            )
            parts = group[inside]
            tiles = np.sort(edges[inside], axis=0)
            covers = len(parts) > 1 and np.allclose([low, *tiles[:, 1]], [*tiles[:, 0], high])
            if (
                covers
                and rows[index].kind not in ("R", "average")
                and not covariance[index, parts].any()
            ):
                found += [int(index)] * bool(
                    np.isclose(integrals[parts].sum(), integrals[index], rtol=0.02, atol=0)
                )
    return found


def doubts_about_bins(data: DatasetCore) -> list[str]:
    if is_traced(data):
        return []
    rows = data.bins
    # An angular observable may well vanish, so its error is held against 1 or the largest value.
    largest = np.abs(data.value).max()
    scales = [
        largest / 2 if row.is_rate else 1.0 if row.kind == "average" else largest * _SEVERAL
        for row in rows
    ]
    found = _large_errors(data, data.error > scales) + _small_errors(data)
    for group in _samples(rows):
        for i, j in itertools.pairwise(sorted(group, key=lambda index: rows[index].edges)):
            if rows[j].edges[0] < rows[i].edges[1] - 1e-6 and data.covariance[i, j] == 0:
                one, other = row_names((rows[i], rows[j]), None)
                return [
                    *found,
                    (
                        f"{one} and {other} overlap, and no correlation is given. Bins of one"
                        " sample that overlap are never independent: give their correlation, or"
                        " leave one out."
                    ),
                ]
    return found
