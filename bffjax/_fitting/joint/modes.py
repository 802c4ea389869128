"""Where the joint posterior peaks, by descents from several starts.

A Gaussian of each ball's width stands in for that ball.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ..._base.arrays import Array, Scalar, namespace, scan, while_loop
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
    offset: Float[Array, " size"]
    transform: Float[Array, "size dimension"]
    to_x: Float[Array, "dimension size"]

    def in_coefficients(self, points: Array) -> Array:
        """From (x, extras) to (b, extras), along the last axis."""
        free = self.transform.shape[1]
        b = self.offset + points[..., :free] @ self.transform.T
        return namespace(self, points).concatenate([b, points[..., free:]], axis=-1)


class Peaks(NamedTuple):
    """One for each start. Several starts may have reached the same."""

    landscape: Landscape
    points: Float[Array, "starts parameters"]  # in the landscape's coordinates
    log_masses: Float[Array, " starts"]  # as Gaussians, up to a constant

    @property
    def highest(self) -> Array:
        """Its index. Rounding must not choose among the starts that reach it."""
        return namespace(self).argmax(self.log_masses > self.log_masses.max() - 0.1)

    def theta(self, index: Array | int) -> Float[Array, " theta"]:
        return self.landscape.in_coefficients(self.points[index])

    def differ_from(self, index: Array | int) -> Bool[Array, " starts"]:
        """Which peaks lie elsewhere than this one."""
        point = self.points[index]
        with np.errstate(all="ignore"):  # a start may have been lost
            slope = derivative(self.landscape.target.residuals, point)
            return (((self.points - point) @ slope.T) ** 2).sum(axis=1) > _APART**2

    def distinct(self, least: float) -> list[int]:
        """Of concrete peaks: those with so large a share of the highest one's mass, that first."""
        indices = [int(self.highest)]
        left = self.log_masses > self.log_masses.max() + np.log(least)
        while True:
            left = left & self.differ_from(indices[-1])
            if not left.any():
                return indices
            indices.append(int(np.argmax(np.where(left, self.log_masses, -np.inf))))


class _Step(NamedTuple):
    point: Float[Array, " theta"]
    residuals: Float[Array, " rows"]
    gain: Scalar  # in chi^2
    number: Scalar


def _descend(target: Target, start: Float[Array, " theta"]) -> Float[Array, " theta"]:
    """Gauss-Newton steps, each of the best of a few lengths. A start of NaN takes none."""
    xp = namespace(target, start)
    damping = 1e-9 * np.eye(len(start), len(start) + 1)

    def advance(last: _Step) -> _Step:
        slope = derivative(target.residuals, last.point)
        rows = xp.nan_to_num(xp.column_stack([slope, -last.residuals]))
        triangle = xp.linalg.qr(xp.concatenate([rows, damping]), mode="r")
        direction = xp.linalg.solve(triangle[:-1, :-1], triangle[:-1, -1])

        trials = last.point[:, None] + direction[:, None] * _LENGTHS
        residuals = target.residuals(trials)
        chi2 = xp.fmin((residuals**2).sum(axis=0), 1e300)
        best = xp.argmin(chi2)
        return _Step(trials[:, best], residuals[:, best], chi2[0] - chi2[best], last.number + 1)

    def is_gaining(last: _Step) -> Any:
        return (last.gain > _LEAST_GAIN) & (last.number < _STEPS)

    gain = xp.where(xp.isfinite(start.sum()), np.float64(1), np.float64(0))
    first = _Step(start, target.residuals(start[:, None])[:, 0], gain, 0)
    return while_loop(xp, is_gaining, advance, first).point


def _peaks_from(landscape: Landscape, starts: Float[Array, "starts dimension"]) -> Peaks:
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
        ends = scan(xp, from_start, None, starts)
    log_masses = xp.where(xp.isfinite(ends[:, -1]), ends[:, -1], _NO_MASS)
    return Peaks(landscape, ends[:, :-1], log_masses)


@memoised
def first_peaks(region: Region, target: Target) -> Peaks:
    """From fixed starts: the linear rows' best fit, its mirror image, and points around it."""
    xp = namespace(region, target)

    # A uniform ball of m dimensions has the variance 1 / (m + 2) along each.
    balls = region.membership
    inverse_widths = np.sqrt((balls.sum(axis=1) + 2) @ balls)
    softened = target.with_rows(Whitened(np.diag(inverse_widths), np.zeros(region.size), 0.0))

    surface = complement(region.constraints)
    q, r = xp.linalg.qr(softened.linear.matrix @ surface)
    transform = xp.linalg.solve(r.T, surface.T).T
    best = q.T @ softened.linear.target
    offset = transform @ best
    landscape = Landscape(softened.through(offset, transform), offset, transform, r @ surface.T)

    directions = np.random.default_rng(0).standard_normal((_PAIRS, len(r)))
    away = directions * np.linspace(0.7, 2, _PAIRS)[:, None]
    starts = xp.concatenate([np.zeros((1, len(r))), -2 * best[None], away, -away])
    return _peaks_from(landscape, starts)


def with_further_peaks(peaks: Peaks, starts: Float[Array, "starts size"]) -> Peaks:
    """`starts` has coefficients b in its rows."""
    if not len(starts):
        return peaks
    landscape = peaks.landscape
    xp = namespace(peaks, starts)
    further = _peaks_from(landscape, (starts - landscape.offset) @ landscape.to_x.T)
    points = xp.concatenate([peaks.points, further.points])
    return Peaks(landscape, points, xp.concatenate([peaks.log_masses, further.log_masses]))


def highest_peak(region: Region, target: Target) -> Float[Array, " theta"]:
    """The theta of the highest among the `first_peaks`."""
    peaks = first_peaks(region, target)
    return peaks.theta(peaks.highest)
