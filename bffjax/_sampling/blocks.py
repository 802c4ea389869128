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
from .._base.execute import on_cpu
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


def block_length(n: int, block: Any) -> Any:
    return namespace(block).clip(n - block * BLOCK, 0, BLOCK)


def lowest_acceptance(n: int, size: int) -> float:
    """The acceptance below which n draws of `size` numbers would take minutes, and a block gives up."""
    return float(np.clip(n * max(size, 20) / 2e10, 1e-6, 1e-3))


def batch_size(size: int, wanted: int = BLOCK) -> int:
    """Candidates a step: what fits the cache of a CPU, or a whole block on an accelerator."""
    fitting = 2 ** int(np.log2(max(48_000 // size, 512))) if on_cpu() else BLOCK
    return min(fitting, max(256, 2 ** int(np.log2(wanted))))


def fold(
    proposal: Proposal,
    src: Source,
    wanted: Any,
    floor: Any,
    batch: int,
    consume: Callable[[T, Array, Array, Array], T],
    initial: T,
) -> tuple[T, Tally]:
    """Feed batches to `consume(state, latent, accepted, found so far)` until `wanted` are accepted."""

    def unfinished(state: Any) -> Array:
        _, found, tried, _ = state
        return (found < wanted) & (floor * tried < found + 12)

    def step(state: Any) -> Any:
        result, found, tried, sums = state
        latent, log_p, accepted = propose(proposal, src, tried, batch)
        p = jnp.exp(log_p).astype(float)
        sums = sums + jnp.stack([p, p * p])
        found_now = found + jnp.sum(accepted, dtype=np.int32)
        return consume(result, latent, accepted, found), found_now, tried + batch, sums

    start = (initial, np.int32(0), np.int64(0), jnp.zeros((2, batch)))
    result, found, tried, sums = lax.while_loop(unfinished, step, start)
    return result, Tally(tried.astype(float), *sums.sum(axis=1), jnp.maximum(wanted - found, 0).astype(float))


def ranks(accepted: Array) -> Array:
    """The number of accepted candidates before each one."""
    flags = accepted.astype(np.int32)
    return jnp.cumsum(flags, dtype=np.int32) - flags


def collect(proposal: Proposal, src: Source, wanted: Any, floor: Any, length: int = BLOCK) -> tuple[Array, Tally]:
    """(size, length): latent draws, of which the first `wanted` count."""
    size = len(proposal.centre)
    batch = batch_size(size, length)

    def append(draws: Array, latent: Array, accepted: Array, found: Array) -> Array:
        slots = jnp.where(accepted, ranks(accepted), batch)
        picks = jnp.zeros(batch, np.int32).at[slots].set(jnp.arange(batch, dtype=np.int32), mode="drop")
        packed = latent.at[:, picks].get(mode="promise_in_bounds")
        return lax.dynamic_update_slice(draws, packed, (np.int32(0), found))

    empty = jnp.zeros((size, length + batch), proposal.centre.dtype)
    draws, tally = fold(proposal, src, wanted, floor, batch, append, empty)
    return draws[:, :length], tally


def total(tallies: Tally) -> Tally:
    """The sum of tallies stacked along their first axis."""
    return jax.tree.map(lambda x: x.sum(axis=0), tallies)
