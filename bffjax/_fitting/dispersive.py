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
from jaxtyping import Bool, Float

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

    q2: Float[Array, " q2"]
    lower: dict[str, Float[Array, "kept q2"]]
    upper: dict[str, Float[Array, "kept q2"]]
    mean: dict[str, Float[Array, " q2"]]
    std: dict[str, Float[Array, " q2"]]
    acceptance: float

    def __repr__(self) -> str:
        return (
            f"DispersiveBands({list(self.mean)} at {len(self.q2)} values of q2,"
            f" acceptance={self.acceptance:.3g})"
        )


_Edges = dict[str, Float[Array, "*sets q2"]]


class _Series(NamedTuple):
    """One form factor. The last of its q2 is 0."""

    solve: Float[Array, "points all_points"]  # values -> c
    basis: Float[Array, "points q2"]  # e_k / (phi B)
    beyond: Float[Array, " q2"]  # the norm of all later e_k, over phi B; signed
    turn: Float[Array, " q2"]  # its share in the function that a point at q2 = 0 would add


class _Band(NamedTuple):
    """phi B f lies in sum_k c_k e_k ± sqrt(1 - |c|^2) times the norm of the later e_k."""

    centre: Float[Array, "*sets q2"]
    reach: Float[Array, "*sets q2"]  # signed
    room: Float[Array, " *sets"]  # 1 - |c|^2

    @property
    def edges(self) -> tuple[Array, Array]:
        reach = namespace(self.reach).abs(self.reach)
        return self.centre - reach, self.centre + reach


class _Bands(NamedTuple):
    lower: _Edges
    upper: _Edges
    passed: Bool[Array, " *sets"]  # whether each set of values obeys unitarity


def _takenaka(
    nodes: Float[Array, " nodes"], z: Float[Array, " z"]
) -> tuple[Float[Array, "nodes z"], Float[Array, " z"]]:
    """e_k(z); and the Blaschke product of all the nodes."""
    poles = 1 - nodes[:, None] * z
    factors = (z - nodes[:, None]) / poles
    products = np.cumprod(np.vstack([np.ones(len(z)), factors]), axis=0)
    return np.sqrt(1 - nodes**2)[:, None] / poles * products[:-1], products[-1]


def _series(channel: ChannelCore, name: str, at: Array, rows: Array, q2: Array) -> _Series:
    """`at` has the q2 of all points, and `rows` picks those of this form factor."""
    nodes = channel.z(at[rows])
    if len(nodes) > _MAX_POINTS or np.any(np.diff(np.sort(nodes)) < 1e-7):
        raise InputError(
            f"The dispersive matrix passes through every point, so {name} needs at most"
            f" {_MAX_POINTS} points, at distinct q2. Use one data set, or fewer points."
        )
    at_nodes, _ = _takenaka(nodes, nodes)
    to_series = np.eye(len(at))[rows] / channel.prefactor(name, at[rows])[:, None]

    t = np.append(q2, 0.0)
    z = channel.z(t)
    prefactor = channel.prefactor(name, t)
    basis, product = _takenaka(nodes, z)
    return _Series(
        solve=np.linalg.solve(at_nodes.T, to_series),
        basis=basis * prefactor,
        beyond=product * prefactor / np.sqrt(1 - z**2),
        turn=np.sqrt((1 - z**2) * (1 - z[-1] ** 2)) / (1 - z * z[-1]),
    )


def _band(series: _Series, values: Float[Array, "*sets all_points"]) -> _Band:
    xp = namespace(series, values)
    c = values @ series.solve.T
    room = 1 - xp.sum(c**2, axis=-1)
    reach = xp.sqrt(xp.maximum(room, 0))[..., None] * series.beyond
    return _Band(c @ series.basis, reach, room)


def _through_overlap(band: _Band, turn: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The envelope of the bands whose value at q2 = 0 lies between `low` and `high`."""
    xp = namespace(band, low)

    # Such a value uses a share u of the reach. With a datum at q2 = 0 already, u is free.
    at_zero = band.reach[..., -1:]
    is_free = xp.abs(at_zero) < 1e-14
    unit = xp.where(is_free, 1.0, at_zero)
    ends = [(edge - band.centre[..., -1:]) / unit for edge in (low, high)]
    least = xp.where(is_free, -1.0, xp.minimum(*ends))
    most = xp.where(is_free, 1.0, xp.maximum(*ends))

    # An edge is concave in u, so the envelope is at the best u, clipped to the overlap.
    def edge(sign: int) -> Array:
        u = xp.clip(sign * xp.sign(band.reach) * turn, least, most)
        rest = xp.sqrt(xp.maximum((1 - u**2) * (1 - turn**2), 0))
        return band.centre + band.reach * u * turn + sign * xp.abs(band.reach) * rest

    return edge(-1), edge(1)


def _bands(series: Mapping[str, _Series], values: Array, constrained: bool) -> _Bands:
    xp = namespace(series, values)
    bands = {name: _band(each, values) for name, each in series.items()}
    passed = xp.all(xp.stack([band.room for band in bands.values()]) >= 0, axis=0)
    edges = {name: band.edges for name, band in bands.items()}
    if constrained:  # by f+(0) = f0(0)
        low = xp.maximum(edges["f+"][0], edges["f0"][0])[..., -1:]
        high = xp.minimum(edges["f+"][1], edges["f0"][1])[..., -1:]
        passed &= (low <= high)[..., 0]
        for name in ("f+", "f0"):
            edges[name] = _through_overlap(bands[name], series[name].turn, low, high)
    lower = {name: edge[..., :-1] for name, (edge, _) in edges.items()}
    upper = {name: edge[..., :-1] for name, (_, edge) in edges.items()}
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
    is_pseudoscalar = set(decay.form_factors) <= {"f+", "f0", "fT"}
    if not is_pseudoscalar or len(model.channels) > 1 or not len(data):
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

    Returns:
        For each form factor, two arrays of the shape (..., len(q2)).

    Raises:
        InputError: If the daughter is no pseudoscalar, the points are too many, or `values` has
            another shape.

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


def _spread(lower: Float[Array, "sets q2"], upper: Float[Array, "sets q2"]) -> tuple[Array, Array]:
    """The mean and the standard deviation over sets, each uniform within its band."""
    low = lower.mean(axis=0)
    high = upper.mean(axis=0)
    a = lower - low
    b = upper - high
    variance = (high - low) ** 2 / 12 + (a * a + a * b + b * b).mean(axis=0) / 3
    return (low + high) / 2, np.sqrt(variance)


def dispersive_matrix(
    key: Any, channel: Channel | str, data: Dataset, q2: Any, n: int = 20_000
) -> DispersiveBands:
    """Resample the data `n` times, keep the sets that unitarity allows, and combine their bands at
    `q2`.

    This is the method of arXiv:2105.02497, with which section 4.4 of the paper compares.

    Returns:
        The mean and the standard deviation of each form factor at `q2`.

    Raises:
        InputError: As `dispersive_bounds` does.
        SamplingError: If unitarity allows too few of the resampled sets.

    Examples:
        >>> bands = bff.dispersive_matrix(key, "Bs->K", bff.load("rbcukqcd23"), [0.0])
        >>> print(f"{bands.mean['f+'][0]:.2f}")
        0.25
    """
    series, used, constrained = _prepare(channel, data, q2)
    n = whole_number("n", n, 1, _MAX_VALUES // (np.size(q2) + 1))
    root = np.linalg.cholesky(used.covariance)
    source = Source(key_words(key), Stream.RESAMPLED)
    noise = normals(source, np.arange(n), len(root), np.float64)
    lower, upper, passed = _bands(series, used.value + (root @ noise).T, constrained)

    finding = f"Only {passed.sum()} of {n} resampled data sets obey unitarity"
    if passed.sum() < 2:
        raise SamplingError(
            f"{finding}. The method cannot smooth close or independent points: use one data set,"
            " fewer points, or the BGL fit."
        )
    if passed.sum() < 200:
        warn([f"{finding}, so the bands are noisy. Raise n."])
    mean = {}
    std = {}
    for name in series:
        lower[name] = lower[name][passed]
        upper[name] = upper[name][passed]
        mean[name], std[name] = _spread(lower[name], upper[name])
    return DispersiveBands(floats(q2).flatten(), lower, upper, mean, std, float(passed.mean()))
