"""Blocks: the first so many accepted candidates of one source.

Draw i of a sample is draw i % BLOCK of block i // BLOCK, in memory, under jit and in a streamed run.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._base.arrays import Array, namespace, pad_to
from .._device.description import current_device
from .._device.products import ranks
from .envelope import Product, Proposal
from .kernel import propose
from .random import Source, Stream

BLOCK = 2**16

T = TypeVar("T")


class Tally(NamedTuple):
    """Sums over the candidates tried. Tallies add."""

    tried: Array
    p: Array
    p_squared: Array
    missing: Array  # draws that were wanted and not found
    made: Array  # `tried` again; but see `_of_product`

    @property
    def mass_ratio(self) -> Array:
        """The target's mass over the envelope's."""
        return self.p / self.tried

    @property
    def acceptance(self) -> Array:
        return self.p / self.made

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
    tried = end.tried.astype(float)
    return end.result, Tally(tried, end.p.sum(), end.p_squared.sum(), missing.astype(float), tried)


def workspace(proposal: Proposal | Product, length: int = BLOCK) -> tuple[tuple[int, int], np.dtype]:
    """The shape and type of room for `length` draws and for the batch that overshoots them."""
    return (length + current_device().batch_size(proposal.size, length), proposal.size), proposal.dtype


def _of_product(tallies: list[Tally]) -> Tally:
    """The tally of the factor that took the most candidates, as if it had also borne the rejections of the others."""
    each = jax.tree.map(lambda *parts: jnp.stack(parts), *tallies)
    hardest = jax.tree.map(lambda x: x[jnp.argmax(each.tried)], each)
    used = hardest.tried > 0  # not in an empty block
    tried = jnp.where(used, hardest.p / jnp.maximum(each.mass_ratio.prod(), 1e-300), 0)
    p_squared = jnp.where(used, hardest.p**2 * ((each.relative_error**2).sum() + 1 / tried), 0)
    return Tally(tried, hardest.p, p_squared, each.missing.max(), hardest.tried)


def collect(
    proposal: Proposal | Product, src: Source, wanted: Array, floor: Array, space: Array, length: int = BLOCK
) -> tuple[Array, Tally]:
    """The `workspace` with latent draws in its first `wanted` rows."""
    if isinstance(proposal, Product):
        draws, tallies = [], []
        for index, (part, dimension) in enumerate(zip(proposal.factors, proposal.dimensions, strict=True)):
            own = src._replace(stream=src.stream + np.uint32(index * Stream.FACTOR))
            found, tally = collect(part, own, wanted, floor, jnp.zeros(*workspace(part, length)), length)
            draws.append(found[:length, :dimension])
            tallies.append(tally)
        return pad_to(jnp.concatenate(draws, axis=1), *space.shape), _of_product(tallies)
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
