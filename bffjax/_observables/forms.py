"""Integrals over q2, done once, as quadratic forms in the coefficients.

A product of two series of order K is a polynomial in z, fixed by its values at 2K Chebyshev nodes.
So any integral is exactly a weighted sum of such products: a quadratic form in diagonal form. This
is cheaper than a dense matrix, and free of the cancellations that one has at high order.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._base.arrays import Array, floats, namespace, unit_quadrature
from .._base.struct import Struct, static
from .._device.linalg import weighted_sums
from .._expansion.bgl_core import BGLCore
from .._expansion.functions import q2_of_z
from .couplings import STANDARD_MODEL, Couplings, strengths
from .rates import coupling_factor, product_weights, require_current

_QUADRATURE = 96
_FOR_TWO_CUTS = (
    12  # more nodes: a series in one z is no polynomial in the other, but converges fast in it
)


class Integral(NamedTuple):
    integrand: np.ndarray
    mass: float
    low: Array = 0.0
    high: Array = np.inf
    weighted_as: float | None = (
        None  # a lepton mass whose phase space replaces that of `mass`, for R_impr
    )
    hadrons: tuple[Array, Array] | None = (
        None  # the masses (M, m), in place of the channel's own mode and its factor
    )
    couplings: Couplings = STANDARD_MODEL


class Forms(Struct):
    """Integrals over eta_EW |V|^2, in 1/ps, of one channel."""

    matrix: Array  # (form factors x nodes, inputs): inputs -> the series at the nodes
    offset: Array
    weights: Float[Array, "integrals pairs_by_nodes"]
    pairs: tuple[tuple[int, int], ...] = static()

    def __call__(self, inputs: Array) -> Array:
        """(inputs, draws) -> (integrals, draws)."""
        return self.of_series(self.matrix @ inputs + self.offset[:, None])

    def of_series(self, series: Array) -> Array:
        """The same, from `matrix @ inputs + offset`."""
        count = self.weights.shape[1] // len(self.pairs)
        nodes = series.reshape(len(series) // count, count, series.shape[1])
        by_pair = self.weights.reshape(len(self.weights), len(self.pairs), count)
        return sum(
            weighted_sums(by_pair[:, k], nodes[i], nodes[j]) for k, (i, j) in enumerate(self.pairs)
        )

    def through(self, offset: Array, transform: Array) -> "Forms":
        """The same forms, of z where the present inputs are offset + transform @ z."""
        return Forms(
            self.matrix @ transform, self.offset + self.matrix @ offset, self.weights, self.pairs
        )


def integrate(
    model: BGLCore, index: int, integrals: Sequence[Integral], monomial: bool = False
) -> Forms:
    """The forms of one channel. Limits are clipped to the physical range.

    Couplings multiply the finished integrals, so traced ones leave the integration outside the
    compiled program.
    """
    channel = model.channels[index]
    xp = namespace(channel, [each._replace(couplings={}) for each in integrals])
    coupled = [strengths(channel, each.couplings) for each in integrals]
    mass = np.array([each.mass for each in integrals])[:, None]
    other = np.array([each.weighted_as or each.mass for each in integrals])[:, None]
    M, m = xp.asarray([each.hadrons or channel.mode()[:2] for each in integrals]).T[..., None]
    high = xp.clip(floats([each.high for each in integrals])[:, None], mass**2, (M - m) ** 2)
    low = xp.clip(
        floats([each.low for each in integrals])[:, None], xp.minimum(mass**2, high), high
    )

    # Geometric in q2 for the lepton's threshold, and quadratic at the top for the root of the phase
    # space.
    x, weight = unit_quadrature(_QUADRATURE)
    span = xp.log(high / low)
    t = high * xp.exp(-span * x**2)
    measure = weight * 2 * x * span * t * _lepton_weight(other**2 / t, mass**2 / t)
    measure = (
        measure
        * xp.asarray([1.0 if each.hadrons else channel.mode().factor for each in integrals])[
            :, None
        ]
    )
    integrands = np.stack([each.integrand for each in integrals], axis=-1)[..., None]
    products = product_weights(channel, integrands, set().union(*coupled), mass, t, M, m)
    used = [
        name
        for name in channel.structure.outer
        if any(s.form_factor == name for p in products for s in p)
    ]
    pairs = tuple(
        (used.index(first.form_factor), used.index(second.form_factor))
        for first, second in products
    )
    factors = [channel.prefactor(name, t) for name in used]
    density = xp.stack(
        [x * factors[i] * factors[j] for x, (i, j) in zip(products.values(), pairs, strict=True)]
    )

    first = channel.seen_from(require_current(channel).form_factors[0])
    two_cuts = channel.t_cut_axial is not None
    order = max(model.layout.find(index, name).order for name in used)
    count = 2 * order + _FOR_TWO_CUTS * two_cuts
    ends = first.z(0.0), first.z(xp.maximum(channel.t_minus, ((M - m) ** 2).max()))
    middle = (ends[0] + ends[1]) / 2
    half = 1.001 * (ends[0] - ends[1]) / 2
    k = np.arange(count)
    angles = np.pi * (np.arange(count) + 0.5) / count
    to_nodes = np.where(k == 0, 1, 2)[:, None] * np.cos(k[:, None] * angles) / count
    chebyshev = xp.cos(xp.arccos((first.z(t) - middle) / half)[..., None] * k)
    weights = xp.swapaxes(density * measure, 0, 1) @ chebyshev @ to_nodes
    by_product = namespace(coupled).asarray(
        [[coupling_factor(p, own) for p in products] for own in coupled]
    )
    weights = (by_product[..., None] * weights).real
    nodes = middle + half * np.cos(angles)
    at_nodes = q2_of_z(nodes, first.t_cut, first.t0)
    series = [
        model.polynomials(index, n, channel.z(at_nodes, n) if two_cuts else nodes, monomial)
        for n in used
    ]
    matrix = namespace(model).concatenate(series)
    return Forms(matrix, np.zeros(len(matrix)), weights.reshape(len(integrals), -1), pairs)


def _lepton_weight(wanted: Array, actual: Array) -> Array:
    """The ratio of (1 - e)^2 (1 + e/2) for two leptons; 1 for the same, even at threshold."""
    xp = namespace(wanted, actual)
    below = xp.where(wanted == actual, 1.0, (1 - actual) ** 2 * (1 + actual / 2))
    return xp.where(wanted == actual, 1.0, (1 - wanted) ** 2 * (1 + wanted / 2) / below)
