"""Choosing the envelope of least mass, and so of highest acceptance (docs/method.md).

Every choice here gives exact draws. Only the speed depends on it.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import lax

from .._base.arrays import Array, namespace, while_loop
from .problem import Frame, log_ball_volume

# The alternatives: an axis that the data see less well than the cut is unseen. A weak pull on those axes
# is covered for free, by the mirror image of each candidate; a strong one at a price.
_CUTS = np.array([0.03, 0.2, 0.45, 0.9, 0.15, 0.6, 2.0])
_PRICED = np.array([False, False, False, False, True, True, True])
_SMALLEST, _LARGEST = 1e-4, 1e12
_MAX_STEPS = 80
_TOLERANCE = 4e-3


class Tilt(NamedTuple):
    """The free parameters of an envelope. Leading axes hold alternatives."""

    unseen: Array  # (size,): 1 for the axes drawn uniformly in their ball
    slope: Array  # (balls,): lambda, the rate of the exponential that covers the ball's volume
    spring: Array  # (balls,): kappa, which covers the pull of the data on the unseen axes
    price: Array  # (balls,): kappa again, or 0 where the mirror image covers the pull

    def precision(self, owner: np.ndarray) -> Array:
        """(size,): the Gaussian precision that stands in for the bound, along each axis."""
        return self.unseen * (self.spring @ owner) + (1 - self.unseen) * ((self.slope + self.price) @ owner)

    def log_constant(self, owner: np.ndarray) -> Array:
        """The part of the envelope's log mass that is not a Gaussian integral."""
        xp = namespace(self)
        m = self.unseen @ owner.T
        volumes = xp.asarray([log_ball_volume(k) for k in range(owner.shape[1] + 1)])[m.astype(int)]
        cover = m * xp.log(xp.maximum(m, 1) / self.slope) + self.slope - m + self.price
        return xp.sum(cover / 2 + volumes - m / 2 * np.log(2 * np.pi), axis=-1)


class _Search(NamedTuple):
    tilt: Tilt
    log_mass: Array
    slope_step: Array
    spring_step: Array
    length: Array
    settled: Array
    count: Any


def _invert(xp: Any, matrices: Array) -> tuple[Array, Array]:
    """The inverses and log determinants of positive definite matrices.

    Traced, it sweeps them by hand, since batched LAPACK calls can deadlock (see `one_at_a_time`).
    """
    if xp is np:
        return np.linalg.inv(matrices), np.linalg.slogdet(matrices)[1]

    def sweep(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (m, log_det), here = state, xp.arange(matrices.shape[-1]) == k
        pivot, line = m[:, k, k, None], xp.where(here, -1.0, m[:, k])
        m = xp.where(here | here[:, None], 0.0, m) - line[:, :, None] * (line / pivot)[:, None, :]
        return m, log_det + xp.log(pivot[:, 0])

    swept, log_det = lax.fori_loop(0, matrices.shape[-1], sweep, (matrices, xp.zeros(len(matrices))))
    return -swept, log_det


def _assess(xp: Any, fixed: tuple[Array, ...], owner: np.ndarray, tilt: Tilt) -> tuple[Array, Array, Array]:
    """The log mass, up to a constant, and the next steps in log lambda and log kappa."""
    data, axes, target, curvature = fixed
    unseen, seen = tilt.unseen, 1 - tilt.unseen
    precision = tilt.precision(owner)
    hessian = data.T @ data + (axes.T * precision[:, None, :]) @ axes
    inverse, log_det = _invert(xp, hessian)
    solution = inverse @ (target @ data)
    mean, covariance = solution @ axes.T, axes @ inverse @ axes.T
    misfit = xp.sum((solution @ data.T - target) ** 2, axis=-1) + xp.sum(precision * mean**2, axis=-1)
    inner = curvature * unseen[:, :, None] * unseen[:, None, :]
    inner = inner + np.eye(owner.shape[1]) * (unseen * precision + seen)[:, None, :]
    inner_inverse, inner_log_det = _invert(xp, inner)
    log_mass = tilt.log_constant(owner) - (misfit + log_det - inner_log_det) / 2

    second = mean**2 + xp.diagonal(covariance, axis1=1, axis2=2)
    m = unseen @ owner.T
    room = m / tilt.slope
    filled = (seen * second) @ owner.T + room
    pull = (unseen * (second - xp.diagonal(inner_inverse, axis1=1, axis2=2))) @ owner.T
    masks = owner * seen[:, None, :]
    spread = masks @ (covariance * (covariance + 2 * mean[:, :, None] * mean[:, None, :])) @ masks.mT
    # Newton's step towards filled = 1, on log(filled) from above and damped from below.
    damping = (room + xp.maximum(1 - filled, 0) / 3 + 1e-12) / tilt.slope
    excess = xp.where(filled > 1, filled * xp.log(xp.maximum(filled, 1)), filled - 1)
    step = (_invert(xp, spread + np.eye(len(owner)) * damping[:, None, :])[0] @ excess[..., None])[..., 0]
    spring_step = xp.log(xp.maximum(pull, 1e-30) / xp.maximum(room, 1e-30)) / 2
    return log_mass, xp.clip(step / tilt.slope, -3, 3), xp.clip(spring_step, -2, 2)


def tune(matrix: Array, target: Array, frame: Frame) -> Tilt:
    """The best tilt for a density exp(-|matrix @ x - target|^2 / 2) in the frame's free coordinates."""
    xp = namespace(matrix, target, frame.axes)
    owner = frame.owner
    # In the coordinates of this QR the Hessians are well conditioned, whatever the scale of the data.
    q = xp.linalg.qr(xp.concatenate([matrix, frame.free]))[0]
    along = matrix @ frame.free.T
    fixed = (q[: len(target)], q[len(target) :], target, along.T @ along)

    unseen = xp.where(frame.strength < _CUTS[:, None], 1.0, 0.0)
    m = unseen @ owner.T
    weak = xp.sqrt((unseen * xp.minimum(frame.strength, _CUTS[-1]) ** 2) @ owner.T)
    weak = xp.where(m > 0, weak + _SMALLEST, 0.0)
    # The mirror covers the pull if |E w|^2 + sum kappa |w|^2 <= 1 throughout the balls.
    pull = weak.sum(axis=1, keepdims=True)
    priced = _PRICED[:, None] | (pull > 0.95)
    spring = xp.where(priced, weak, weak * (1 - pull**2) / xp.maximum(pull, _SMALLEST))
    start = Tilt(unseen, 1.3 * m + 0.5, spring, spring * priced)

    def advance(old: _Search) -> _Search:
        def moved(value: Array, step: Array) -> Array:
            return xp.clip(value * xp.exp(old.length[:, None] * step), _SMALLEST, _LARGEST)

        spring = xp.where(priced & (m > 0), moved(old.tilt.spring, old.spring_step), start.spring)
        trial = Tilt(unseen, moved(old.tilt.slope, old.slope_step), spring, spring * priced)
        log_mass, slope_step, spring_step = _assess(xp, fixed, owner, trial)
        better = (log_mass < old.log_mass) & ~old.settled
        flat = xp.abs(log_mass - old.log_mass) < _TOLERANCE * old.length

        def pick(new: Array, kept: Array) -> Array:
            return xp.where(better[:, None], new, kept)

        return _Search(
            Tilt(*map(pick, trial, old.tilt)),
            xp.where(better, log_mass, old.log_mass),
            pick(slope_step, old.slope_step),
            pick(spring_step, old.spring_step),
            xp.where(better, xp.minimum(2 * old.length, 1.0), old.length / 3),
            old.settled | flat | (old.length < 1e-3),
            old.count + 1,
        )

    first = _Search(start, *_assess(xp, fixed, owner, start), xp.ones(len(m)), xp.zeros(len(m), bool), 0)
    found = while_loop(xp, lambda s: ~xp.all(s.settled) & (s.count < _MAX_STEPS), advance, first)
    best = xp.argmin(xp.where(xp.isnan(found.log_mass), np.inf, found.log_mass))
    return Tilt(*(part[best] for part in found.tilt))


def fixed_width(frame: Frame, sigma: Any) -> Tilt:
    """The paper's algorithm (its section 3.2.2): a Gaussian of width `sigma` along every axis."""
    balls, size = frame.owner.shape
    return Tilt(np.zeros(size), np.ones(balls) / sigma**2, np.zeros(balls), np.zeros(balls))
