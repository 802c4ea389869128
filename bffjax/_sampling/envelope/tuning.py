"""Choosing the envelope of least mass, and so of highest acceptance (docs/method.md).

Every choice here gives exact draws. Only the speed depends on it. cpp/tuning.h has the same steps.
"""

from typing import NamedTuple

import numpy as np
from jax import lax
from jaxtyping import Bool, Float

from ..._base.arrays import Array, Scalar, namespace, while_loop
from ..problem import log_ball_volume
from ..soft import Radii, Widths, tilted
from .reduced import Reduced

# The alternatives: an axis that the data see less well than the cut is unseen. A weak pull on those
# axes is covered for free, by the mirror image of each candidate; a strong one needs kappa' =
# kappa.
CUTS = np.array([0.03, 0.2, 0.45, 0.9, 0.15, 0.6, 2.0])
WITH_KAPPA_PRIME = np.array([False, False, False, False, True, True, True])
_SMALLEST = 1e-4
_LARGEST = 1e12
_MAX_STEPS = 80
_TOLERANCE = 4e-3


class Tuning(NamedTuple):
    """The free parameters of an envelope. Leading axes hold alternatives."""

    unseen: Float[Array, "*choices size"]  # 1 for the axes drawn uniformly in their ball
    lambda_: Float[Array, "*choices balls"]  # the rate of the exponential that covers the volume
    kappa: Float[Array, "*choices balls"]  # covers the pull of the data on the unseen axes
    kappa_prime: Float[Array, "*choices balls"]  # kappa, or 0 where the mirror image covers it

    def precision(self, owner: Float[Array, "balls size"]) -> Float[Array, "*choices size"]:
        """The Gaussian precision that stands in for the bound, along each axis."""
        of_unseen = self.kappa @ owner
        of_seen = (self.lambda_ + self.kappa_prime) @ owner
        return self.unseen * of_unseen + (1 - self.unseen) * of_seen

    def radii(self, soft: Widths) -> Radii | None:
        return None if soft is None else tilted(soft, self.lambda_ + self.kappa_prime)

    def log_constant(
        self, owner: Float[Array, "balls size"], soft: Widths
    ) -> Float[Array, " *choices"]:
        """The part of the envelope's log mass that is not a Gaussian integral."""
        xp = namespace(self, owner)
        m = self.unseen @ owner.T
        log_volumes = xp.asarray([log_ball_volume(k) for k in range(owner.shape[1] + 1)])
        uniform = log_volumes[m.astype(int)] - m / 2 * np.log(2 * np.pi)
        exponential = m * xp.log(xp.maximum(m, 1) / self.lambda_) + self.lambda_ - m
        radii = self.radii(soft)
        softness = radii.log_mass if radii else 0.0
        return xp.sum((exponential + self.kappa_prime) / 2 + uniform + softness, axis=-1)


class _Assessment(NamedTuple):
    log_mass: Float[Array, " choices"]  # up to a constant
    lambda_step: Float[Array, "choices balls"]  # in log lambda
    kappa_step: Float[Array, "choices balls"]  # in log kappa


class _Search(NamedTuple):
    """All alternatives are searched side by side."""

    tuning: Tuning
    assessment: _Assessment
    length: Float[Array, " choices"]  # of the next step, from 0 to 1
    settled: Bool[Array, " choices"]
    steps: Scalar


def _invert(
    matrices: Float[Array, "choices n n"],
) -> tuple[Float[Array, "choices n n"], Float[Array, " choices"]]:
    """The inverses and log determinants of positive definite matrices.

    Traced, it sweeps them by hand, since batched LAPACK calls can deadlock (see `one_at_a_time`).
    """
    xp = namespace(matrices)
    if xp is np:
        return np.linalg.inv(matrices), np.linalg.slogdet(matrices)[1]

    def sweep(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        swept, log_det = state
        here = xp.arange(matrices.shape[-1]) == k
        pivot = swept[:, k, k, None]
        line = xp.where(here, -1.0, swept[:, k])
        others = xp.where(here | here[:, None], 0.0, swept)
        swept = others - line[:, :, None] * (line / pivot)[:, None, :]
        return swept, log_det + xp.log(pivot[:, 0])

    start = matrices, xp.zeros_like(matrices[:, 0, 0])
    swept, log_det = lax.fori_loop(0, matrices.shape[-1], sweep, start)
    return -swept, log_det


def _gaussian(
    problem: Reduced, target: Float[Array, " rows"], precision: Float[Array, "choices size"]
) -> tuple[
    Float[Array, "choices size"], Float[Array, "choices size size"], Float[Array, " choices"]
]:
    """The likelihood times the envelope's prior: its mean and covariance along the axes, and its
    log mass. In whitened coordinates the Hessian is well conditioned, whatever the data's scale.
    """
    data = problem.whitened[: len(target)]
    axes = problem.whitened[len(target) :]
    hessian = data.T @ data + (axes.T * precision[:, None, :]) @ axes
    inverse, log_det = _invert(hessian)
    solution = inverse @ (target @ data)
    mean = solution @ axes.T
    misfit = ((solution @ data.T - target) ** 2).sum(axis=-1) + (precision * mean**2).sum(axis=-1)
    return mean, axes @ inverse @ axes.T, -(misfit + log_det) / 2


def _lambda_step(
    tuning: Tuning,
    owner: Float[Array, "balls size"],
    soft: Widths,
    mean: Float[Array, "choices size"],
    covariance: Float[Array, "choices size size"],
) -> Float[Array, "choices balls"]:
    """The mass is least where each ball is just filled: <|u|^2> + m / lambda = 1."""
    xp = namespace(tuning, mean)
    seen = 1 - tuning.unseen
    identity = np.eye(len(owner))
    squares = mean**2 + xp.diagonal(covariance, axis1=1, axis2=2)
    room = tuning.unseen @ owner.T / tuning.lambda_
    filled = (seen * squares) @ owner.T + room

    # The slope of <|u|^2> in lambda is minus half the covariance of |u|^2.
    masks = owner * seen[:, None, :]
    products = mean[:, :, None] * mean[:, None, :]
    slope = masks @ (covariance * (covariance + 2 * products)) @ masks.mT
    if radii := tuning.radii(soft):
        filled = filled - (radii.mean - 1)
        slope = slope + identity * radii.width**2 / 2

    # Newton's step towards filled = 1, on log(filled) from above and damped from below.
    damping = (room + xp.maximum(1 - filled, 0) / 3 + 1e-12) / tuning.lambda_
    excess = xp.where(filled > 1, filled * xp.log(xp.maximum(filled, 1)), filled - 1)
    inverse_slope, _ = _invert(slope + identity * damping[:, None, :])
    step = (inverse_slope @ excess[..., None])[..., 0] / tuning.lambda_
    return xp.clip(step, -3, 3)


def _kappa_step(
    tuning: Tuning, owner: Float[Array, "balls size"], best_squares: Float[Array, "choices size"]
) -> Float[Array, "choices balls"]:
    """kappa is best where the data pull w as far as the room allows: <|w_hat|^2> = m / lambda."""
    xp = namespace(tuning, best_squares)
    room = tuning.unseen @ owner.T / tuning.lambda_
    pull = (tuning.unseen * best_squares) @ owner.T
    step = xp.log(xp.maximum(pull, 1e-30) / xp.maximum(room, 1e-30)) / 2
    return xp.clip(step, -2, 2)


def _assess(
    problem: Reduced, target: Float[Array, " rows"], soft: Widths, tuning: Tuning
) -> _Assessment:
    xp = namespace(problem, target, tuning)
    owner = problem.owner
    unseen = tuning.unseen
    precision = tuning.precision(owner)
    mean, covariance, log_gaussian = _gaussian(problem, target, precision)

    # The envelope is flat in w, so the Gaussian's width in w at a given u is divided out.
    along_axes = problem.matrix @ problem.free.T
    of_data = along_axes.T @ along_axes * unseen[:, :, None] * unseen[:, None, :]
    of_prior = np.eye(owner.shape[1]) * (unseen * precision + (1 - unseen))[:, None, :]
    covariance_at_u, log_det_at_u = _invert(of_data + of_prior)
    log_mass = tuning.log_constant(owner, soft) + log_gaussian + log_det_at_u / 2

    # Without that width, the squares of w are those of its best value.
    squares = mean**2 + xp.diagonal(covariance, axis1=1, axis2=2)
    best_squares = squares - xp.diagonal(covariance_at_u, axis1=1, axis2=2)
    lambda_step = _lambda_step(tuning, owner, soft, mean, covariance)
    return _Assessment(log_mass, lambda_step, _kappa_step(tuning, owner, best_squares))


def _start(problem: Reduced, soft: Widths) -> Tuning:
    xp = namespace(problem)
    unseen = xp.where(problem.strength < CUTS[:, None], 1.0, 0.0)
    m = unseen @ problem.owner.T
    weak = xp.sqrt((unseen * xp.minimum(problem.strength, CUTS.max()) ** 2) @ problem.owner.T)
    weak = xp.where(m > 0, weak + _SMALLEST, 0.0)

    # The mirror covers the pull if |E w|^2 + sum kappa |w|^2 <= 1 throughout the balls. Soft ones
    # have no end.
    pull = weak.sum(axis=1, keepdims=True)
    has_kappa_prime = WITH_KAPPA_PRIME[:, None] | (pull > 0.95) | (soft is not None)
    mirrored = weak * (1 - pull**2) / xp.maximum(pull, _SMALLEST)
    kappa = xp.where(has_kappa_prime, weak, mirrored)
    return Tuning(unseen, 1.3 * m + 0.5, kappa, kappa * has_kappa_prime)


def tune(problem: Reduced, target: Float[Array, " rows"], soft: Widths) -> Tuning:
    """The best tuning for the density exp(-|problem.matrix @ x - target|^2 / 2)."""
    xp = namespace(problem, target)
    start = _start(problem, soft)
    kappa_is_free = start.kappa_prime > 0

    def advance(old: _Search) -> _Search:
        def moved(value: Array, step: Array) -> Array:
            return xp.clip(value * xp.exp(old.length[:, None] * step), _SMALLEST, _LARGEST)

        lambda_ = moved(old.tuning.lambda_, old.assessment.lambda_step)
        kappa = moved(old.tuning.kappa, old.assessment.kappa_step)
        kappa = xp.where(kappa_is_free, kappa, start.kappa)
        trial = Tuning(start.unseen, lambda_, kappa, kappa * kappa_is_free)
        assessment = _assess(problem, target, soft, trial)
        gain = old.assessment.log_mass - assessment.log_mass
        is_better = (gain > 0) & ~old.settled
        is_flat = xp.abs(gain) < _TOLERANCE * old.length

        def better_of(new: Array, kept: Array) -> Array:
            return xp.where(is_better, new.T, kept.T).T

        return _Search(
            tuning=Tuning(*map(better_of, trial, old.tuning)),
            assessment=_Assessment(*map(better_of, assessment, old.assessment)),
            length=xp.where(is_better, xp.minimum(2 * old.length, 1.0), old.length / 3),
            settled=old.settled | is_flat | (old.length < 1e-3),
            steps=old.steps + 1,
        )

    def is_unsettled(search: _Search) -> Array:
        return ~xp.all(search.settled) & (search.steps < _MAX_STEPS)

    assessment = _assess(problem, target, soft, start)
    first = _Search(start, assessment, np.ones(len(CUTS)), np.zeros(len(CUTS), bool), 0)
    last = while_loop(xp, is_unsettled, advance, first)
    log_mass = last.assessment.log_mass
    best = xp.argmin(xp.where(xp.isnan(log_mass), np.inf, log_mass))
    return Tuning(*(part[best] for part in last.tuning))


def fixed_width(problem: Reduced, sigma: Scalar) -> Tuning:
    """The paper's algorithm (its section 3.2.2): a Gaussian of width `sigma` along every axis."""
    balls, size = problem.owner.shape
    return Tuning(np.zeros(size), np.ones(balls) / sigma**2, np.zeros(balls), np.zeros(balls))
