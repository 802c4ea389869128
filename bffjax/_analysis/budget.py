"""The error budget: where each observable's variance comes from."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.activity import doing
from .._base.errors import InputError
from .._data.dataset_core import DatasetCore
from .._fitting.joint.target import joint_target, row_order
from .._fitting.likelihood import whitened
from .._fitting.posterior import Posterior, finished_core
from .._fitting.posterior_core import PosteriorCore
from .._observables.standard import average_weight, with_average
from .predictions import standard_observables


def _covariances(data: DatasetCore) -> dict[str, np.ndarray]:
    """The data's covariance, as a sum of named parts."""
    parts: dict[str, np.ndarray] = {}
    for origin, span in data.spans():
        own = {f"{origin.label}: {name}": part for name, part in origin.components.items()}
        for name, part in (own or {origin.label: data.covariance[span, span]}).items():
            parts.setdefault(name, np.zeros_like(data.covariance))[span, span] = part
    cross = data.covariance.copy()
    for _, span in data.spans():
        cross[span, span] = 0
    return parts | ({"correlations between sets": cross} if cross.any() else {})


def _slopes(fit: PosteriorCore, deviations: np.ndarray) -> np.ndarray:
    """(rows, quantities): J = Cov(d log L / d data, quantity), from (n, quantities) draws less
    their means.

    It is what jax.grad of a mean estimates too, here without a transformation.
    """
    fit = fit.take(slice(None))
    data = fit.data
    chunks = [slice(i, i + 4096) for i in range(0, fit.n, 4096)]
    if data.is_linear:
        order = np.arange(len(data))
        rows = whitened(fit.model, data).matrix @ fit.transform
        summed = rows @ sum(
            fit.latent[:, chunk].astype(float) @ deviations[chunk] for chunk in chunks
        )
    else:
        target = joint_target(fit.model, data).through(fit.offset, fit.transform)
        order = row_order(data, target.predictors)
        summed = 0.0
        for chunk in chunks:
            some = fit.take(chunk)
            summed += (
                target.residuals(target.theta_at(some.latent, some.parameters))[: len(data)]
                @ deviations[chunk]
            )
    root = np.linalg.cholesky(data.covariance[np.ix_(order, order)])
    return np.linalg.solve(root.T, summed / fit.n)[np.argsort(order)]


def _nuisance_share(fit: PosteriorCore, deviations: np.ndarray) -> np.ndarray:
    """The variance that the nuisance parameters of a joint fit cause, through their priors."""
    if not fit.parameters:
        return np.zeros(deviations.shape[1])
    target = joint_target(fit.model, fit.data)
    pulls = [
        fit.parameters[name] / error
        for name, (_, error) in zip(target.nuisances, target.nuisance_values, strict=True)
    ]
    return np.sum((np.reshape(pulls, (-1, fit.n)) @ deviations / fit.n) ** 2, axis=0)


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

    Examples:
        >>> parts = bff.error_budget(fit)["R"]
        >>> print(f"{parts['undetermined coefficients'] / parts['total']:.0%}")
        87%
    """
    fit = finished_core(posterior, "An error budget")
    if fit.method == "resampled" or not len(fit.data):
        raise InputError("An error budget needs a fit to data, as `sample` returns it.")
    if values is None:
        values = standard_observables(fit, experimental_errors)
        inner = with_average(standard_observables(fit, False, False), average_weight(values))
        ckm = {name: draws for name, draws in fit.parameters.items() if name.startswith("V")}
        inner = ckm | inner
        values = ckm | with_average(values)
    else:
        inner = values = {name: np.asarray(draws, float) for name, draws in values.items()}
    if any(np.shape(draws) != (fit.n,) for draws in values.values()):
        raise InputError(f"Each quantity needs one value for each of the {fit.n} draws.")

    deviations = np.column_stack([draws - draws.mean() for draws in inner.values()])
    slopes = _slopes(fit, deviations)
    nuisances = _nuisance_share(fit, deviations)
    parts = _covariances(fit.data)
    budget = {}
    for (name, draws), slope, nuisance in zip(inner.items(), slopes.T, nuisances, strict=True):
        shares = {label: float(slope @ part @ slope) for label, part in parts.items()}
        total = float(values[name].var())
        own = float(draws.var() - nuisance)
        shares["undetermined coefficients"] = own - sum(shares.values())
        budget[name] = shares | {"external inputs": total - own, "total": total}
    return budget
