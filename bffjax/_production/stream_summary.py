"""The summary of a streamed run, from its sums."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._analysis import statistics
from .._analysis.derived import derived_of
from .._analysis.summary import (
    Estimate,
    Findings,
    Summary,
    estimate,
    estimates_of,
    jsonable,
    summarise,
)
from .._fitting.exact import sample_exactly
from .._fitting.joint.sampling import sample_jointly
from .._fitting.posterior_core import CoefficientMoments, PosteriorCore
from .._observables.lhcb import weight_of_low
from .._observables.standard import average_names
from .._sampling.kernel.blocks import BLOCK, Tally
from .job import MOST_IN_FLOAT32, Calibration, Job, Sums
from .pooling import Pooled

QUANTILES = np.array([0.00135, 0.02275, 0.15866, 0.5, 0.84134, 0.97725, 0.99865])
_BAND_POINTS = 41
_MARGIN = 1e-6


def coefficient_moments(calibration: Calibration, sums: Sums, n: int) -> CoefficientMoments:
    weight = sums.get("weight", n)
    mean = sums["latent"] / weight
    covariance = sums["latent_products"] / weight - np.outer(mean, mean)
    return CoefficientMoments(calibration.offset, calibration.transform, mean, covariance)


def redrawn(job: Job, n: int) -> PosteriorCore:
    """The start of a run, drawn again."""
    draw = sample_exactly if job.data.is_linear else sample_jointly
    return draw(job.key, job.model, job.data, min(n, job.n), job.sampler).take(slice(None))


def _bands(job: Job, moments: CoefficientMoments, n: float) -> dict[str, Any]:
    """Form factors are linear in the draws, so their moments follow exactly from the
    latent ones.
    """
    found = {}
    for term in job.model.layout.terms:
        q2 = np.linspace(0, job.model.channels[term.channel].t_minus, _BAND_POINTS)
        mean, covariance = moments.of(job.model.rows(term.name, q2))
        variance = np.diagonal(covariance)
        found[term.name] = {"q2": q2} | estimate(mean, variance, 3 * variance**2, n)
    return found


def _histograms(sums: Sums, draws: int, effective: float) -> tuple[np.ndarray, np.ndarray]:
    """The two that `statistics.effective_counts` takes."""
    histogram = sums["histogram"] * (draws / sums["histogram"][0].sum())
    if "further_repeats" not in sums:  # of exact draws, or from before version 4 of the checkpoint
        return histogram, histogram * (draws / effective)
    further = sums["further_repeats"]
    total = max(sums["totals"][3] - draws, 0)
    return histogram, histogram + further * (total / (further[0].sum() + 1e-300))


def _streamed(
    job: Job, calibration: Calibration, sums: Sums, draws: int, effective: float
) -> dict[str, Any]:
    n = float(sums.get("weight", draws))  # of all draws together
    standard = statistics.Standardisation(calibration.shift, calibration.scale)
    layout = job.model.layout
    mean, variance, fourth = statistics.central_moments(sums["powers"], n, standard)
    first = layout.size + len(layout.bounds)
    centre = sums["powers"][0, first:] / n
    scale = calibration.scale[first:]
    covariance = (sums["products"] / n - np.outer(centre, centre)) * np.outer(scale, scale)
    weight_error = np.zeros_like(mean)
    if names := average_names(calibration.observables):
        # Vub_full was streamed with the pilot's weight. Its mean and covariances follow exactly for
        # the final one.
        low, high, full = (calibration.observables.index(name) for name in names)
        weight = weight_of_low(covariance[low, low], covariance[high, high])
        mix = np.eye(len(covariance))
        mix[full] = weight * mix[low] + (1 - weight) * mix[high]
        mean[first:] = mix @ mean[first:]
        covariance = mix @ covariance @ mix.T
        fourth[first + full] *= (covariance[full, full] / variance[first + full]) ** 2
        variance[first + full] = covariance[full, full]
        noise = np.sqrt(max(fourth[first + low] / variance[first + low] ** 2 - 1, 0) / effective)
        weight_error[first + full] = (
            weight * (1 - weight) * noise * abs(mean[first + low] - mean[first + high])
        )
    histogram, repeats = _histograms(sums, draws, effective)
    columns = estimate(mean, variance, fourth, *statistics.effective_counts(histogram, repeats))
    columns["mean_error"] = np.hypot(columns["mean_error"], weight_error)
    columns["quantiles"], columns["quantile_errors"] = statistics.quantiles(
        histogram, repeats, QUANTILES, standard
    )

    def named(names: Iterable[str], start: int) -> dict[str, Any]:
        return {
            name: {key: part[start + i] for key, part in columns.items()}
            for i, name in enumerate(names)
        }

    return {
        "coefficients": {
            t.name: {key: part[t.span] for key, part in columns.items()} for t in layout.terms
        },
        "saturation": named(job.model.bounds, layout.size),
        "observables": named(calibration.observables, first),
        "function": named(calibration.own, first + len(calibration.observables)),
        "observable_covariance": covariance,
        "quantile_levels": QUANTILES,
    }


def _parameters(calibration: Calibration, sums: Sums, effective: float) -> dict[str, Estimate]:
    if calibration.joint is None:
        return {}
    standard = statistics.Standardisation(calibration.joint.shift, calibration.joint.scale)
    columns = estimate(
        *statistics.central_moments(sums["parameter_powers"], float(sums["weight"]), standard),
        effective,
    )
    return {
        name: {key: part[i] for key, part in columns.items()}
        for i, name in enumerate(calibration.parameters)
    }


def _derived(job: Job, pooled: Pooled, share: float) -> dict[str, Estimate]:
    """A draw is worth `share`. A run that did not stream these quantities has them from its first
    block.
    """
    calibration, sums, n, *_ = pooled
    if "derived" not in sums:
        return estimates_of(first := redrawn(job, BLOCK), False, share * first.n)[1]
    names = derived_of(
        job.model, calibration.offset, calibration.transform, calibration.parameters
    ).names
    weight = sums["derived"][0, 0]
    plain = statistics.Standardisation(0.0, 1.0)
    moments = statistics.central_moments(sums["derived"][:, 1:], weight, plain)
    count = share * n * weight / sums.get("weight", n)
    return {
        name: estimate(mean, variance, fourth, count)
        for name, mean, variance, fourth in zip(names, *moments, strict=True)
    }


def _allow_for_margin(found: Summary, size: int) -> None:
    """The margin that float32 candidates keep from the bounds is a floor on the errors that it
    would show in.
    """
    for each in found["saturation"].values():
        each["mean_error"] = max(each["mean_error"], _MARGIN)
    found["log_evidence_error"] = max(found["log_evidence_error"], size / 2 * _MARGIN)


def stream_summary(job: Job, pooled: Pooled) -> Summary:
    calibration, sums, n, log_evidence, error = pooled
    tally = Tally(*sums["tally"])
    moments = coefficient_moments(calibration, sums, n)
    joint = calibration.joint
    diagnostics = joint.verdict.diagnostics(joint.ckm, n, sums["totals"]) if joint else {}
    effective = float(diagnostics.get("ess", n))
    parameters = _parameters(calibration, sums, effective)
    findings = Findings(
        n=n,
        moments=moments,
        observables={name: parameters[name] for name in (joint.ckm if joint else ())},
        saturation={},
        acceptance=tally.acceptance,
        log_evidence=log_evidence,
        log_evidence_error=error,
        parameters=parameters,
        diagnostics=diagnostics,
        derived=_derived(job, pooled, effective / n),
        kernel=calibration.kernel,
    )
    sampler = job.sampler._replace(method="reweighted") if joint else job.sampler
    found = summarise(job.model, job.data, job.key, sampler, job.experimental_errors, findings)
    found |= {
        "covariance": moments.of(job.model.to_monomial())[1],
        "bands": _bands(job, moments, effective),
    }
    if not job.moments_only:
        found |= _streamed(job, calibration, sums, n, effective)
    if job.sampler.precision == "mixed":
        _allow_for_margin(found, job.model.layout.size)
    if job.n > MOST_IN_FLOAT32:
        found["notes"].append(
            f"Beyond {MOST_IN_FLOAT32:.0e} draws, a new run takes its candidates in float64."
        )
    return jsonable(found)
