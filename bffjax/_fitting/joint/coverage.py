"""The check for mass that an approximation misses. It does not depend on any search for peaks.

Draws from the linear rows alone are exact, and cover every peak. Weighted by the curved rows, they
measure the mass of any part of the posterior without bias.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..._base.arrays import Array, Scalar, namespace, pad_to, scan
from ..._sampling.kernel.random import Stream
from ..._sampling.problem import Region
from .approximation import PILOT_KEY, Approximation, approximation_of, from_tangent, weighed_draws
from .modes import Peaks
from .signs import pattern_of
from .target import Target, derivative
from .weighting.resampling import WEIGHTS, weights_of

_DRAWS = 2**15
_WIDENING = 1.5  # of the levels' errors, so that their weights are bounded
_PATTERNS = 8
# An approximation misses a place where its draws would need so many times their weight.
_THIN = 30.0


class Survey(NamedTuple):
    """Draws of the broad approximation."""

    theta: Float[Array, "parameters draws"]
    log_weights: Float[
        Array, " draws"
    ]  # their mean weight is the posterior's mass; -inf where it has none

    @property
    def effective_size(self) -> Array:
        weights = weights_of(self.log_weights - self.log_weights.max())
        return weights.sum() ** 2 / ((weights**2).sum() + 1e-300)


def _level_rows(target: Target, peaks: Peaks) -> Float[Array, "levels extras"]:
    """A Gaussian in the levels alone, wider than that of the highest peak."""
    xp = namespace(target, peaks)
    levels = len(target.ckm)
    extras = len(target.names)
    if not levels:
        return np.zeros((0, extras))
    slope = derivative(peaks.landscape.target.residuals, peaks.points[peaks.highest])

    # With the levels last, the last rows of R describe them on their own.
    first = slope.shape[1] - extras
    order = np.r_[:first, first + levels : first + extras, first : first + levels]
    root = xp.linalg.qr(slope[:, order], mode="r")[-levels:, -levels:]
    return pad_to(root / _WIDENING, levels, extras)


def broad_approximation(region: Region, target: Target, peaks: Peaks, dtype: str) -> Approximation:
    """The linear rows alone. In place of the curved ones stands a Gaussian in the levels."""
    xp = namespace(region, target, peaks)
    theta = peaks.theta(peaks.highest)
    extras = len(target.names)
    of_levels = pad_to(_level_rows(target, peaks), len(target.measured), extras)
    of_pulls = np.eye(extras)[len(target.ckm) :]
    by_extras = xp.concatenate([of_levels, of_pulls])
    slope = xp.concatenate([np.zeros((len(by_extras), region.size)), by_extras], axis=1)
    intercept = pad_to(-of_levels @ theta[region.size :], len(slope))
    return approximation_of(from_tangent(region, target, slope, intercept), target, theta, dtype)


def survey(broad: Approximation) -> Survey:
    drawn = weighed_draws(broad, PILOT_KEY, Stream.SURVEY, _DRAWS)
    xp = namespace(drawn)
    log_weights = drawn.output[WEIGHTS] + broad.log_mass + xp.log(drawn.tally.mass_ratio)
    return Survey(broad.theta_of(drawn), xp.fmax(log_weights, -np.inf))


def starts_of(
    surveyed: Survey, target: Target, known: Float[Array, " theta"]
) -> Float[Array, "starts size"]:
    """The heaviest draw with each pattern of signs, but for that of the `known` theta.

    Traced, it has a fixed number of rows, and those that are not needed are NaN.
    """
    xp = namespace(surveyed, target)
    size = target.inputs
    patterns = pattern_of(target.at_nodes @ surveyed.theta[:size])
    known_pattern = pattern_of(target.at_nodes @ known[:size, None])

    def heaviest(left: Array, _: Array) -> tuple[Array, Array]:
        index = xp.argmax(left)
        start = xp.where(left[index] > -np.inf, surveyed.theta[:size, index], np.nan)
        return xp.where(patterns == patterns[index], -np.inf, left), start

    left = xp.where(patterns == known_pattern, -np.inf, surveyed.log_weights)
    starts = scan(xp, heaviest, left, np.arange(_PATTERNS))
    return starts[np.isfinite(starts[:, 0])] if xp is np else starts


def missed_share(
    approximation: Approximation, log_mass: Scalar, broad: Approximation, surveyed: Survey
) -> Scalar:
    """The mass where `approximation` has too few draws, over the `log_mass` that it finds."""
    xp = namespace(approximation, surveyed)
    log_ratio = broad.log_density(surveyed.theta) - approximation.log_density(surveyed.theta)
    log_weights = surveyed.log_weights - log_mass
    is_missed = log_weights + log_ratio > np.log(_THIN)
    return xp.where(is_missed, weights_of(log_weights), 0.0).mean()


def missed_peaks(
    approximation: Approximation, log_mass: Scalar, target: Target, peaks: Peaks
) -> Scalar:
    """The same, for the heaviest peak that it misses, as a Gaussian."""
    xp = namespace(approximation, peaks)
    theta = peaks.landscape.in_coefficients(peaks.points).T
    with np.errstate(all="ignore"):  # a start may have been lost
        shares = xp.exp(peaks.log_masses - peaks.log_masses.max())
        is_missed = approximation.log_weights(target, theta) - log_mass > np.log(_THIN)
    return xp.where(is_missed & peaks.differ_from(peaks.highest), shares, 0.0).max()
