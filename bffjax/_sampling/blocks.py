"""Blocks: the first so many accepted candidates of one source.

Draw i of a sample is draw i % BLOCK of block i // BLOCK, in memory, under jit and in a streamed run.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import lax

from .._base.arrays import Array, namespace, pad_to
from .._device.description import batch_size, current_device
from .._device.products import ranks
from .envelope import Product, Proposal
from .kernel import propose
from .random import Source, Stream
from .slots import UNKNOWN_EFFORT, collect_in_slots
from .tally import Tally, is_unfinished, of_product

BLOCK = 2**16
T = TypeVar("T")


def block_count(n: int) -> int:
    return -(-n // BLOCK)


def block_length(n: int, block: Array) -> Array:
    return namespace(n, block).clip(n - block * BLOCK, 0, BLOCK)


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

    def step(state: _Progress) -> _Progress:
        latent, p, accepted = propose(proposal, src, state.tried, batch)
        p, rank = p.astype(float), ranks(accepted)
        result = consume(state.result, latent, accepted, rank, state.found)
        found = state.found + rank[-1] + accepted[-1]
        return _Progress(result, found, state.tried + batch, state.p + p, state.p_squared + p * p)

    start = _Progress(initial, np.int32(0), np.int64(0), jnp.zeros(batch), jnp.zeros(batch))
    end = lax.while_loop(lambda state: is_unfinished(state.found, state.tried, wanted, floor), step, start)
    missing = jnp.maximum(wanted - end.found, 0)
    tried = end.tried.astype(float)
    return end.result, Tally(tried, end.p.sum(), end.p_squared.sum(), missing.astype(float), tried)


def workspace(proposal: Proposal | Product, length: int = BLOCK) -> tuple[tuple[int, int], np.dtype]:
    """The shape and type of room for `length` draws, and on a CPU for the batch that overshoots them."""
    spare = 0 if current_device().is_wide else batch_size(proposal.size, length)
    return (length + spare, proposal.size), proposal.dtype


def collect(
    proposal: Proposal | Product,
    src: Source,
    wanted: Array,
    floor: Array,
    space: Array | None = None,
    length: int = BLOCK,
    effort: float = UNKNOWN_EFFORT,
) -> tuple[Array, Tally]:
    """A `workspace` with latent draws in its first `wanted` rows. A CPU fills `space`, if it is given one.

    On an accelerator, a vmap of this function fills all its blocks together; `effort` is as in `collect_in_slots`.
    """
    if isinstance(proposal, Product):
        draws, tallies = [], []
        for index, (part, dimension) in enumerate(zip(proposal.factors, proposal.dimensions, strict=True)):
            own = src._replace(stream=src.stream + np.uint32(index * Stream.FACTOR))
            found, tally = collect(part, own, wanted, floor, None, length, max(effort / 2, UNKNOWN_EFFORT))
            draws.append(found[:length, :dimension])
            tallies.append(tally)
        return pad_to(jnp.concatenate(draws, axis=1), *workspace(proposal, length)[0]), of_product(tallies)
    if current_device().is_wide:
        return collect_in_slots(proposal, src, wanted, floor, length, effort)
    batch = batch_size(proposal.size, length)

    def append(draws: Array, latent: Array, accepted: Array, rank: Array, found: Array) -> Array:
        slots = jnp.where(accepted, rank, batch)
        picks = jnp.zeros(batch, np.uint32).at[slots].set(jnp.arange(batch, dtype=np.uint32), mode="drop")
        packed = latent.at[:, picks].get(mode="promise_in_bounds").T
        return lax.dynamic_update_slice(draws, packed, (found, np.int32(0)))

    return fold(
        proposal, src, wanted, floor, batch, append, jnp.zeros(*workspace(proposal, length)) if space is None else space
    )
