"""A fit as plain values: the object that `--json` prints, and from which all tables are made."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.version import __version__
from .._data.dataset import Dataset
from .._expansion.model import BGL
from .._fitting.frequentist import LeastSquares, highest_order_fit
from .._fitting.posterior import Posterior, concrete
from .._fitting.remarks import fit_warnings
from .._sampling.linear import moments
from .by_bin import ckm_by_bin
from .predictions import observables

FORMAT_VERSION = 1


def jsonable(value: Any) -> Any:
    """`value` with arrays as lists, and None for NaN, which JSON lacks."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def estimate(mean: Any, variance: Any, fourth: Any, count: float) -> dict[str, Any]:
    """A mean and a standard deviation with their Monte Carlo errors, from central moments of `count` draws."""
    std = np.sqrt(np.maximum(variance, 0))
    spread = np.sqrt(np.maximum(fourth - variance**2, 0) / count) / np.maximum(2 * std, 1e-300)
    return {"mean": mean, "std": std, "mean_error": std / math.sqrt(count), "std_error": spread}


def _of_draws(draws: np.ndarray, count: float) -> dict[str, Any]:
    squares = draws - (mean := draws.mean())
    squares *= squares
    return estimate(mean, squares.mean(), np.mean(squares * squares), count)


def mapped_moments(rows: np.ndarray, offset: Any, transform: Any, latent: tuple[Any, Any]) -> tuple[Any, Any]:
    """The mean and covariance of `rows` @ b, from those of the latent draws."""
    through = rows @ transform
    return rows @ offset + through @ latent[0], through @ latent[1] @ through.T


def by_name(model: BGL, mean: np.ndarray, covariance: np.ndarray, count: float) -> dict[str, Any]:
    std = np.sqrt(np.maximum(np.diagonal(covariance), 0))
    columns = {"mean": mean, "std": std, "mean_error": std / math.sqrt(count)}
    return {term.name: {key: part[term.span] for key, part in columns.items()} for term in model._layout.terms}


def _least_squares(fit: LeastSquares | None) -> dict[str, Any] | None:
    if fit is None:
        return None
    found = {"chi2": fit.chi2, "dof": fit.dof, "p_value": fit.p_value, "order": fit.order}
    found["coefficients"] = {name: {"mean": part, "std": fit.errors[name]} for name, part in fit.coefficients.items()}
    if fit.chi2_by_set:
        found["parameters"] = {name: {"mean": x, "std": error} for name, (x, error) in fit.parameters.items()}
        found["chi2_by_set"] = {name: {"chi2": x, "points": count} for name, (x, count) in fit.chi2_by_set.items()}
    return found


def context(model: BGL, data: Dataset, key: np.ndarray) -> dict[str, Any]:
    """The part of a summary that needs no draws."""
    fit = highest_order_fit(model, data)
    own = fit is not None and fit.order == model.order
    return {
        "frequentist": _least_squares(fit) if own else None,
        "frequentist_lower_order": None if own else _least_squares(fit),
        "notes": [note for origin in data._all_origins() for note in origin.notes],
        "data": [{"label": o.label, "source": o.source, "points": o.size} for o in data._all_origins()],
        "model": model.to_dict(),
        "seed": int(key[0]) << 32 | int(key[1]),
        "bffjax": __version__,
        "format_version": FORMAT_VERSION,
    }


def summary(posterior: Posterior, *, experimental_errors: bool = True) -> dict[str, Any]:
    """Means, errors, the frequentist fit and any warnings, with the keys of `bffjax fit --json`."""
    posterior = concrete(posterior, "A summary")
    model, count = posterior.model, float(posterior.diagnostics.get("ess", posterior.n))
    draws = (posterior._offset, posterior._transform, moments(posterior._latent))
    values = observables(posterior, experimental_errors=experimental_errors)
    found = {
        "n": posterior.n,
        "order": model.order,
        "method": posterior.method,
        "sigma": posterior._sigma,
        "precision": posterior._precision,
        "experimental_errors": experimental_errors,
        "acceptance": posterior.acceptance,
        "log_evidence": posterior.log_evidence,
        "log_evidence_error": posterior.log_evidence_error,
        "coefficients": by_name(model, *mapped_moments(model._to_monomial(), *draws), count),
        "orthonormal_coefficients": by_name(model, *mapped_moments(np.eye(model._layout.size), *draws), count),
        "observables": {name: _of_draws(x, count) for name, x in values.items()},
        "saturation": {name: _of_draws(x, count) for name, x in posterior.saturation.items()},
        "warnings": fit_warnings(posterior),
    }
    if posterior.diagnostics:
        found["diagnostics"] = posterior.diagnostics
        found["parameters"] = {name: _of_draws(x, count) for name, x in posterior.parameters.items()}
    if any(each.absolute for each in posterior.data._spectra):
        found["ckm_by_bin"] = [
            {k: v for k, v in each._asdict().items() if k != "draws"}
            | {"mean": each.draws.mean(0), "std": each.draws.std(0)}
            for each in ckm_by_bin(posterior)
        ]
    return jsonable(found | context(model, posterior.data, posterior._key))
