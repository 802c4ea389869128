"""What a function of draws is given to work with, in JAX. program.py offers the same to the native
kernel.

Such a function takes a `Batch`, and returns either rows with a value for each draw, or a dict of
sums over the draws. It is a pytree, so that a compiled kernel takes its constants as arguments.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, Real

from ..._base.arrays import Array, Scalar
from ..._base.struct import Struct
from .blocks import BLOCK, Blocks
from .random import Key, normals_of_draws

BINS = 2048
SOFTNESS = 3.0  # x / (|x| + this) maps the whole line onto the bins, so none is out of range

Function = Callable[[Any], Any]


class MovingDraws(Struct):
    """Latent draws that have a derivative.

    The values keep the precision in which they were made. Their derivative, which might underflow
    in float32, is that of `motion`: zeros in float64, which a compiled program never writes.
    """

    values: Float[Array, "dimension draws"]
    motion: Float[Array, "dimension draws"]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def ndim(self) -> int:
        return self.values.ndim


class Batch(NamedTuple):
    latent: Float[Array, "dimension draws"]  # in float64
    attached: Float[Array, "rows draws"]  # further rows that go with the draws
    key: Key
    stream: Scalar
    indices: Int[Array, " draws"]  # of each draw in its sample
    weight: Array  # of each draw in the sums: a flag, or a number

    def normals(self, stream: Scalar, count: int) -> Float[Array, "count draws"]:
        """Standard normals that depend on the key and on a draw's index alone."""
        return normals_of_draws(self.key, stream, self.indices, count)

    def moments(self, x: Float[Array, "rows draws"]) -> Float[Array, "rows+1 rows+1"]:
        """The sums of products, of a row of ones and the rows of x."""
        rows = jnp.vstack([jnp.ones(x.shape[1]), x])
        weighted = jnp.where(self.weight > 0, rows * jnp.sqrt(1.0 * self.weight), 0)
        return weighted @ weighted.T

    def powers(self, x: Float[Array, "rows draws"]) -> Float[Array, "4 rows"]:
        """The sums of the first four powers."""
        terms = (jnp.where(self.weight > 0, x**k * self.weight, 0) for k in (1, 2, 3, 4))
        return jnp.stack([term.sum(axis=1) for term in terms])

    def histograms(self, x: Float[Array, "rows draws"]) -> Real[Array, "rows bins"]:
        """For values of order 1."""
        rough = x.astype(np.float32)
        places = rough / (jnp.abs(rough) + SOFTNESS) * (BINS / 2) + BINS / 2
        bins = jnp.clip(places.astype(np.int32), 0, BINS - 1)
        cells = bins.astype(np.uint32) + BINS * np.arange(len(x), dtype=np.uint32)[:, None]
        counts = jnp.broadcast_to(self.weight * np.int32(1), x.shape)
        empty = jnp.zeros(len(x) * BINS, counts.dtype)
        return empty.at[cells].add(counts, mode="promise_in_bounds").reshape(-1, BINS)


def batch_of(
    blocks: Blocks, latent: Array, attached: Array | None = None, first: Scalar = 0
) -> Batch:
    """The draws of `blocks` from the column `first` on."""
    if isinstance(latent, MovingDraws):
        latent = latent.values.astype(float) + latent.motion
    column = first + jnp.arange(latent.shape[1])
    indices = jnp.asarray(blocks.indices)[column // BLOCK] * BLOCK + column % BLOCK
    attached = latent[:0] if attached is None else attached
    return Batch(
        latent.astype(float), attached, blocks.key, blocks.stream, indices, column < blocks.count
    )
