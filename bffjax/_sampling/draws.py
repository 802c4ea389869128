"""Exactly n draws from a problem, at once or as one traced, differentiable function."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import Array, forbid_gradient, is_traced, namespace, on_any_promotion
from .._base.errors import InputError
from .._device.description import Device, current_device
from .._device.execute import one_at_a_time
from .envelope.cover import cover
from .gradients import chain, curved
from .kernel.calls import Drawer, Progress
from .kernel.random import Stream
from .problem import Problem


class Draws(NamedTuple):
    """b = offset + transform @ latent, one draw to a column."""

    latent: Array
    offset: Array
    transform: Array
    log_mass: Array  # of the problem's density over its region
    log_mass_error: Array
    acceptance: Array
    complete: Array  # if false, the latent draws are NaN


class Settings(NamedTuple):
    """What a traced draw is compiled for."""

    n: int
    dtype: str
    stream: Stream
    device: Device


def draw(
    problem: Problem,
    key: Array,
    n: int,
    *,
    sigma: Array | None = None,
    dtype: str = "float32",
    stream: Stream = Stream.DRAWS,
    progress: Progress | None = None,
) -> Draws:
    """With concrete inputs a hopeless acceptance raises; with traced ones it clears `complete`."""
    settings = Settings(n, dtype, stream, current_device())
    if is_traced(problem, key, sigma):
        return _traced(settings, problem, key, sigma)
    return _gather(settings, problem, key, sigma, progress)


def _gather(
    settings: Settings, problem: Problem, key: Array, sigma: Array, progress: Progress | None = None
) -> Draws:
    envelope, xp = cover(problem, sigma, settings.dtype), namespace(problem, key, sigma)
    drawer = Drawer(
        envelope.proposal, key, settings.stream, settings.n, usable=xp.isfinite(envelope.log_mass)
    )
    latent, _, tally = drawer.all(progress=progress)
    latent = latent if xp is np else jnp.where(tally.missing == 0, latent.astype(float), np.nan)
    log_mass = envelope.log_mass + xp.log(tally.mass_ratio)
    return Draws(
        latent, *envelope[1:3], log_mass, tally.relative_error, tally.acceptance, tally.missing == 0
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
@on_any_promotion
def _differentiable(settings: Settings, problem: Problem, key: Array, sigma: Array | None) -> Draws:
    return one_at_a_time(functools.partial(_gather, settings))(problem, key, sigma)


@_differentiable.defjvp
@on_any_promotion
def _derivative(settings: Settings, primals: Any, changes: Any) -> tuple[Draws, Draws]:
    problem, key, sigma = forbid_gradient(
        primals,
        "`sample` has first derivatives only. For higher ones, differentiate `log_posterior`.",
    )
    if settings.n < (least := chain.DRAWS_PER_DIMENSION * problem.region.dimension):
        raise InputError(
            f"The derivative of this fit needs at least n = {least} draws; use many more for"
            " accuracy."
        )
    draws = _differentiable(settings, problem, key, sigma)
    change = (changes[0].matrix, changes[0].target)
    if problem.region.soft is None:
        d_latent, d_log_mass = chain.tangents(problem, change, *draws[:3], key)
    else:
        d_latent, d_log_mass = curved.tangents(
            lambda rows, b: ((rows[0] @ b - rows[1][:, None]) ** 2).sum(axis=0),
            (problem.matrix, problem.target),
            change,
            problem.region,
            *draws[:3],
            key,
        )
    still = jax.tree.map(jnp.zeros_like, draws)._replace(complete=np.zeros((), jax.dtypes.float0))
    return draws, still._replace(latent=d_latent, log_mass=d_log_mass)


_traced = jax.jit(_differentiable, static_argnums=0)
