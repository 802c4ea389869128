"""The velocity of each draw, which gives plain means over the draws their first derivatives."""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from ..._base.arrays import Array, forbid_gradient, on_any_promotion
from ..._device.description import Device, current_device
from ..problem import Problem
from . import chain, curved
from .sample import Sample


def no_motion(latent: Array) -> Array:
    """Unlike `zeros_like`, it varies among the devices of a shard_map as the draws do."""
    return 0 * jnp.asarray(latent, float)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _motion(device: Device, sample: Sample, key: Array) -> Array:
    return no_motion(sample.latent)


@_motion.defjvp
@on_any_promotion
def _velocity(device: Device, primals: Any, changes: Any) -> tuple[Array, Array]:
    refusal = (
        "Draws have first derivatives only. For second ones, use `posterior.expectation` or the"
        " log evidence."
    )
    sample, key = forbid_gradient(primals, refusal)
    sample = sample._replace(latent=sample.latent.astype(float))
    is_quadratic = isinstance(sample.density, Problem) and sample.region.soft is None
    velocity = (chain if is_quadratic else curved).velocity(sample, changes[0].density, key)
    return no_motion(sample.latent), velocity


_compiled = jax.jit(_motion, static_argnums=0)


def motion(sample: Sample, key: Array) -> Array:
    """Zeros of the shape of the latent draws, whose derivative is the velocity of each."""
    sample.require_enough_draws()
    return _compiled(current_device(), sample, key)
