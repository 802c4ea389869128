"""Choosing the envelope of least mass, and so of highest acceptance (docs/method.md).

Every choice here gives exact draws. Only the speed depends on it.
"""

from typing import NamedTuple

import numpy as np
from jax import lax

from ..._base.arrays import Array, Namespace, namespace, while_loop
from ..problem import Frame, log_ball_volume
from ..soft import Radii, Widths, tilted

# The alternatives: an axis that the data see less well than the cut is unseen. A weak pull on those
# axes is covered for free, by the mirror image of each candidate; a strong one needs kappa' =
# kappa.
_CUTS = np.array([0.03, 0.2, 0.45, 0.9, 0.15, 0.6, 2.0])
_WITH_KAPPA_PRIME = np.array([False, False, False, False, True, True, True])
_SMALLEST, _LARGEST = 1e-4, 1e12
_MAX_STEPS = 80
_TOLERANCE = 4e-3


class Tuning(NamedTuple):
    """The free parameters of an envelope. Leading axes hold alternatives."""

    unseen: Array  # (size,): 1 for the axes drawn uniformly in their ball
    lambda_: Array  # (balls,): the rate of the exponential that covers the ball's volume
    kappa: Array  # (balls,): covers the pull of the data on the unseen axes
    kappa_prime: Array  # (balls,): kappa again, or 0 where the mirror image covers the pull

    def precision(self, owner: np.ndarray) -> Array:
        """(size,): the Gaussian precision that stands in for the bound, along each axis."""
        return self.unseen * (self.kappa @ owner) + (1 - self.unseen) * (
            (self.lambda_ + self.kappa_prime) @ owner
        )

    def radii(self, soft: Widths) -> Radii | None:
        return None if soft is None else tilted(soft, self.lambda_ + self.kappa_prime)

    def log_constant(self, owner: np.ndarray, soft: Widths) -> Array:
        """The part of the envelope's log mass that is not a Gaussian integral.

        Each ball adds [m log(m/lambda) + lambda - m + kappa']/2 + log Vol(unit m-ball) - (m/2)
        log(2 pi).
        """
        xp = namespace(self)
        m = self.unseen @ owner.T
        volumes = xp.asarray([log_ball_volume(k) for k in range(owner.shape[1] + 1)])[m.astype(int)]
        cover = m * xp.log(xp.maximum(m, 1) / self.lambda_) + self.lambda_ - m + self.kappa_prime
        softness = radii.log_mass if (radii := self.radii(soft)) else 0.0
        return xp.sum(cover / 2 + volumes - m / 2 * np.log(2 * np.pi) + softness, axis=-1)


class _Whitened(NamedTuple):
    """The problem in coordinates in which its Hessians are well conditioned, whatever the scale of
    the data.
    """

    data: Array
    axes: Array
    target: Array
    curvature: Array  # of chi^2 / 2, along the frame's axes
    soft: Widths


class _Search(NamedTuple):
    tuning: Tuning
    log_mass: Array
    lambda_step: Array
    kappa_step: Array
    length: Array
    settled: Array
    count: Array


def _invert(xp: Namespace, matrices: Array) -> tuple[Array, Array]:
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

    swept, log_det = lax.fori_loop(
        0, matrices.shape[-1], sweep, (matrices, xp.zeros(len(matrices)))
    )
    return -swept, log_det


def _assess(
    xp: Namespace, fixed: _Whitened, owner: np.ndarray, tuning: Tuning
) -> tuple[Array, Array, Array]:
    """The log mass, up to a constant, and the next steps in log lambda and log kappa."""
    data, axes, target, curvature, soft = fixed
    unseen, seen = tuning.unseen, 1 - tuning.unseen
    precision = tuning.precision(owner)
    hessian = data.T @ data + (axes.T * precision[:, None, :]) @ axes
    inverse, log_det = _invert(xp, hessian)
    solution = inverse @ (target @ data)
    mean, covariance = solution @ axes.T, axes @ inverse @ axes.T
    misfit = xp.sum((solution @ data.T - target) ** 2, axis=-1) + xp.sum(
        precision * mean**2, axis=-1
    )
    inner = curvature * unseen[:, :, None] * unseen[:, None, :]
    inner = inner + np.eye(owner.shape[1]) * (unseen * precision + seen)[:, None, :]
    inner_inverse, inner_log_det = _invert(xp, inner)
    log_mass = tuning.log_constant(owner, soft) - (misfit + log_det - inner_log_det) / 2

    second = mean**2 + xp.diagonal(covariance, axis1=1, axis2=2)
    m = unseen @ owner.T
    room = m / tuning.lambda_
    filled = (seen * second) @ owner.T + room
    pull = (unseen * (second - xp.diagonal(inner_inverse, axis1=1, axis2=2))) @ owner.T
    masks = owner * seen[:, None, :]
    spread = (
        masks @ (covariance * (covariance + 2 * mean[:, :, None] * mean[:, None, :])) @ masks.mT
    )
    if radii := tuning.radii(soft):
        filled = filled - (radii.mean - 1)
        spread = spread + np.eye(len(owner)) * radii.width**2 / 2
    # Newton's step towards filled = 1, on log(filled) from above and damped from below.
    damping = (room + xp.maximum(1 - filled, 0) / 3 + 1e-12) / tuning.lambda_
    excess = xp.where(filled > 1, filled * xp.log(xp.maximum(filled, 1)), filled - 1)
    step = (_invert(xp, spread + np.eye(len(owner)) * damping[:, None, :])[0] @ excess[..., None])[
        ..., 0
    ]
    kappa_step = xp.log(xp.maximum(pull, 1e-30) / xp.maximum(room, 1e-30)) / 2
    return log_mass, xp.clip(step / tuning.lambda_, -3, 3), xp.clip(kappa_step, -2, 2)


def tune(matrix: Array, target: Array, frame: Frame, soft: Widths = None) -> Tuning:
    """The best tuning for a density exp(-|matrix @ x - target|^2 / 2) in the frame's free
    coordinates.
    """
    xp = namespace(matrix, target, frame.axes)
    owner = frame.owner
    q = xp.linalg.qr(xp.concatenate([matrix, frame.free]))[0]
    along = matrix @ frame.free.T
    fixed = _Whitened(q[: len(target)], q[len(target) :], target, along.T @ along, soft)

    unseen = xp.where(frame.strength < _CUTS[:, None], 1.0, 0.0)
    m = unseen @ owner.T
    weak = xp.sqrt((unseen * xp.minimum(frame.strength, _CUTS[-1]) ** 2) @ owner.T)
    weak = xp.where(m > 0, weak + _SMALLEST, 0.0)
    # The mirror covers the pull if |E w|^2 + sum kappa |w|^2 <= 1 throughout the balls. Soft ones
    # have no end.
    pull = weak.sum(axis=1, keepdims=True)
    primed = _WITH_KAPPA_PRIME[:, None] | (pull > 0.95) | (soft is not None)
    kappa = xp.where(primed, weak, weak * (1 - pull**2) / xp.maximum(pull, _SMALLEST))
    start = Tuning(unseen, 1.3 * m + 0.5, kappa, kappa * primed)

    def advance(old: _Search) -> _Search:
        def moved(value: Array, step: Array) -> Array:
            return xp.clip(value * xp.exp(old.length[:, None] * step), _SMALLEST, _LARGEST)

        kappa = xp.where(primed & (m > 0), moved(old.tuning.kappa, old.kappa_step), start.kappa)
        trial = Tuning(unseen, moved(old.tuning.lambda_, old.lambda_step), kappa, kappa * primed)
        log_mass, lambda_step, kappa_step = _assess(xp, fixed, owner, trial)
        better = (log_mass < old.log_mass) & ~old.settled
        flat = xp.abs(log_mass - old.log_mass) < _TOLERANCE * old.length

        def pick(new: Array, kept: Array) -> Array:
            return xp.where(better[:, None], new, kept)

        return _Search(
            Tuning(*map(pick, trial, old.tuning)),
            xp.where(better, log_mass, old.log_mass),
            pick(lambda_step, old.lambda_step),
            pick(kappa_step, old.kappa_step),
            xp.where(better, xp.minimum(2 * old.length, 1.0), old.length / 3),
            old.settled | flat | (old.length < 1e-3),
            old.count + 1,
        )

    first = _Search(
        start, *_assess(xp, fixed, owner, start), xp.ones(len(m)), xp.zeros(len(m), bool), 0
    )
    found = while_loop(xp, lambda s: ~xp.all(s.settled) & (s.count < _MAX_STEPS), advance, first)
    best = xp.argmin(xp.where(xp.isnan(found.log_mass), np.inf, found.log_mass))
    return Tuning(*(part[best] for part in found.tuning))


def fixed_width(frame: Frame, sigma: Array) -> Tuning:
    """The paper's algorithm (its section 3.2.2): a Gaussian of width `sigma` along every axis."""
    balls, size = frame.owner.shape
    return Tuning(np.zeros(size), np.ones(balls) / sigma**2, np.zeros(balls), np.zeros(balls))
