"""Derivatives of a density's log mass, with little Monte Carlo noise (docs/method.md).

They follow from the mean weight of the draws, and so mostly from the draws' mean and covariance.
Precise data magnify the noise of those two. It is taken out with control variates: for any flow v
that does not cross the bounds, c = div v + v . grad log(density) has the mean 0 (Stein's identity).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import Array, block_diagonal, pad_to
from ..._device.execute import staged
from ..problem import frame
from .sample import Density, Sample, change_of, log_weights

_CUT = 2.0  # the data see an axis less well than this only if its ball is the tighter limit
_SOFT_REACH = 6  # widths; beyond them a soft ball has no mass to speak of


class _Axes(NamedTuple):
    """The free directions of theta. As in the sampler, b is the sum of a seen u and an unseen w."""

    basis: Array  # (parameters, dimension), orthonormal
    unseen: Array  # (dimension,): 1 or 0
    membership: Array  # (balls, parameters)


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
    region, parameters = sample.region, len(sample.offset)
    extras = parameters - region.size
    own = frame(rows[:, : region.size], region)
    unseen = 1.0 * (own.strength[region.size - region.dimension :] < _CUT)
    return _Axes(
        basis=block_diagonal([own.axes @ own.free, np.eye(extras)]),
        unseen=pad_to(unseen, region.dimension + extras),
        membership=pad_to(region.membership, len(region.balls), parameters),
    )


def _scaled(basis: Array, rows: Array) -> tuple[Array, Array]:
    """Directions about as long as the posterior is wide, and the matrix that undoes them."""
    identity = jnp.eye(basis.shape[1])
    root = jnp.linalg.qr(jnp.concatenate([rows, identity]), mode="r")
    return basis @ jax.scipy.linalg.solve_triangular(root, identity), root @ basis.T


def _brake(rho: Array, m: Array) -> tuple[Array, Array]:
    """A factor h that stops a flow where a ball's room rho ends, and each d log h / d rho.

    With three unseen axes or more, draws keep away from there by themselves.
    """
    width = 2 * rho.std(axis=1, keepdims=True) + 1e-12
    x = jnp.where(m < 3, jnp.minimum(rho / width, 1), 1)
    return (x * (2 - x)).prod(axis=0), (2 - 2 * x) / (x * (2 - x) * width)


def _controls(sample: Sample, axes: _Axes, rows: Array) -> tuple[Array, Array]:
    """For one flow along each direction: its c in each draw, and its mean velocity."""
    region, membership, theta = sample.region, axes.membership, sample.theta

    def log_density(theta: Array) -> Array:
        penalty = region.penalty(theta[: region.size].T)
        return (sample.density.log_density(theta) - penalty / 2).sum()

    gradient = jax.grad(log_density)(theta)
    directions, _ = _scaled(axes.basis, rows @ axes.basis * (1 - axes.unseen))
    unseen_basis = axes.basis * axes.unseen
    w = unseen_basis @ unseen_basis.T @ theta
    u = theta - w
    m = jnp.round(membership @ (unseen_basis**2).sum(axis=1))[:, None]
    squared_radii = 1 + _SOFT_REACH * np.array(region.soft or [0.0])[:, None]
    rho = jnp.maximum(squared_radii - membership @ u**2, 1e-12)

    # A flow along a seen direction shifts u, and scales w to the room that is left.
    h, log_slope = _brake(rho, m)
    of_room = (m + membership @ (w * gradient)) / rho + 2 * log_slope
    of_seen = h * (gradient - u * (membership.T @ of_room))
    scaling = (w * (membership.T @ (h / rho))) @ u.T * (membership.T @ membership) / len(h)
    seen_velocity = h.mean() * directions - scaling @ directions

    # A flow along an unseen direction slows down to a halt at the ball's surface.
    gap = membership.T @ (rho - membership @ w**2)
    of_unseen = gap * gradient - 2 * w
    unseen_velocity = gap.mean(axis=1)[:, None] * directions

    controls = (directions * (1 - axes.unseen)).T @ of_seen
    controls = controls + (directions * axes.unseen).T @ of_unseen
    return controls, jnp.where(axes.unseen > 0, unseen_velocity, seen_velocity)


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
    controls, velocity = _controls(sample, axes, rows)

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


def log_mass_change(sample: Sample) -> Array:
    """Zero, with the derivatives of the log mass of the sample's density."""
    sample.require_enough_draws()
    plain = jnp.log(jnp.exp(log_weights(sample)).mean())

    # A log weight is about slope . s + s . curvature . s / 2. Since the corrections have the mean
    # 0, the result is right however good that form is.
    corrections = _corrections(sample)
    residuals, rows = _linearised(sample.density, corrections.centre)
    rows = rows @ corrections.directions
    slope = change_of(-residuals @ rows)
    curvature = change_of(-rows.T @ rows)
    second_order = (curvature + jnp.outer(slope, slope)) * corrections.of_covariance
    return plain + slope @ corrections.of_mean + second_order.sum() / 2
