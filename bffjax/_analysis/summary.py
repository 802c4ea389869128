"""A fit as plain values: the object that `--json` prints, and from which all tables are made."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array
from .._base.version import __version__
from .._data.angular import SIGNS
from .._data.measurements import Measurements
from .._expansion.expansion import Expansion
from .._fitting.exact import Sampler
from .._fitting.frequentist import highest_order_fit
from .._fitting.least_squares import LeastSquares
from .._fitting.posterior import Posterior, finished_fit
from .._fitting.remarks import fit_warnings
from .._sampling.linear import CoefficientMoments
from .by_bin import binned_ckm, lattice_only
from .predictions import all_observables

FORMAT_VERSION = 1

Summary = dict[str, Any]
Estimate = dict[str, Array]  # mean, std, mean_error and std_error


class Findings(NamedTuple):
    """What the draws gave, whether they were held in memory or streamed."""

    n: int
    moments: CoefficientMoments
    observables: dict[str, Estimate]
    saturation: dict[str, Estimate]
    acceptance: float
    log_evidence: float
    log_evidence_error: float
    parameters: dict[str, Estimate]
    diagnostics: dict[str, Array]


def jsonable(value: Any) -> Any:
    """`value` with arrays as lists, and None for NaN, which JSON lacks."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def estimate(mean: Array, variance: Array, fourth: Array, count: float) -> Estimate:
    """A mean and a standard deviation with their Monte Carlo errors, from central moments of `count` draws."""
    std = np.sqrt(np.maximum(variance, 0))
    spread = np.sqrt(np.maximum(fourth - variance**2, 0) / count) / np.maximum(2 * std, 1e-300)
    return {"mean": mean, "std": std, "mean_error": std / math.sqrt(count), "std_error": spread}


def _of_draws(draws: np.ndarray, count: float) -> Estimate:
    squares = draws - (mean := draws.mean())
    squares *= squares
    return estimate(mean, squares.mean(), np.mean(squares * squares), count)


def _by_name(model: Expansion, mean: np.ndarray, covariance: np.ndarray, count: float) -> dict[str, Any]:
    std = np.sqrt(np.maximum(np.diagonal(covariance), 0))
    columns = {"mean": mean, "std": std, "mean_error": std / math.sqrt(count)}
    return {term.name: {key: part[term.span] for key, part in columns.items()} for term in model.layout.terms}


def _least_squares(least: LeastSquares | None) -> dict[str, Any] | None:
    if least is None:
        return None
    found = {"chi2": least.chi2, "dof": least.dof, "p_value": least.p_value, "order": least.order}
    found["coefficients"] = {
        name: {"mean": part, "std": least.errors[name]} for name, part in least.coefficients.items()
    }
    if least.chi2_by_set:
        found["parameters"] = {name: {"mean": x, "std": error} for name, (x, error) in least.parameters.items()}
        found["chi2_by_set"] = {name: {"chi2": x, "points": count} for name, (x, count) in least.chi2_by_set.items()}
    return found


def provenance(model: Expansion, data: Measurements) -> dict[str, Any]:
    return {
        "notes": [note for origin in data.origins for note in origin.notes],
        "data": [{"label": o.label, "source": o.source, "points": o.size} for o in data.origins],
        "model": model.to_dict(),
        "conventions": {"AFB": SIGNS["AFB"]},
        "bffjax": __version__,
        "format_version": FORMAT_VERSION,
    }


def context(model: Expansion, data: Measurements, key: np.ndarray) -> dict[str, Any]:
    """The part of a summary that needs no draws."""
    least = highest_order_fit(model, data)
    own = least is not None and least.order == model.order
    return {
        "frequentist": _least_squares(least) if own else None,
        "frequentist_lower_order": None if own else _least_squares(least),
        "seed": int(key[0]) << 32 | int(key[1]),
        "key": [int(word) for word in key],
        **provenance(model, data),
    }


def summarise(
    model: Expansion, data: Measurements, key: np.ndarray, sampler: Sampler, experimental_errors: bool, found: Findings
) -> Summary:
    """The keys that a fit and a run share. The values are still arrays."""
    effective = float(found.diagnostics.get("ess", found.n))
    means = {name: each["mean"] for name, each in found.parameters.items()}
    shared = {
        "n": found.n,
        "order": model.order,
        **sampler._asdict(),
        "experimental_errors": experimental_errors,
        "acceptance": found.acceptance,
        "log_evidence": found.log_evidence,
        "log_evidence_error": found.log_evidence_error,
        "coefficients": _by_name(model, *found.moments.of(model.to_monomial()), effective),
        "orthonormal_coefficients": _by_name(model, *found.moments.of(np.eye(model.layout.size)), effective),
        "observables": found.observables,
        "saturation": found.saturation,
        "warnings": fit_warnings(model, data, sampler.method, found.n, found.diagnostics, means),
    }
    if found.diagnostics:
        shared |= {"diagnostics": found.diagnostics, "parameters": found.parameters}
    if any(row.absolute for row in data.bins):
        shared["ckm_by_bin"] = [
            {k: v for k, v in each._asdict().items() if k != "draws"}
            | {"mean": each.draws.mean(0), "std": each.draws.std(0)}
            for each in binned_ckm(lattice_only(key, model, data), data.spectra())
        ]
    return shared | context(model, data, key)


def summary(posterior: Posterior, *, experimental_errors: bool = True) -> dict[str, Any]:
    """Means, errors, the frequentist fit and any warnings, with the keys of `bffjax fit --json`."""
    fit = finished_fit(posterior, "A summary")
    effective = float(fit.diagnostics.get("ess", fit.n))

    def estimates(values: Mapping[str, np.ndarray]) -> dict[str, Estimate]:
        return {name: _of_draws(draws, effective) for name, draws in values.items()}

    findings = Findings(
        n=fit.n,
        moments=fit.moments(),
        observables=estimates(all_observables(fit, experimental_errors)),
        saturation=estimates(fit.saturation()),
        acceptance=fit.acceptance,
        log_evidence=fit.log_evidence,
        log_evidence_error=fit.log_evidence_error,
        parameters=estimates(fit.parameters),
        diagnostics=fit.diagnostics,
    )
    sampler = Sampler(fit.method, fit.sigma, fit.precision)
    return jsonable(summarise(fit.model, fit.data, fit.key, sampler, experimental_errors, findings))
