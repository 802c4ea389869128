"""The allowed set: the points inside every ball whose chi^2 is within delta of its least value
there.

It is an intersection of ellipsoids, and may be a needle or a thin lens. About its analytic centre,
and in the axes of the barrier's Hessian there, it is round: it holds the unit ball, and lies within
a few times that (Boyd and Vandenberghe, Convex Optimization, section 8.5.3). Everything else works
in those coordinates.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..._base.arrays import Array
from ..._base.errors import SamplingError
from ..._sampling.problem import Region, complement

_STEPS = 200
_LEVELS = 100
_LENGTHS = 2.0 ** np.arange(-30, 30.1, 0.5)
_PRECISION = 1e-9  # of the least chi^2, in units of delta
_SHRINK = 30.0  # of the slack in chi^2, from one level to the next


class Allowed(NamedTuple):
    """The points centre + axes @ y with y^T Q_k y + 2 p_k y <= 1, where k = 0 is chi^2 and the rest
    are the balls.
    """

    centre: Float[np.ndarray, " parameters"]
    axes: Float[np.ndarray, "parameters dimension"]
    Q: Float[np.ndarray, "conditions dimension dimension"]
    p: Float[np.ndarray, "conditions dimension"]
    chi2: float  # the least value

    @property
    def radius(self) -> float:
        """No allowed y is longer. It is m + 2 sqrt(m) for m conditions, doubled since the centre is
        approximate.
        """
        return 2 * (len(self.p) + 2 * len(self.p) ** 0.5)

    def slack(self, y: np.ndarray) -> Float[np.ndarray, " conditions"]:
        """1 at the centre, and 0 on an edge."""
        return 1 - (self.Q @ y + 2 * self.p) @ y

    def slack_slopes(self, y: np.ndarray) -> np.ndarray:
        return -2 * (self.Q @ y + self.p)


class _View(NamedTuple):
    """The conditions |rows_k @ y + at_k|^2 <= |at_k|^2 + slack_k, about a point that meets them
    all.

    Slacks are carried along as changes, so a chi^2 of 1e10 does not drown a delta of 1 in rounding.
    """

    centre: np.ndarray
    axes: np.ndarray
    rows: list[np.ndarray]
    at: list[np.ndarray]
    slack: np.ndarray

    def with_chi2_slack(self, slack: float) -> "_View":
        return self._replace(slack=np.append(slack, self.slack[1:]))

    def slopes(self) -> np.ndarray:
        return np.array([at @ rows for rows, at in zip(self.rows, self.at, strict=True)])


def _rounded(view: _View, weights: np.ndarray) -> _View:
    """The view in which the Hessian of -sum_k weights_k log(slack_k) is 1."""
    # The Hessian is the square of these rows: each condition's curvature, and its slope.
    scales = np.sqrt(2 * weights / view.slack)
    curvatures = [rows * scale for rows, scale in zip(view.rows, scales, strict=True)]
    slopes = view.slopes() * (2 * np.sqrt(weights) / view.slack)[:, None]
    root = np.linalg.qr(np.vstack([*curvatures, slopes]), mode="r")
    change = np.linalg.inv(root)
    return view._replace(axes=view.axes @ change, rows=[rows @ change for rows in view.rows])


def _centred(view: _View, weights: np.ndarray) -> _View:
    """Newton's steps to the greatest sum_k weights_k log(slack_k), each of the best of many
    lengths.
    """
    for _ in range(_STEPS):
        view = _rounded(view, weights)
        step = -(2 * weights / view.slack) @ view.slopes()
        if np.linalg.norm(step) < 0.05:
            return view
        moves = [rows @ step for rows in view.rows]
        linear = 2 * view.slopes() @ step
        square = np.array([move @ move for move in moves])
        slacks = view.slack - _LENGTHS[:, None] * (linear + _LENGTHS[:, None] * square)
        barrier = np.log(np.abs(slacks) + 1e-300) @ weights
        best = np.argmax(np.where((slacks > 0).all(axis=1), barrier, -np.inf))
        length = _LENGTHS[best]
        at = [old + length * move for old, move in zip(view.at, moves, strict=True)]
        centre = view.centre + length * view.axes @ step
        view = view._replace(centre=centre, at=at, slack=slacks[best])
    raise _lost()


def _lost() -> SamplingError:
    return SamplingError(
        "The least chi2 inside the bounds was not found: float64 cannot resolve the allowed set."
        " Lower K, and check the normalisation and the errors of the data."
    )


def _from_origin(matrix: Array, target: Array, region: Region, delta: float) -> _View:
    """About theta = 0, with a ceiling on chi^2 that is well above its value there."""
    free = matrix.shape[1] - region.size
    surface = np.asarray(complement(np.pad(region.constraints, ((0, 0), (0, free)))))
    whole = np.column_stack([matrix @ surface, -target])
    padded = np.pad(whole, ((0, 1), (0, 0)))  # there may be no data
    triangle = np.asarray(np.linalg.qr(padded, mode="r"))
    residuals = triangle[:, -1]
    rows = [triangle[:, :-1], *(surface[list(ball)] for ball in region.balls)]
    at = [residuals, *(np.zeros(len(ball)) for ball in region.balls)]
    slack = np.append(delta + residuals @ residuals, np.ones(len(region.balls)))
    return _View(np.zeros(len(surface)), surface, rows, at, slack)


def _descent(view: _View, delta: float) -> list[tuple[_View, float]]:
    """The centres on the way to the least chi^2, each with its chi^2 above that of the last."""
    balls = len(view.slack) - 1
    weights = np.append(_SHRINK * balls, np.ones(balls))
    path = list[tuple[_View, float]]()
    for _ in range(_LEVELS):
        lower = _centred(view, weights)
        drop = lower.slack[0] - view.slack[0]
        path = [(each, above + drop) for each, above in path] + [(lower, 0.0)]
        slack = lower.slack[0] / _SHRINK
        if slack < _PRECISION * delta:
            return path
        view = lower.with_chi2_slack(slack)
    raise _lost()


def allowed_set(matrix: Array, target: Array, region: Region, delta: float) -> Allowed:
    """For chi^2 = |matrix @ theta - target|^2. Any entries of theta beyond those of the region are
    free.

    The least chi^2 comes from the method of centres: lower a ceiling on chi^2 to just above the
    centre of what lies below it, and centre again. At each centre, chi^2 is within slack * balls /
    weight of its least value.
    """
    path = _descent(_from_origin(matrix, target, region, delta), delta)
    lowest, _ = path[-1]
    least_chi2 = float(lowest.at[0] @ lowest.at[0])

    # The first centre that lies well inside the allowed set is the best start towards its own.
    view, above = next((each, above) for each, above in path if above < delta / 2)
    view = _centred(view.with_chi2_slack(delta - above), np.ones(len(view.slack)))
    Q = np.array([rows.T @ rows for rows in view.rows]) / view.slack[:, None, None]
    p = view.slopes() / view.slack[:, None]
    return Allowed(view.centre, view.axes, Q, p, least_chi2)
