"""The least value of |A b - y|^2 inside a region, through its dual problem.

With a multiplier lambda_g >= 0 for each ball, the least value of |A b - y|^2 + sum_g lambda_g
(|b_g|^2 - 1) on the constraints is a linear problem. It is concave in lambda, and its greatest
value is the one sought. A soft ball of width s takes (s lambda_g / 2)^2 off it.
"""

from typing import NamedTuple

import numpy as np

from .._sampling.problem import Problem, complement

_SLACK = (
    1e-7  # the multiplier of a ball that does not press; it picks one solution where there are many
)
_STEPS, _TOLERANCE = 200, 1e-7


class Nearest(NamedTuple):
    b: np.ndarray
    # |A b - y|^2, with any penalty; never above the true least value by more than _SLACK for each
    # ball
    misfit: float
    multipliers: np.ndarray
    fitted: (
        float  # the effective number of parameters that the data fix: the trace of the hat matrix
    )

    @property
    def presses(self) -> bool:
        return bool(np.any(self.multipliers > 1e-3))


class _Dual(NamedTuple):
    nearest: Nearest
    value: float
    norms: np.ndarray  # less what a soft ball gives way
    curvature: np.ndarray  # minus the derivative of the norms by the multipliers


def nearest(problem: Problem, radius: float = 1.0) -> Nearest:
    """For concrete numbers. `radius` is that of every ball."""
    surface, balls = complement(problem.region.constraints), problem.region.membership
    reduced = np.linalg.qr(np.column_stack([radius * problem.matrix @ surface, problem.target])).R
    matrix, target, give = reduced[:, :-1], reduced[:, -1], np.square(problem.region.soft or 0) / 2

    def at(multipliers: np.ndarray) -> _Dual:
        q, r = np.linalg.qr(np.vstack([matrix, np.sqrt(multipliers @ balls)[:, None] * surface]))
        x = np.linalg.solve(r, target @ q[: len(target)])
        b, misfit = surface @ x, float(np.sum((matrix @ x - target) ** 2))
        pulls = np.linalg.solve(r.T, surface.T @ (balls * b).T)
        norms, value = (
            balls @ b**2,
            misfit + multipliers @ (balls @ b**2 - 1 - give * multipliers / 2),
        )
        found = Nearest(
            radius * b,
            misfit + problem.region.penalty(b),
            multipliers,
            float(np.sum(q[: len(target)] ** 2)),
        )
        return _Dual(
            found,
            value,
            norms - give * multipliers,
            2 * pulls.T @ pulls + give * np.eye(len(balls)),
        )

    best = at(np.full(len(balls), _SLACK))
    for _ in range(_STEPS):
        multipliers, excess = best.nearest.multipliers, best.norms - 1
        moving = (excess > 0) | (multipliers > _SLACK)
        if np.all(np.abs(excess[moving]) < _TOLERANCE):
            break
        # Newton's step on 1/sqrt(norm) = 1, which is nearly linear in a multiplier. If that fails,
        # each ball's own.
        norms = np.maximum(best.norms, 0.5 * (give > 0))
        aim, curvature = (
            (2 * norms * (np.sqrt(norms) - 1))[moving],
            best.curvature[np.ix_(moving, moving)],
        )
        scale = np.sqrt(np.diagonal(curvature)) + 1e-150
        together = (
            np.linalg.lstsq(curvature / scale / scale[:, None], aim / scale, rcond=1e-13)[0] / scale
        )
        steps = (
            step * length for length in 0.25 ** np.arange(12) for step in (together, aim / scale**2)
        )
        trials = (
            at(np.maximum(multipliers + np.eye(len(balls))[:, moving] @ step, _SLACK))
            for step in steps
        )
        if (better := next((trial for trial in trials if trial.value > best.value), None)) is None:
            break
        best = better
    return best.nearest._replace(
        misfit=max(min(best.nearest.misfit, best.value + _SLACK * len(balls)), 0.0)
    )
