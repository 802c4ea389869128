"""Derivatives of draws whose chi^2 is not a quadratic form, by the chain of chain.py.

Each slice's ends are now found by bisection, and move as the implicit function theorem says. That
is exact as long as each slice along a line is one interval, which holds for a single mode that is
close enough to a Gaussian to reweight.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from ..._base.arrays import Array, pad_to, traced_scan
from .chain import SWEEPS, Quadrics, affine_drift, ball_quadrics, chord, standardised, velocities
from .sample import Density, Sample

_REACH, _BISECTIONS = 12.0, 15  # in standard deviations; the ends are then interpolated


class _Move(NamedTuple):
    """One step of the chain, as seen from where it starts."""

    ends: Float[Array, "2 draws"]  # the slice's, as distances along the axis
    slopes: Array  # of chi^2 at the ends; 0 where an end does not move with it
    at_wall: Array
    place: Array  # where the step lands, from 0 at one end to 1 at the other


def _along(
    chi2: Callable[[Array], Array], x: Array, axis: Array, steps: Array
) -> Float[Array, "steps draws"]:
    """chi^2 after each of several steps along an axis."""
    moved = x[:, None, :] + (jnp.arange(len(x)) == axis)[:, None, None] * steps
    return chi2(moved.reshape(len(x), -1)).reshape(steps.shape)


def _walls(balls: Quadrics, x: Array, axis: Array) -> Array:
    return jnp.stack(chord(balls, x, balls(x)[1:], axis, jnp.ones(x.shape[1]))[1:])


def _slice(
    excess: Callable[[Array], Array], at_start: Array, walls: Array
) -> tuple[Array, Array, Array]:
    """Where `excess` first reaches 0 on each side, unless a wall comes before: (ends, slopes,
    at_wall).
    """
    far = jnp.clip(walls, -_REACH, _REACH)
    at_far = excess(far)

    def halve(bracket: tuple[Array, ...]) -> tuple[Array, ...]:
        near, at_near, far, at_far = bracket
        inside = (at_middle := excess(middle := (near + far) / 2)) < 0
        return tuple(
            jnp.where(inside, a, b)
            for a, b in zip(
                (middle, at_middle, far, at_far), (near, at_near, middle, at_middle), strict=True
            )
        )

    start = (jnp.zeros_like(far), jnp.broadcast_to(at_start, far.shape), far, at_far)
    near, at_near, beyond, at_beyond = traced_scan(
        lambda bracket, _: (halve(bracket), None), start, np.arange(_BISECTIONS)
    )[0]
    slopes = (at_beyond - at_near) / (beyond - near)
    crosses = ~(at_far < 0) & jnp.isfinite(slopes) & (slopes != 0)
    ends = jnp.where(at_far < 0, far, jnp.where(crosses, near - at_near / slopes, near))
    return ends, jnp.where(crosses, slopes, 0), (at_far < 0) & (far == walls)


def _replayed(
    chi2: Callable[[Array], Array],
    fixed: Callable[[Array], Array],
    balls: Quadrics,
    drift: Array,
    x: Array,
    noise: Array,
) -> Array:
    """x again, as the end of a chain that depends on `chi2` and whose start moves by `drift`."""
    axes = np.tile(np.arange(len(x)), SWEEPS)

    def backwards(x: Array, inputs: tuple[Array, Array]) -> tuple[Array, _Move]:
        axis, (level, place) = inputs
        height = fixed(x) - 2 * jnp.log(level)
        ends, slopes, at_wall = _slice(
            lambda t: _along(fixed, x, axis, t) - height, 2 * jnp.log(level), _walls(balls, x, axis)
        )
        width = jnp.maximum(ends[1] - ends[0], 1e-30)
        step = ends[0] + place * width
        return x.at[axis].add(step), _Move(ends - step, slopes, at_wall, -ends[0] / width)

    def forwards(x: Array, inputs: tuple[Array, _Move]) -> tuple[Array, None]:
        axis, move = inputs
        moves = move.slopes != 0
        values = _along(
            chi2, x, axis, jnp.concatenate([move.ends * moves, jnp.zeros((1, x.shape[1]))])
        )
        excess = values[:2] - values[2]
        ends = move.ends - (excess - lax.stop_gradient(excess)) / jnp.where(moves, move.slopes, 1)
        ends = jnp.where(move.at_wall, _walls(balls, x, axis), ends)
        return x.at[axis].add(ends[0] + move.place * (ends[1] - ends[0])), None

    start, path = traced_scan(backwards, x, (axes, noise), reverse=True)
    return traced_scan(forwards, start + drift[:, :1] + drift[:, 1:] @ start, (axes, path))[0]


def velocity(sample: Sample, change: Density, key: Array) -> Array:
    """That of the latent draws, for a `change` of any density."""
    region = sample.region
    density = sample.density
    mean, width, x = standardised(sample.latent)
    centre = sample.offset + sample.transform @ mean
    axes = sample.transform @ width
    walls = pad_to(region.walls, len(region.balls), len(centre))
    balls = ball_quadrics(walls, centre, axes, jnp.zeros((len(x), len(x))), jnp.zeros(len(x)))

    def chi2_of(density: Density) -> Callable[[Array], Array]:
        def chi2(x: Array) -> Array:
            theta = centre[:, None] + axes @ x
            return region.penalty(theta[: region.size].T) - 2 * density.log_density(theta)

        return chi2

    def replay(moving: Density, drift: Array, draws: Array, noise: Array) -> Array:
        return _replayed(chi2_of(moving), chi2_of(density), balls, drift, draws, noise)

    score = -jax.jvp(lambda moving: chi2_of(moving)(x), (density,), (change,))[1] / 2
    return width @ velocities(replay, density, change, affine_drift(x, score), x, key)
