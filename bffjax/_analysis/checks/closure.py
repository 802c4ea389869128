"""Pseudo-experiments with the covariance of the user's data: the bias of a fit, and how often its
errors cover.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._base.errors import InputError, SamplingError, unknown
from ..._base.struct import altered
from ..._data.dataset_core import DatasetCore
from ..._data.rows import Point
from ..._fitting.joint.target import joint_target, row_order
from ..._fitting.posterior_core import PosteriorCore
from ..._fitting.sample import refitted
from ..._sampling.kernel.calls import Progress
from ..._sampling.kernel.random import Stream
from ..limits.limiter import Limiter
from ..predictions import all_observables, standard_observables
from ..summary import jsonable, provenance, seed_of
from .check import is_headline

MOST_EXPERIMENTS = 100_000
_DRAWS = 4_000  # of each experiment's fit
_QUANTILES = (0.025, 0.1587, 0.8413, 0.975)


def one_truth(fit: PosteriorCore, values: Sequence[str]) -> PosteriorCore:
    """The posterior's mean, moved along its correlations to values such as `f+(0)=0.3`, as a fit of
    one draw.
    """
    draws = np.vstack([np.asarray(fit.latent, float), *fit.parameters.values()])
    point = draws.mean(axis=1)
    size = len(fit.latent)
    rows = []
    gaps = []
    for text in values:
        if not (
            match := re.fullmatch(
                r"(.+)\((-?[0-9]*\.?[0-9]+)\)=(-?[0-9]*\.?[0-9]+)", text.replace(" ", "")
            )
        ):
            raise InputError(
                "A truth is posterior, mean, a saved fit, or a value as in 'f+(0)=0.3'; not"
                f" {text!r}."
            )
        (row,) = fit.model.rows(match[1], np.array([float(match[2])]))
        rows.append(row @ fit.transform)
        gaps.append(float(match[3]) - row @ (fit.offset + fit.transform @ point[:size]))
    if rows:
        along = np.cov(draws)[:, :size] @ np.transpose(rows)
        step = along @ np.linalg.lstsq(rows @ along[:size], gaps, rcond=1e-10)[0]
        if not np.allclose(rows @ step[:size], gaps, atol=1e-8):
            raise InputError(f"The constraints of the model do not allow {' with '.join(values)}.")
        point += step
    truth = altered(
        fit,
        latent=point[:size, None],
        parameters=dict(zip(fit.parameters, point[size:, None], strict=True)),
    )
    if (fullest := max(x[0] for x in truth.saturation().values())) > 1 and fit.model.soft is None:
        raise InputError(
            f"That truth breaks a unitarity bound, with a sum of {fullest:.2f}. Stay nearer to the"
            " fit."
        )
    return truth


def true_values(truths: PosteriorCore, data: DatasetCore) -> np.ndarray:
    """(rows, truths): what the data would be without noise."""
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
    key: np.ndarray, truths: PosteriorCore, data: DatasetCore, count: int
) -> np.ndarray:
    """(count, rows): the values of each experiment. The truths take turns."""
    noise = np.random.default_rng([*key, Stream.RESAMPLED]).standard_normal((count, len(data)))
    return (
        true_values(truths, data).T[np.arange(count) % truths.n]
        + noise @ np.linalg.cholesky(data.covariance).T
    )


def _observed(fit: PosteriorCore, names: Sequence[str]) -> dict[str, np.ndarray]:
    """With eta_EW and LHCb's inputs held fixed, since the experiments do not scatter those."""
    found = fit.parameters | standard_observables(fit, experimental=False, eta=False)
    return {name: np.asarray(found[name]) for name in names if name in found}


def _experiment(fit: PosteriorCore, names: Sequence[str], limited: Sequence[str]) -> np.ndarray:
    """(names, 8): the mean, the std, the quantiles, and the two limits."""
    limiter = Limiter(fit.model, fit.data, 1.0) if limited else None
    return np.array(
        [
            [x.mean(), x.std(), *np.quantile(x, _QUANTILES)]
            + list(
                limiter.of_observable(name)[:2] if limiter and name in limited else (np.nan, np.nan)
            )
            for name, x in _observed(fit, names).items()
        ]
    )


def _verdict(truth: np.ndarray, found: np.ndarray) -> dict[str, Any]:
    mean, std, lowest, low, high, highest, lower, upper = found.T

    def share(start: np.ndarray, end: np.ndarray) -> float:
        return (
            np.nan if np.isnan(start).all() else float(np.mean((start <= truth) & (truth <= end)))
        )

    return {
        "truth": truth.mean(),
        "bias": np.mean(mean - truth),
        "bias_error": np.std(mean - truth) / np.sqrt(len(truth)),
        "std": std.mean(),
        "coverage": share(low, high),
        "coverage_95": share(lowest, highest),
        "limits_coverage": share(lower, upper),
    }


def closure(
    fit: PosteriorCore,
    truths: PosteriorCore,
    count: int,
    observables: Sequence[str] = (),
    progress: Progress | None = None,
) -> dict[str, Any]:
    """Fit `count` data sets like that of `fit`, each made from one draw of `truths`.

    Limits that need a search, which is slow, are found only for the `observables` that are named.
    """
    truths = truths.take(np.linspace(0, truths.n - 1, min(count, truths.n)).astype(int))
    known = [name for name in all_observables(fit.take(slice(2))) if not name.endswith("Vub_full")]
    for name in observables:
        if name not in known:
            raise unknown("observable", name, known)
    true = _observed(
        truths, list(dict.fromkeys(observables)) or [name for name in known if is_headline(name)]
    )
    limited = list(observables) or [
        name for name in true if name.endswith("(0)") and fit.data.is_linear
    ]
    limited = limited if fit.model.soft is None and fit.model.prior is None else []
    found = {}
    failures = []
    for index, values in enumerate(pseudo_data(fit.key, truths, fit.data, count)):
        try:
            again = refitted(
                altered(fit, key=fit.key + np.array([index + 1, 0], np.uint32)),
                fit.data.replace(values),
                _DRAWS,
            )
            found[index] = _experiment(again, list(true), limited)
        except (InputError, SamplingError) as error:
            failures.append(str(error))
        if progress:
            progress(index + 1, count)
    if not found:
        raise SamplingError(f"No experiment could be fitted. {failures[0]}")
    used = np.array(list(found)) % truths.n
    table = np.stack(list(found.values()), axis=1)
    warnings = [
        f"{len(failures)} experiments could not be fitted, and are not counted. {text}"
        for text in failures[:1]
    ]
    results = {name: _verdict(true[name][used], own) for name, own in zip(true, table, strict=True)}
    about = {
        "experiments": len(found),
        "n": _DRAWS,
        "seed": seed_of(fit.key),
        "order": fit.model.order,
        "positive": fit.positive,
    }
    return jsonable(
        {"results": results, "warnings": warnings} | about | provenance(fit.model, fit.data)
    )
