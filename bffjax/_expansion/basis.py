"""Polynomials p_k that are orthonormal on the arc |arg z| <= alpha of the unit circle.

They come from Szegő's recurrence on a quadrature of the arc. A Cholesky factor of the metric would
fail, since its condition number reaches 1e24 at order 50.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .._base.arrays import Array, Scalar, floats, namespace, scan, unit_quadrature
from .._base.errors import whole_number
from .._base.memo import memoised

MAX_ORDER = 100


def arc_metric(alpha: Any, order: int) -> Float[Array, "order order"]:
    """The matrix <z^i|z^j> = sin(alpha (i - j)) / (pi (i - j)) of the unitarity norm."""
    k = np.arange(whole_number("The order", order, 1, MAX_ORDER))
    gap = k[:, None] - k
    alpha = floats(alpha)
    xp = namespace(alpha)
    off_diagonal = xp.sin(alpha * gap) / np.where(gap == 0, 1, gap)
    return xp.where(gap == 0, alpha, off_diagonal) / np.pi


def _arc(alpha: Array, order: int) -> tuple[Array, Array]:
    """A quadrature of the upper half of the arc; the lower half is its conjugate."""
    nodes, weights = unit_quadrature(2 * order + 32)
    return namespace(alpha).exp(1j * alpha * nodes), weights * alpha / np.pi


def _advance(shifted: Array, reverse: Array, gamma: Array) -> tuple[Array, Array]:
    """(z p_k, p*_k) -> (p_k+1, p*_k+1)."""
    rho = (1 - gamma**2) ** 0.5
    return (shifted - gamma * reverse) / rho, (reverse - gamma * shifted) / rho


class ArcBasis(NamedTuple):
    alpha: Array
    reflections: Array  # the Verblunsky coefficients, one for each order

    def _recur(self, one: Array, times_z: Callable[[Array], Array], xp: Any) -> Array:
        """Szegő's recurrence, for values or for Taylor coefficients: `times_z` acts on either."""

        def step(pair: tuple[Array, Array], gamma: Array) -> tuple[Any, Array]:
            return _advance(times_z(pair[0]), pair[1], gamma), pair[0]

        first = one * xp.sqrt(np.pi / self.alpha)
        return xp.moveaxis(scan(xp, step, (first, first), self.reflections), 0, -1)

    def __call__(self, z: Array) -> Float[Array, "... order"]:
        """p_k(z)."""
        xp = namespace(self, z)
        return self._recur(xp.ones_like(z), lambda p: z * p, xp)

    def taylor(self, centre: float, terms: int) -> Float[Array, "terms order"]:
        """The coefficients of each p_k in powers of z - centre."""
        shift = centre * np.eye(terms) + np.eye(terms, k=-1)
        return self._recur(np.eye(terms)[0], lambda p: shift @ p, namespace(self))

    def to_monomial(self) -> Float[Array, "order order"]:
        return self.taylor(0.0, len(self.reflections))

    def from_monomial(self) -> Float[Array, "order order"]:
        """The matrix <p_k|z^j>, which inverts `to_monomial`."""
        order = len(self.reflections)
        z, weights = _arc(self.alpha, order)
        powers = z[:, None] ** np.arange(order)
        overlaps = (self(z).conj().T * weights) @ powers
        # p_k is orthogonal to every lower power; the quadrature leaves rounding there.
        return namespace(self).triu(overlaps.real)


@memoised
def arc_basis(alpha: Scalar | None, order: int) -> ArcBasis:
    """The basis on an arc; with `alpha` None, the monomials of the full circle."""
    if alpha is None:
        return ArcBasis(np.array(np.pi), np.zeros(order))
    alpha = floats(alpha)
    xp = namespace(alpha)
    z, weights = _arc(alpha, order)

    def step(pair: tuple[Array, Array], _: Array) -> tuple[Any, Array]:
        p, reverse = pair
        overlap = weights @ (z * p * reverse.conj()).real
        gamma = overlap / (weights @ (p * p.conj()).real)
        return _advance(z * p, reverse, gamma), gamma

    one = xp.ones_like(z)
    return ArcBasis(alpha, scan(xp, step, (one, one), np.arange(order)))
