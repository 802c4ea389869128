"""Many blocks side by side, for an accelerator: those of one fit, and those of all the fits of a vmap.

A pass has a fixed number of slots, each one batch of candidates. They are dealt to the unfinished blocks by what each
still needs. So every pass is as wide as the first, and a hopeless block costs its own candidates and no more. A block
counts its batches in order until it is full, as on a CPU, so neither its draws nor its tally depend on the dealing.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._base.arrays import Array
from .._device.description import batch_size
from .envelope import Proposal
from .kernel import Candidates, propose
from .random import Source
from .tally import Tally, is_unfinished

UNKNOWN_EFFORT = 0.6  # where the acceptance is traced, a few narrower passes waste less than one wide one
_LEAST = 2**15  # candidates in a pass


class _Blocks(NamedTuple):
    """Each has one entry for each block."""

    src: Source
    wanted: Array
    floor: Array


class _Progress(NamedTuple):
    draws: Array  # (size, blocks x length)
    found: Array
    tried: Array
    p: Array
    p_squared: Array


def _deal(state: _Progress, blocks: _Blocks, slots: int, batch: int) -> tuple[Array, Array]:
    """The block of each slot, and that block's first slot."""
    missing, acceptance = blocks.wanted - state.found, (state.p + 1) / (state.tried + 1)
    need = jnp.where(is_unfinished(state.found, state.tried, *blocks[1:]), missing / acceptance + batch, 0)
    running = jnp.cumsum(need)
    ends = jnp.round(running / running[-1] * slots).astype(np.int32)
    owner = jnp.cumsum(jnp.zeros(slots, np.int32).at[ends].add(1, mode="drop"))
    return owner, jnp.pad(ends, (1, 0))[owner]


def _propose(proposals: Proposal, fit: Array, src: Source, start: Array, batch: int) -> Candidates:
    """The candidates of all slots, one after another. `fit`, `src` and `start` have an entry for each slot."""
    if len(proposals.centre) > 1:
        own = jax.tree.map(lambda x: x[fit], proposals)
        found = jax.vmap(functools.partial(propose, count=batch), out_axes=Candidates(1, 0, 0))(own, src, start)
        return jax.tree.map(lambda x: x.reshape(*x.shape[:-2], -1), found)
    # One fit's candidates are one long batch, in which each has its own source and start.
    src, start = jax.tree.map(lambda x: jnp.repeat(x.T, batch, axis=-1), (src, start - jnp.arange(len(start)) * batch))
    return propose(jax.tree.map(lambda x: x[0], proposals), src, start, len(start))


def _fill(proposals: Proposal, blocks: _Blocks, length: int, effort: float) -> tuple[Array, Tally]:
    """`proposals` has a leading axis of fits, whose blocks lie one after another."""
    count, fits, size = len(blocks.wanted), len(proposals.centre), proposals.size
    batch = batch_size(size, length)
    slots = max(count * int(np.ceil(length * effort / batch)), _LEAST // batch)

    def one_pass(state: _Progress) -> _Progress:
        owner, first = _deal(state, blocks, slots, batch)
        src, start = (
            jax.tree.map(lambda x: x[owner], blocks.src),
            state.tried[owner] + (jnp.arange(slots) - first) * batch,
        )
        latent, p, accepted = _propose(proposals, owner // (count // fits), src, start, batch)
        p, accepted = p.reshape(slots, batch).astype(float), accepted.reshape(slots, batch)

        in_slot = jnp.cumsum(accepted, axis=1, dtype=np.int32)
        earlier = jnp.cumsum(in_slot[:, -1], dtype=np.int32) - in_slot[:, -1]
        before, wanted = state.found[owner] + earlier - earlier[first], blocks.wanted[owner]
        place = before[:, None] + in_slot - 1
        places = jnp.where(accepted & (place < wanted[:, None]), owner[:, None] * length + place, count * length)
        picks = (
            jnp.full(count * length, -1, np.int32)
            .at[places.ravel()]
            .set(jnp.arange(places.size, dtype=np.int32), mode="drop")
        )
        draws = jnp.where(picks < 0, state.draws, latent.at[:, jnp.maximum(picks, 0)].get(mode="promise_in_bounds"))

        def added(old: Array, by_slot: Array) -> Array:
            return old.at[owner].add(jnp.where(before < wanted, by_slot, 0).astype(old.dtype))

        sums = (in_slot[:, -1], batch, p.sum(axis=1), (p * p).sum(axis=1))
        return _Progress(draws, *map(added, state[1:], sums))

    counters = (jnp.zeros(count, dtype) for dtype in (np.int32, np.int64, float, float))
    start = _Progress(lax.empty((size, count * length), proposals.dtype), *counters)
    end = lax.while_loop(lambda state: is_unfinished(state.found, state.tried, *blocks[1:]).any(), one_pass, start)
    tried, missing = end.tried.astype(float), jnp.maximum(blocks.wanted - end.found, 0).astype(float)
    return end.draws.reshape(size, count, length).swapaxes(0, 1), Tally(tried, end.p, end.p_squared, missing, tried)


@functools.cache
def _merging_vmaps(length: int, effort: float) -> Callable[[Proposal, _Blocks], tuple[Array, Tally]]:
    """`_fill`, for which a vmap means more blocks. By itself it would repeat every pass for all its members."""

    @jax.custom_batching.custom_vmap
    def fill(proposals: Proposal, blocks: _Blocks) -> tuple[Array, Tally]:
        return _fill(proposals, blocks, length, effort)

    @fill.def_vmap
    def merged(members: int, batched: Any, proposals: Proposal, blocks: _Blocks) -> Any:
        def flat(x: Array, has_axis: bool) -> Array:
            x = x if has_axis else jnp.broadcast_to(x, (members, *x.shape))
            return x.reshape(members * x.shape[1], *x.shape[2:])

        shared = not any(jax.tree.leaves(batched[0])) and len(proposals.centre) == 1
        found = fill(
            proposals if shared else jax.tree.map(flat, proposals, batched[0]), jax.tree.map(flat, blocks, batched[1])
        )
        return jax.tree.map(lambda x: x.reshape(members, -1, *x.shape[1:]), found), jax.tree.map(lambda _: True, found)

    return fill


def collect_in_slots(
    proposal: Proposal, src: Source, wanted: Array, floor: Array, length: int, effort: float
) -> tuple[Array, Tally]:
    """One block, whose rows beyond `wanted` hold anything. A pass makes `effort` candidates for each row."""
    arguments = proposal, _Blocks(src, jnp.asarray(wanted, np.int32), floor)
    found = _merging_vmaps(length, effort)(*jax.tree.map(lambda x: jnp.asarray(x)[None], arguments))
    draws, tally = jax.tree.map(lambda x: x[0], found)
    return draws.T, tally
