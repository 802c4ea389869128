"""Pseudo-experiments with the covariance of the user's data: the bias of a fit, and how often its
errors cover.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..._base.arrays import Array
from ..._base.errors import InputError, SamplingError, unknown
from ..._base.plain import jsonable
from ..._base.struct import altered
from ..._data.dataset_core import DatasetCore
from ..._data.rows import Point
from ..._fitting.joint.building import joint_target, row_order
from ..._fitting.posterior_core import PosteriorCore
from ..._fitting.sample import refitted
from ..._observables.table import entry_of, is_at_zero
from ..._sampling.kernel.calls import Progress
from ..._sampling.kernel.random import Key, Stream
from ..limits.limiter import Limiter
from ..predictions import all_observables, standard_observables
from ..results import ClosureSummary, Coverage
from ..summary import provenance, seed_of

MOST_EXPERIMENTS = 100_000
_DRAWS = 4_000  # of each experiment's fit
_QUANTILES = (0.025, 0.1587, 0.8413, 0.975)


_NUMBER = r"-?[0-9]*\.?[0-9]+"
_TRUE_VALUE = re.compile(rf"(.+)\(({_NUMBER})\)=({_NUMBER})")


@dataclass(frozen=True, repr=False)
class Closure:
    """The result of `Analysis.closure`.

    Attributes:
        experiments: How many were fitted.
        results: For each quantity, its mean `truth`, its `bias` with a `bias_error`, and its mean
            `std`. `coverage`, `coverage_95` and `limits_coverage` are the shares of experiments in
            which the 68 % interval, the 95 % interval and the limits hold the truth.
    """

    experiments: int
    results: dict[str, Coverage]
    _numbers: ClosureSummary

    def __repr__(self) -> str:
        return f"Closure({self.experiments} experiments, {len(self.results)} quantities)"

    def to_dict(self) -> ClosureSummary:
        """What `bffjax closure --json` prints."""
        return jsonable(self._numbers)


def _row_and_value(fit: PosteriorCore, text: str) -> tuple[Float[Array, " size"], float]:
    match = _TRUE_VALUE.fullmatch(text.replace(" ", ""))
    if not match:
        raise InputError(
            f"A truth is posterior, mean, a saved fit, or a value as in 'f+(0)=0.3'; not {text!r}."
        )
    name, q2, value = match.groups()
    (row,) = fit.model.rows(name, np.array([float(q2)]))
    return row, float(value)


def one_truth(fit: PosteriorCore, values: Sequence[str]) -> PosteriorCore:
    """A fit of one draw: the mean, moved along the correlations to values such as `f+(0)=0.3`."""
    draws = np.vstack([np.asarray(fit.latent, float), *fit.parameters.values()])
    point = draws.mean(axis=1)
    size = len(fit.latent)
    if values:
        rows, wanted = map(np.array, zip(*(_row_and_value(fit, x) for x in values), strict=True))
        gaps = wanted - rows @ (fit.offset + fit.transform @ point[:size])
        slopes = rows @ fit.transform

        # This is the conditional mean of a Gaussian.
        along = np.cov(draws)[:, :size] @ slopes.T
        step = along @ np.linalg.lstsq(slopes @ along[:size], gaps, rcond=1e-10)[0]
        if not np.allclose(slopes @ step[:size], gaps, atol=1e-8):
            raise InputError(f"The constraints of the model do not allow {' with '.join(values)}.")
        point += step
    parameters = dict(zip(fit.parameters, point[size:, None], strict=True))
    truth = altered(fit, latent=point[:size, None], parameters=parameters)
    fullest = max(float(sums[0]) for sums in truth.saturation().values())
    if fullest > 1 and fit.model.soft is None:
        raise InputError(
            f"That truth breaks a unitarity bound, with a sum of {fullest:.2f}. Stay nearer to the"
            " fit."
        )
    return truth


def true_values(truths: PosteriorCore, data: DatasetCore) -> Float[Array, "rows truths"]:
    """What the data would be without noise."""
    b = truths.offset[:, None] + truths.transform @ np.asarray(truths.latent, float)
    points = data.of_type(Point).design(truths.model) @ b
    if data.is_linear:
        return points
    target = joint_target(truths.model, data)
    if lacking := [name for name in target.names if name not in truths.parameters]:
        raise InputError(
            f"The truth has no {lacking[0]}, which these data need. Take it from a joint fit to"
            " them."
        )
    curved = target.evaluate(target.theta_at(b, truths.parameters))[0]
    return np.vstack([points, curved])[np.argsort(row_order(data, target.predictors))]


def pseudo_data(
    key: Key, truths: PosteriorCore, data: DatasetCore, count: int
) -> Float[Array, "count rows"]:
    """The values of each experiment. The truths take turns."""
    generator = np.random.default_rng([*key, Stream.RESAMPLED])
    noise = generator.standard_normal((count, len(data))) @ np.linalg.cholesky(data.covariance).T
    return true_values(truths, data).T[np.arange(count) % truths.n] + noise


def _observed(fit: PosteriorCore, names: Sequence[str]) -> dict[str, np.ndarray]:
    """With eta_EW and LHCb's inputs held fixed, since the experiments do not scatter those."""
    found = fit.parameters | standard_observables(fit, experimental=False, eta=False)
    return {name: np.asarray(found[name]) for name in names if name in found}


class _Outcome(NamedTuple):
    """Of one quantity in one experiment."""

    mean: float
    std: float
    lowest: float  # these four are the `_QUANTILES`
    low: float
    high: float
    highest: float
    lower_limit: float = np.nan
    upper_limit: float = np.nan


def _experiment(
    fit: PosteriorCore, names: Sequence[str], limited: Sequence[str]
) -> dict[str, _Outcome]:
    limiter = Limiter(fit.model, fit.data, 1.0) if limited else None
    outcomes = {}
    for name, draws in _observed(fit, names).items():
        outcome = _Outcome(draws.mean(), draws.std(), *np.quantile(draws, _QUANTILES))
        if limiter and name in limited:
            limits = limiter.of_observable(name)
            outcome = outcome._replace(lower_limit=limits.lower, upper_limit=limits.upper)
        outcomes[name] = outcome
    return outcomes


def _coverage(truth: Float[np.ndarray, " experiments"], outcomes: Sequence[_Outcome]) -> Coverage:
    mean, std, lowest, low, high, highest, lower_limit, upper_limit = np.transpose(outcomes)

    def share_inside(start: np.ndarray, end: np.ndarray) -> float:
        return float(np.mean((start <= truth) & (truth <= end)))

    has_limits = not np.isnan(lower_limit).all()
    return {
        "truth": float(truth.mean()),
        "bias": float(np.mean(mean - truth)),
        "bias_error": float(np.std(mean - truth) / np.sqrt(len(truth))),
        "std": float(std.mean()),
        "coverage": share_inside(low, high),
        "coverage_95": share_inside(lowest, highest),
        "limits_coverage": share_inside(lower_limit, upper_limit) if has_limits else None,
    }


def _watched(fit: PosteriorCore, observables: Sequence[str]) -> list[str]:
    """By default the headline results. An average has no truth, since its weights vary."""
    known = [name for name in all_observables(fit.take(slice(2))) if not entry_of(name).averages]
    for name in observables:
        if name not in known:
            raise unknown("observable", name, known)
    headline = [name for name in known if entry_of(name).is_headline]
    return list(dict.fromkeys(observables)) or headline


def _limited(fit: PosteriorCore, watched: Sequence[str], observables: Sequence[str]) -> list[str]:
    """Limits that need a search, which is slow, are found only for `observables`."""
    if fit.model.soft is not None or fit.model.prior is not None:
        return []
    convex = [name for name in watched if is_at_zero(name) and fit.data.is_linear]
    return list(observables) or convex


def closure(
    fit: PosteriorCore,
    truths: PosteriorCore,
    label: str,
    count: int,
    observables: Sequence[str] = (),
    progress: Progress | None = None,
) -> Closure:
    """Fit `count` data sets like that of `fit`, each made from one draw of `truths`."""
    evenly = np.linspace(0, truths.n - 1, min(count, truths.n)).astype(int)
    truths = truths.take(evenly)
    true = _observed(truths, _watched(fit, observables))
    limited = _limited(fit, list(true), observables)

    outcomes = {}
    failures = []
    for index, values in enumerate(pseudo_data(fit.key, truths, fit.data, count)):
        key = fit.key + np.array([index + 1, 0], np.uint32)
        try:
            again = refitted(altered(fit, key=key), fit.data.replace(values), _DRAWS)
            outcomes[index] = _experiment(again, list(true), limited)
        except (InputError, SamplingError) as error:
            failures.append(str(error))
        if progress:
            progress(index + 1, count)
    if not outcomes:
        raise SamplingError(f"No experiment could be fitted. {failures[0]}")

    used = np.array(list(outcomes)) % truths.n
    results = {
        name: _coverage(truth[used], [outcome[name] for outcome in outcomes.values()])
        for name, truth in true.items()
    }
    warnings = []
    if failures:
        warnings.append(
            f"{len(failures)} experiments could not be fitted, and are not counted. {failures[0]}"
        )
    numbers: ClosureSummary = {
        "results": results,
        "warnings": warnings,
        "experiments": len(outcomes),
        "n": _DRAWS,
        "seed": seed_of(fit.key),
        "order": fit.model.order,
        "positive": list(fit.positive),
        **provenance(fit.model, fit.data),
        "truth": label,
    }
    return Closure(len(outcomes), results, numbers)
