"""A fit as plain values: the object that `--json` prints, and from which all tables are made."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._base.activity import doing
from .._base.arrays import Array, Scalar
from .._base.plain import jsonable
from .._base.version import __version__
from .._data.bins.angular import SIGNS
from .._data.covariance import correlation_of
from .._data.dataset_core import DatasetCore
from .._expansion.bgl_core import BGLCore
from .._fitting.exact import Sampler
from .._fitting.frequentist import highest_order_fit
from .._fitting.joint.mixture.peaks import peaks_in
from .._fitting.least_squares import LeastSquares
from .._fitting.posterior import Posterior, finished_core
from .._fitting.posterior_core import CoefficientMoments
from .._fitting.remarks import fit_warnings
from .._sampling.kernel.random import Key
from .by_bin import BinnedCKM, binned_ckm, lattice_only
from .estimates import FitEstimates, estimates_of
from .results import (
    Coefficients,
    ElementByBin,
    FitSummary,
    FrequentistFit,
    Matrix,
    Points,
    Provenance,
    Values,
)

FORMAT_VERSION = 1


class Findings(NamedTuple):
    """What the draws gave, whether they were held in memory or streamed."""

    n: int
    moments: CoefficientMoments
    estimates: FitEstimates
    acceptance: Scalar
    log_evidence: Scalar
    log_evidence_error: Scalar
    diagnostics: dict[str, Scalar]
    kernel: str


def _coefficients(
    model: BGLCore, moments: CoefficientMoments, basis: Float[Array, "size size"], count: float
) -> dict[str, Coefficients]:
    mean, covariance = moments.of(basis)
    std = np.sqrt(np.maximum(np.diagonal(covariance), 0))
    mean_error = std / math.sqrt(count)
    return {
        term.name: {
            "mean": mean[term.span].tolist(),
            "std": std[term.span].tolist(),
            "mean_error": mean_error[term.span].tolist(),
        }
        for term in model.layout.terms
    }


def _correlation(covariance: Float[Array, "size size"]) -> Matrix:
    """A coefficient that the constraints fix has none."""
    with np.errstate(all="ignore"):
        return jsonable(np.clip(correlation_of(covariance), -1, 1))


def points_summary(points: DatasetCore) -> Points:
    """For points in q2."""
    return {
        "channel": [str(row.channel) for row in points.point_rows],
        "form_factor": [row.name for row in points.point_rows],
        "q2": jsonable(points.at),
        "mean": jsonable(points.value),
        "std": jsonable(points.error),
        "correlation": _correlation(points.covariance),
    }


def _frequentist(fit: LeastSquares) -> FrequentistFit:
    coefficients: dict[str, Values] = {
        name: {"mean": jsonable(mean), "std": jsonable(fit.errors[name])}
        for name, mean in fit.coefficients.items()
    }
    numbers: FrequentistFit = {
        "chi2": float(fit.chi2),
        "dof": int(fit.dof),
        "p_value": float(fit.p_value),
        "order": fit.order,
        "coefficients": coefficients,
    }
    if fit.chi2_by_set:
        numbers["parameters"] = {
            name: {"mean": mean, "std": std} for name, (mean, std) in fit.parameters.items()
        }
        numbers["chi2_by_set"] = {
            label: {"chi2": chi2, "points": n} for label, (chi2, n) in fit.chi2_by_set.items()
        }
    return numbers


def _by_bin(element: BinnedCKM) -> ElementByBin:
    return {
        "label": element.label,
        "name": element.name,
        "variable": element.variable,
        "bins": element.bins.tolist(),
        "mean": element.draws.mean(axis=0).tolist(),
        "std": element.draws.std(axis=0).tolist(),
    }


def seed_of(key: Key) -> int:
    return int(key[0]) << 32 | int(key[1])


def provenance(model: BGLCore, data: DatasetCore) -> Provenance:
    return {
        "notes": [note for origin in data.origins for note in origin.notes],
        "data": [{"label": o.label, "source": o.source, "points": o.size} for o in data.origins],
        "changes": data.changes,
        "model": model.to_dict(),
        "conventions": {"AFB": SIGNS["AFB"]},
        "bffjax": __version__,
        "format_version": FORMAT_VERSION,
    }


class Context(Provenance):
    """The part of a summary that needs no draws."""

    frequentist: FrequentistFit | None
    frequentist_lower_order: FrequentistFit | None
    seed: int
    key: list[int]


@doing("making the frequentist fit")
def context(model: BGLCore, data: DatasetCore, key: Key) -> Context:
    least_squares = highest_order_fit(model, data)
    numbers = None if least_squares is None else _frequentist(least_squares)
    has_own_order = numbers is not None and numbers["order"] == model.order
    return {
        "frequentist": numbers if has_own_order else None,
        "frequentist_lower_order": None if has_own_order else numbers,
        "seed": seed_of(key),
        "key": [int(word) for word in key],
        **provenance(model, data),
    }


def summarise(
    model: BGLCore,
    data: DatasetCore,
    key: Key,
    sampler: Sampler,
    experimental_errors: bool,
    findings: Findings,
) -> FitSummary:
    """The keys that a fit and a run share."""
    n, moments, estimates, *_ = findings
    diagnostics = findings.diagnostics
    effective = float(diagnostics.get("ess", n))
    monomial = model.to_monomial()
    orthonormal = np.eye(model.layout.size)
    numbers: FitSummary = {
        "n": n,
        "order": model.order,
        "method": sampler.method,
        "sigma": jsonable(sampler.sigma),
        "precision": sampler.precision,
        "positive": list(sampler.positive),
        "kernel": findings.kernel,
        "experimental_errors": experimental_errors,
        "acceptance": float(findings.acceptance),
        "log_evidence": float(findings.log_evidence),
        "log_evidence_error": float(findings.log_evidence_error),
        "coefficients": _coefficients(model, moments, monomial, effective),
        "coefficient_correlation": _correlation(moments.of(monomial)[1]),
        "orthonormal_coefficients": _coefficients(model, moments, orthonormal, effective),
        "observables": estimates.observables,
        "derived": estimates.derived,
        "saturation": estimates.saturation,
        "warnings": fit_warnings(model, data, sampler.method, n, diagnostics, estimates.parameters),
        **context(model, data, key),
    }
    if diagnostics:
        numbers["diagnostics"] = jsonable(diagnostics)
        numbers["parameters"] = estimates.parameters
        numbers["peaks"] = peaks_in(diagnostics)
    if any(row.absolute for row in data.bins):
        elements = binned_ckm(lattice_only(key, model, data), data.spectra())
        numbers["ckm_by_bin"] = [_by_bin(element) for element in elements]
    return numbers


@doing("computing the observables")
def summary(posterior: Posterior, *, experimental_errors: bool = True) -> FitSummary:
    """Means, errors, the frequentist fit and any warnings.

    Args:
        experimental_errors: Whether LHCb's inputs to `Vub_low` and `Vub_high` vary.

    Returns:
        A dict of plain values, with the keys of `bffjax fit --json`.

    Raises:
        InputError: If the posterior is traced, is a batch, or is that of a fit that failed.

    Examples:
        >>> print(f"{bff.summary(fit)['observables']['R']['mean']:.2f}")
        0.71
    """
    fit = finished_core(posterior, "A summary")
    effective = float(fit.diagnostics.get("ess", fit.n))
    findings = Findings(
        n=fit.n,
        moments=fit.moments(),
        estimates=estimates_of(fit, experimental_errors, effective),
        acceptance=fit.acceptance,
        log_evidence=fit.log_evidence,
        log_evidence_error=fit.log_evidence_error,
        diagnostics=fit.diagnostics,
        kernel=fit.kernel,
    )
    sampler = Sampler(fit.method, fit.sigma, fit.precision, fit.positive)
    return jsonable(summarise(fit.model, fit.data, fit.key, sampler, experimental_errors, findings))
