"""Linear maps of many latent draws, always in float64."""

from collections.abc import Callable

import numpy as np
from jax.tree_util import Partial
from jaxtyping import Float

from .._base.arrays import Array
from .kernel.batch import Batch
from .kernel.mapping import of_sample


def _affine(matrix: Array, offset: Array, draws: Batch) -> Array:
    return matrix @ draws.latent + offset[:, None]


def _squared_norms(matrix: Array, offset: Array, groups: Array, draws: Batch) -> Array:
    return groups @ _affine(matrix, offset, draws) ** 2


def _called(function: Callable[[Array], Array], draws: Batch) -> Array:
    return function(draws.latent)


def _moments(draws: Batch) -> dict[str, Array]:
    return {"moments": draws.moments(draws.latent)}


def affine(
    matrix: Float[Array, "rows dimension"], offset: Float[Array, " rows"], latent: Array
) -> Float[Array, "n rows"]:
    """offset + matrix @ latent, for each draw."""
    return of_sample(Partial(_affine, matrix, offset), latent).T


def squared_norms(
    matrix: Float[Array, "rows dimension"],
    offset: Float[Array, " rows"],
    latent: Array,
    groups: Float[np.ndarray, "groups rows"],
) -> Float[Array, "groups n"]:
    """The squared length of offset + matrix @ latent within each group of rows."""
    return of_sample(Partial(_squared_norms, matrix, offset, groups), latent)


def map_forms(forms: Callable[[Array], Array], latent: Array) -> Float[Array, "n rows"]:
    """For a pytree that maps (dimension, draws) to (rows, draws)."""
    return of_sample(Partial(_called, forms), latent).T


def moments(
    latent: Array,
) -> tuple[Float[np.ndarray, " dimension"], Float[np.ndarray, "dimension dimension"]]:
    """The mean and covariance of latent draws. They are of order 1, so plain sums are stable."""
    means = of_sample(Partial(_moments), latent)["moments"][1:] / latent.shape[1]
    return means[:, 0], means[:, 1:] - np.outer(means[:, 0], means[:, 0])
