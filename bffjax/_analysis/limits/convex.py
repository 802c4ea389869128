"""The greatest value of a linear function on the allowed set, with a proof.

For any multipliers lambda_k > 0, L(y) = c y + sum_k lambda_k slack_k(y) is concave, and at least c
y on the set. So no allowed point exceeds L(y) + |grad L(y)| (|y| + the set's radius), for any y. A
primal-dual interior-point method lowers that bound until an allowed point nearly reaches it. What
is left between them is the duality gap.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .allowed import Allowed

TOLERANCE = 1e-7  # of a gap, where the set has a radius of about 1 and c has length 1
_STEPS = 150
# keeps Newton's equations regular where many points are best; it changes the steps, not the goal
_RIDGE = 1e-7
_NUMBERS = 2**22  # in the matrices of one batch


class Greatest(NamedTuple):
    """For each function. The greatest value lies between bound - gap and bound."""

    bound: np.ndarray
    gap: np.ndarray
    point: np.ndarray  # the allowed y that has the value bound - gap
    converged: np.ndarray


def _longest_step(value: np.ndarray, change: np.ndarray) -> Float[np.ndarray, "functions 1"]:
    """Up to 1, and keeping a tenth of every value."""
    return 1 / np.maximum(np.max(-change / (0.9 * value), axis=1, keepdims=True), 1)


class _Iterate(NamedTuple):
    """A row for each function that is still open."""

    c: Float[np.ndarray, "functions dimension"]
    y: Float[np.ndarray, "functions dimension"]
    lambda_: Float[np.ndarray, "functions conditions"]
    room: Float[np.ndarray, "functions conditions"]  # the slack that y is on its way to


class _Measured(NamedTuple):
    """What holds at an iterate."""

    slack: Float[np.ndarray, "functions conditions"]
    slopes: Float[np.ndarray, "functions conditions dimension"]  # of minus the slack
    gradient: Float[np.ndarray, " functions"]  # |grad L|
    bound: Float[np.ndarray, " functions"]  # which it proves
    on_edge: Float[np.ndarray, "functions dimension"]  # where the ray through y leaves the set


def _measure(allowed: Allowed, now: _Iterate) -> _Measured:
    c, y, lambda_, _ = now
    Q_y = np.swapaxes(y @ allowed.Q, 0, 1)
    square = np.sum(Q_y * y[:, None], axis=2)
    linear = y @ allowed.p.T
    slack = 1 - square - 2 * linear
    slopes = 2 * (Q_y + allowed.p)

    L = np.sum(c * y, axis=1) + np.sum(lambda_ * slack, axis=1)
    gradient = np.linalg.norm(c - np.sum(lambda_[..., None] * slopes, axis=1), axis=1)
    bound = L + gradient * (np.linalg.norm(y, axis=1) + allowed.radius)

    # Each condition is a quadratic equation for the multiple of y at which it fails.
    inverse_reach = np.max(linear + np.sqrt(linear**2 + np.abs(square)), axis=1)
    on_edge = y / np.maximum(inverse_reach, 1e-100)[:, None]
    return _Measured(slack, slopes, gradient, bound, on_edge)


def _newton_step(allowed: Allowed, now: _Iterate, at: _Measured, tolerance: float) -> _Iterate:
    """Towards grad L = 0, room = slack and lambda room = mu."""
    c, y, lambda_, room = now

    # mu falls, but does not run ahead of the other two aims.
    present = np.mean(lambda_ * room, axis=1)
    behind = np.maximum(np.abs(lambda_ * (room - at.slack)).max(axis=1), at.gradient / 10)
    mu = np.clip(0.15 * behind, 0.1 * present, present)
    mu = np.maximum(mu, tolerance / (20 * len(allowed.p)))[:, None]

    # Eliminate lambda and the room, and solve for y.
    stiffness = lambda_ / room
    force = mu / room + stiffness * (room - at.slack)
    hessian = 2 * np.tensordot(lambda_, allowed.Q, 1)
    hessian = hessian + at.slopes.mT @ (stiffness[..., None] * at.slopes)
    hessian = hessian + _RIDGE * np.eye(c.shape[1])
    d_y = np.linalg.solve(hessian, c[..., None] - at.slopes.mT @ force[..., None])
    rise = (at.slopes @ d_y)[..., 0]
    d_lambda = force + stiffness * rise - lambda_
    d_room = at.slack - rise - room

    length = np.minimum(_longest_step(lambda_, d_lambda), _longest_step(room, d_room))
    return _Iterate(
        c, y + length * d_y[..., 0], lambda_ + length * d_lambda, room + length * d_room
    )


def _solve(allowed: Allowed, c: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The least bound and the best point for each row of c."""
    bound = np.full(len(c), np.inf)
    point = np.zeros(c.shape)
    open_ones = np.arange(len(c))
    ones = np.ones((len(c), len(allowed.p)))
    now = _Iterate(c, np.zeros(c.shape), ones, ones)
    for _ in range(_STEPS):
        at = _measure(allowed, now)
        bound[open_ones] = np.minimum(bound[open_ones], at.bound)
        reached = np.sum(now.c * at.on_edge, axis=1)
        best_before = np.sum(now.c * point[open_ones], axis=1)
        is_better = reached > best_before
        point[open_ones[is_better]] = at.on_edge[is_better]

        is_open = bound[open_ones] - np.where(is_better, reached, best_before) > tolerance
        if not is_open.any():
            break
        open_ones = open_ones[is_open]
        now = _Iterate(*(part[is_open] for part in now))
        at = _Measured(*(part[is_open] for part in at))
        now = _newton_step(allowed, now, at, tolerance)
    return bound, point


def greatest(allowed: Allowed, directions: np.ndarray, tolerance: float = TOLERANCE) -> Greatest:
    """Of `directions @ y`, row by row."""
    length = np.linalg.norm(directions, axis=1)
    c = directions / np.where(length > 0, length, 1)[:, None]
    bound = np.zeros(len(c))
    point = np.zeros(c.shape)
    moving = np.flatnonzero(length > 0)
    width = max(_NUMBERS // c.shape[1] ** 2, 1)
    for first in range(0, len(moving), width):
        rows = moving[first : first + width]
        bound[rows], point[rows] = _solve(allowed, c[rows], tolerance)
    gap = np.abs(bound - np.sum(c * point, axis=1))
    return Greatest(bound * length, gap * length, point, gap <= 10 * tolerance)
