"""The least chi^2 of a joint fit: without the bounds, as the frequentist fit, and inside them."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..._base.arrays import Array, Scalar, is_traced, namespace, while_loop
from ..._base.errors import InputError
from ..._data.dataset_core import DatasetCore
from ..._expansion.bgl_core import BGLCore
from ..._sampling.nearest import Nearest, nearest
from ..._sampling.problem import Region
from ..least_squares import LeastSquares, result, solve
from ..likelihood import whiten
from .approximation import linearise
from .building import joint_target, row_order
from .modes import first_peaks, highest_peak
from .target import Target, derivative

_LENGTHS = np.array([1, 0.5, 0.2, 0.05])


def _minimise(target: Target, start: Float[Array, " theta"]) -> Float[Array, " theta"]:
    from scipy.optimize import least_squares

    with np.errstate(all="ignore"):  # trial steps may overflow, and are then rejected
        solution = least_squares(
            lambda theta: target.residuals(theta[:, None])[:, 0],
            start,
            lambda theta: derivative(target.residuals, theta),
            ftol=1e-12,
            xtol=1e-12,
            max_nfev=500,
        )
    return solution.x


def _optimum(model: BGLCore, data: DatasetCore) -> Float[Array, " theta"]:
    """With monomial coefficients. It is sought in whitened ones, from the highest peak."""
    target = joint_target(model, data)
    peaks = first_peaks(model.region(), target)
    landscape = peaks.landscape
    whitened = target.through(landscape.offset, landscape.transform)
    theta = landscape.in_coefficients(_minimise(whitened, peaks.points[peaks.highest]))
    b, extras = np.split(theta, [model.layout.size])
    return np.concatenate([model.to_monomial() @ b, extras])


def _parameters(
    target: Target, theta: Float[Array, " theta"], covariance: Float[Array, "theta theta"]
) -> dict[str, tuple[float, float]]:
    def reported(points: Array) -> Array:
        return target.reported(target.evaluate(points)[1])

    with np.errstate(invalid="ignore"):  # a level below 0 gives no |V|
        values = reported(theta[:, None])[:, 0]
        slopes = derivative(reported, theta)
        errors = np.sqrt(np.sum(slopes @ covariance * slopes, axis=1))
    return {name: (float(values[i]), float(errors[i])) for i, name in enumerate(target.names)}


def _chi2_by_set(
    data: DatasetCore, target: Target, residuals: Float[Array, " residuals"]
) -> dict[str, tuple[float, int]]:
    """Each uses its own block of the covariance, so they add up unless sets are correlated."""
    order = row_order(data, target.predictors)
    root = np.linalg.cholesky(data.covariance[np.ix_(order, order)])
    misfit = np.empty(len(data))
    misfit[order] = root @ residuals[: len(data)]
    by_set = {}
    for label, rows in data.rows_by_label().items():
        own, _ = whiten(data.covariance[np.ix_(rows, rows)], misfit[rows])
        by_set[label] = (float(own @ own), len(own))
    return by_set


def joint_least_squares(model: BGLCore, data: DatasetCore) -> LeastSquares:
    if is_traced(model, data):
        raise InputError(
            "The frequentist fit of spectra or ratios is driven from Python. Call it outside jit"
            " and vmap."
        )
    theta = _optimum(model, data)

    # Errors and rank come from the problem linearised at the optimum.
    target = joint_target(model, data, monomial=True)
    residuals = target.residuals(theta[:, None])[:, 0]
    jacobian = derivative(target.residuals, theta)
    constraints = np.pad(model.constraint_matrix(), ((0, 0), (0, len(target.names))))
    solution = solve(jacobian, -residuals, constraints)
    solution = solution._replace(x=theta, chi2=residuals @ residuals)
    parameters = _parameters(target, theta, solution.covariance)
    by_set = _chi2_by_set(data, target, residuals)
    return result(model, solution, parameters=parameters, chi2_by_set=by_set)


class _Approach(NamedTuple):
    best: Nearest
    gain: Scalar
    steps: Scalar


def joint_nearest(region: Region, target: Target, radius: float = 1.0) -> Nearest:
    """Gauss-Newton steps inside the bounds, each to the `nearest` point of the tangent problem."""
    xp = namespace(region, target)

    def step_from(theta: Array, lengths: np.ndarray) -> Nearest:
        linearised = linearise(region, target, theta)
        goal = nearest(linearised.problem, radius)
        step = xp.concatenate([goal.point, linearised.extras.mean_at(goal.point)]) - theta
        trials = theta[:, None] + step[:, None] * lengths
        with np.errstate(all="ignore"):
            penalty = region.penalty(trials[: region.size].T / radius)
            chi2 = (target.residuals(trials) ** 2).sum(axis=0) + penalty
        chi2 = xp.nan_to_num(chi2, nan=np.inf)
        return goal._replace(point=trials[:, chi2.argmin()], misfit=chi2.min())

    def advance(old: _Approach) -> _Approach:
        new = step_from(old.best.point, _LENGTHS)
        least = xp.minimum(old.best.misfit, new.misfit)
        return _Approach(new._replace(misfit=least), old.best.misfit - new.misfit, old.steps + 1)

    def is_gaining(now: _Approach) -> Any:
        return (now.gain > 1e-3) & (now.steps < 30)

    # The peak may lie outside the bounds, so the first step is whole. All later points lie inside.
    first = step_from(highest_peak(region, target), _LENGTHS[:1])
    best = while_loop(xp, is_gaining, advance, _Approach(first, np.float64(np.inf), 1)).best
    return best._replace(fitted=best.fitted + len(target.ckm))
