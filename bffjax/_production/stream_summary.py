"""The summary of a streamed run, from its sums."""

from typing import Any

import numpy as np

from .._analysis.summary import by_name, context, estimate, jsonable, mapped_moments
from .._fitting.frequentist import highest_order_fit
from .._fitting.remarks import data_warnings
from .._observables.lhcb import weight_of_low
from .._observables.standard import average_names
from .._sampling import statistics
from .._sampling.blocks import Tally
from .streaming import Calibration, Job, Sums

QUANTILES = np.array([0.00135, 0.02275, 0.15866, 0.5, 0.84134, 0.97725, 0.99865])
_BAND_POINTS = 41


def latent_moments(sums: Sums, n: int) -> tuple[np.ndarray, np.ndarray]:
    mean = sums["latent"] / n
    return mean, sums["latent_products"] / n - np.outer(mean, mean)


def _bands(job: Job, draws: tuple[Any, Any, Any], n: int) -> dict[str, Any]:
    """Form factors are linear in the draws, so their moments follow exactly from the latent ones."""
    found = {}
    for term in job.model._layout.terms:
        q2 = np.linspace(0, job.model.channels[term.channel].t_minus, _BAND_POINTS)
        mean, covariance = mapped_moments(job.model._rows(term.name, q2), *draws)
        variance = np.diagonal(covariance)
        found[term.name] = {"q2": q2} | estimate(mean, variance, 3 * variance**2, n)
    return found


def _streamed(job: Job, calibration: Calibration, sums: Sums, n: int) -> dict[str, Any]:
    standard, layout = statistics.Standardisation(calibration.shift, calibration.scale), job.model._layout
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

    def named(names: Any, start: int) -> dict[str, Any]:
        return {name: {key: part[start + i] for key, part in columns.items()} for i, name in enumerate(names)}

    return {
        "coefficients": {t.name: {key: part[t.span] for key, part in columns.items()} for t in layout.terms},
        "saturation": named(job.model.bounds, layout.size),
        "observables": named(calibration.observables, first),
        "function": named(calibration.own, first + len(calibration.observables)),
        "observable_covariance": covariance,
        "quantile_levels": QUANTILES,
    }


def stream_summary(job: Job, calibration: Calibration, sums: Sums, n: int) -> dict[str, Any]:
    model, tally = job.model, Tally(*sums["tally"])
    draws = (calibration.offset, calibration.transform, latent_moments(sums, n))
    monomial = mapped_moments(model._to_monomial(), *draws)
    orthonormal = mapped_moments(np.eye(model._layout.size), *draws)
    found = {
        "n": n,
        "order": model.order,
        **job.sampler._asdict(),
        "experimental_errors": job.experimental_errors,
        "acceptance": tally.acceptance,
        "log_evidence": calibration.log_evidence[0] + np.log(tally.acceptance),
        "log_evidence_error": np.hypot(calibration.log_evidence[1], tally.relative_error),
        "coefficients": by_name(model, *monomial, n),
        "orthonormal_coefficients": by_name(model, *orthonormal, n),
        "observables": {},
        "saturation": {},
        "covariance": monomial[1],
        "bands": _bands(job, draws, n),
        "warnings": data_warnings(model, job.data, highest_order_fit(model, job.data), orthonormal[0]),
    }
    streamed = {} if job.moments_only else _streamed(job, calibration, sums, n)
    return jsonable(found | streamed | context(model, job.data, job.key))
