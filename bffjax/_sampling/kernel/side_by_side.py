"""Filling strips on an accelerator, side by side: those of one fit, and of all fits of a vmap.

A pass has a fixed number of slots, each one batch of candidates. They are dealt to the unfinished
strips by what each still needs. So every pass is as wide as the first, and a hopeless strip costs
its own candidates and no more. A strip counts its batches in order until it is full, so neither its
draws nor its tally depend on the dealing.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Bool, Float, Int

from ..._base.arrays import Array, while_loop
from ..envelope.proposal import Proposal
from .blocks import BATCH, Strips, is_unfinished
from .candidates import Candidates, propose
from .random import Source


class _Progress(NamedTuple):
    draws: Float[Array, "size columns"]  # one strip after another
    filled: Int[Array, " strips"]
    tried: Int[Array, " strips"]
    p: Float[Array, " strips"]
    p_squared: Float[Array, " strips"]


def _unfinished(state: _Progress, strips: Strips) -> Bool[Array, " strips"]:
    return is_unfinished(state.filled, state.tried, strips.wanted, strips.floor)


def _deal(
    state: _Progress, strips: Strips, slots: int
) -> tuple[Int[Array, " slots"], Int[Array, " slots"]]:
    """The strip of each slot, and that strip's first slot."""
    acceptance = (state.p + 1) / (state.tried + 1)
    needed = (strips.wanted - state.filled) / acceptance + BATCH
    running = jnp.cumsum(jnp.where(_unfinished(state, strips), needed, 0))
    ends = jnp.round(running / running[-1] * slots).astype(np.int32)
    owner = jnp.cumsum(jnp.zeros(slots, np.int32).at[ends].add(1, mode="drop"))
    return owner, jnp.pad(ends, (1, 0))[owner]


def _propose(
    proposals: Proposal,
    fit: Int[Array, " slots"],
    source: Source,
    position: Int[Array, "slots batch"],
) -> Candidates:
    """The candidates of all slots, one after another."""
    if len(proposals.centre) == 1:
        only = jax.tree.map(lambda x: x[0], proposals)
        by_candidate = jax.tree.map(lambda x: jnp.repeat(x.T, BATCH, axis=-1), source)
        return propose(only, by_candidate, position.ravel())
    by_slot = jax.tree.map(lambda x: x[fit], proposals)
    axes = Candidates._make((1, 0, 0))
    candidates = jax.vmap(propose, out_axes=axes)(by_slot, source, position)
    return jax.tree.map(lambda x: x.reshape(*x.shape[:-2], -1), candidates)


def _placed(
    draws: Float[Array, "size columns"],
    latent: Float[Array, "size count"],
    places: Int[Array, " count"],
) -> Float[Array, "size columns"]:
    """With candidates at their places. Only indices are scattered, and the draws are gathered."""
    numbers = jnp.arange(len(places), dtype=np.int32)
    picks = jnp.full(draws.shape[1], -1, np.int32).at[places].set(numbers, mode="drop")
    picked = jnp.asarray(latent).at[:, jnp.maximum(picks, 0)].get(mode="promise_in_bounds")
    return jnp.where(picks < 0, draws, picked)


def _one_pass(
    proposals: Proposal, strips: Strips, length: int, slots: int, state: _Progress
) -> _Progress:
    count = len(strips.wanted)
    strips_in_fit = count // len(proposals.centre)

    # Each slot takes the next batch of its strip.
    owner, first = _deal(state, strips, slots)
    start = state.tried[owner] + (jnp.arange(slots) - first) * BATCH
    position = start[:, None] + jnp.arange(BATCH)
    source = jax.tree.map(lambda x: x[owner], strips.source)
    latent, p, accepted = _propose(proposals, owner // strips_in_fit, source, position)
    p = p.reshape(slots, BATCH).astype(float)
    accepted = accepted.reshape(slots, BATCH)

    # The place of each accepted candidate in its strip. All others get one beyond the end.
    in_slot = jnp.cumsum(accepted, axis=1, dtype=np.int32)
    in_earlier_slots = jnp.cumsum(in_slot[:, -1], dtype=np.int32) - in_slot[:, -1]
    before = state.filled[owner] + in_earlier_slots - in_earlier_slots[first]
    wanted = strips.wanted[owner]
    place = before[:, None] + in_slot - 1
    is_kept = accepted & (place < wanted[:, None])
    places = jnp.where(is_kept, owner[:, None] * length + place, count * length).ravel()

    def added(old: Array, by_slot: Array | int) -> Array:
        """A batch counts if its strip was not yet full when it began."""
        counted = jnp.where(before < wanted, by_slot, 0).astype(old.dtype)
        return jnp.asarray(old).at[owner].add(counted)

    return _Progress(
        draws=_placed(state.draws, latent, places),
        filled=added(state.filled, in_slot[:, -1]),
        tried=added(state.tried, BATCH),
        p=added(state.p, p.sum(axis=1)),
        p_squared=added(state.p_squared, (p * p).sum(axis=1)),
    )


def _fill(
    proposals: Proposal, strips: Strips, length: int, effort: float
) -> tuple[Float[Array, "strips size length"], Float[Array, "strips 4"]]:
    """Each strip's draws and tally. `proposals` has an axis of fits, whose strips lie in a row."""
    count = len(strips.wanted)
    size = proposals.size
    slots = max(count * int(np.ceil(length * effort / BATCH)), 512)
    counters = (jnp.zeros(count, dtype) for dtype in (np.int32, np.int64, float, float))
    start = _Progress(lax.empty((size, count * length), proposals.dtype), *counters)
    one_pass = functools.partial(_one_pass, proposals, strips, length, slots)
    end = while_loop(jnp, lambda state: _unfinished(state, strips).any(), one_pass, start)
    missing = jnp.maximum(strips.wanted - end.filled, 0)
    tallies = jnp.column_stack([end.tried, end.p, end.p_squared, missing])
    return end.draws.reshape(size, count, length).swapaxes(0, 1), tallies


def _merging_vmaps(fill: Callable[[Proposal, Strips], Any]) -> Callable[[Proposal, Strips], Any]:
    """`fill`, for which a vmap means more strips. By itself it would repeat every pass for all its
    members.
    """
    merging = jax.custom_batching.custom_vmap(fill)

    @merging.def_vmap
    def merged(members: int, batched: Any, proposals: Proposal, strips: Strips) -> Any:
        def flat(x: Array, has_axis: bool) -> Array:
            x = x if has_axis else jnp.broadcast_to(x, (members, *x.shape))
            return x.reshape(members * x.shape[1], *x.shape[2:])

        if any(jax.tree.leaves(batched[0])) or len(jax.tree.leaves(proposals)[0]) > 1:
            proposals = jax.tree.map(flat, proposals, batched[0])
        results = merging(proposals, jax.tree.map(flat, strips, batched[1]))
        return jax.tree.map(lambda x: x.reshape(members, -1, *x.shape[1:]), results), (True, True)

    return merging


def fill(
    proposal: Proposal, strips: Strips, length: int, effort: float
) -> tuple[Float[Array, "size draws"], Float[Array, "strips 4"]]:
    """The draws of all strips in a row, and each strip's tally."""
    merging = _merging_vmaps(lambda proposals, strips: _fill(proposals, strips, length, effort))
    draws, tallies = merging(jax.tree.map(lambda x: jnp.asarray(x)[None], proposal), strips)
    return draws.swapaxes(0, 1).reshape(proposal.size, -1), tallies
