"""Blocks: the first so many accepted candidates of one source.

Draw i of a sample is draw i % BLOCK of block i // BLOCK, in memory, under jit and in a streamed run.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._base.arrays import Array, matmul, namespace
from .._base.execute import on_cpu
from .envelope import Proposal
from .kernel import propose
from .products import TILE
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


def block_length(n: int, block: Any) -> Any:
    return namespace(block).clip(n - block * BLOCK, 0, BLOCK)


def lowest_acceptance(n: int, size: int) -> float:
    """The acceptance below which n draws of `size` numbers would take minutes, and a block gives up."""
    return float(np.clip(n * max(size, 20) / 2e10, 1e-6, 1e-3))


def batch_size(size: int, wanted: int = BLOCK) -> int:
    """Candidates a step: what fits the cache of a CPU, or a whole block on an accelerator.

    It is an odd multiple of `TILE`, since rows that lie a power of two apart evict each other from a cache.
    """
    fitting = max(30_000 // size, 512) if on_cpu() else BLOCK
    return TILE * (min(fitting, wanted // 2 if on_cpu() else wanted) // TILE | 1)


def fold(
    proposal: Proposal,
    src: Source,
    wanted: Any,
    floor: Any,
    batch: int,
    consume: Callable[[T, Array, Array, Array, Array], T],
    initial: T,
) -> tuple[T, Tally]:
    """Feed batches to `consume(state, latent, accepted, ranks, found so far)` until `wanted` are accepted."""

    def unfinished(state: Any) -> Array:
        _, found, tried, _ = state
        return (found < wanted) & (floor * tried < found + 12)

    def step(state: Any) -> Any:
        result, found, tried, sums = state
        latent, p, accepted = propose(proposal, src, tried, batch)
        p, rank = p.astype(float), ranks(accepted)
        result = consume(result, latent, accepted, rank, found)
        return result, found + rank[-1] + accepted[-1], tried + batch, (sums[0] + p, sums[1] + p * p)

    start = (initial, np.int32(0), np.int64(0), (jnp.zeros(batch), jnp.zeros(batch)))
    result, found, tried, sums = lax.while_loop(unfinished, step, start)
    return result, Tally(
        tried.astype(float), sums[0].sum(), sums[1].sum(), jnp.maximum(wanted - found, 0).astype(float)
    )


def ranks(accepted: Array) -> Array:
    """The number of accepted candidates before each one. Two small products beat XLA's cumulative sum."""
    flags = accepted.astype(np.float32).reshape(-1, 32)
    within = matmul(flags, np.triu(np.ones((32, 32), np.float32)))
    before = matmul(np.tri(len(flags), k=-1, dtype=np.float32), within[:, -1:])
    return (within + before - flags).astype(np.int32).ravel()


def workspace(proposal: Proposal, length: int = BLOCK) -> tuple[tuple[int, int], Any]:
    """The shape and type of room for `length` draws and for the batch that overshoots them."""
    size = len(proposal.centre)
    return (length + batch_size(size, length), size), proposal.centre.dtype


def collect(
    proposal: Proposal, src: Source, wanted: Any, floor: Any, space: Array, length: int = BLOCK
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
