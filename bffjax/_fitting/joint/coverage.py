"""The check for mass that an approximation misses. It does not depend on any search for peaks.

Draws from the linear rows alone are exact, and cover every peak. Weighted by the curved rows, they
measure the mass of any part of the posterior without bias.
"""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, namespace, pad_to, scan
from ..._sampling.kernel.random import Stream
from ..._sampling.problem import Region
from .approximation import PILOT_KEY, Approximation, approximation_of, from_tangent, weighed_draws
from .modes import Peaks
from .resampling import weights_of
from .signs import pattern_of
from .target import Target, derivative

_DRAWS = 2**15
_WIDENING = 1.5  # of the levels' errors, so that their weights are bounded
_PATTERNS = 8
_THIN = (
    30.0  # An approximation misses a place where its draws would need so many times their weight.
)


class Survey(NamedTuple):
    """Draws of the broad approximation."""

    theta: Array  # (parameters, draws)
    log_weights: Array  # their mean weight is the posterior's mass; -inf where it has none

    @property
    def effective_size(self) -> Array:
        weights = weights_of(self.log_weights - self.log_weights.max())
        return weights.sum() ** 2 / ((weights**2).sum() + 1e-300)


def broad_approximation(region: Region, target: Target, peaks: Peaks, dtype: str) -> Approximation:
    """The linear rows alone; with the levels in a Gaussian wider than that of the highest peak."""
    xp = namespace(region, target, peaks)
    theta = peaks.theta(peaks.highest)
    levels = len(target.ckm)
    extras = len(target.names)
    rows = np.zeros((0, extras))
    if levels:
        slope = derivative(peaks.landscape.target.residuals, peaks.points[peaks.highest])
        # With the levels last, the last rows of R describe them on their own.
        first = slope.shape[1] - extras
        order = np.r_[:first, first + levels : first + extras, first : first + levels]
        root = xp.linalg.qr(slope[:, order], mode="r")[-levels:, -levels:]
        rows = pad_to(root / _WIDENING, levels, extras)
    of_levels = pad_to(rows, len(target.aim), extras)
    of_extras = xp.concatenate([of_levels, np.eye(extras)[levels:]])
    slope = xp.concatenate([np.zeros((len(of_extras), region.size)), of_extras], axis=1)
    intercept = pad_to(-of_levels @ theta[region.size :], len(slope))
    return approximation_of(from_tangent(region, target, slope, intercept), target, theta, dtype)


def survey(broad: Approximation) -> Survey:
    drawn = weighed_draws(broad, PILOT_KEY, Stream.SURVEY, _DRAWS)
    xp = namespace(drawn)
    log_weights = drawn.found[0] + broad.log_mass + xp.log(drawn.tally.mass_ratio)
    return Survey(broad.theta_of(drawn), xp.fmax(log_weights, -np.inf))


def starts_of(found: Survey, target: Target, known: Array) -> Array:
    """The heaviest draw with each pattern of signs, but for that of the `known` theta.

    Traced, it has a fixed number of rows, and those that are not needed are NaN.
    """
    xp = namespace(found, target)
    size = target.inputs
    patterns = pattern_of(target.at_nodes @ found.theta[:size])
    known_pattern = pattern_of(target.at_nodes @ known[:size, None])

    def heaviest(left: Array, _: Array) -> tuple[Array, Array]:
        index = xp.argmax(left)
        start = xp.where(left[index] > -np.inf, found.theta[:size, index], np.nan)
        return xp.where(patterns == patterns[index], -np.inf, left), start

    left = xp.where(patterns == known_pattern, -np.inf, found.log_weights)
    starts = scan(xp, heaviest, left, np.arange(_PATTERNS))
    return starts[np.isfinite(starts[:, 0])] if xp is np else starts


def missed_share(
    approximation: Approximation, log_mass: Array, broad: Approximation, found: Survey
) -> Array:
    """The mass where `approximation` has too few draws, over the `log_mass` that it finds."""
    xp = namespace(approximation, found)
    log_ratio = broad.log_density(found.theta) - approximation.log_density(found.theta)
    log_weights = found.log_weights - log_mass
    is_missed = log_weights + log_ratio > np.log(_THIN)
    return xp.where(is_missed, weights_of(log_weights), 0.0).mean()


def missed_peaks(
    approximation: Approximation, log_mass: Array, target: Target, peaks: Peaks
) -> Array:
    """The same, for the heaviest peak that it misses, as a Gaussian."""
    xp = namespace(approximation, peaks)
    theta = peaks.landscape.in_coefficients(peaks.points).T
    with np.errstate(all="ignore"):  # a start may have been lost
        shares = xp.exp(peaks.log_masses - peaks.log_masses.max())
        is_missed = approximation.log_weights(target, theta) - log_mass > np.log(_THIN)
    return xp.where(is_missed & peaks.differ_from(peaks.highest), shares, 0.0).max()
