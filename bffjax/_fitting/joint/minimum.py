"""The least chi^2 of a joint fit: without the bounds, which is the frequentist fit, and inside
them.
"""

import numpy as np

from ..._base.arrays import Array, is_traced, namespace, while_loop
from ..._base.errors import InputError
from ..._data.dataset_core import DatasetCore
from ..._expansion.bgl_core import BGLCore
from ..._sampling.nearest import Nearest, nearest
from ..._sampling.problem import Region
from ..least_squares import LeastSquares, result, solve
from ..likelihood import whiten
from .approximation import linearise
from .modes import first_peaks, highest_peak
from .target import Target, derivative, joint_target, row_order

_LENGTHS = np.array([1, 0.5, 0.2, 0.05])


def _minimise(target: Target, start: np.ndarray) -> np.ndarray:
    from scipy.optimize import least_squares

    with np.errstate(all="ignore"):  # trial steps may overflow, and are then rejected
        found = least_squares(
            lambda theta: target.residuals(theta[:, None])[:, 0],
            start,
            lambda theta: derivative(target.residuals, theta),
            ftol=1e-12,
            xtol=1e-12,
            max_nfev=500,
        )
    return found.x


def joint_least_squares(model: BGLCore, data: DatasetCore) -> LeastSquares:
    if is_traced(model, data):
        raise InputError(
            "The frequentist fit of spectra or ratios is driven from Python. Call it outside jit"
            " and vmap."
        )
    target = joint_target(model, data)
    peaks = first_peaks(model.region(), target)
    landscape = peaks.landscape
    point = _minimise(
        target.through(landscape.offset, landscape.transform), peaks.points[peaks.highest]
    )
    theta = landscape.in_coefficients(point)
    size = model.layout.size
    theta[:size] = model.to_monomial() @ theta[:size]

    # Errors and rank come from the problem linearised at the optimum.
    target = joint_target(model, data, monomial=True)
    residuals = target.residuals(theta[:, None])[:, 0]
    jacobian = derivative(target.residuals, theta)
    constraints = np.pad(model.constraint_matrix(), ((0, 0), (0, len(theta) - size)))
    solution = solve(jacobian, -residuals, constraints)._replace(
        x=theta, chi2=residuals @ residuals
    )
    with np.errstate(invalid="ignore"):  # a level below 0 gives no |V|
        values = target.reported(target.evaluate(theta[:, None])[1])[:, 0]
        slopes = derivative(lambda point: target.reported(target.evaluate(point)[1]), theta)
        errors = np.sqrt(np.sum(slopes @ solution.covariance * slopes, axis=1))
    parameters = dict(
        zip(target.names, zip(values.tolist(), errors.tolist(), strict=True), strict=True)
    )

    # Each set's chi^2 uses its own block of the covariance, so they add up unless sets are
    # correlated.
    order = row_order(data, target.predictors)
    misfit = np.empty(len(data))
    misfit[order] = (
        np.linalg.cholesky(data.covariance[np.ix_(order, order)]) @ residuals[: len(data)]
    )
    by_set: dict[str, tuple[float, int]] = {}
    for label, rows in data.rows_by_label().items():
        own = whiten(data.covariance[np.ix_(rows, rows)], misfit[rows])[0]
        by_set[label] = (float(own @ own), len(own))
    return result(model, solution, parameters=parameters, chi2_by_set=by_set)


def joint_nearest(region: Region, target: Target, radius: float = 1.0) -> Nearest:
    """Gauss-Newton steps towards the least chi^2 inside the bounds, each to the `nearest` point of
    the linearised problem.
    """
    xp = namespace(region, target)

    def step_from(theta: Array, lengths: np.ndarray) -> Nearest:
        linearised = linearise(region, target, theta)
        found = nearest(linearised.problem, radius)
        extras = linearised.extra_offset + linearised.extra_slope @ found.point
        step = xp.concatenate([found.point, extras]) - theta
        trials = theta[:, None] + step[:, None] * lengths
        with np.errstate(all="ignore"):
            penalty = region.penalty(trials[: region.size].T / radius)
            chi2 = xp.nan_to_num((target.residuals(trials) ** 2).sum(axis=0) + penalty, nan=np.inf)
        return found._replace(point=trials[:, chi2.argmin()], misfit=chi2.min())

    def advance(state: tuple[Nearest, Array, Array]) -> tuple[Nearest, Array, Array]:
        old, _, count = state
        new = step_from(old.point, _LENGTHS)
        gain = old.misfit - new.misfit
        return new._replace(misfit=xp.minimum(old.misfit, new.misfit)), gain, count + 1

    # The peak may lie outside the bounds, so the first step is whole. All later points lie inside.
    first = step_from(highest_peak(region, target), _LENGTHS[:1])
    start = first, np.float64(np.inf), 1
    found, _, _ = while_loop(xp, lambda state: (state[1] > 1e-3) & (state[2] < 30), advance, start)
    return found._replace(fitted=found.fitted + len(target.ckm))
