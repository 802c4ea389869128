"""Where the joint posterior peaks, by descents from several starts.

A Gaussian of each ball's width stands in for that ball.
"""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, namespace, scan, while_loop
from ..._base.memo import memoised
from ..._sampling.problem import Region, complement
from ..likelihood import Whitened
from .target import Target, derivative

_PAIRS = 4  # of starts on opposite sides of the linear rows' best fit
_LENGTHS = np.array([0, 1, 0.5, 0.2, 0.05, 0.01])
_STEPS = 60
_LEAST_GAIN = 1e-4
_APART = 2.0  # standard deviations between two peaks that count as different
_NO_MASS = -1e300
_EXCLUDED = 1e6  # taken off the log mass of a peak that has a forbidden sign


class Landscape(NamedTuple):
    """The posterior in coordinates x that its linear rows whiten: b = offset + transform @ x."""

    target: Target  # of x, with the Gaussians that stand in for the balls
    offset: Array
    transform: Array
    to_x: Array  # (dimension, size)

    def in_coefficients(self, points: Array) -> Array:
        """From (x, extras) to (b, extras), along the last axis."""
        free = self.transform.shape[1]
        b = self.offset + points[..., :free] @ self.transform.T
        return namespace(self, points).concatenate([b, points[..., free:]], axis=-1)


class Peaks(NamedTuple):
    """One for each start. Several starts may have reached the same."""

    landscape: Landscape
    points: Array  # (starts, parameters), in the landscape's coordinates
    log_masses: Array  # as Gaussians, up to a constant

    @property
    def highest(self) -> Array:
        """Its index. Rounding must not choose among the starts that reach it."""
        return namespace(self).argmax(self.log_masses > self.log_masses.max() - 0.1)

    def theta(self, index: Array) -> Array:
        return self.landscape.in_coefficients(self.points[index])

    def differ_from(self, index: Array) -> Array:
        """Which peaks lie elsewhere than this one."""
        point = self.points[index]
        with np.errstate(all="ignore"):  # a start may have been lost
            slope = derivative(self.landscape.target.residuals, point)
            return (((self.points - point) @ slope.T) ** 2).sum(axis=1) > _APART**2

    def distinct(self, least: float) -> list[int]:
        """Of concrete peaks: those with so large a share of the highest one's mass, that first."""
        found = [int(self.highest)]
        left = self.log_masses > self.log_masses.max() + np.log(least)
        while (left := left & self.differ_from(found[-1])).any():
            found.append(int(np.argmax(np.where(left, self.log_masses, -np.inf))))
        return found


def _descend(target: Target, start: Array) -> Array:
    """Gauss-Newton steps, each of the best of a few lengths. A start of NaN takes none."""
    xp = namespace(target, start)
    damping = 1e-9 * np.eye(len(start), len(start) + 1)

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        point, residuals, _, count = state
        slope = derivative(target.residuals, point)
        rows = xp.nan_to_num(xp.column_stack([slope, -residuals]))
        triangle = xp.linalg.qr(xp.concatenate([rows, damping]), mode="r")
        direction = xp.linalg.solve(triangle[:-1, :-1], triangle[:-1, -1])
        trials = point[:, None] + direction[:, None] * _LENGTHS
        at_trials = target.residuals(trials)
        chi2 = xp.fmin((at_trials**2).sum(axis=0), 1e300)
        best = xp.argmin(chi2)
        return trials[:, best], at_trials[:, best], chi2[0] - chi2[best], count + 1

    def is_gaining(state: tuple[Array, ...]) -> Array:
        *_, gain, count = state
        return (gain > _LEAST_GAIN) & (count < _STEPS)

    first_gain = xp.where(xp.isfinite(start.sum()), np.float64(1), np.float64(0))
    first: tuple[Array, ...] = start, target.residuals(start[:, None])[:, 0], first_gain, 0
    return while_loop(xp, is_gaining, step, first)[0]


def _peaks_from(landscape: Landscape, starts: Array) -> Peaks:
    xp = namespace(landscape, starts)
    target = landscape.target

    def from_start(_: None, x: Array) -> tuple[None, Array]:
        point = _descend(target, target.start(x))
        slope = xp.nan_to_num(derivative(target.residuals, point))
        log_volume = -xp.log(xp.abs(xp.diagonal(xp.linalg.qr(slope, mode="r")))).sum()
        log_mass = target.unrestricted_log_density(point[:, None])[0] + log_volume
        is_excluded = xp.isnan(target.log_restriction(point[:, None])).any()
        return None, xp.append(point, log_mass - _EXCLUDED * is_excluded)

    with np.errstate(all="ignore"):  # trial steps may overflow, and are then rejected
        found = scan(xp, from_start, None, starts)
    log_masses = xp.where(xp.isfinite(found[:, -1]), found[:, -1], _NO_MASS)
    return Peaks(landscape, found[:, :-1], log_masses)


@memoised
def first_peaks(region: Region, target: Target) -> Peaks:
    """From fixed starts: the linear rows' best fit, its mirror image, and points around it."""
    xp = namespace(region, target)
    surface = complement(region.constraints)
    balls = region.membership
    widths = np.sqrt((balls.sum(axis=1) + 2) @ balls)
    softened = target.with_rows(Whitened(np.diag(widths), np.zeros(region.size), 0.0))
    q, r = xp.linalg.qr(softened.linear.matrix @ surface)
    transform = xp.linalg.solve(r.T, surface.T).T
    best = q.T @ softened.linear.target
    offset = transform @ best
    landscape = Landscape(softened.through(offset, transform), offset, transform, r @ surface.T)

    away = np.random.default_rng(0).standard_normal((_PAIRS, len(r)))
    away = away * np.linspace(0.7, 2, _PAIRS)[:, None]
    return _peaks_from(
        landscape, xp.concatenate([np.zeros((1, len(r))), -2 * best[None], away, -away])
    )


def with_further_peaks(peaks: Peaks, starts: Array) -> Peaks:
    """`starts` has coefficients b in its rows."""
    if not len(starts):
        return peaks
    landscape = peaks.landscape
    xp = namespace(peaks, starts)
    further = _peaks_from(landscape, (starts - landscape.offset) @ landscape.to_x.T)
    points = xp.concatenate([peaks.points, further.points])
    return Peaks(landscape, points, xp.concatenate([peaks.log_masses, further.log_masses]))


def highest_peak(region: Region, target: Target) -> Array:
    """The theta of the highest among the `first_peaks`."""
    peaks = first_peaks(region, target)
    return peaks.theta(peaks.highest)
