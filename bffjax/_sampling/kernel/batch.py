"""What a function of draws is given to work with, in JAX. program.py offers the same to the native
kernel.

Such a function takes a `Batch`, and returns either rows with a value for each draw, or a dict of
sums over the draws. It is a pytree, so that a compiled kernel takes its constants as arguments.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ..._base.arrays import Array
from ..._base.struct import Struct
from .blocks import BLOCK, Blocks
from .random import normals_of_draws

BINS = 2048
SOFTNESS = (
    3.0  # x / (|x| + this) maps the whole line onto the bins, so no value is ever out of range
)

Function = Callable[[Any], Any]


class MovingDraws(Struct):
    """Latent draws that have a derivative.

    The values keep the precision in which they were made. Their derivative, which might underflow
    in float32, is that of `motion`: zeros in float64, which a compiled program never writes.
    """

    values: Array
    motion: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def ndim(self) -> int:
        return self.values.ndim


class Batch(NamedTuple):
    latent: Array  # (dimension, draws), in float64
    more: Array  # further rows that go with the draws
    key: Array
    stream: Array
    indices: Array  # of each draw in its sample
    weight: Array  # of each draw in the sums: a flag, or a number

    def normals(self, stream: Array, count: int) -> Array:
        """(count, draws): standard normals that depend on the key and on a draw's index alone."""
        return normals_of_draws(self.key, stream, self.indices, count)

    def moments(self, x: Array) -> Array:
        """The matrix of the sums of products, of a row of ones and the rows of x."""
        x = jnp.where(
            self.weight > 0, jnp.vstack([jnp.ones(x.shape[1]), x]) * jnp.sqrt(1.0 * self.weight), 0
        )
        return x @ x.T

    def powers(self, x: Array) -> Array:
        """(4, rows): the sums of the first four powers."""
        return jnp.stack(
            [jnp.where(self.weight > 0, x**k * self.weight, 0).sum(axis=1) for k in (1, 2, 3, 4)]
        )

    def histograms(self, x: Array) -> Array:
        """(rows, BINS), for values of order 1."""
        rough = x.astype(np.float32)
        counts = self.weight * np.int32(1)
        bins = jnp.clip(
            (rough / (jnp.abs(rough) + SOFTNESS) * (BINS / 2) + BINS / 2).astype(np.int32),
            0,
            BINS - 1,
        )
        cells = bins.astype(np.uint32) + BINS * np.arange(len(x), dtype=np.uint32)[:, None]
        empty = jnp.zeros(len(x) * BINS, counts.dtype)
        return (
            empty.at[cells]
            .add(jnp.broadcast_to(counts, x.shape), mode="promise_in_bounds")
            .reshape(-1, BINS)
        )


def batch_of(blocks: Blocks, latent: Array, more: Array | None = None, first: Array = 0) -> Batch:
    """The draws of `blocks` from the column `first` on."""
    if isinstance(latent, MovingDraws):
        latent = latent.values.astype(float) + latent.motion
    column = first + jnp.arange(latent.shape[1])
    indices = jnp.asarray(blocks.indices)[column // BLOCK] * BLOCK + column % BLOCK
    more = latent[:0] if more is None else more
    return Batch(
        latent.astype(float), more, blocks.key, blocks.stream, indices, column < blocks.count
    )
