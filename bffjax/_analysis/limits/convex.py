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
    """up to 1, and keeping a tenth of every value."""
    return 1 / np.maximum(np.max(-change / (0.9 * value), axis=1, keepdims=True), 1)


def _solve(allowed: Allowed, c: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The least bound and the best point for each row of c. `room` is the slack that y is on its
    way to.
    """
    Q = allowed.Q
    p = allowed.p
    count = len(allowed.p)
    bound = np.full(len(c), np.inf)
    point = np.zeros(c.shape)
    open_ones = np.arange(len(c))
    y = np.zeros(c.shape)
    lambda_ = np.ones((len(c), count))
    room = np.ones((len(c), count))
    for _ in range(_STEPS):
        own = c[open_ones]
        curved = np.swapaxes(y @ Q, 0, 1)
        square = np.sum(curved * y[:, None], axis=2)
        linear = y @ p.T
        slack = 1 - square - 2 * linear
        slopes = 2 * (curved + p)
        value = np.sum(own * y, axis=1)
        gradient = np.linalg.norm(own - np.sum(lambda_[..., None] * slopes, axis=1), axis=1)
        proven = (
            value
            + np.sum(lambda_ * slack, axis=1)
            + gradient * (np.linalg.norm(y, axis=1) + allowed.radius)
        )
        bound[open_ones] = np.minimum(bound[open_ones], proven)

        # The ray through y leaves the set at this multiple of y.
        reach = 1 / np.maximum(np.max(linear + np.sqrt(linear**2 + np.abs(square)), axis=1), 1e-100)
        better = reach * value > np.sum(own * point[open_ones], axis=1)
        point[open_ones[better]] = (reach[:, None] * y)[better]
        going = bound[open_ones] - np.sum(own * point[open_ones], axis=1) > tolerance
        if not going.any():
            break
        parts = (open_ones, own, y, lambda_, room, slack, slopes, gradient)
        open_ones, own, y, lambda_, room, slack, slopes, gradient = (part[going] for part in parts)

        # Newton's step towards grad L = 0, room = slack and lambda room = mu. mu does not run ahead
        # of the other two.
        now = np.mean(lambda_ * room, axis=1)
        behind = np.maximum(np.abs(lambda_ * (room - slack)).max(axis=1), gradient / 10)
        mu = np.maximum(np.clip(0.15 * behind, 0.1 * now, now), tolerance / (20 * count))[:, None]
        stiffness = lambda_ / room
        aim = mu / room + stiffness * (room - slack)
        hessian = 2 * np.tensordot(lambda_, Q, 1) + slopes.mT @ (stiffness[..., None] * slopes)
        d_y = np.linalg.solve(
            hessian + _RIDGE * np.eye(c.shape[1]), own[..., None] - slopes.mT @ aim[..., None]
        )
        rise = (slopes @ d_y)[..., 0]
        d_lambda = aim + stiffness * rise - lambda_
        d_room = slack - rise - room
        length = np.minimum(_longest_step(lambda_, d_lambda), _longest_step(room, d_room))
        y = y + length * d_y[..., 0]
        lambda_ = lambda_ + length * d_lambda
        room = room + length * d_room
    return bound, point


def greatest(allowed: Allowed, directions: np.ndarray, tolerance: float = TOLERANCE) -> Greatest:
    """Of `directions @ y`, row by row."""
    length = np.linalg.norm(directions, axis=1)
    c = directions / np.where(length > 0, length, 1)[:, None]
    bound = np.zeros(len(c))
    point = np.zeros(c.shape)
    moving = np.flatnonzero(length > 0)
    width = max(_NUMBERS // c.shape[1] ** 2, 1)
    for rows in (moving[first : first + width] for first in range(0, len(moving), width)):
        bound[rows], point[rows] = _solve(allowed, c[rows], tolerance)
    gap = np.abs(bound - np.sum(c * point, axis=1))
    return Greatest(bound * length, gap * length, point, gap <= 10 * tolerance)
