"""Blocks: the first so many accepted candidates of one source.

Draw i of a sample is draw i % BLOCK of block i // BLOCK, in memory, under jit and in a streamed run.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._base.arrays import Array, namespace
from .._device.description import current_device
from .._device.products import ranks
from .envelope import Proposal
from .kernel import propose
from .random import Source

BLOCK = 2**16

T = TypeVar("T")


class Tally(NamedTuple):
    """Sums over the candidates tried. Tallies add."""

    tried: Array
    p: Array
    p_squared: Array
    missing: Array  # draws that were wanted and not found

    @property
    def acceptance(self) -> Array:
        return self.p / self.tried

    @property
    def relative_error(self) -> Array:
        xp = namespace(self)
        return xp.sqrt(xp.maximum(self.p_squared / self.p**2 - 1 / self.tried, 0))


def block_count(n: int) -> int:
    return -(-n // BLOCK)


def block_length(n: int, block: Array) -> Array:
    return namespace(block).clip(n - block * BLOCK, 0, BLOCK)


def lowest_acceptance(n: int, size: int) -> float:
    """The acceptance below which n draws of `size` numbers would take minutes, and a block gives up."""
    return float(np.clip(n * max(size, 20) / 2e10, 1e-6, 1e-3))


class _Progress(NamedTuple):
    """The state of a block between batches. The sums of p and of p^2 have one entry for each place in a batch."""

    result: Any
    found: Array
    tried: Array
    p: Array
    p_squared: Array


def fold(
    proposal: Proposal,
    src: Source,
    wanted: Array,
    floor: Array,
    batch: int,
    consume: Callable[[T, Array, Array, Array, Array], T],
    initial: T,
) -> tuple[T, Tally]:
    """Feed batches to `consume(state, latent, accepted, ranks, found so far)` until `wanted` are accepted."""

    def unfinished(state: _Progress) -> Array:
        return (state.found < wanted) & (floor * state.tried < state.found + 12)

    def step(state: _Progress) -> _Progress:
        latent, p, accepted = propose(proposal, src, state.tried, batch)
        p, rank = p.astype(float), ranks(accepted)
        result = consume(state.result, latent, accepted, rank, state.found)
        found = state.found + rank[-1] + accepted[-1]
        return _Progress(result, found, state.tried + batch, state.p + p, state.p_squared + p * p)

    start = _Progress(initial, np.int32(0), np.int64(0), jnp.zeros(batch), jnp.zeros(batch))
    end = lax.while_loop(unfinished, step, start)
    missing = jnp.maximum(wanted - end.found, 0)
    return end.result, Tally(end.tried.astype(float), end.p.sum(), end.p_squared.sum(), missing.astype(float))


def workspace(proposal: Proposal, length: int = BLOCK) -> tuple[tuple[int, int], np.dtype]:
    """The shape and type of room for `length` draws and for the batch that overshoots them."""
    size = len(proposal.centre)
    return (length + current_device().batch_size(size, length), size), proposal.centre.dtype


def collect(
    proposal: Proposal, src: Source, wanted: Array, floor: Array, space: Array, length: int = BLOCK
) -> tuple[Array, Tally]:
    """The `workspace` with latent draws in its first `wanted` rows."""
    batch = len(space) - length

    def append(draws: Array, latent: Array, accepted: Array, rank: Array, found: Array) -> Array:
        slots = jnp.where(accepted, rank, batch)
        picks = jnp.zeros(batch, np.uint32).at[slots].set(jnp.arange(batch, dtype=np.uint32), mode="drop")
        packed = latent.at[:, picks].get(mode="promise_in_bounds").T
        return lax.dynamic_update_slice(draws, packed, (found, np.int32(0)))

    return fold(proposal, src, wanted, floor, batch, append, space)


def total(tallies: Tally) -> Tally:
    """The sum of tallies stacked along their first axis."""
    return jax.tree.map(lambda x: x.sum(axis=0), tallies)
