"""A soft bound is a hard one of random squared radius 1 + width * x, with x drawn from x
exp(-x^2/2).

An envelope that falls off as exp(-lambda |u|^2 / 2) must grow by exp(h x) to cover a larger ball,
with h = (lambda + kappa') width / 2. So candidates take x from the tilted density x exp(-x^2/2 + h
x).
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import Array, namespace

UNIFORMS = 3  # for each radius

Widths = tuple[float, ...] | None
"""That of each ball; None for hard ones."""


def penalty(sums: Array, widths: Widths) -> Array:
    """What soft bounds add to chi^2, for unitarity sums along the last axis."""
    return (
        0.0
        if widths is None
        else (namespace(sums).maximum(sums - 1, 0) ** 2) @ np.array(widths) ** -2.0
    )


def _normal_cdf(h: Array) -> Array:
    return (
        np.vectorize(math.erfc)(-h / math.sqrt(2)) / 2
        if namespace(h) is np
        else jax.scipy.special.ndtr(h)
    )


class Radii(NamedTuple):
    """The tilted density of each ball.

    With y = x - h it is (y + h) exp(-y^2/2), the sum of two parts. One is y exp(-y^2/2) above h, of
    mass exp(-h^2/2). The other is h exp(-y^2/2) above -h, with the share |y|/h of each negative y
    moved to -y.
    """

    width: Array
    h: Array
    cdf: Array  # of a standard normal, at h
    tail: Array  # the share of the first part

    @property
    def log_mass(self) -> Array:
        """log[1 + h sqrt(2 pi) exp(h^2/2) Phi(h)]."""
        xp = namespace(self)
        return self.h**2 / 2 + xp.log(
            xp.exp(-(self.h**2) / 2) + np.sqrt(2 * np.pi) * self.h * self.cdf
        )

    @property
    def mean(self) -> Array:
        """Of the squared radius."""
        return 1 + self.width * (self.h + (1 - self.tail) / self.h)

    def excess(self, uniform: Array) -> Array:
        """(balls, count): squared radii less 1, from (UNIFORMS * balls, count) variates on
        (0, 1].
        """
        part, size, flip = jnp.split(uniform, UNIFORMS)
        h = self.h[:, None]
        y = jnp.maximum(-jax.scipy.special.ndtri(size * self.cdf[:, None]), -h)
        y = jnp.where(flip * h < -y, -y, y)
        return self.width[:, None] * (
            h + jnp.where(part < self.tail[:, None], jnp.sqrt(h**2 - 2 * jnp.log(size)), y)
        )


def tilted(widths: tuple[float, ...], precision: Array) -> Radii:
    xp = namespace(precision)
    h = precision * np.array(widths) / 2
    cdf = _normal_cdf(h)
    tail = xp.exp(-(h**2) / 2)
    return Radii(np.array(widths), h, cdf, tail / (tail + np.sqrt(2 * np.pi) * h * cdf))
