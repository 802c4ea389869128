"""A whole sample as one step of a traced program, with either kernel."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..._base.arrays import Array
from ..._base.tracing import by_platform
from ..._device.description import current_device
from ..._device.execute import staged
from ..envelope.proposal import Product
from . import native
from .batch import Function, batch_of
from .blocks import BLOCK, Blocks, block_count, block_length, lowest_acceptance, tally_of
from .calls import UNKNOWN_EFFORT, Drawn, blocks_in_call, draw_in_jax, draws_alone, program_of
from .random import Key, Stream


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Sample:
    """What a traced draw is compiled for."""

    n: int
    stream: Stream


def _natively(
    sample: _Sample, product: Product, function: Function | None, key: Key, usable: Array
) -> Drawn:
    n = sample.n
    blocks = Blocks(key, int(sample.stream), np.arange(block_count(n)), n * jnp.asarray(usable))
    recorded = program_of(function, product, sample.stream)
    program = recorded or draws_alone(product, sample.stream)
    floor = lowest_acceptance(n, product.dimension)
    latent, output, tallies = native.draw(program, blocks, product, floor, n)
    if recorded is None:
        output = function(batch_of(blocks, latent)) if function else None
    return Drawn(latent, output, tally_of(tallies))


@staged
def _in_jax(
    sample: _Sample, product: Product, function: Function | None, key: Key, usable: Array
) -> Drawn:
    n = sample.n
    length = min(sample.n, BLOCK)
    floor = lowest_acceptance(n, product.dimension)
    in_call = blocks_in_call(product, function, UNKNOWN_EFFORT, block_count(n), length)
    calls = -(-block_count(n) // in_call)

    def one_call(indices: Array) -> Drawn:
        count = block_length(n, indices).sum() * usable
        blocks = Blocks(key, np.int64(sample.stream), indices, count)
        return draw_in_jax(function, product, blocks, floor, in_call * length, UNKNOWN_EFFORT, True)

    def joined(by_call: Array) -> Array:
        return by_call.swapaxes(0, 1).reshape(by_call.shape[1], -1)[:, :n]

    latent, output, tallies = lax.map(one_call, jnp.arange(calls * in_call).reshape(calls, in_call))
    tally = jax.tree.map(jnp.sum, tallies)
    latent = jnp.where(usable & (tally.missing == 0), joined(latent), np.nan)
    return Drawn(latent, jax.tree.map(joined, output), tally)


def draw_traced(
    product: Product,
    key: Key,
    stream: Stream,
    n: int,
    usable: Array,
    function: Function | None = None,
) -> Drawn:
    """`BlockSampler.all`, but it cannot raise.

    If the acceptance is hopeless, or the envelope is not `usable`, the tally has draws missing and
    the latent ones are NaN.
    """
    on_cpu = _natively if current_device().native else _in_jax
    drawn = by_platform(on_cpu, _in_jax, _Sample(n, stream), product, function, key, usable)
    missing = jnp.where(usable, drawn.tally.missing, n)
    return drawn._replace(tally=drawn.tally._replace(missing=missing))
