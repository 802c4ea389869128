"""The JAX kernel: the draws of some blocks, strip by strip."""

import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..._base.arrays import Array, Scalar
from ..._device.description import current_device
from ..envelope.proposal import Product
from . import in_turns, side_by_side
from .blocks import BLOCK, STRIP, Blocks, Strips
from .random import Source, Stream


def _strips_of(blocks: Blocks, factor: int, floor: Scalar, width: int) -> Strips:
    first = np.arange(0, width, STRIP)  # the column at which each begins
    for_each = functools.partial(jnp.broadcast_to, shape=first.shape)
    source = Source(
        key=jnp.tile(blocks.key, (len(first), 1)),
        stream=for_each(blocks.stream + factor * Stream.FACTOR),
        block=jnp.asarray(blocks.indices)[first // BLOCK],
        strip=for_each(first % BLOCK // STRIP),
    )
    wanted = jnp.clip(blocks.count - first, 0, min(width, STRIP)).astype(np.int32)
    return Strips(source, wanted, for_each(floor))


def collect(
    product: Product, blocks: Blocks, floor: Scalar, width: int, effort: float
) -> tuple[Float[Array, "dimension width"], Float[Array, "factors 4"]]:
    """Latent draws, and each factor's tally.

    On an accelerator, a pass makes `effort` candidates for each draw.
    """
    length = min(width, STRIP)
    draws = []
    tallies = []
    for factor, proposal in enumerate(product.factors):
        strips = _strips_of(blocks, factor, floor, width)
        if current_device().is_accelerator:
            latent, by_strip = side_by_side.fill(proposal, strips, length, effort)
        else:
            latent, by_strip = in_turns.fill(proposal, strips, length)
        draws.append(latent[: product.dimensions[factor], :width])
        tallies.append(by_strip.sum(axis=0))
    return jnp.concatenate(draws), jnp.stack(tallies)
