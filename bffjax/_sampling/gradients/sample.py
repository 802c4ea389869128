"""Draws together with the density that they came from, and their weights when that density changes.

The sampler itself is never differentiated. Each function in this folder gives a quantity that is
zero, and whose derivatives are those that a result must be given (docs/method.md).
"""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Float

from ..._base.arrays import Array, is_traced
from ..._base.errors import InputError
from ..._base.tracing import constant
from ..problem import Problem, Region

_DRAWS_PER_DIMENSION = 10


class Density(Protocol):
    """A pytree. Its arguments theta stand in columns, and the first of them are the b of
    a region.
    """

    def residuals(self, theta: Array) -> Array: ...

    def log_density(self, theta: Array) -> Array:
        """About -|residuals|^2 / 2, and without the region's part."""


class Sample(NamedTuple):
    """Draws theta = offset + transform @ latent. Only the density has a derivative."""

    density: Density
    region: Region
    latent: Array
    offset: Array
    transform: Array

    @property
    def theta(self) -> Array:
        return self.offset[:, None] + self.transform @ self.latent.astype(float)

    def require_enough_draws(self) -> None:
        dimension, n = self.latent.shape
        if n < (least := _DRAWS_PER_DIMENSION * dimension):
            raise InputError(
                f"The derivative of this fit needs at least n = {least} draws; use many more for"
                " accuracy."
            )


def change_of(value: Array) -> Array:
    """Zero, with the derivatives of `value`."""
    return value - constant(value)


def log_weights(sample: Sample) -> Float[Array, " n"]:
    """The log of the changed density over that of the draws."""
    density = sample.density
    if not isinstance(density, Problem):
        return change_of(density.log_density(sample.theta))

    # chi^2 is a quadratic form in the latent draws, so the rows of the data need not be made.
    z = sample.latent.astype(float)
    rows = density.matrix @ sample.transform
    residuals = density.matrix @ sample.offset - density.target
    slope = change_of(residuals @ rows)
    found = -change_of(residuals @ residuals) / 2 - slope @ z
    if is_traced(density.matrix):
        found = found - (change_of(rows.T @ rows) @ z * z).sum(axis=0) / 2
    return found


def weighted_means(sample: Sample, values: Array) -> Array:
    """The means of a tree of (n, ...) values.

    The bounds do not move with the density. So these are right for any function of the draws, and
    to any order.
    """
    weights = jnp.exp(log_weights(sample))
    return jax.tree.map(lambda x: jnp.tensordot(weights, x, 1) / weights.sum(), values)
