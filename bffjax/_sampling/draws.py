"""Exactly n draws from a problem: on the cores, on accelerators, or as one traced, differentiable function."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import Array, forbid_gradient, is_traced, namespace, on_any_promotion, pad_to
from .._base.errors import InputError, SamplingError
from .._device.description import Device, current_device
from .._device.execute import kernel, map_tasks, one_at_a_time, ordered_map, resident
from .._device.memory import Scratch, empty
from . import curved_gradients, gradients, wide
from .blocks import BLOCK, block_count, block_length, collect, workspace
from .envelope import Envelope, Product, Proposal, cover
from .problem import Problem
from .random import Source, Stream, source
from .tally import Tally, lowest_acceptance, total

Progress = Callable[[int, int], None]

_collect, _scratch = kernel(collect, reuse="space"), Scratch()


class Draws(NamedTuple):
    """b = offset + transform @ latent, one draw to a column."""

    latent: Array
    offset: Array
    transform: Array
    log_mass: Array  # of the problem's density over its region
    log_mass_error: Array
    acceptance: Array
    complete: Array  # if false, the latent draws are NaN


class _Settings(NamedTuple):
    """What a traced draw is compiled for."""

    n: int
    dtype: str
    stream: Stream
    device: Device


def require_complete(tally: Tally) -> None:
    if tally.missing > 0:
        found = f"about {tally.acceptance:.1e}" if tally.p > 1 else f"below {3 / tally.made:.0e}"
        raise SamplingError(f"Sampling stopped: the acceptance is {found}, after {tally.made:.1e} candidates.")


def _finished(envelope: Envelope, latent: Array, tally: Tally) -> Draws:
    log_mass = envelope.log_mass + namespace(tally).log(tally.mass_ratio)
    return Draws(
        latent,
        envelope.offset,
        envelope.transform,
        log_mass,
        tally.relative_error,
        tally.acceptance,
        tally.missing == 0,
    )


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
    if is_traced(problem, key, sigma):
        return _traced(_Settings(n, dtype, stream, current_device()), problem, key, sigma)
    envelope, floor = cover(problem, sigma, dtype), lowest_acceptance(n, problem.region.size)
    make = _on_accelerators if current_device().is_wide else _on_cores
    latent, tallies = make(envelope.proposal, key, stream, n, floor, progress or (lambda done, total: None))
    # The padding stays, since contiguous draws are quicker to map; it has no effect on b.
    envelope = envelope._replace(transform=pad_to(envelope.transform, problem.region.size, len(latent)))
    return _finished(envelope, latent, Tally(*np.sum(tallies, axis=0)))


@contextlib.contextmanager
def collected(proposal: Proposal | Product, src: Source, wanted: int, floor: float) -> Iterator[tuple[Array, Tally]]:
    """One whole block on a CPU. Its workspace is lent, and will be filled again."""
    space, tally = _collect(proposal, src, wanted, floor, space=_scratch.take(*workspace(proposal)))
    require_complete(tally)
    yield space, tally
    _scratch.give_back(space)


def _on_cores(
    proposal: Proposal | Product, key: Array, stream: Stream, n: int, floor: float, progress: Progress
) -> tuple[Array, list[Tally]]:
    ready, latent = resident(proposal), empty((n, proposal.size), proposal.dtype)

    def fill(block: int) -> Tally:
        wanted = int(block_length(n, block))
        with collected(ready, source(key, stream, block), wanted, floor) as (space, tally):
            latent[block * BLOCK : block * BLOCK + wanted] = np.asarray(space)[:wanted]
        return tally

    tallies = []
    for tally in ordered_map(fill, range(block_count(n))):
        tallies.append(tally)
        progress(min(len(tallies) * BLOCK, n), n)
    return latent.T, tallies


def _collect_blocks(
    proposal: Proposal | Product, key: Array, stream: Array, blocks: Array, n: Array, floor: Array, calls: wide.Calls
) -> tuple[Array, Tally]:
    def one(block: Array) -> tuple[Array, Tally]:
        src = Source(key, stream, block.astype(np.uint32))
        return collect(proposal, src, block_length(n, block), floor, None, calls.length, calls.effort)

    draws, tallies = jax.vmap(one)(blocks)
    return draws.transpose(2, 0, 1).reshape(proposal.size, -1), total(tallies)


collect_blocks = kernel(_collect_blocks, "calls", keep=True)


def _on_accelerators(
    proposal: Proposal | Product, key: Array, stream: Stream, n: int, floor: float, progress: Progress
) -> tuple[Array, list[Tally]]:
    calls, parts, tallies = wide.calls_for(proposal, key, n), [], []
    for done, draws, tally in wide.in_calls(
        lambda blocks: collect_blocks(proposal, key, np.uint32(stream), blocks, n, floor, calls=calls), calls, n
    ):
        require_complete(tally)
        parts.append(draws)
        tallies.append(tally)
        progress(done, n)
    return wide.joined(parts, n), tallies


def _gather(settings: _Settings, problem: Problem, key: Array, sigma: Array | None) -> Draws:
    n, dtype, stream, _ = settings
    envelope = cover(problem, sigma, dtype)
    dimension, length, floor = problem.region.dimension, min(n, BLOCK), lowest_acceptance(n, problem.region.size)
    usable = jnp.isfinite(envelope.log_mass)

    def one(block: Array) -> tuple[Array, Tally]:
        wanted = jnp.where(usable, block_length(n, block), 0)
        return collect(envelope.proposal, source(key, stream, block), wanted, floor, length=length)

    draws, tallies = map_tasks(one, block_count(n), wide.bytes_for_block(envelope.proposal, length))
    latent, tally = draws[:, :length, :dimension].reshape(-1, dimension)[:n].T, total(tallies)
    tally = tally._replace(missing=jnp.where(usable, tally.missing, n))
    return _finished(envelope, jnp.where(tally.missing == 0, latent.astype(float), np.nan), tally)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
@on_any_promotion
def _differentiable(settings: _Settings, problem: Problem, key: Array, sigma: Array | None) -> Draws:
    return one_at_a_time(functools.partial(_gather, settings))(problem, key, sigma)


@_differentiable.defjvp
@on_any_promotion
def _derivative(settings: _Settings, primals: Any, changes: Any) -> tuple[Draws, Draws]:
    problem, key, sigma = forbid_gradient(
        primals, "`sample` has first derivatives only. For higher ones, differentiate `log_posterior`."
    )
    if settings.n < (least := gradients.DRAWS_PER_DIMENSION * problem.region.dimension):
        raise InputError(f"The derivative of this fit needs at least n = {least} draws; use many more for accuracy.")
    draws = _differentiable(settings, problem, key, sigma)
    change = (changes[0].matrix, changes[0].target)
    if problem.region.soft is None:
        d_latent, d_log_mass = gradients.tangents(problem, change, *draws[:3], key)
    else:
        d_latent, d_log_mass = curved_gradients.tangents(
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
