"""From a model and its data to the whitened problem; and the densities at given coefficients."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from .._base.arrays import Array, Scalar, floats, is_traced, joined, namespace, on_any_promotion
from .._base.errors import InputError
from .._base.memo import memoised
from .._base.struct import altered
from .._data.dataset_core import DatasetCore
from .._device.linalg import cholesky, lower_inverse
from .._expansion.bgl_core import BGLCore
from .._inputs.dataset import Dataset
from .._inputs.model import BGL, bgl_core, matched
from .._sampling.envelope.factors import factorised
from .._sampling.problem import Problem
from .._sampling.soft import penalty


class Whitened(NamedTuple):
    """A likelihood exp(log_norm - |matrix @ x - target|^2 / 2)."""

    matrix: Float[Array, "rows size"]
    target: Float[Array, " rows"]
    log_norm: Scalar

    def __call__(self, x: Float[Array, "*batch size"]) -> Float[Array, " *batch"]:
        return self.log_norm - ((x @ self.matrix.T - self.target) ** 2).sum(axis=-1) / 2


def whiten(covariance: Float[Array, "rows rows"], columns: Any) -> tuple[Any, Scalar]:
    """L^-1 times each array in `columns`, where L L^T is the covariance; and the Gaussian's log
    normalisation.
    """
    covariance = floats(covariance)
    if len(covariance) == 0:
        return columns, np.float64(0)
    xp = namespace(covariance)
    try:
        root = cholesky(covariance)
    except np.linalg.LinAlgError:
        raise InputError(
            "The covariance is not positive definite. Build a new Dataset from it to see why."
        ) from None
    if len(root) < 300 or is_traced(root, columns):
        # A small one is not worth importing SciPy for; and a product is safe under vmap.
        inverse = lower_inverse(root)
        solved = jax.tree.map(lambda part: inverse @ part, columns)
    else:
        from scipy.linalg import solve_triangular

        solved = jax.tree.map(
            lambda part: solve_triangular(root, part, lower=True, check_finite=False), columns
        )
    log_norm = -xp.log(xp.diagonal(root)).sum() - len(root) / 2 * np.log(2 * np.pi)
    return solved, log_norm


@memoised
def _design(
    model: BGLCore, data: DatasetCore, monomial: bool
) -> tuple[Float[Array, "rows size"], Scalar]:
    return data.design(model, monomial), data.log_jacobian(model)


@memoised
def whitened(model: BGLCore, data: DatasetCore, monomial: bool = False) -> Whitened:
    """The likelihood of data that are all points. The model must be able to predict them."""
    places = altered(data, value=None, covariance=None, origins=())
    design, log_jacobian = _design(model, places, monomial)
    (matrix, target), log_norm = whiten(data.covariance, (design, floats(data.value)))
    return Whitened(matrix, target, log_norm + log_jacobian)


def gaussian_prior(model: BGLCore, monomial: bool = False) -> Whitened:
    """The optional Gaussian prior, not normalised; without one, no rows."""
    if model.prior is None:
        return Whitened(np.zeros((0, model.layout.size)), np.zeros(0), np.float64(0))
    matrix, target = model.prior.rows(model.layout)
    return Whitened(matrix if monomial else matrix @ model.to_monomial(), target, np.float64(0))


def problem_of(model: BGLCore, *factors: Whitened) -> Problem:
    """The prior times `factors`, in orthonormal coefficients."""
    parts = (*factors, gaussian_prior(model))
    # Where only the values of the data are traced, the matrix stays in NumPy.
    matrix = joined([part.matrix for part in parts])
    target = joined([part.target for part in parts])
    return factorised(Problem(matrix, target, model.region()))


def points_only(model: BGL, data: Dataset, what: str) -> tuple[BGLCore, DatasetCore]:
    """As `matched`, for a call that takes linear data only."""
    expansion, measured = matched(model, data)
    if not measured.is_linear:
        raise InputError(
            f"{what} takes form-factor values only. Leave out spectra and ratios; `sample` fits"
            " those."
        )
    return expansion, measured


@on_any_promotion
def log_likelihood(model: BGL, data: Dataset, coefficients: Any) -> Array:
    """The normalised Gaussian log likelihood at monomial `coefficients`.

    It is -chi^2/2 - log det(2 pi C)/2, for the covariance C and the chi^2 of the paper's equation
    3.3.

    It is differentiable in the coefficients, the data and the channels' constants.

    Returns:
        One number for each set of coefficients.

    Raises:
        InputError: If the data hold spectra or ratios, or the coefficients have other lengths than
            the model's.

    Examples:
        >>> mean = {name: draws.mean(axis=0) for name, draws in fit.coefficients.items()}
        >>> print(f"{bff.log_likelihood(model, data, mean):.0f}")
        31
    """
    expansion, measured = points_only(model, data, "log_likelihood")
    return whitened(expansion, measured, monomial=True)(expansion.layout.join(coefficients))


@on_any_promotion
def log_posterior(model: BGL, data: Dataset, coefficients: Any) -> Array:
    """The log likelihood plus any Gaussian prior, up to a constant; -inf outside hard unitarity
    bounds.

    The Gaussian prior is exp(-(a - a_p)^T M (a - a_p)/2), the paper's equation 3.13.

    The linear constraints are the caller's to keep: see `BGL.constraint_matrix` and
    `bffjax.numpyro`.

    Returns:
        One number for each set of coefficients.

    Raises:
        InputError: As `log_likelihood` does, or if the order is too high to test the bounds on
            monomial coefficients.

    Examples:
        >>> print(bff.log_posterior(model, data, {"f+": [9, 0, 0, 0, 0], "f0": [0, 0, 0, 0, 0]}))
        -inf
    """
    expansion = bgl_core(model)
    rounding = expansion.norm_rounding("log_posterior")
    a = expansion.layout.join(coefficients)
    density = log_likelihood(model, data, a) + gaussian_prior(expansion, monomial=True)(a)
    xp = namespace(density, model)
    sums = xp.stack(list(expansion.norms(a).values()), axis=-1)
    density = density - penalty(sums, expansion.soft) / 2
    density = xp.where(xp.isnan(rounding), np.nan, density)
    is_outside = (sums.max(axis=-1) > 1 + 1e-12 + rounding) & (expansion.soft is None)
    return xp.where(is_outside, -np.inf, density)[()]
