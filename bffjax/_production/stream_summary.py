"""The summary of a streamed run, from its sums."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._analysis.summary import Findings, Summary, estimate, jsonable, summarise
from .._observables.lhcb import weight_of_low
from .._observables.standard import average_names
from .._sampling import statistics
from .._sampling.blocks import Tally
from .._sampling.linear import CoefficientMoments
from .streaming import Calibration, Job, Sums

QUANTILES = np.array([0.00135, 0.02275, 0.15866, 0.5, 0.84134, 0.97725, 0.99865])
_BAND_POINTS = 41


def coefficient_moments(calibration: Calibration, sums: Sums, n: int) -> CoefficientMoments:
    mean = sums["latent"] / n
    covariance = sums["latent_products"] / n - np.outer(mean, mean)
    return CoefficientMoments(calibration.offset, calibration.transform, mean, covariance)


def _bands(job: Job, moments: CoefficientMoments, n: int) -> dict[str, Any]:
    """Form factors are linear in the draws, so their moments follow exactly from the latent ones."""
    found = {}
    for term in job.model.layout.terms:
        q2 = np.linspace(0, job.model.channels[term.channel].t_minus, _BAND_POINTS)
        mean, covariance = moments.of(job.model.rows(term.name, q2))
        variance = np.diagonal(covariance)
        found[term.name] = {"q2": q2} | estimate(mean, variance, 3 * variance**2, n)
    return found


def _streamed(job: Job, calibration: Calibration, sums: Sums, n: int) -> dict[str, Any]:
    standard, layout = statistics.Standardisation(calibration.shift, calibration.scale), job.model.layout
    mean, variance, fourth = statistics.central_moments(sums["powers"], n, standard)
    first = layout.size + len(layout.bounds)
    centre, scale = sums["powers"][0, first:] / n, calibration.scale[first:]
    covariance = (sums["products"] / n - np.outer(centre, centre)) * np.outer(scale, scale)
    weight_error = np.zeros_like(mean)
    if names := average_names(calibration.observables):
        # Vub_full was streamed with the pilot's weight. Its mean and covariances follow exactly for the final one.
        low, high, full = (calibration.observables.index(name) for name in names)
        weight, mix = weight_of_low(covariance[low, low], covariance[high, high]), np.eye(len(covariance))
        mix[full] = weight * mix[low] + (1 - weight) * mix[high]
        mean[first:], covariance = mix @ mean[first:], mix @ covariance @ mix.T
        fourth[first + full] *= (covariance[full, full] / variance[first + full]) ** 2
        variance[first + full] = covariance[full, full]
        noise = np.sqrt(max(fourth[first + low] / variance[first + low] ** 2 - 1, 0) / n)
        weight_error[first + full] = weight * (1 - weight) * noise * abs(mean[first + low] - mean[first + high])
    columns = estimate(mean, variance, fourth, n)
    columns["mean_error"] = np.hypot(columns["mean_error"], weight_error)
    columns["quantiles"], columns["quantile_errors"] = statistics.quantiles(sums["histogram"], QUANTILES, standard)

    def named(names: Iterable[str], start: int) -> dict[str, Any]:
        return {name: {key: part[start + i] for key, part in columns.items()} for i, name in enumerate(names)}

    return {
        "coefficients": {t.name: {key: part[t.span] for key, part in columns.items()} for t in layout.terms},
        "saturation": named(job.model.bounds, layout.size),
        "observables": named(calibration.observables, first),
        "function": named(calibration.own, first + len(calibration.observables)),
        "observable_covariance": covariance,
        "quantile_levels": QUANTILES,
    }


def stream_summary(job: Job, calibration: Calibration, sums: Sums, n: int) -> Summary:
    tally, moments = Tally(*sums["tally"]), coefficient_moments(calibration, sums, n)
    findings = Findings(
        n=n,
        effective=n,
        moments=moments,
        observables={},
        saturation={},
        acceptance=tally.acceptance,
        log_evidence=calibration.log_evidence[0] + np.log(tally.acceptance),
        log_evidence_error=np.hypot(calibration.log_evidence[1], tally.relative_error),
    )
    found = summarise(job.model, job.data, job.key, job.sampler, job.experimental_errors, findings)
    found |= {"covariance": moments.of(job.model.to_monomial())[1], "bands": _bands(job, moments, n)}
    return jsonable(found if job.moments_only else found | _streamed(job, calibration, sums, n))
