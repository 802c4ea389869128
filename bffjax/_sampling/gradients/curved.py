"""Derivatives of draws whose chi^2 is not a quadratic form, by the chain of chain.py.

Each slice's ends are now found by bisection, and move as the implicit function theorem says. That
is exact as long as each slice along a line is one interval, which holds for a single mode that is
close enough to a Gaussian to reweight.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from ..._base.arrays import Array, pad_to, traced_scan
from .chain import SWEEPS, Quadrics, affine_drift, ball_quadrics, chord, standardised, velocities
from .sample import Density, Sample

_REACH = 12.0  # standard deviations
_BISECTIONS = 15  # the ends are then interpolated

Chi2 = Callable[[Array], Array]
"""From points x in columns, to one value for each."""


class _Move(NamedTuple):
    """One step of the chain, as seen from where it starts."""

    ends: Float[Array, "2 draws"]  # the slice's, as distances along the axis
    slopes: Array  # of chi^2 at the ends; 0 where an end does not move with it
    at_wall: Array
    place: Array  # where the step lands, from 0 at one end to 1 at the other


def _along(chi2: Chi2, x: Array, axis: Array, steps: Array) -> Float[Array, "steps draws"]:
    """chi^2 after each of several steps along an axis."""
    moved = x[:, None, :] + (jnp.arange(len(x)) == axis)[:, None, None] * steps
    return chi2(moved.reshape(len(x), -1)).reshape(steps.shape)


def _walls(balls: Quadrics, x: Array, axis: Array) -> Float[Array, "2 draws"]:
    """How far each draw may go along an axis, down and up."""
    _, down, up = chord(balls, x, balls(x)[1:], axis, jnp.ones(x.shape[1]))
    return jnp.stack([down, up])


class _Bracket(NamedTuple):
    """Two distances on each side of each draw, and the excess there. It is negative at `inside`."""

    inside: Float[Array, "2 draws"]
    at_inside: Float[Array, "2 draws"]
    outside: Float[Array, "2 draws"]
    at_outside: Float[Array, "2 draws"]


def _slice(
    excess: Callable[[Array], Array], at_start: Array, walls: Array
) -> tuple[Array, Array, Array]:
    """Where `excess` first reaches 0 on each side, unless a wall comes before: (ends, slopes,
    at_wall).
    """

    def halve(old: _Bracket, _: Array) -> tuple[_Bracket, None]:
        middle = (old.inside + old.outside) / 2
        at_middle = excess(middle)
        outer_half = old._replace(inside=middle, at_inside=at_middle)
        inner_half = old._replace(outside=middle, at_outside=at_middle)
        return jax.tree.map(partial(jnp.where, at_middle < 0), outer_half, inner_half), None

    far = jnp.clip(walls, -_REACH, _REACH)
    at_far = excess(far)
    whole = _Bracket(jnp.zeros_like(far), jnp.broadcast_to(at_start, far.shape), far, at_far)
    last, _ = traced_scan(halve, whole, np.arange(_BISECTIONS))

    slopes = (last.at_outside - last.at_inside) / (last.outside - last.inside)
    reaches_far = at_far < 0
    crosses = ~reaches_far & jnp.isfinite(slopes) & (slopes != 0)
    root = jnp.where(crosses, last.inside - last.at_inside / slopes, last.inside)
    ends = jnp.where(reaches_far, far, root)
    return ends, jnp.where(crosses, slopes, 0), reaches_far & (far == walls)


def _replayed(
    chi2: Chi2, fixed: Chi2, balls: Quadrics, drift: Array, x: Array, noise: Array
) -> Array:
    """x again, as the end of a chain that depends on `chi2` and whose start moves by `drift`."""
    axes = np.tile(np.arange(len(x)), SWEEPS)

    def backwards(x: jax.Array, inputs: tuple[Array, Array]) -> tuple[jax.Array, _Move]:
        axis, (level, place) = inputs
        height = fixed(x) - 2 * jnp.log(level)

        def excess(steps: Array) -> Array:
            return _along(fixed, x, axis, steps) - height

        ends, slopes, at_wall = _slice(excess, 2 * jnp.log(level), _walls(balls, x, axis))
        width = jnp.maximum(ends[1] - ends[0], 1e-30)
        step = ends[0] + place * width
        return x.at[axis].add(step), _Move(ends - step, slopes, at_wall, -ends[0] / width)

    def forwards(x: jax.Array, inputs: tuple[Array, _Move]) -> tuple[jax.Array, None]:
        axis, move = inputs
        moves = move.slopes != 0
        ends_and_start = jnp.concatenate([move.ends * moves, jnp.zeros((1, x.shape[1]))])
        values = _along(chi2, x, axis, ends_and_start)
        excess = values[:2] - values[2]
        # Zero, with the derivative of the excess. An end moves by minus that, over its slope.
        change = excess - lax.stop_gradient(excess)
        ends = move.ends - change / jnp.where(moves, move.slopes, 1)
        ends = jnp.where(move.at_wall, _walls(balls, x, axis), ends)
        step = ends[0] + move.place * (ends[1] - ends[0])
        return x.at[axis].add(step), None

    start, path = traced_scan(backwards, jnp.asarray(x), (axes, noise), reverse=True)
    drifted = start + drift[:, :1] + drift[:, 1:] @ start
    end, _ = traced_scan(forwards, drifted, (axes, path))
    return end


def velocity(sample: Sample, change: Density, key: Array) -> Array:
    """That of the latent draws, for a `change` of any density."""
    region = sample.region
    density = sample.density
    mean, width, x = standardised(sample.latent)
    centre = sample.offset + sample.transform @ mean
    axes = sample.transform @ width
    walls = pad_to(region.walls, len(region.balls), len(centre))
    balls = ball_quadrics(walls, centre, axes, jnp.zeros((len(x), len(x))), jnp.zeros(len(x)))

    def chi2_of(density: Density) -> Chi2:
        def chi2(x: Array) -> Array:
            theta = centre[:, None] + axes @ x
            return region.penalty(theta[: region.size].T) - 2 * density.log_density(theta)

        return chi2

    def replay(moving: Density, drift: Array, draws: Array, noise: Array) -> Array:
        return _replayed(chi2_of(moving), chi2_of(density), balls, drift, draws, noise)

    _, d_chi2 = jax.jvp(lambda moving: chi2_of(moving)(x), (density,), (change,))
    score = -d_chi2 / 2
    return width @ velocities(replay, density, change, affine_drift(x, score), x, key)
