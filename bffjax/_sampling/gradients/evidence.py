"""Derivatives of a density's log mass, with little Monte Carlo noise (docs/method.md).

They follow from the mean weight of the draws, and so mostly from the draws' mean and covariance.
Precise data magnify the noise of those two. It is taken out with control variates: for any flow v
that does not cross the bounds, c = div v + v . grad log(density) has the mean 0 (Stein's identity).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..._base.arrays import Array, Scalar, block_diagonal, pad_to
from ..._device.execute import staged
from ..problem import frame
from .sample import Density, Sample, change_of, log_weights

# Axes that the data see less well than this are unseen. The second cut is for a ball that would
# have fewer than two, since draws then crowd where its room ends. Any split gives the right mean.
_CUT = 2.0
_WIDER_CUT = 10.0
_MOST_CONTROLS = 300
_DRAWS_PER_CONTROL = 20
_SOFT_REACH = 6  # widths; beyond them a soft ball has no mass to speak of


class _Axes(NamedTuple):
    """The free directions of theta. As in the sampler, b is the sum of a seen u and an unseen w."""

    basis: Float[Array, "parameters dimension"]  # orthonormal
    unseen: Float[Array, " dimension"]  # 1 or 0
    membership: Float[Array, "balls parameters"]


class _Draws(NamedTuple):
    u: Float[Array, "parameters n"]
    w: Array
    rho: Float[Array, "balls n"]  # the room that u leaves
    gradient: Array  # of the log density


class _Flows(NamedTuple):
    controls: Float[Array, "flows n"]  # the c of each flow in each draw
    velocity: Float[Array, "parameters flows"]  # their means


class _Corrections(NamedTuple):
    """To the draws' mean and covariance, in coordinates s with theta = centre + directions @ s."""

    centre: Array
    directions: Array
    of_mean: Array
    of_covariance: Array


def _linearised(density: Density, centre: Array) -> tuple[Array, Array]:
    """The residuals at `centre`, and their derivative."""

    def residuals(theta: Array) -> Array:
        return density.residuals(theta[:, None])[:, 0]

    return residuals(centre), jax.jacfwd(residuals)(centre)


def _axes(sample: Sample, rows: Array) -> _Axes:
    region = sample.region
    parameters = len(sample.offset)
    extras = parameters - region.size
    own = frame(rows[:, : region.size], region)
    has_few = own.owner @ (1.0 * (own.strength < _CUT)) < 2
    cuts = jnp.where(has_few, _WIDER_CUT, _CUT) @ own.owner
    unseen = 1.0 * (own.strength < cuts)[region.size - region.dimension :]
    return _Axes(
        basis=block_diagonal([own.axes @ own.free, np.eye(extras)]),
        unseen=pad_to(unseen, region.dimension + extras),
        membership=pad_to(region.membership, len(region.balls), parameters),
    )


def _scaled(basis: Array, rows: Array) -> tuple[Array, Array]:
    """The principal directions, each about as long as the posterior is wide; and the matrix that
    undoes them. `rows` is the derivative of the residuals along `basis`.
    """
    padded = jnp.concatenate([rows, jnp.eye(basis.shape[1])])
    _, values, vectors = jnp.linalg.svd(padded, full_matrices=False)
    return basis @ vectors.T / values, values[:, None] * vectors @ basis.T


def _brake(rho: Array, rate: Array, m: Array) -> tuple[Array, Array]:
    """A factor h that stops a flow where a ball's room rho ends, and d log h / d rho.

    A flow that changes rho at a low `rate` is stopped late. With three unseen axes or more, the
    draws keep away from there by themselves.
    """
    width = jnp.sqrt((rate**2).mean(axis=1, keepdims=True)) + 1e-12
    x = jnp.where(m < 3, jnp.minimum(rho / width, 1), 1)
    h = x * (2 - x)
    return h, (2 - 2 * x) / (h * width)


def _seen_flows(axes: _Axes, rows: Array, draws: _Draws) -> list[_Flows]:
    """Each shifts u along one direction, and scales w to the room that is left."""
    seen_basis = axes.basis * (1 - axes.unseen)
    directions, _ = _scaled(seen_basis, rows @ seen_basis)
    counts = jnp.round(axes.membership @ axes.basis**2 @ axes.unseen)
    # The rate of change of each ball's room, along each direction.
    rates = [-2 * (directions.T * ball) @ draws.u for ball in axes.membership]
    brake = jnp.ones(())
    unbraked = directions.T @ draws.gradient
    for ball, rho, rate, m in zip(axes.membership, draws.rho, rates, counts, strict=True):
        h, log_slope = _brake(rho, rate, m)
        of_scaling = (m + ball @ (draws.w * draws.gradient)) / (2 * rho)
        unbraked = unbraked + rate * (of_scaling + log_slope)
        brake = brake * h

    def times(factor: Scalar, rate_of_factor: Scalar) -> _Flows:
        speed = brake * factor
        velocity = directions * speed.mean(axis=1)
        for ball, rho, rate in zip(axes.membership, draws.rho, rates, strict=True):
            growth = speed * rate / (2 * rho)
            velocity = velocity + ball[:, None] * (draws.w @ growth.T) / len(rho)
        return _Flows(speed * unbraked + brake * rate_of_factor, velocity)

    # The same flows times each room follow how the posterior departs from a Gaussian.
    further = len(rates) * len(unbraked)
    if further > min(_MOST_CONTROLS, unbraked.shape[1] / _DRAWS_PER_CONTROL):
        return [times(1.0, 0.0)]
    pairs = zip(draws.rho, rates, strict=True)
    return [times(1.0, 0.0), *(times(rho - rho.mean(), rate) for rho, rate in pairs)]


def _unseen_flows(axes: _Axes, draws: _Draws) -> _Flows:
    """Each runs along one unseen axis, and slows down to a halt at the surface of its ball."""
    directions = axes.basis * axes.unseen
    gap = axes.membership.T @ (draws.rho - axes.membership @ draws.w**2)
    controls = directions.T @ (gap * draws.gradient - 2 * draws.w)
    return _Flows(controls, gap.mean(axis=1)[:, None] * directions)


def _flows(sample: Sample, axes: _Axes, rows: Array) -> _Flows:
    region = sample.region
    theta = sample.theta

    def log_density(theta: Array) -> Array:
        penalty = region.penalty(theta[: region.size].T)
        return (sample.density.log_density(theta) - penalty / 2).sum()

    w = (axes.basis * axes.unseen) @ axes.basis.T @ theta
    u = theta - w
    squared_radii = 1 + _SOFT_REACH * np.array(region.soft or [0.0])[:, None]
    rho = jnp.maximum(squared_radii - axes.membership @ u**2, 1e-12)
    draws = _Draws(u, w, rho, jax.grad(log_density)(theta))
    flows = [*_seen_flows(axes, rows, draws), _unseen_flows(axes, draws)]
    controls = jnp.concatenate([each.controls for each in flows])
    return _Flows(controls, jnp.concatenate([each.velocity for each in flows], axis=1))


@staged
def _corrections(sample: Sample) -> _Corrections:
    n = sample.latent.shape[1]
    latent = sample.latent.astype(float)
    mean = latent.mean(axis=1)
    centre = sample.offset + sample.transform @ mean
    rows = _linearised(sample.density, centre)[1]
    axes = _axes(sample, rows)
    directions, to_s = _scaled(axes.basis, rows @ axes.basis)
    s = to_s @ sample.transform @ (latent - mean[:, None])
    controls, velocity = _flows(sample, axes, rows)

    # Regress s on the controls. Their sample mean is pure noise, and so is its part in that of s.
    control_means = controls.mean(axis=1)
    centred = controls - control_means[:, None]
    covariance = centred @ centred.T / n
    with_s = centred @ s.T / n
    ridge = jnp.diag(1e-10 * jnp.diagonal(covariance) + 1e-30)
    regression = jnp.linalg.solve(covariance + ridge, with_s).T

    # By Stein's identity, the covariance of c with s is minus the mean velocity of s.
    noise = with_s + (to_s @ velocity).T
    return _Corrections(centre, directions, -regression @ control_means, -regression @ noise)


def plain_log_mass_change(sample: Sample) -> Array:
    """Zero, with the derivatives of the log mass of the sample's density."""
    return jnp.log(jnp.exp(log_weights(sample)).mean())


def log_mass_change(sample: Sample) -> Array:
    """The same with far less noise, for a density that has no walls but the balls'."""
    sample.require_enough_draws()
    plain = plain_log_mass_change(sample)

    # A log weight is about slope . s + s . curvature . s / 2. Since the corrections have the mean
    # 0, the result is right however good that form is.
    corrections = _corrections(sample)
    residuals, rows = _linearised(sample.density, corrections.centre)
    rows = rows @ corrections.directions
    slope = change_of(-residuals @ rows)
    curvature = change_of(-rows.T @ rows)
    of_mean = corrections.of_mean
    of_covariance = corrections.of_covariance
    of_squares = of_covariance + of_mean[:, None] * of_mean
    mean_change = slope @ of_mean + (curvature * of_squares).sum() / 2
    return plain + mean_change + slope @ of_covariance @ slope / 2
