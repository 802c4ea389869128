"""A soft bound is a hard one of squared radius 1 + width * x, with x drawn from x exp(-x^2/2).

An envelope that falls off as exp(-lambda |u|^2 / 2) must grow by exp(h x) to cover a larger ball,
with h = (lambda + kappa') width / 2. So candidates take x from the tilted density
x exp(-x^2/2 + h x).
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .._base.arrays import Array, Scalar, namespace

UNIFORMS = 3  # for each radius

Widths = tuple[float, ...] | None
"""That of each ball; None for hard ones."""


def penalty(sums: Float[Array, "*draws balls"], widths: Widths) -> Scalar:
    """What soft bounds add to chi^2, for these unitarity sums."""
    if widths is None:
        return 0.0
    excess = namespace(sums).maximum(sums - 1, 0)
    return excess**2 @ np.array(widths) ** -2.0


def _normal_cdf(h: Array) -> Array:
    if namespace(h) is np:
        return np.vectorize(math.erfc)(-h / math.sqrt(2)) / 2
    return jax.scipy.special.ndtr(h)


class Radii(NamedTuple):
    """The tilted density of each ball.

    With y = x - h it is (y + h) exp(-y^2/2), the sum of two parts. One is y exp(-y^2/2) above h, of
    mass exp(-h^2/2). The other is h exp(-y^2/2) above -h, with the share |y|/h of each negative y
    moved to -y.
    """

    width: Float[Array, " balls"]
    h: Float[Array, "*choices balls"]
    cdf: Float[Array, "*choices balls"]  # of a standard normal, at h
    tail: Float[Array, "*choices balls"]  # the share of the first part

    @property
    def log_mass(self) -> Array:
        """log[1 + h sqrt(2 pi) exp(h^2/2) Phi(h)]."""
        xp = namespace(self)
        whole = xp.exp(-(self.h**2) / 2) + np.sqrt(2 * np.pi) * self.h * self.cdf
        return self.h**2 / 2 + xp.log(whole)

    @property
    def mean(self) -> Array:
        """Of the squared radius."""
        return 1 + self.width * (self.h + (1 - self.tail) / self.h)

    def excess(self, uniform: Float[Array, "variates count"]) -> Float[Array, "balls count"]:
        """Squared radii less 1, from `UNIFORMS` variates on (0, 1] for each ball."""
        part, size, flip = jnp.split(uniform, UNIFORMS)
        h = self.h[:, None]
        in_tail = jnp.sqrt(h**2 - 2 * jnp.log(size))
        normal = jnp.maximum(-jax.scipy.special.ndtri(size * self.cdf[:, None]), -h)
        folded = jnp.where(flip * h < -normal, -normal, normal)
        y = jnp.where(part < self.tail[:, None], in_tail, folded)
        return self.width[:, None] * (h + y)


def tilted(widths: tuple[float, ...], precision: Float[Array, "*choices balls"]) -> Radii:
    xp = namespace(precision)
    h = precision * np.array(widths) / 2
    cdf = _normal_cdf(h)
    tail = xp.exp(-(h**2) / 2)
    return Radii(np.array(widths), h, cdf, tail / (tail + np.sqrt(2 * np.pi) * h * cdf))
