"""The error budget: where each observable's variance comes from."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._fitting.fit import Fit
from .._fitting.likelihood import whitened
from .._fitting.posterior import Posterior, finished_fit
from .._observables.standard import average_weight, with_average
from .._sampling.linear import affine
from .predictions import standard_observables


def _covariances(fit: Fit) -> dict[str, np.ndarray]:
    """The data's covariance, as a sum of named parts."""
    data, parts = fit.data, dict[str, np.ndarray]()
    for origin, span in data.spans():
        own = {f"{origin.label}: {name}": part for name, part in origin.components.items()}
        for name, part in (own or {origin.label: data.covariance[span, span]}).items():
            parts.setdefault(name, np.zeros_like(data.covariance))[span, span] = part
    cross = data.covariance.copy()
    for _, span in data.spans():
        cross[span, span] = 0
    return parts | ({"correlations between sets": cross} if cross.any() else {})


def error_budget(
    posterior: Posterior, values: Mapping[str, Any] | None = None, *, experimental_errors: bool = True
) -> dict[str, dict[str, float]]:
    """Each observable's variance, split into parts that add up to its "total".

    A data set, or one of its error components, with covariance C gives J C J^T, where J is the derivative of
    the posterior mean by the data values. "external inputs" are eta_EW and experiment. The rest is due to
    "undetermined coefficients": it would remain with exact data, and includes any non-linearity.

    Args:
        values: Draws of your own quantities by name, each (n,), in place of the standard observables.
    """
    fit = finished_fit(posterior, "An error budget")
    if fit.method not in ("exact", "paper") or not len(fit.data):
        raise InputError("An error budget needs a fit to form-factor data alone, as `sample` returns it.")
    if values is None:
        values = standard_observables(fit, experimental_errors)
        inner = with_average(standard_observables(fit, False, False), average_weight(values))
        values = with_average(values)
    else:
        inner = values = {name: np.asarray(draws, float) for name, draws in values.items()}
    if any(np.shape(draws) != (fit.n,) for draws in values.values()):
        raise InputError(f"Each quantity needs one value for each of the {fit.n} draws.")

    # J = Cov(value, d log L / d data): what jax.grad of the mean estimates too, here without a transformation.
    design = np.linalg.solve(np.linalg.cholesky(fit.data.covariance).T, whitened(fit.model, fit.data).matrix)
    latent = affine(np.eye(len(fit.latent)), np.zeros(len(fit.latent)), fit.latent)
    parts, budget = _covariances(fit), {}
    for name, draws in inner.items():
        slope = design @ fit.transform @ ((draws - draws.mean()) @ latent) / fit.n
        shares = {label: float(slope @ part @ slope) for label, part in parts.items()}
        total = float(values[name].var())
        shares["undetermined coefficients"] = float(draws.var()) - sum(shares.values())
        budget[name] = shares | {"external inputs": total - float(draws.var()), "total": total}
    return budget
