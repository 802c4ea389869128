"""Exact draws from an approximation, weighted, and resampled to equal weights within each block
(docs/joint.md).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import Array, is_traced, namespace
from ..._device.execute import compiled, ordered_map
from ..._sampling.kernel.blocks import BLOCK, Blocks, Tally, block_length
from ..._sampling.kernel.calls import Drawn
from ..._sampling.kernel.random import Source, Stream, uniforms

FEWEST = 4096  # draws that are weighed for a block, however few are wanted of it


class Resampled(NamedTuple):
    """The equally weighted draws of some blocks."""

    latent: Array
    values: Array  # (each |V| and nuisance, draws)
    counts: Array  # how often each draw is there
    totals: Array  # see `totals_of`
    block_weights: Array  # the mean weight of each block's draws before resampling
    tally: Tally


def weighed_count(n: int) -> int:
    return n + max(FEWEST - ((n - 1) % BLOCK + 1), 0)


def weights_of(logs: Array) -> Array:
    """NaN stands for a draw outside the prior."""
    xp = namespace(logs)
    return xp.exp(xp.minimum(xp.fmax(logs, -np.inf), 300))


def picks_of(weights: Array, wanted: Array, src: Source) -> tuple[Array, Array]:
    """The columns of the new sample, and how often each of them is there.

    Systematic resampling: a comb of `wanted` even teeth, at a random offset, over the cumulative
    weights.
    """
    xp = namespace(weights, wanted, src)
    length = len(weights)
    offset = xp.minimum(uniforms(src, np.zeros(1, int), 1, np.float64)[0], 1 - 1e-9)
    cumulative = xp.cumsum(weights)
    upto = xp.clip(
        xp.ceil(cumulative * (wanted / (cumulative[-1] + 1e-300)) - offset), 0, wanted
    ).astype(np.int32)
    upto = upto if xp is np else jax.lax.cummax(upto)  # a parallel sum need not rise steadily
    passed = (
        np.bincount(upto, minlength=length)[:length]
        if xp is np
        else jnp.bincount(upto, length=length)
    )
    picks = xp.minimum(xp.cumsum(passed), length - 1)
    return picks, xp.where(xp.arange(length) < wanted, xp.diff(upto, prepend=0)[picks], 0)


def _in_jax(n: Array, blocks: Blocks, latent: Array, found: Array) -> tuple[Array, Array]:
    def one(place: Array, index: Array, latent: Array, found: Array) -> tuple[Array, Array]:
        weights = jnp.where(
            place * BLOCK + jnp.arange(found.shape[1]) < blocks.count, weights_of(found[0]), 0
        )
        picks, counts = picks_of(
            weights,
            block_length(n, index),
            Source(blocks.key, blocks.stream + Stream.EXTRAS, index),
        )
        return latent[:, picks], jnp.vstack([weights, counts, found[2:, picks]])

    count = len(blocks.indices)
    parts = (x.reshape(len(x), count, -1) for x in (latent, found))
    return jax.tree.map(
        lambda x: x.reshape(len(x), -1),
        jax.vmap(one, (0, 0, 1, 1), 1)(jnp.arange(count), blocks.indices, *parts),
    )


in_jax = compiled(_in_jax)


def resample(n: int, blocks: Blocks, drawn: Drawn) -> Drawn:
    """For a sample of n draws. The first two rows found are log weights near 0, and room; the
    others go with the draws.

    Those two become the weights of the draws as they were, and how often each of the new ones is
    there.
    """
    latent, found, tally = drawn
    if not isinstance(latent, np.ndarray):
        return Drawn(
            *(_in_jax if is_traced(blocks, drawn) else in_jax)(n, blocks, latent, found), tally
        )

    def in_place(place: int) -> None:
        span = slice(place * BLOCK, (place + 1) * BLOCK)
        index = blocks.indices[place]
        found[0, span] = weights_of(found[0, span])
        src = Source(blocks.key, blocks.stream + Stream.EXTRAS, index)
        picks, found[1, span] = picks_of(found[0, span], block_length(n, index), src)
        for row in (*latent[:, span], *found[2:, span]):
            row[:] = row.take(picks)

    list(ordered_map(in_place, range(len(blocks.indices))))
    return drawn


def totals_of(found: Array, count: int) -> Array:
    """Of `count` draws that were weighed: their number, sum w and sum w^2; and the sum of the new
    draws' counts.
    """
    weights = found[0, :count]
    return namespace(found).stack(
        [count, weights.sum(), (weights**2).sum(), found[1, :count].sum()]
    )


def resampled(n: int, blocks: Blocks, drawn: Drawn, names: int) -> Resampled:
    """`resample`, for a streamed run. Its draws have so many `names` of |V| and nuisances."""
    latent, found, tally = resample(n, blocks, drawn)
    found = np.asarray(found)
    starts = np.arange(0, blocks.count, BLOCK)
    weights = np.add.reduceat(found[0, : blocks.count], starts)
    weights = weights / np.minimum(blocks.count - starts, BLOCK)
    weights = np.pad(weights, (0, len(blocks.indices) - len(starts)))
    totals = totals_of(found, blocks.count)
    return Resampled(latent, found[2 : 2 + names], found[1], totals, weights, tally)
