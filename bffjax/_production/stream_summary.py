"""The summary of a streamed run, from its sums."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from .._analysis import statistics
from .._analysis.derived import derived_of
from .._analysis.estimates import FitEstimates, estimate, estimates_of
from .._analysis.results import Estimate, FitSummary
from .._analysis.statistics import Histograms, Moments, Standardisation, central_moments
from .._analysis.summary import Findings, summarise
from .._base.arrays import Array
from .._base.plain import jsonable
from .._fitting.joint.weighting.resampling import Totals
from .._fitting.posterior_core import CoefficientMoments, PosteriorCore
from .._fitting.sample import fitted
from .._observables.averages import Average, average_in, weight_of_first
from .._observables.parameters import elements_among
from .._sampling.kernel.blocks import BLOCK, Tally
from .job import MOST_IN_FLOAT32, Job, Sums
from .pooling import Pooled

QUANTILES = np.array([0.00135, 0.02275, 0.15866, 0.5, 0.84134, 0.97725, 0.99865])
_BAND_POINTS = 41
_MARGIN = 1e-6  # that float32 candidates keep from the bounds


def _total_weight(pooled: Pooled) -> float:
    return float(pooled.sums.get("weight", pooled.n))


def coefficient_moments(pooled: Pooled) -> CoefficientMoments:
    weight = _total_weight(pooled)
    mean = pooled.sums["latent"] / weight
    covariance = pooled.sums["latent_products"] / weight - np.outer(mean, mean)
    calibration = pooled.calibration
    return CoefficientMoments(calibration.offset, calibration.transform, mean, covariance)


def redrawn(job: Job, n: int) -> PosteriorCore:
    """The start of a run, drawn again."""
    return fitted(job.key, job.model, job.data, min(n, job.n), job.sampler).take(slice(None))


def _bands(job: Job, moments: CoefficientMoments, n: float) -> dict[str, dict[str, list[float]]]:
    """Form factors are linear in the draws, so their moments follow exactly from theirs."""
    bands = {}
    for term in job.model.layout.terms:
        q2 = np.linspace(0, job.model.channels[term.channel].t_minus, _BAND_POINTS)
        mean, covariance = moments.of(job.model.rows(term.name, q2))
        variance = np.diagonal(covariance)
        as_gaussian = Moments(mean, variance, 3 * variance**2)
        bands[term.name] = {"q2": q2} | estimate(as_gaussian, n)._asdict()
    return jsonable(bands)


def _histograms(sums: Sums, draws: int, effective: float) -> tuple[Histograms, Histograms]:
    """The two that `statistics.effective_counts` takes."""
    histogram = sums["histogram"] * (draws / sums["histogram"][0].sum())
    if "further_repeats" not in sums:  # of exact draws, or from before version 4 of the checkpoint
        return histogram, histogram * (draws / effective)
    further = sums["further_repeats"]
    total = max(float(Totals(*sums["totals"]).repeats) - draws, 0)
    return histogram, histogram + further * (total / (further[0].sum() + 1e-300))


class _Streamed(NamedTuple):
    """Of all streamed values. The covariance is of the last: the observables and the user's own."""

    moments: Moments
    covariance: Float[Array, "last last"]
    weight_error: Float[Array, " values"]  # what the noise of an average's weight adds to a mean


def _with_final_weight(
    streamed: _Streamed, names: tuple[str, ...], average: Average, effective: float
) -> _Streamed:
    """The average was streamed with the pilot's weight. It is linear, so that can be undone."""
    mean, variance, fourth = map(np.array, streamed.moments)
    covariance = streamed.covariance
    start = len(mean) - len(covariance)
    one, two, both = (names.index(name) for name in average)
    weight = weight_of_first(covariance[one, one], covariance[two, two])
    mix = np.eye(len(covariance))
    mix[both] = weight * mix[one] + (1 - weight) * mix[two]
    mean[start:] = mix @ mean[start:]
    covariance = mix @ covariance @ mix.T

    # Its kurtosis is taken to stay the same.
    place = start + both
    fourth[place] *= (covariance[both, both] / variance[place]) ** 2
    variance[place] = covariance[both, both]

    kurtosis = fourth[start + one] / variance[start + one] ** 2
    noise_of_variance = np.sqrt(max(kurtosis - 1, 0) / effective)
    gap = abs(mean[start + one] - mean[start + two])
    weight_error = np.zeros_like(mean)
    weight_error[place] = weight * (1 - weight) * noise_of_variance * gap
    return _Streamed(Moments(mean, variance, fourth), covariance, weight_error)


def _streamed(pooled: Pooled, effective: float) -> _Streamed:
    calibration, sums, *_ = pooled
    weight = _total_weight(pooled)
    standard = Standardisation(calibration.shift, calibration.scale)
    moments = central_moments(sums["powers"], weight, standard)
    start = len(moments.mean) - len(sums["products"])
    centre = sums["powers"][0, start:] / weight
    scale = calibration.scale[start:]
    covariance = (sums["products"] / weight - np.outer(centre, centre)) * np.outer(scale, scale)
    streamed = _Streamed(moments, covariance, np.zeros_like(moments.mean))
    if average := average_in(calibration.observables):
        return _with_final_weight(streamed, calibration.observables, average, effective)
    return streamed


def _add_streamed(numbers: FitSummary, job: Job, pooled: Pooled, effective: float) -> None:
    """All that a run of moments alone lacks."""
    calibration = pooled.calibration
    streamed = _streamed(pooled, effective)
    histogram, repeats = _histograms(pooled.sums, pooled.n, effective)
    standard = Standardisation(calibration.shift, calibration.scale)
    columns = estimate(streamed.moments, *statistics.effective_counts(histogram, repeats))._asdict()
    columns["mean_error"] = np.hypot(columns["mean_error"], streamed.weight_error)
    quantiles, errors = statistics.quantiles(histogram, repeats, QUANTILES, standard)
    columns |= {"quantiles": quantiles, "quantile_errors": errors}

    def named(names: Iterable[str], start: int) -> dict[str, Estimate]:
        return {name: at(place) for place, name in enumerate(names, start)}

    def at(place: int | slice) -> Any:
        return jsonable({key: column[place] for key, column in columns.items()})

    layout = job.model.layout
    first_observable = layout.size + len(layout.bounds)
    numbers["coefficients"] = {term.name: at(term.span) for term in layout.terms}
    numbers["saturation"] = named(job.model.bounds, layout.size)
    numbers["observables"] = named(calibration.observables, first_observable)
    numbers["function"] = named(calibration.own, first_observable + len(calibration.observables))
    numbers["observable_covariance"] = streamed.covariance.tolist()
    numbers["quantile_levels"] = QUANTILES.tolist()


def _parameters(pooled: Pooled, effective: float) -> dict[str, Estimate]:
    joint = pooled.calibration.joint
    if joint is None:
        return {}
    standard = Standardisation(joint.shift, joint.scale)
    moments = central_moments(pooled.sums["parameter_powers"], _total_weight(pooled), standard)
    return estimate(moments, effective).by_name(pooled.calibration.parameters)


def _derived(job: Job, pooled: Pooled, worth: float) -> dict[str, Estimate]:
    """`worth` is that of one draw. A run that did not stream these has them from one block."""
    calibration, sums, n, *_ = pooled
    if "derived" not in sums:
        first = redrawn(job, BLOCK)
        return estimates_of(first, False, worth * first.n).derived
    derived = derived_of(
        job.model, calibration.offset, calibration.transform, calibration.parameters
    )
    weight = sums["derived"][0, 0]
    unscaled = Standardisation(np.zeros(1), np.ones(1))
    moments = central_moments(sums["derived"][:, 1:], weight, unscaled)
    return estimate(moments, worth * n * weight / _total_weight(pooled)).by_name(derived.names)


def _allow_for_margin(numbers: FitSummary, size: int) -> None:
    """The margin is a floor on the errors that it would show in."""
    for saturation in numbers["saturation"].values():
        saturation["mean_error"] = max(saturation["mean_error"], _MARGIN)
    numbers["log_evidence_error"] = max(numbers["log_evidence_error"], size / 2 * _MARGIN)


def stream_summary(job: Job, pooled: Pooled) -> FitSummary:
    calibration, sums, n, *_ = pooled
    joint = calibration.joint
    diagnostics = joint.verdict.diagnostics(joint.ckm, n, sums["totals"]) if joint else {}
    effective = float(diagnostics.get("ess", n))
    moments = coefficient_moments(pooled)
    parameters = _parameters(pooled, effective)
    derived = _derived(job, pooled, effective / n)
    findings = Findings(
        n=n,
        moments=moments,
        estimates=FitEstimates(elements_among(parameters), derived, {}, parameters),
        acceptance=Tally(*sums["tally"]).acceptance,
        log_evidence=pooled.log_evidence,
        log_evidence_error=pooled.log_evidence_error,
        diagnostics=diagnostics,
        kernel=calibration.kernel,
    )
    sampler = job.sampler._replace(method="reweighted") if joint else job.sampler
    numbers = summarise(job.model, job.data, job.key, sampler, job.experimental_errors, findings)
    numbers["covariance"] = moments.of(job.model.to_monomial())[1].tolist()
    numbers["bands"] = _bands(job, moments, effective)
    if not job.moments_only:
        _add_streamed(numbers, job, pooled, effective)
    if job.sampler.precision == "mixed":
        _allow_for_margin(numbers, job.model.layout.size)
    if job.n > MOST_IN_FLOAT32:
        numbers["notes"].append(
            f"Beyond {MOST_IN_FLOAT32:.0e} draws, a new run takes its candidates in float64."
        )
    return jsonable(numbers)
