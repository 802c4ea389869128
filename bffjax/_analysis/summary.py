"""A fit as plain values: the object that `--json` prints, and from which all tables are made."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jax.tree_util import Partial

from .._base.activity import doing
from .._base.arrays import Array, namespace
from .._base.version import __version__
from .._data.bins.angular import SIGNS
from .._data.covariance import correlation_of
from .._data.dataset_core import DatasetCore
from .._expansion.bgl_core import BGLCore
from .._fitting.exact import Sampler
from .._fitting.frequentist import highest_order_fit
from .._fitting.joint.mixture.peaks import peaks_in
from .._fitting.joint.weights import effective_shares
from .._fitting.least_squares import LeastSquares
from .._fitting.posterior import Posterior, finished_core
from .._fitting.posterior_core import CoefficientMoments, PosteriorCore
from .._fitting.remarks import fit_warnings
from .._observables.lhcb import weight_of_low
from .._observables.standard import average_names, with_average
from .._sampling.kernel.batch import Batch
from .._sampling.kernel.mapping import of_sample
from .by_bin import binned_ckm, lattice_only
from .derived import derived_of
from .predictions import evaluator_of, parameter_rows
from .statistics import Standardisation, central_moments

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
    derived: dict[str, Estimate]
    kernel: str


def jsonable(value: Any) -> Any:
    """`value` with arrays as lists, and None for NaN, which JSON lacks."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, Mapping):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def estimate(
    mean: Array, variance: Array, fourth: Array, count: Array, count_for_std: Array | None = None
) -> Estimate:
    """A mean and a standard deviation with their Monte Carlo errors, from central moments.

    The draws are worth `count` independent ones. For the deviation they may be worth another
    number.
    """
    count_for_std = count if count_for_std is None else count_for_std
    std = np.sqrt(np.maximum(variance, 0))
    variance_error = np.sqrt(np.maximum(fourth - variance**2, 0) / count_for_std)
    std_error = variance_error / np.maximum(2 * std, 1e-300)
    return {"mean": mean, "std": std, "mean_error": std / np.sqrt(count), "std_error": std_error}


def repeats_of(fit: PosteriorCore) -> np.ndarray | None:
    """How often each reweighted draw is there. Its repeats are its neighbours."""
    if fit.method != "reweighted":
        return None
    ends = np.asarray(fit.latent[0]), np.asarray(fit.latent[-1])
    groups = np.append(0, np.cumsum((np.diff(ends[0]) != 0) | (np.diff(ends[1]) != 0)))
    return np.bincount(groups)[groups]


def _of_draws(draws: np.ndarray, count: float, repeats: np.ndarray | None) -> Estimate:
    squares = draws - (mean := draws.mean())
    squares *= squares
    moments = mean, squares.mean(), np.einsum("i,i", squares, squares) / len(draws)
    if repeats is None:
        return estimate(*moments, count)
    return estimate(*moments, *(len(draws) * x[0] for x in effective_shares(draws[None], repeats)))


def _centred(functions: Any, norms: Any, weight: Array, shift: Array, draws: Batch) -> Array:
    """The observables, the derived quantities and the saturations, less `shift`."""
    evaluator, derived = functions
    offset, transform, membership = norms
    values = with_average(evaluator.by_name(draws), weight)
    saturation = membership @ (transform @ draws.latent + offset[:, None]) ** 2
    rows = [*values.values(), *derived(draws, values), saturation]
    return namespace(rows).vstack(rows) - shift[:, None]


def _powers(centred: Callable[[Batch], Array], draws: Batch) -> dict[str, Array]:
    return {"powers": draws.powers(centred(draws))}


def _repeated(centred: Callable[[Batch], Array], variance: Array, draws: Batch) -> dict[str, Array]:
    """The sums of `effective_shares`. The last further row is the root of each draw's repeats."""
    x = centred(draws)
    root = draws.more[-1:]
    return {"mean": draws.powers(root * x), "std": draws.powers(root * (x * x - variance[:, None]))}


def estimates_of(fit: PosteriorCore, experimental: bool, count: float) -> list[dict[str, Estimate]]:
    """Of the observables, the derived quantities and the saturations.

    The draws are worth `count`. Reweighted ones are worth what their repeats leave for each result.
    """
    where = fit.model, fit.offset, fit.transform, fit.parameters
    norms = fit.offset, fit.transform, fit.model.layout.membership
    evaluator, derived = functions = evaluator_of(*where, experimental), derived_of(*where)
    names = list(with_average(dict.fromkeys(evaluator.names, 0.0), 0.0))
    groups = names, derived.names, fit.model.bounds
    more = parameter_rows(fit)

    weight = np.float64(0.5)
    mean = np.zeros(sum(map(len, groups)))
    for _ in range(2):  # the first pass finds the means
        centred = Partial(_centred, functions, norms, weight, mean)
        sums = of_sample(Partial(_powers, centred), fit.latent, fit.key, more)
        mean, variance, fourth = central_moments(sums["powers"], fit.n, Standardisation(mean, 1.0))
        if bins := average_names(names):
            weight = np.float64(weight_of_low(*(variance[names.index(name)] for name in bins[:2])))

    counts = np.full((2, len(mean)), count)
    if (repeats := repeats_of(fit)) is not None:
        more = np.vstack([np.zeros((0, fit.n)) if more is None else more, np.sqrt(repeats)])
        centred = Partial(_centred, functions, norms, weight, mean)
        sums = of_sample(Partial(_repeated, centred, variance), fit.latent, fit.key, more)
        plain = np.array([variance, np.maximum(fourth - variance**2, 0)])
        repeated = np.array([sums["mean"][1], sums["std"][1]])
        counts = np.clip(fit.n**2 * plain / (repeated + 1e-300), 1, fit.n)
    found = (estimate(*moments) for moments in zip(mean, variance, fourth, *counts, strict=True))
    return [{name: next(found) for name in group} for group in groups]


def _by_name(
    model: BGLCore, mean: np.ndarray, covariance: np.ndarray, count: float
) -> dict[str, Any]:
    std = np.sqrt(np.maximum(np.diagonal(covariance), 0))
    columns = {"mean": mean, "std": std, "mean_error": std / math.sqrt(count)}
    return {
        term.name: {key: part[term.span] for key, part in columns.items()}
        for term in model.layout.terms
    }


def _correlation(covariance: np.ndarray) -> np.ndarray:
    """A coefficient that the constraints fix has none."""
    with np.errstate(all="ignore"):
        return np.clip(correlation_of(covariance), -1, 1)


def points_summary(points: DatasetCore) -> dict[str, Any]:
    """The key `form_factors`, for points in q2."""
    found = {
        "channel": [row.channel for row in points.point_rows],
        "form_factor": [row.name for row in points.point_rows],
    }
    numbers = {
        "q2": points.at,
        "mean": points.value,
        "std": points.error,
        "correlation": _correlation(points.covariance),
    }
    return jsonable(found | numbers)


def _least_squares(least: LeastSquares | None) -> dict[str, Any] | None:
    if least is None:
        return None
    found = {"chi2": least.chi2, "dof": least.dof, "p_value": least.p_value, "order": least.order}
    found["coefficients"] = {
        name: {"mean": part, "std": least.errors[name]} for name, part in least.coefficients.items()
    }
    if least.chi2_by_set:
        found["parameters"] = {
            name: {"mean": x, "std": error} for name, (x, error) in least.parameters.items()
        }
        found["chi2_by_set"] = {
            name: {"chi2": x, "points": count} for name, (x, count) in least.chi2_by_set.items()
        }
    return found


def seed_of(key: np.ndarray) -> int:
    return int(key[0]) << 32 | int(key[1])


def provenance(model: BGLCore, data: DatasetCore) -> dict[str, Any]:
    return {
        "notes": [note for origin in data.origins for note in origin.notes],
        "data": [{"label": o.label, "source": o.source, "points": o.size} for o in data.origins],
        "changes": data.changes,
        "model": model.to_dict(),
        "conventions": {"AFB": SIGNS["AFB"]},
        "bffjax": __version__,
        "format_version": FORMAT_VERSION,
    }


@doing("making the frequentist fit")
def context(model: BGLCore, data: DatasetCore, key: np.ndarray) -> dict[str, Any]:
    """The part of a summary that needs no draws."""
    least = highest_order_fit(model, data)
    own = least is not None and least.order == model.order
    return {
        "frequentist": _least_squares(least) if own else None,
        "frequentist_lower_order": None if own else _least_squares(least),
        "seed": seed_of(key),
        "key": [int(word) for word in key],
        **provenance(model, data),
    }


def summarise(
    model: BGLCore,
    data: DatasetCore,
    key: np.ndarray,
    sampler: Sampler,
    experimental_errors: bool,
    found: Findings,
) -> Summary:
    """The keys that a fit and a run share. The values are still arrays."""
    effective = float(found.diagnostics.get("ess", found.n))
    parameters = {name: (each["mean"], each["std"]) for name, each in found.parameters.items()}
    monomial = found.moments.of(model.to_monomial())
    shared = {
        "n": found.n,
        "order": model.order,
        **sampler._asdict(),
        "kernel": found.kernel,
        "experimental_errors": experimental_errors,
        "acceptance": found.acceptance,
        "log_evidence": found.log_evidence,
        "log_evidence_error": found.log_evidence_error,
        "coefficients": _by_name(model, *monomial, effective),
        "coefficient_correlation": _correlation(monomial[1]),
        "orthonormal_coefficients": _by_name(
            model, *found.moments.of(np.eye(model.layout.size)), effective
        ),
        "observables": found.observables,
        "derived": found.derived,
        "saturation": found.saturation,
        "warnings": fit_warnings(
            model, data, sampler.method, found.n, found.diagnostics, parameters
        ),
    }
    if found.diagnostics:
        shared |= {"diagnostics": found.diagnostics, "parameters": found.parameters}
        shared["peaks"] = peaks_in(found.diagnostics)
    if any(row.absolute for row in data.bins):
        shared["ckm_by_bin"] = [
            {k: v for k, v in each._asdict().items() if k != "draws"}
            | {"mean": each.draws.mean(0), "std": each.draws.std(0)}
            for each in binned_ckm(lattice_only(key, model, data), data.spectra())
        ]
    return shared | context(model, data, key)


@doing("computing the observables")
def summary(posterior: Posterior, *, experimental_errors: bool = True) -> dict[str, Any]:
    """Means, errors, the frequentist fit and any warnings, with the keys of `bffjax fit --json`.

    Examples:
        >>> print(f"{bff.summary(fit)['observables']['R']['mean']:.2f}")
        0.71
    """
    fit = finished_core(posterior, "A summary")
    effective = float(fit.diagnostics.get("ess", fit.n))
    repeats = repeats_of(fit)
    parameters = {
        name: _of_draws(draws, effective, repeats) for name, draws in fit.parameters.items()
    }
    observables, derived, saturation = estimates_of(fit, experimental_errors, effective)
    findings = Findings(
        n=fit.n,
        moments=fit.moments(),
        observables={name: x for name, x in parameters.items() if name.startswith("V")}
        | observables,
        saturation=saturation,
        acceptance=fit.acceptance,
        log_evidence=fit.log_evidence,
        log_evidence_error=fit.log_evidence_error,
        parameters=parameters,
        diagnostics=fit.diagnostics,
        derived=derived,
        kernel=fit.kernel,
    )
    sampler = Sampler(fit.method, fit.sigma, fit.precision, fit.positive)
    return jsonable(summarise(fit.model, fit.data, fit.key, sampler, experimental_errors, findings))
