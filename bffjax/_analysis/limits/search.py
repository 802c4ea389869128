"""The greatest value of any smooth function on the allowed set: local searches, from several
starts.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from . import convex
from .allowed import Allowed

Function = Callable[[np.ndarray], np.ndarray]
"""From points y in columns, which may be complex, to one value for each."""

STARTS = 3
_MIXTURES = 48
_APART = 0.8
_RESTARTS = 6
_GAIN = 1e-6
_OUTSIDE = 1e-6


class Space(NamedTuple):
    """Where chi^2 is not a quadratic form, `allowed` holds its linearised form, and `room` the true
    one.
    """

    allowed: Allowed
    room: Function | None  # (the least chi^2 + delta - chi^2) / delta


class Extreme(NamedTuple):
    value: float
    point: np.ndarray
    converged: bool


def _with_gradient(
    function: Function,
) -> tuple[Callable[[np.ndarray], Any], Callable[[np.ndarray], Any]]:
    """The value and the gradient, from one evaluation with complex steps."""

    @functools.lru_cache(maxsize=1)
    def steps(point: bytes) -> np.ndarray:
        y = np.frombuffer(point)
        return function(y[:, None] + 1e-30j * np.eye(len(y)))

    return lambda y: steps(y.tobytes())[0].real, lambda y: steps(y.tobytes()).imag * 1e30


def _conditions(space: Space, with_chi2: bool) -> list[dict[str, Any]]:
    """As SciPy takes them. Condition 0 of the allowed set is chi^2, if that is a quadratic form."""
    first = 0 if space.room is None and with_chi2 else 1

    def slack(y: np.ndarray) -> np.ndarray:
        return space.allowed.slack(y)[first:]

    def slack_slopes(y: np.ndarray) -> np.ndarray:
        return space.allowed.slack_slopes(y)[first:]

    conditions = [{"type": "ineq", "fun": slack, "jac": slack_slopes}]
    if space.room and with_chi2:
        room, room_slopes = _with_gradient(space.room)
        conditions.append({"type": "ineq", "fun": room, "jac": room_slopes})
    return conditions


def climb(space: Space, function: Function, start: np.ndarray, with_chi2: bool = True) -> Extreme:
    """The nearest maximum of a function that varies by about 1. It has converged if a fresh search
    gains nothing.
    """
    from scipy.optimize import minimize

    value, gradient = _with_gradient(lambda y: -function(y))
    conditions = _conditions(space, with_chi2)
    best = Extreme(-np.inf, start, False)
    for _ in range(_RESTARTS):
        with np.errstate(all="ignore"):  # trial steps may overflow, and are then rejected
            end = minimize(
                value,
                start,
                jac=gradient,
                method="SLSQP",
                constraints=conditions,
                tol=1e-10,
                options={"maxiter": 300},
            )
            is_inside = all(np.min(each["fun"](end.x)) > -_OUTSIDE for each in conditions)
        if not (is_inside and np.isfinite(end.fun)):
            start = 0.9 * start
        elif -end.fun < best.value + _GAIN:
            return best._replace(converged=True)
        else:
            best = Extreme(-end.fun, end.x, False)
            start = end.x
    return best


class Outposts(NamedTuple):
    """Points on the edge of the allowed set, among which searches choose their starts."""

    points: np.ndarray  # in columns
    looks: np.ndarray  # their features, in columns; each spans about -1 to 1


def outposts(space: Space, features: np.ndarray) -> Outposts:
    """The extremes of some linear functions of y, and of random mixtures of them."""
    lengths = np.linalg.norm(features, axis=1)
    units = features[lengths > 0] / lengths[lengths > 0, None]
    mixtures = np.random.default_rng(0).standard_normal((_MIXTURES, len(units))) @ units
    directions = np.vstack([units, -units, mixtures])
    points = convex.greatest(space.allowed, directions, 1e-2).point.T
    looks = units @ points
    return Outposts(points, 2 * looks / np.ptp(looks, axis=1)[:, None])


def extremes(
    space: Space, function: Function, posts: Outposts, starts: int = STARTS
) -> tuple[Extreme, Extreme]:
    """The least and the greatest value. Each search starts from the best outpost that is unlike
    those before it.
    """
    with np.errstate(all="ignore"):
        values = function(posts.points)
    middle = np.nanmedian(values)
    spread = np.nanmax(values) - np.nanmin(values)
    if not spread > 1e-13 * abs(middle):
        return (Extreme(middle, posts.points[:, 0], bool(np.isfinite(middle))),) * 2

    def towards(sign: float) -> Extreme:
        def scaled(y: np.ndarray) -> np.ndarray:
            return sign * (function(y) - middle) / spread

        ranking = np.nan_to_num(sign * values, nan=-np.inf)
        ends = list[Extreme]()
        while len(ends) < starts and np.isfinite(ranking.max()):
            first = np.argmax(ranking)
            ends.append(climb(space, scaled, posts.points[:, first]))
            distances = np.abs(posts.looks - posts.looks[:, first, None]).max(axis=0)
            ranking = np.where(distances > _APART, ranking, -np.inf)
        best = max(ends, key=lambda each: each.value + _GAIN * each.converged)
        value = middle + sign * spread * best.value if np.isfinite(best.value) else np.nan
        return best._replace(value=value)

    return towards(-1.0), towards(1.0)
