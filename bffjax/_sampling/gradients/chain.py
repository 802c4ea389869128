"""Derivatives of exact draws (docs/method.md).

Differentiating through accept-reject drops the flux across the bounds. Instead each draw is given a
velocity whose flow changes the density as the parameters do. The draw is taken to be the end of a
short slice-sampling chain, which is exact at any parameters and smooth in them (Zoltowski, Cai and
Adams, NeurIPS 2021). As the chain is reversible, its past can be simulated backwards from the draw.
The velocity at its start matches the derivatives of the mean and covariance, and the error that
this leaves in other functions shrinks geometrically along the chain.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..._base.arrays import Array, pad_to, traced_scan
from ..._device.execute import map_tasks, one_at_a_time
from ..kernel.random import Source, Stream, uniforms
from ..problem import Problem
from .sample import Sample

SWEEPS = 6
_CHUNK = 512


class Quadrics(NamedTuple):
    """x^T curvature x + 2 slope x + constant: first chi^2, then the norm of each ball, less 1."""

    curvature: Array
    slope: Array
    constant: Array

    def __call__(self, x: Array) -> Array:
        linear = self.curvature @ x + 2 * self.slope[:, :, None]
        return jnp.sum(linear * x, axis=1) + self.constant[:, None]


def chord(
    quadrics: Quadrics, x: Array, norms: Array, axis: Array, headroom: Array
) -> tuple[Callable[[Array], Array], Array, Array]:
    """How far x may move along an axis, inside the balls and with chi^2 raised by at most
    `headroom`.
    """
    row = quadrics.curvature[:, axis]
    slope = row @ x + quadrics.slope[:, axis, None]
    curvature = row[:, axis, None]
    gap = jnp.maximum(jnp.concatenate([headroom[None], -norms]), 1e-14)
    root = jnp.sqrt(slope**2 + curvature * gap + 1e-40)
    low = -1 / jnp.max((root - slope) / gap, axis=0)
    high = 1 / jnp.max((root + slope) / gap, axis=0)
    return (lambda step: step * (2 * slope + curvature * step)), low, high


def _replayed(quadrics: Quadrics, fixed: Quadrics, drift: Array, x: Array, noise: Array) -> Array:
    """x again, as the end of a chain that depends on `quadrics` and whose start moves
    by `drift`.
    """
    axes = np.tile(np.arange(len(x)), SWEEPS)

    def backwards(state: Any, inputs: Any) -> Any:
        x, norms = state
        axis, (level, place) = inputs
        headroom = -2 * jnp.log(level)
        rise, low, high = chord(fixed, x, norms, axis, headroom)
        step = low + place * (high - low)
        change = rise(step)
        return (x.at[axis].add(step), norms + change[1:]), (
            headroom - change[0],
            -low / (high - low),
        )

    def forwards(state: Any, inputs: Any) -> Any:
        x, norms = state
        axis, (headroom, place) = inputs
        rise, low, high = chord(quadrics, x, norms, axis, headroom)
        step = low + place * (high - low)
        return (x.at[axis].add(step), norms + rise(step)[1:]), None

    (start, _), path = traced_scan(backwards, (x, fixed(x)[1:]), (axes, noise), reverse=True)
    start = start + drift[:, :1] + drift[:, 1:] @ start
    return traced_scan(forwards, (start, fixed(start)[1:]), (axes, path))[0][0]


def _standardised(latent: Array) -> tuple[Array, Array, Array]:
    mean = latent.mean(axis=1)
    width = jnp.linalg.cholesky(jnp.atleast_2d(jnp.cov(latent, bias=True)))
    return mean, width, jax.scipy.linalg.solve_triangular(width, latent - mean[:, None], lower=True)


def standardised(latent: Array) -> tuple[Array, Array, Array]:
    """(mean, width, x), where latent = mean + width @ x and x has the covariance 1."""
    return one_at_a_time(_standardised)(latent)


def ball_quadrics(
    balls: Array, centre: Array, axes: Array, curvature: Array, slope: Array
) -> Quadrics:
    """For b = centre + axes @ x, after a chi^2 of this curvature and slope."""
    return Quadrics(
        jnp.concatenate([curvature[None], (axes.T * balls[:, None, :]) @ axes]),
        jnp.concatenate([slope[None], (balls * centre) @ axes]),
        jnp.concatenate([jnp.zeros(1), balls @ centre**2 - 1]),
    )


def affine_drift(x: Array, score: Array) -> Float[Array, "c D"]:
    """The velocity c + D x that changes the mean and covariance as this change of the log
    density does.
    """
    weighted = x * (score - score.mean()) / len(score)
    return jnp.column_stack([weighted.sum(axis=1), weighted @ x.T / 2])


def velocities(
    replay: Callable[[Any, Array, Array, Array], Array],
    parameters: Any,
    change: Any,
    d_drift: Array,
    x: Array,
    key: Array,
) -> Array:
    """The derivative of `replay(parameters, drift, draws, noise)`, for as many draws at a time as
    memory allows.
    """
    dimension, n = x.shape
    chunk = min(_CHUNK, n)
    count = -(-n // chunk)
    chunks = pad_to(x, dimension, count * chunk).reshape(dimension, count, chunk).swapaxes(0, 1)

    def moved(parameters: Any, drift: Array) -> Array:
        @jax.checkpoint
        def one(index: Array) -> Array:
            noise = uniforms(
                Source(key, Stream.GRADIENT, index),
                jnp.arange(chunk),
                2 * SWEEPS * dimension,
                np.float64,
            )
            return replay(parameters, drift, chunks[index], noise.reshape(-1, 2, chunk))

        return map_tasks(one, count, 32 * chunk * SWEEPS * dimension * (dimension + 20), 2048)

    still = 0 * x[:, :1] * np.ones(d_drift.shape)
    found = jax.jvp(moved, (parameters, still), (change, d_drift))[1]
    return found.swapaxes(0, 1).reshape(dimension, -1)[:, :n]


def velocity(sample: Sample, change: Problem, key: Array) -> Array:
    """That of the latent draws, for a `change` of the matrix and the target of a `Problem`."""
    problem = cast(Problem, sample.density)
    mean, width, x = standardised(sample.latent)
    centre = sample.offset + sample.transform @ mean
    axes = sample.transform @ width

    # chi^2 = x . curvature . x + 2 slope . x + a constant.
    matrix = problem.matrix @ axes
    residual = problem.matrix @ centre - problem.target
    d_matrix = change.matrix @ axes
    d_residual = change.matrix @ centre - change.target
    d_curvature = d_matrix.T @ matrix + matrix.T @ d_matrix
    d_slope = d_residual @ matrix + residual @ d_matrix

    score = -jnp.sum((d_curvature @ x / 2 + d_slope[:, None]) * x, axis=0)
    balls = problem.region.membership
    fixed = ball_quadrics(balls, centre, axes, matrix.T @ matrix, residual @ matrix)

    def replay(chi2: tuple[Array, Array], drift: Array, draws: Array, noise: Array) -> Array:
        curvature = jnp.asarray(fixed.curvature).at[0].set(chi2[0])
        slope = jnp.asarray(fixed.slope).at[0].set(chi2[1])
        quadrics = Quadrics(curvature, slope, fixed.constant)
        return _replayed(quadrics, fixed, drift, draws, noise)

    chi2 = (fixed.curvature[0], fixed.slope[0])
    d_chi2 = (d_curvature, d_slope)
    return width @ velocities(replay, chi2, d_chi2, affine_drift(x, score), x, key)
