"""A block of exact draws from an approximation, weighted, and resampled to equal weights (docs/joint.md)."""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import lax

from .._base.arrays import Array
from .._device.description import current_device
from .._device.execute import in_steps
from .blocks import BLOCK, collect
from .envelope import Product, Proposal
from .random import Source, Stream, variates
from .slots import UNKNOWN_EFFORT

FEWEST = 4096  # draws that are weighed for a block, however few are wanted of it


class Weigher(Protocol):
    """A pytree that weighs latent draws, each with `extras` more standard normals."""

    @property
    def extras(self) -> int: ...

    @property
    def reported(self) -> int: ...

    def __call__(self, latent: Array, extras: Array) -> tuple[Array, Array]:
        """For draws in columns: log weights near 0, and (reported, draws) values that go with them."""


class Weighed(NamedTuple):
    """Arrays have a row for each draw that was weighed, and room beyond."""

    latent: Array
    extras: Array
    values: Array
    weights: Array  # 0 beyond the draws
    picks: Array  # the first `wanted` are the rows that make the equally weighted sample, in order
    counts: Array  # how often each pick's row is picked
    totals: Array  # the number of draws weighed, sum w and sum w^2; and the sum of `counts`
    tally: Any  # a Tally


def weighed_count(wanted: Array) -> Array:
    return jnp.where(wanted > 0, jnp.maximum(wanted, FEWEST), 0)


def weigh_block(
    proposal: Proposal | Product,
    weigher: Weigher,
    src: Source,
    wanted: Array,
    floor: Array,
    length: int = BLOCK,
    effort: float = UNKNOWN_EFFORT,
) -> Weighed:
    """The last two are as in `collect`. `length` must be at least `FEWEST`."""
    latent, tally = collect(proposal, src, weighed_count(wanted), floor, None, length, effort)
    return weigh(weigher, src, wanted, latent, length)._replace(tally=tally)


def weigh(weigher: Weigher, src: Source, wanted: Array, latent: Array, length: int = BLOCK) -> Weighed:
    """The block whose draws are in this workspace, without its tally."""
    count, dtype = weighed_count(wanted), latent.dtype
    width = min(current_device().observables_step, len(latent) - length or length)
    room, noise = -(-length // width) * width, src._replace(stream=src.stream + np.uint32(Stream.EXTRAS))

    def step(index: Array, found: Array) -> Array:
        z = lax.dynamic_slice_in_dim(latent, index * width, width).T.astype(float)
        extras = variates(noise, index * width, width, weigher.extras + 1, 0, dtype)[0][:-1].astype(float)
        log_weight, values = weigher(z, extras)
        return lax.dynamic_update_slice_in_dim(found, jnp.vstack([log_weight, extras, values]), index * width, 1)

    found = jnp.zeros((1 + weigher.extras + weigher.reported, room))
    found = in_steps(step, found, count, width, length)[:, :length]
    weights = jnp.where((jnp.arange(length) < count) & ~jnp.isnan(found[0]), jnp.exp(jnp.minimum(found[0], 300)), 0)

    # Systematic resampling: a comb of `wanted` even teeth, at a random offset, over the cumulative weights.
    offset = variates(noise, 0, 1, 2, 1, np.float64)[1][0, 0]
    cumulative = jnp.cumsum(weights)
    upto = jnp.ceil(cumulative / cumulative[-1] * wanted - jnp.minimum(offset, 1 - 1e-9)).astype(np.int32)
    upto = lax.cummax(jnp.clip(upto, 0, wanted.astype(np.int32)))
    picks = jnp.minimum(jnp.cumsum(jnp.zeros(length, np.int32).at[upto].add(1, mode="drop")), length - 1)
    counts = jnp.where(jnp.arange(length) < wanted, jnp.diff(upto, prepend=0)[picks], 0)
    totals = jnp.stack([count, weights.sum(), (weights**2).sum(), counts.sum(dtype=float)])
    extras, values = jnp.split(found[1:].T, [weigher.extras], axis=1)
    return Weighed(latent, extras, values, weights, picks, counts, totals, None)
