"""Filling strips on an accelerator, many side by side: those of one fit, and those of all the fits
of a vmap.

A pass has a fixed number of slots, each one batch of candidates. They are dealt to the unfinished
strips by what each still needs. So every pass is as wide as the first, and a hopeless strip costs
its own candidates and no more. A strip counts its batches in order until it is full, so neither its
draws nor its tally depend on the dealing.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..._base.arrays import Array, while_loop
from ..envelope.proposal import Proposal
from .blocks import BATCH, Strips, is_unfinished
from .candidates import Candidates, propose
from .random import Source


class _Progress(NamedTuple):
    draws: Array  # (size, strips x length)
    found: Array
    tried: Array
    p: Array
    p_squared: Array


def _deal(state: _Progress, strips: Strips, slots: int) -> tuple[Array, Array]:
    """The strip of each slot, and that strip's first slot."""
    missing = strips.wanted - state.found
    acceptance = (state.p + 1) / (state.tried + 1)
    running = jnp.cumsum(
        jnp.where(
            is_unfinished(state.found, state.tried, *strips[1:]), missing / acceptance + BATCH, 0
        )
    )
    ends = jnp.round(running / running[-1] * slots).astype(np.int32)
    owner = jnp.cumsum(jnp.zeros(slots, np.int32).at[ends].add(1, mode="drop"))
    return owner, jnp.pad(ends, (1, 0))[owner]


def _propose(proposals: Proposal, fit: Array, src: Source, position: Array) -> Candidates:
    """The candidates of all slots, one after another. The last three have an entry for
    each slot.
    """
    if len(proposals.centre) > 1:
        found = jax.vmap(propose, out_axes=Candidates(1, 0, 0))(
            jax.tree.map(lambda x: x[fit], proposals), src, position
        )
        return jax.tree.map(lambda x: x.reshape(*x.shape[:-2], -1), found)
    src = jax.tree.map(lambda x: jnp.repeat(x.T, BATCH, axis=-1), src)
    return propose(jax.tree.map(lambda x: x[0], proposals), src, position.ravel())


def _fill(proposals: Proposal, strips: Strips, length: int, effort: float) -> tuple[Array, Array]:
    """Each strip's draws and tally. `proposals` has a leading axis of fits, whose strips lie one
    after another.
    """
    count = len(strips.wanted)
    fits = len(proposals.centre)
    size = proposals.size
    slots = max(count * int(np.ceil(length * effort / BATCH)), 512)

    def one_pass(state: _Progress) -> _Progress:
        owner, first = _deal(state, strips, slots)
        position = (state.tried[owner] + (jnp.arange(slots) - first) * BATCH)[:, None] + jnp.arange(
            BATCH
        )
        src = jax.tree.map(lambda x: x[owner], strips.src)
        latent, p, accepted = _propose(proposals, owner // (count // fits), src, position)
        p = p.reshape(slots, BATCH).astype(float)
        accepted = accepted.reshape(slots, BATCH)

        in_slot = jnp.cumsum(accepted, axis=1, dtype=np.int32)
        earlier = jnp.cumsum(in_slot[:, -1], dtype=np.int32) - in_slot[:, -1]
        before = state.found[owner] + earlier - earlier[first]
        wanted = strips.wanted[owner]
        place = before[:, None] + in_slot - 1
        places = jnp.where(
            accepted & (place < wanted[:, None]), owner[:, None] * length + place, count * length
        ).ravel()
        picks = (
            jnp.full(count * length, -1, np.int32)
            .at[places]
            .set(jnp.arange(len(places), dtype=np.int32), mode="drop")
        )
        draws = jnp.where(
            picks < 0,
            state.draws,
            latent.at[:, jnp.maximum(picks, 0)].get(mode="promise_in_bounds"),
        )

        def added(old: Array, by_slot: Array) -> Array:
            return old.at[owner].add(jnp.where(before < wanted, by_slot, 0).astype(old.dtype))

        return _Progress(
            draws,
            *map(added, state[1:], (in_slot[:, -1], BATCH, p.sum(axis=1), (p * p).sum(axis=1))),
        )

    counters = (jnp.zeros(count, dtype) for dtype in (np.int32, np.int64, float, float))
    start = _Progress(lax.empty((size, count * length), proposals.dtype), *counters)
    end = while_loop(
        jnp,
        lambda state: is_unfinished(state.found, state.tried, *strips[1:]).any(),
        one_pass,
        start,
    )
    tallies = jnp.column_stack(
        [end.tried, end.p, end.p_squared, jnp.maximum(strips.wanted - end.found, 0)]
    )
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
        found = merging(proposals, jax.tree.map(flat, strips, batched[1]))
        return jax.tree.map(lambda x: x.reshape(members, -1, *x.shape[1:]), found), (True, True)

    return merging


def fill(proposal: Proposal, strips: Strips, length: int, effort: float) -> tuple[Array, Array]:
    """(size, strips x length) draws, and each strip's tally."""
    merging = _merging_vmaps(lambda proposals, strips: _fill(proposals, strips, length, effort))
    draws, tallies = merging(jax.tree.map(lambda x: jnp.asarray(x)[None], proposal), strips)
    return draws.swapaxes(0, 1).reshape(proposal.size, -1), tallies
