"""The dispersive-matrix method (arXiv:2105.02497): bands from unitarity on the full circle, with no
truncation.

The Cauchy matrix 1/(1 - z_i z_j) is never inverted. Its Cholesky factor is known in closed form:
the Takenaka-Malmquist functions e_k(z_i), which are orthonormal on the circle. In that basis the
data fix the first coefficients c of phi B f, and what is left of the norm, 1 - |c|^2, sets the
width of the band.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, floats, namespace, on_any_promotion
from .._base.errors import InputError, SamplingError, warn, whole_number
from .._data.dataset_core import DatasetCore
from .._expansion.channel_core import ChannelCore
from .._inputs.channel import Channel, channel_cores
from .._inputs.dataset import Dataset
from .._inputs.model import BGL
from .._sampling.kernel.random import Source, Stream, key_words, normals
from .likelihood import points_only

_MAX_POINTS = 12
_MAX_VALUES = 100_000_000


class DispersiveBands(NamedTuple):
    """The result of `dispersive_matrix`.

    Attributes:
        q2: Where the bands are evaluated.
        lower, upper: By form factor, (kept, len(q2)): the band of each resampled data set that
            passed.
        mean, std: By form factor, (len(q2),): over those sets, each uniform within its band.
        acceptance: The share of resampled sets that obey unitarity and can meet the constraint.
    """

    q2: np.ndarray
    lower: dict[str, np.ndarray]
    upper: dict[str, np.ndarray]
    mean: dict[str, np.ndarray]
    std: dict[str, np.ndarray]
    acceptance: float

    def __repr__(self) -> str:
        return (
            f"DispersiveBands({list(self.mean)} at {len(self.q2)} values of q2,"
            f" acceptance={self.acceptance:.3g})"
        )


class _Series(NamedTuple):
    """One form factor. The last column of `basis` and `beyond` belongs to q2 = 0."""

    solve: Array  # (points, all points): values -> c
    basis: Array  # (points, q2 + 1): e_k / (phi B)
    beyond: Array  # (q2 + 1,): the norm of all later e_k, over phi B; signed
    turn: Array  # (q2 + 1,): the share of `beyond` in the function that a point at q2 = 0 would add


class _Bands(NamedTuple):
    lower: dict[str, Array]
    upper: dict[str, Array]
    passed: Array  # whether each set of values obeys unitarity


def _takenaka(nodes: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(nodes, z): e_k(z); and the Blaschke product of all the nodes."""
    poles = 1 - nodes[:, None] * z
    products = np.cumprod(np.vstack([np.ones(len(z)), (z - nodes[:, None]) / poles]), axis=0)
    return np.sqrt(1 - nodes**2)[:, None] / poles * products[:-1], products[-1]


def _series(
    channel: ChannelCore, name: str, at: np.ndarray, rows: np.ndarray, q2: np.ndarray
) -> _Series:
    nodes = channel.z(at[rows])
    t = np.append(q2, 0.0)
    if len(nodes) > _MAX_POINTS or np.any(np.diff(np.sort(nodes)) < 1e-7):
        raise InputError(
            f"The dispersive matrix passes through every point, so {name} needs at most"
            f" {_MAX_POINTS} points, at distinct q2. Use one data set, or fewer points."
        )
    z = channel.z(t)
    prefactor = channel.prefactor(name, t)
    basis, product = _takenaka(nodes, z)
    solve = np.linalg.solve(
        _takenaka(nodes, nodes)[0].T,
        np.eye(len(at))[rows] / channel.prefactor(name, at[rows])[:, None],
    )
    turn = np.sqrt((1 - z**2) * (1 - z[-1] ** 2)) / (1 - z * z[-1])
    return _Series(solve, basis * prefactor, product * prefactor / np.sqrt(1 - z**2), turn)


def _bands(series: Mapping[str, _Series], values: Array, constrained: bool) -> _Bands:
    """phi B f lies in sum_k c_k e_k ± sqrt(1 - |c|^2) times the norm of the later e_k."""
    xp = namespace(series, values)
    c = {name: values @ each.solve.T for name, each in series.items()}
    room = {name: 1 - xp.sum(c[name] ** 2, axis=-1, keepdims=True) for name in series}
    passed = xp.all(xp.concatenate(list(room.values()), axis=-1) >= 0, axis=-1)
    centre = {name: c[name] @ each.basis for name, each in series.items()}
    reach = {
        name: xp.sqrt(xp.maximum(room[name], 0)) * each.beyond for name, each in series.items()
    }
    lower, upper = (
        {name: centre[name] + sign * xp.abs(reach[name]) for name in series} for sign in (-1, 1)
    )
    if constrained:
        low = xp.maximum(lower["f+"], lower["f0"])[..., -1:]
        high = xp.minimum(upper["f+"], upper["f0"])[..., -1:]
        passed &= (low <= high)[..., 0]
        for name in ("f+", "f0"):
            # A value at q2 = 0 uses a share u of the reach. The edges are concave in u, so the
            # envelope over the overlap is at the best u clipped to it. With a datum at q2 = 0
            # already, u is free.
            at_zero = reach[name][..., -1:]
            turn = series[name].turn
            free = xp.abs(at_zero) < 1e-14
            ends = [
                (edge - centre[name][..., -1:]) / xp.where(free, 1.0, at_zero)
                for edge in (low, high)
            ]
            least = xp.where(free, -1.0, xp.minimum(*ends))
            most = xp.where(free, 1.0, xp.maximum(*ends))
            for sign, edges in ((-1, lower), (1, upper)):
                u = xp.clip(sign * xp.sign(reach[name]) * turn, least, most)
                rest = xp.sqrt(xp.maximum((1 - u**2) * (1 - turn**2), 0))
                edges[name] = (
                    centre[name] + reach[name] * u * turn + sign * xp.abs(reach[name]) * rest
                )
    lower, upper = (
        {name: edge[..., :-1] for name, edge in edges.items()} for edges in (lower, upper)
    )
    return _Bands(lower, upper, passed)


def _prepare(
    channel: Channel | str, given: Dataset, q2: Any
) -> tuple[dict[str, _Series], DatasetCore, bool]:
    if any(each.expansion == "GG" for each in channel_cores(channel)):
        raise InputError(
            "The dispersive matrix cannot take the constants of the GG expansion. Use the default"
            " channel."
        )
    model, data = points_only(BGL(channel, 2, full_circle=True), given, "The dispersive matrix")
    decay = model.channels[0]
    if (
        not set(decay.form_factors) <= {"f+", "f0", "fT"}
        or len(model.channels) > 1
        or not len(data)
    ):
        raise InputError(
            "The dispersive matrix is available for one channel with a pseudoscalar daughter, and"
            " its data."
        )
    data.design(model, monomial=True)  # which refuses unknown names and points on a pole
    at = data.q2_in(model)
    names = np.array([row.name for row in data.point_rows])
    t = floats(q2, "q2").reshape(-1)
    series = {
        name: _series(decay, name, at, np.flatnonzero(names == name), t)
        for name in decay.form_factors
    }
    return series, data, decay.kinematic and {"f+", "f0"} <= set(series)


@on_any_promotion
def dispersive_bounds(
    channel: Channel | str, data: Dataset, q2: Any, values: Any = None
) -> dict[str, tuple[Array, Array]]:
    """By form factor, the (lower, upper) limits that unitarity sets at `q2`, given exact values at
    the data's points.

    `values` has shape (..., points) and may be traced; by default it is the central values. The
    limits are NaN where the values break unitarity or cannot meet f+(0) = f0(0).

    Examples:
        >>> lower, upper = bff.dispersive_bounds("Bs->K", bff.load("rbcukqcd23"), [10.0])["f+"]
        >>> print(f"{lower[0]:.2f} to {upper[0]:.2f}")
        0.30 to 0.61
    """
    series, used, constrained = _prepare(channel, data, q2)
    given = floats(used.value if values is None else values)
    if given.shape[-1:] != (len(used),):
        raise InputError(
            f"The values must have shape (..., {len(used)}), one for each point that the channel"
            " has."
        )
    lower, upper, passed = _bands(series, given, constrained)
    mask = namespace(passed).where(passed, 1.0, np.nan)[..., None]
    return {name: (lower[name] * mask, upper[name] * mask) for name in series}


def dispersive_matrix(
    key: Any, channel: Channel | str, data: Dataset, q2: Any, n: int = 20_000
) -> DispersiveBands:
    """Resample the data `n` times, keep the sets that unitarity allows, and combine their bands at
    `q2`.

    This is the method of arXiv:2105.02497, with which section 4.4 of the paper compares.

    Examples:
        >>> bands = bff.dispersive_matrix(key, "Bs->K", bff.load("rbcukqcd23"), [0.0])
        >>> print(f"{bands.mean['f+'][0]:.2f}")
        0.25
    """
    series, used, constrained = _prepare(channel, data, q2)
    n = whole_number("n", n, 1, _MAX_VALUES // (np.size(q2) + 1))
    root = np.linalg.cholesky(used.covariance)
    noise = normals(Source(key_words(key), Stream.RESAMPLED), np.arange(n), len(root), np.float64)
    lower, upper, passed = _bands(series, used.value + (root @ noise).T, constrained)
    if passed.sum() < 2:
        raise SamplingError(
            f"Only {passed.sum()} of {n} resampled data sets obey unitarity. The method cannot"
            " smooth close or independent points: use one data set, fewer points, or the BGL fit."
        )
    if passed.sum() < 200:
        warn(
            [
                f"Only {passed.sum()} of {n} resampled data sets obey unitarity, so the bands are"
                " noisy. Raise n."
            ]
        )
    lower, upper = ({name: edges[name][passed] for name in series} for edges in (lower, upper))
    mean = {}
    std = {}
    for name in series:
        low = lower[name].mean(axis=0)
        high = upper[name].mean(axis=0)
        a = lower[name] - low
        b = upper[name] - high
        mean[name] = (low + high) / 2
        std[name] = np.sqrt((high - low) ** 2 / 12 + (a * a + a * b + b * b).mean(axis=0) / 3)
    return DispersiveBands(floats(q2).flatten(), lower, upper, mean, std, float(passed.mean()))
