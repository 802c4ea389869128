"""Filling strips in JAX on a CPU: one at a time, in passes small enough to stay in the cache."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Float

from ..._base.arrays import Array, Scalar, traced_scan, while_loop
from ..._device.execute import stored
from ..envelope.proposal import Proposal
from .blocks import BATCH, Strips, is_unfinished
from .candidates import propose

_BATCHES = 9  # in a pass; four such passes fill a strip at an acceptance of 0.9


class _Progress(NamedTuple):
    draws: Float[Array, "size room"]  # the columns after those filled hold anything
    filled: Any
    tried: Any
    p: Scalar
    p_squared: Scalar


def _one_pass(proposal: Proposal, strip: Strips, state: _Progress) -> _Progress:
    count = _BATCHES * BATCH
    places = jnp.arange(count, dtype=np.int32)
    latent, p, accepted = stored(
        lambda at: propose(proposal, strip.source, at), state.tried + places
    )

    # Move the accepted candidates to the front, and append them to the draws.
    rank = jnp.cumsum(accepted, dtype=np.int32) - accepted
    picks = jnp.zeros_like(places).at[jnp.where(accepted, rank, count)].set(places, mode="drop")
    packed = stored(lambda at: jnp.asarray(latent).at[:, at].get(mode="promise_in_bounds"), picks)
    draws = lax.dynamic_update_slice_in_dim(state.draws, packed, state.filled, axis=1)

    # A batch counts if the strip was not yet full when it began.
    counts = jnp.repeat(state.filled + rank[::BATCH] < strip.wanted, BATCH)
    p = jnp.where(counts, p, 0).astype(float)
    return _Progress(
        draws=draws,
        filled=state.filled + accepted.sum(dtype=np.int32),
        tried=state.tried + counts.sum(),
        p=state.p + p.sum(),
        p_squared=state.p_squared + (p * p).sum(),
    )


def _fill_one(proposal: Proposal, strip: Strips, length: int) -> tuple[Array, Array]:
    room = jnp.zeros((proposal.size, length + _BATCHES * BATCH), proposal.dtype)
    end = while_loop(
        jnp,
        lambda state: is_unfinished(state.filled, state.tried, strip.wanted, strip.floor),
        lambda state: _one_pass(proposal, strip, state),
        _Progress(room, np.int32(0), np.int64(0), np.float64(0), np.float64(0)),
    )
    missing = jnp.maximum(strip.wanted - end.filled, 0)
    return end.draws[:, :length], jnp.stack([end.tried, end.p, end.p_squared, missing])


def fill(
    proposal: Proposal, strips: Strips, length: int
) -> tuple[Float[Array, "size draws"], Float[Array, "strips 4"]]:
    """The draws of all strips in a row, and each strip's tally."""
    count = len(strips.wanted)

    def add_strip(draws: Array, numbered: tuple[Array, Strips]) -> tuple[Array, Array]:
        index, strip = numbered
        own, tally = _fill_one(proposal, strip, length)
        return lax.dynamic_update_slice_in_dim(draws, own, index * length, axis=1), tally

    empty = lax.empty((proposal.size, count * length), proposal.dtype)
    return traced_scan(add_strip, empty, (np.arange(count), strips))
