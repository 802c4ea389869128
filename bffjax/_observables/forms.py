"""Integrals over q2, done once, as quadratic forms in the coefficients.

A product of two series of order K is a polynomial in z, fixed by its values at 2K Chebyshev nodes.
So any integral is exactly a weighted sum of such products: a quadratic form in diagonal form. This
is cheaper than a dense matrix, and free of the cancellations that one has at high order.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .._base.arrays import Array, Namespace, Scalar, namespace, unit_quadrature
from .._base.struct import Struct, static
from .._device.linalg import weighted_sums
from .._expansion.bgl_core import BGLCore
from .._expansion.channel_core import ChannelCore
from .._expansion.functions import q2_of_z
from .._expansion.modes import Mode
from .couplings import STANDARD_MODEL, Couplings, strengths
from .rates import coupling_factor, product_weights, require_current

_QUADRATURE = 96
_FOR_TWO_CUTS = (
    12  # more nodes: a series in one z is no polynomial in the other, but converges fast in it
)


class Integral(NamedTuple):
    integrand: Float[np.ndarray, "amplitudes amplitudes"]
    mass: float  # the lepton's
    low: Scalar = 0.0
    high: Scalar = np.inf
    # A lepton mass whose phase space replaces that of `mass`, for R_impr.
    weighted_as: float | None = None
    # The masses (M, m), in place of the channel's own mode and its factor.
    hadrons: tuple[Scalar, Scalar] | None = None
    couplings: Couplings = STANDARD_MODEL


class Forms(Struct):
    """Integrals over eta_EW |V|^2, in 1/ps, of one channel."""

    matrix: Float[Array, "series_by_nodes inputs"]  # inputs -> each series at the nodes
    offset: Float[Array, " series_by_nodes"]
    weights: Float[Array, "integrals pairs_by_nodes"]
    pairs: tuple[tuple[int, int], ...] = static()

    def __call__(self, inputs: Float[Array, "inputs draws"]) -> Float[Array, "integrals draws"]:
        return self.of_series(self.matrix @ inputs + self.offset[:, None])

    def of_series(self, series: Array) -> Array:
        """The same, from `matrix @ inputs + offset`."""
        count = self.weights.shape[1] // len(self.pairs)
        nodes = series.reshape(len(series) // count, count, series.shape[1])
        by_pair = self.weights.reshape(len(self.weights), len(self.pairs), count)
        first, *others = (
            weighted_sums(by_pair[:, k], nodes[i], nodes[j]) for k, (i, j) in enumerate(self.pairs)
        )
        return sum(others, first)

    def through(self, offset: Array, transform: Array) -> "Forms":
        """The same forms, of z where the present inputs are offset + transform @ z."""
        return Forms(
            self.matrix @ transform, self.offset + self.matrix @ offset, self.weights, self.pairs
        )


class _Quadrature(NamedTuple):
    """A row for each integral."""

    t: Float[Array, "integrals points"]
    measure: Float[Array, "integrals points"]
    mass: Float[Array, "integrals 1"]
    M: Float[Array, "integrals 1"]
    m: Float[Array, "integrals 1"]


def _quadrature(channel: ChannelCore, integrals: Sequence[Integral], xp: Namespace) -> _Quadrature:
    def column(values: list[Any]) -> Array:
        return xp.asarray(values, float)[:, None]

    modes = [Mode(*each.hadrons, None) if each.hadrons else channel.mode() for each in integrals]
    M = column([mode.M for mode in modes])
    m = column([mode.m for mode in modes])
    factor = column([mode.factor for mode in modes])
    mass = np.array([each.mass for each in integrals])[:, None]
    weighted_as = np.array([each.weighted_as or each.mass for each in integrals])[:, None]
    high = xp.clip(column([each.high for each in integrals]), mass**2, (M - m) ** 2)
    low = xp.clip(column([each.low for each in integrals]), xp.minimum(mass**2, high), high)

    # Geometric in q2 for the lepton's threshold, and quadratic at the top for the root of the phase
    # space.
    x, weight = unit_quadrature(_QUADRATURE)
    span = xp.log(high / low)
    t = high * xp.exp(-span * x**2)
    dt = weight * 2 * x * span * t
    measure = dt * _lepton_weight(weighted_as**2 / t, mass**2 / t) * factor
    return _Quadrature(t, measure, mass, M, m)


def _interpolation(
    channel: ChannelCore, rule: _Quadrature, count: int, xp: Namespace
) -> tuple[Float[Array, " count"], Float[Array, "integrals points count"], np.ndarray]:
    """Chebyshev nodes in z over the physical range; and the two maps, through Chebyshev
    polynomials, from a polynomial's values there to those at the points of `rule`.
    """
    largest = xp.maximum(channel.t_minus, ((rule.M - rule.m) ** 2).max())
    top = channel.z(0.0)
    bottom = channel.z(largest)
    middle = (top + bottom) / 2
    half = 1.001 * (top - bottom) / 2
    k = np.arange(count)
    angles = np.pi * (k + 0.5) / count
    from_nodes = np.where(k == 0, 1, 2)[:, None] * np.cos(k[:, None] * angles) / count
    x = (channel.z(rule.t) - middle) / half
    polynomials = xp.cos(xp.arccos(x)[..., None] * k)
    return middle + half * np.cos(angles), polynomials, from_nodes


def integrate(
    model: BGLCore, index: int, integrals: Sequence[Integral], monomial: bool = False
) -> Forms:
    """The forms of one channel. Limits are clipped to the physical range.

    Couplings multiply the finished integrals, so traced ones leave the integration outside the
    compiled program.
    """
    channel = model.channels[index]
    xp = namespace(channel, [each._replace(couplings={}) for each in integrals])
    rule = _quadrature(channel, integrals, xp)
    coupled = [strengths(channel, each.couplings) for each in integrals]

    # An integrand is a sum of products of two series, each product with a known density.
    integrands = np.stack([each.integrand for each in integrals], axis=-1)[..., None]
    currents = set().union(*coupled)
    products = product_weights(channel, integrands, currents, rule.mass, rule.t, rule.M, rule.m)
    present = {each.form_factor for product in products for each in product}
    used = [name for name in channel.structure.outer if name in present]
    prefactors = [channel.prefactor(name, rule.t) for name in used]
    pairs = []
    densities = []
    for (first, second), weight in products.items():
        i = used.index(first.form_factor)
        j = used.index(second.form_factor)
        pairs.append((i, j))
        densities.append(weight * prefactors[i] * prefactors[j] * rule.measure)

    # Such a product is a polynomial in z, so its values at a few nodes give its integral. With two
    # cuts it is one only nearly, and needs some more.
    one_cut = channel.seen_from(require_current(channel).form_factors[0])
    has_two_cuts = channel.t_cut_axial is not None
    order = max(model.layout.find(index, name).order for name in used)
    count = 2 * order + (_FOR_TWO_CUTS if has_two_cuts else 0)
    nodes, polynomials, from_nodes = _interpolation(one_cut, rule, count, xp)
    weights = xp.stack(densities, axis=1) @ polynomials @ from_nodes
    factors = [[coupling_factor(product, own) for product in products] for own in coupled]
    weights = (namespace(coupled).asarray(factors)[..., None] * weights).real

    q2 = q2_of_z(nodes, one_cut.t_cut, one_cut.t0)
    series = []
    for name in used:
        z = channel.z(q2, name) if has_two_cuts else nodes
        series.append(model.polynomials(index, name, z, monomial))
    matrix = namespace(model).concatenate(series)
    return Forms(matrix, np.zeros(len(matrix)), weights.reshape(len(integrals), -1), tuple(pairs))


def _lepton_weight(wanted: Array, actual: Array) -> Array:
    """The ratio of (1 - e)^2 (1 + e/2) for two leptons; 1 for the same, even at threshold."""
    xp = namespace(wanted, actual)
    below = xp.where(wanted == actual, 1.0, (1 - actual) ** 2 * (1 + actual / 2))
    return xp.where(wanted == actual, 1.0, (1 - wanted) ** 2 * (1 + wanted / 2) / below)
