"""The error budget: where each observable's variance comes from."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from .._base.activity import doing
from .._base.arrays import Array
from .._base.errors import InputError
from .._data.dataset_core import DatasetCore
from .._fitting.joint.building import joint_target, row_order
from .._fitting.likelihood import whitened
from .._fitting.posterior import Posterior, finished_core
from .._fitting.posterior_core import PosteriorCore
from .._observables.averages import average_weight, with_average
from .._observables.parameters import elements_among
from .predictions import standard_observables

_CHUNK = 4096


def _covariances(data: DatasetCore) -> dict[str, Float[np.ndarray, "rows rows"]]:
    """The data's covariance, as a sum of named parts."""
    parts: dict[str, np.ndarray] = {}
    between_sets = np.array(data.covariance)
    for origin, span in data.spans():
        blocks = {f"{origin.label}: {name}": part for name, part in origin.components.items()}
        blocks = blocks or {origin.label: data.covariance[span, span]}
        for name, block in blocks.items():
            part = parts.setdefault(name, np.zeros_like(data.covariance))
            part[span, span] = block
        between_sets[span, span] = 0
    if between_sets.any():
        parts["correlations between sets"] = between_sets
    return parts


def _slopes(
    fit: PosteriorCore, deviations: Float[np.ndarray, "n quantities"]
) -> Float[np.ndarray, "rows quantities"]:
    """J = Cov(d log L / d data, quantity), from draws less their means.

    It is what jax.grad of a mean estimates too, here without a transformation.
    """
    fit = fit.take(slice(None))
    data = fit.data
    chunks = [slice(i, i + _CHUNK) for i in range(0, fit.n, _CHUNK)]

    # The sum over the draws of each whitened residual times each deviation.
    if data.is_linear:
        order = np.arange(len(data))
        rows = whitened(fit.model, data).matrix @ fit.transform
        with_latent = sum(fit.latent[:, part].astype(float) @ deviations[part] for part in chunks)
        products = rows @ with_latent
    else:
        target = joint_target(fit.model, data).through(fit.offset, fit.transform)
        order = row_order(data, target.predictors)
        products = np.zeros((len(data), deviations.shape[1]))
        for part in chunks:
            some = fit.take(part)
            residuals = target.residuals(target.theta_at(some.latent, some.parameters))
            products += residuals[: len(data)] @ deviations[part]

    # With C = L L^T, d log L / d data is L^-T times the whitened residuals.
    root = np.linalg.cholesky(data.covariance[np.ix_(order, order)])
    slopes = np.linalg.solve(root.T, products / fit.n)
    return slopes[np.argsort(order)]


def _nuisance_share(
    fit: PosteriorCore, deviations: Float[np.ndarray, "n quantities"]
) -> Float[np.ndarray, " quantities"]:
    """The variance that the nuisance parameters of a joint fit cause, through their priors."""
    if not fit.parameters:
        return np.zeros(deviations.shape[1])
    nuisances = joint_target(fit.model, fit.data).nuisances
    pulls = [fit.parameters[each.name] / each.prior[1] for each in nuisances]
    covariances = np.reshape(pulls, (-1, fit.n)) @ deviations / fit.n
    return np.sum(covariances**2, axis=0)


def _observables(
    fit: PosteriorCore, experimental: bool
) -> tuple[dict[str, Array], dict[str, Array]]:
    """As they are reported; and with the inputs held fixed that are not part of the fit."""
    varied = standard_observables(fit, experimental)
    held = standard_observables(fit, experimental=False, eta=False)
    weight = average_weight(varied)
    elements = elements_among(fit.parameters)
    return elements | with_average(varied, weight), elements | with_average(held, weight)


@doing("making the error budget")
def error_budget(
    posterior: Posterior,
    values: Mapping[str, Any] | None = None,
    *,
    experimental_errors: bool = True,
) -> dict[str, dict[str, float]]:
    """Each observable's variance, split into parts that add up to its "total".

    A data set, or one of its error components, with covariance C gives J C J^T, where J is the
    derivative of the posterior mean by the data values. "external inputs" are eta_EW, lifetimes and
    LHCb's. The rest is due to "undetermined coefficients": it would remain with exact data, and
    includes any non-linearity.

    Args:
        values: Draws of your own quantities by name, each (n,), in place of the standard
            observables.

    Returns:
        For each observable, the variance by its source.

    Raises:
        InputError: If the fit has no data, or a quantity lacks one value for each draw.

    Examples:
        >>> parts = bff.error_budget(fit)["R"]
        >>> print(f"{parts['undetermined coefficients'] / parts['total']:.0%}")
        87%
    """
    fit = finished_core(posterior, "An error budget")
    if fit.method == "resampled" or not len(fit.data):
        raise InputError("An error budget needs a fit to data, as `sample` returns it.")
    if values is None:
        varied, held = _observables(fit, experimental_errors)
    else:
        varied = held = {name: np.asarray(draws, float) for name, draws in values.items()}
    if any(np.shape(draws) != (fit.n,) for draws in varied.values()):
        raise InputError(f"Each quantity needs one value for each of the {fit.n} draws.")

    deviations = np.column_stack([draws - draws.mean() for draws in held.values()])
    slopes = _slopes(fit, deviations)
    from_nuisances = _nuisance_share(fit, deviations)
    parts = _covariances(fit.data)
    budget = {}
    for column, name in enumerate(held):
        slope = slopes[:, column]
        shares = {label: float(slope @ part @ slope) for label, part in parts.items()}
        total = float(varied[name].var())
        internal = float(held[name].var() - from_nuisances[column])
        shares["undetermined coefficients"] = internal - sum(shares.values())
        shares["external inputs"] = total - internal
        budget[name] = shares | {"total": total}
    return budget
