"""Weighted draws from an approximation, resampled to equal weights within each block."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, Real

from ...._base.arrays import Array, Scalar, is_traced, namespace
from ...._device.execute import compiled, ordered_map
from ...._sampling.kernel.blocks import BLOCK, Blocks, Tally, block_length
from ...._sampling.kernel.calls import Drawn
from ...._sampling.kernel.random import Source, Stream, uniforms

# The rows of a `Weigher`'s output. It writes log weights near 0, and leaves room for the counts.
# `resample` makes them the weights of the old draws, and how often each new draw is there.
WEIGHTS = 0
COUNTS = 1
FIRST_PARAMETER = 2
FEWEST = 4096  # draws that are weighed for a block, however few are wanted of it


class Totals(NamedTuple):
    """Of the draws that were weighed. They add across blocks, and are stored as one array."""

    number: Scalar
    weights: Scalar
    squares: Scalar  # of the weights
    repeats: Scalar  # the sum of the new draws' counts


class Resampled(NamedTuple):
    """The equally weighted draws of some blocks."""

    latent: Float[Array, "dimension draws"]
    values: Float[Array, "parameters draws"]
    counts: Real[Array, " draws"]  # how often each draw is there
    totals: Float[Array, " 4"]  # as in `Totals`
    block_weights: Float[Array, " blocks"]  # the mean weight of each block before resampling
    tally: Tally


def parameters_in(output: Float[Array, "rows draws"], count: int) -> Float[Array, "count draws"]:
    return output[FIRST_PARAMETER : FIRST_PARAMETER + count]


def weighed_count(n: int) -> int:
    """The last block may be short, and then more are weighed than are wanted."""
    in_last_block = (n - 1) % BLOCK + 1
    return n + max(FEWEST - in_last_block, 0)


def weights_of(logs: Array) -> Array:
    """NaN stands for a draw outside the prior."""
    xp = namespace(logs)
    return xp.exp(xp.minimum(xp.fmax(logs, -np.inf), 300))


def picks_of(
    weights: Float[Array, " draws"], wanted: Array | int, source: Source
) -> tuple[Int[Array, " draws"], Int[Array, " draws"]]:
    """The columns of the new sample, and how often each of them is there.

    Systematic resampling: a comb of `wanted` even teeth, at a random offset, over the cumulative
    weights.
    """
    xp = namespace(weights, wanted, source)
    length = len(weights)
    offset = xp.minimum(uniforms(source, np.zeros(1, int), 1, np.float64)[0], 1 - 1e-9)
    cumulative = xp.cumsum(weights)
    in_teeth = cumulative * (wanted / (cumulative[-1] + 1e-300))

    # The teeth up to and including each old draw; and so the old draws that each tooth has passed.
    teeth = xp.clip(xp.ceil(in_teeth - offset), 0, wanted).astype(np.int32)
    if xp is np:
        passed: Array = np.bincount(teeth, minlength=length)[:length]
    else:
        teeth = jax.lax.cummax(teeth)  # a parallel sum need not rise steadily
        passed = jnp.bincount(teeth, length=length)
    picks = xp.minimum(xp.cumsum(passed), length - 1)
    counts = xp.diff(teeth, prepend=0)[picks]
    return picks, xp.where(xp.arange(length) < wanted, counts, 0)


def _comb_source(blocks: Blocks, index: Array) -> Source:
    return Source(blocks.key, blocks.stream + Stream.EXTRAS, index)


def _in_jax(n: int, blocks: Blocks, latent: Array, output: Array) -> tuple[Array, Array]:
    def one_block(place: Array, index: Array, latent: Array, output: Array) -> tuple[Array, Array]:
        exists = place * BLOCK + jnp.arange(output.shape[1]) < blocks.count
        weights = jnp.where(exists, weights_of(output[WEIGHTS]), 0)
        picks, counts = picks_of(weights, block_length(n, index), _comb_source(blocks, index))
        return latent[:, picks], jnp.vstack([weights, counts, output[FIRST_PARAMETER:, picks]])

    count = len(blocks.indices)
    by_block = [x.reshape(len(x), count, -1) for x in (latent, output)]
    each_block = jax.vmap(one_block, in_axes=(0, 0, 1, 1), out_axes=1)
    results = each_block(jnp.arange(count), blocks.indices, *by_block)
    return jax.tree.map(lambda x: x.reshape(len(x), -1), results)


in_jax = compiled(_in_jax)


def resample(n: int, blocks: Blocks, drawn: Drawn) -> Drawn:
    """For some blocks of a sample of n draws. NumPy arrays are changed in place."""
    latent, output, tally = drawn
    if not isinstance(latent, np.ndarray):
        function = _in_jax if is_traced(blocks, drawn) else in_jax
        latent, output = function(n, blocks, latent, output)
        return Drawn(latent, output, tally)

    def in_place(place: int) -> None:
        span = slice(place * BLOCK, (place + 1) * BLOCK)
        index = blocks.indices[place]
        weights = weights_of(output[WEIGHTS, span])
        picks, counts = picks_of(weights, block_length(n, index), _comb_source(blocks, index))
        output[WEIGHTS, span] = weights
        output[COUNTS, span] = counts
        for row in (*latent[:, span], *output[FIRST_PARAMETER:, span]):
            row[:] = row.take(picks)

    list(ordered_map(in_place, range(len(blocks.indices))))
    return drawn


def totals_of(output: Float[Array, "rows draws"], count: Array | int) -> Float[Array, " 4"]:
    weights = output[WEIGHTS, :count]
    totals = Totals(count, weights.sum(), (weights**2).sum(), output[COUNTS, :count].sum())
    return namespace(output).stack(totals)


def resampled(n: int, blocks: Blocks, drawn: Drawn, parameters: int) -> Resampled:
    """`resample`, for a streamed run."""
    latent, output, tally = resample(n, blocks, drawn)
    output = np.asarray(output)
    starts = np.arange(0, blocks.count, BLOCK)
    lengths = np.minimum(blocks.count - starts, BLOCK)
    mean_weights = np.add.reduceat(output[WEIGHTS, : blocks.count], starts) / lengths
    return Resampled(
        latent=latent,
        values=parameters_in(output, parameters),
        counts=output[COUNTS],
        totals=totals_of(output, blocks.count),
        block_weights=np.pad(mean_weights, (0, len(blocks.indices) - len(starts))),
        tally=tally,
    )
