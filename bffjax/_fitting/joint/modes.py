"""Where the joint posterior peaks, from several starts, with a Gaussian of each ball's width
standing in for it.
"""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, namespace, scan, while_loop
from ..._base.memo import memoised
from ..._sampling.problem import Region, complement
from ..likelihood import Whitened
from .target import Target, derivative

# of starts on opposite sides of the linear rows' best fit; rates do not see the sign of a form
# factor
_PAIRS = 4
_LENGTHS = np.array([0, 1, 0.5, 0.2, 0.05, 0.01])
_STEPS = 60
_VALLEY = 1.0  # in the log density
_APART = 4.0  # standard deviations between two peaks that count as different


class Peak(NamedTuple):
    """The orthonormal coefficients are offset + transform @ theta[:d], in coordinates that the
    linear rows whiten.
    """

    offset: Array
    transform: Array
    theta: Array
    second_mode: (
        Array  # the mass of the next peak over this one's, as Gaussians; 0 if none was found
    )

    def in_coefficients(self) -> Array:
        free = self.transform.shape[1]
        return namespace(self).concatenate(
            [self.offset + self.transform @ self.theta[:free], self.theta[free:]]
        )


def _descend(target: Target, theta: Array) -> Array:
    """Gauss-Newton steps, each of the best of a few lengths."""
    xp = namespace(target, theta)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        theta, _, count = state
        rows = xp.column_stack(
            [derivative(target.residuals, theta), -target.residuals(theta[:, None])]
        )
        r = xp.linalg.qr(
            xp.concatenate([xp.nan_to_num(rows), 1e-9 * np.eye(len(theta), len(theta) + 1)]),
            mode="r",
        )
        trials = theta[:, None] + xp.linalg.solve(r[:-1, :-1], r[:-1, -1])[:, None] * _LENGTHS
        chi2 = xp.nan_to_num((target.residuals(trials) ** 2).sum(axis=0), nan=1e300, posinf=1e300)
        return trials[:, xp.argmin(chi2)], chi2[0] - chi2.min(), count + 1

    return while_loop(
        xp, lambda state: (state[1] > 1e-7) & (state[2] < _STEPS), step, (theta, np.float64(1), 0)
    )[0]


@memoised
def highest_peak(region: Region, target: Target) -> Peak:
    xp = namespace(region, target)
    surface, balls = complement(region.constraints), region.membership
    softened = target.with_rows(
        Whitened(np.diag(np.sqrt((balls.sum(axis=1) + 2) @ balls)), np.zeros(region.size), 0.0)
    )
    q, r = xp.linalg.qr(softened.linear.matrix @ surface)
    transform, best = xp.linalg.solve(r.T, surface.T).T, q.T @ softened.linear.target
    softened = softened.through(transform @ best, transform)
    away = (
        np.random.default_rng(0).standard_normal((_PAIRS, len(r)))
        * np.linspace(0.7, 2, _PAIRS)[:, None]
    )
    starts = xp.concatenate([np.zeros((1, len(r))), -2 * best[None], away, -away])

    def from_start(_: None, x: Array) -> tuple[None, Array]:
        theta = _descend(softened, softened.start(x))
        widths = xp.diagonal(
            xp.linalg.qr(xp.nan_to_num(derivative(softened.residuals, theta)), mode="r")
        )
        return None, xp.append(
            theta, softened.log_density(theta[:, None])[0] - xp.log(xp.abs(widths)).sum()
        )

    with np.errstate(all="ignore"):  # trial steps may overflow, and are then rejected
        found = scan(xp, from_start, None, starts)
        peaks, log_mass = found[:, :-1], xp.where(xp.isfinite(found[:, -1]), found[:, -1], -1e300)
        # Several starts reach one peak, and rounding must not choose among them.
        first = xp.argmax(log_mass > log_mass.max() - 0.1)
        distance = ((peaks - peaks[first]) @ derivative(softened.residuals, peaks[first]).T) ** 2
        others = xp.where(distance.sum(axis=1) > _APART**2, xp.exp(log_mass - log_mass[first]), 0.0)
    return Peak(transform @ best, transform, peaks[first], others.max())


def mirror_mass(target: Target, theta: Array) -> Array:
    """The density at the likeliest mirror image of these coefficients, over that here.

    Rates do not see the sign of a channel's form factors, and often not that of a single one. Where
    its size is hardly known, the image has mass but no peak for a descent to find. An image counts
    if a valley lies between.
    """
    xp = namespace(target, theta)
    flipped = xp.pad(target.flips, ((0, 0), (0, len(theta) - target.inputs))).T * theta[:, None]
    with np.errstate(all="ignore"):  # halfway, a rate may vanish
        halfway, there = (target.log_density(theta[:, None] - steps * flipped) for steps in (1, 2))
    here = target.log_density(theta[:, None])
    return xp.where(halfway > there - _VALLEY, 0.0, xp.exp(xp.minimum(there - here, 0))).max()
