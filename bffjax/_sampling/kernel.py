"""One batch of candidates and its accept-reject step. Candidates lie along the last axis."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from .._base.arrays import Array, matmul
from .._base.execute import stage
from .envelope import Proposal
from .products import weighted_sums
from .random import Source, variates


class Candidates(NamedTuple):
    latent: Array  # (size, count)
    p: Array  # (count,): the probability of acceptance, never above 1
    accepted: Array  # (count,)


def propose(proposal: Proposal, src: Source, start: Any, count: int) -> Candidates:
    """The candidates at positions `start` to `start + count` of `src`."""
    balls, size = proposal.seen.shape
    dtype = proposal.centre.dtype
    normal, uniform = variates(src, start, count, size, balls + 1, dtype)

    # The norm is expanded about the centre, so rounding scales with the posterior's width.
    shift, centre = matmul(proposal.spread, normal), proposal.centre[:, None]
    room = proposal.room[:, None] - weighted_sums(src.key, proposal.seen, lambda s, c: s * (2 * c + s), shift, centre)
    inside = room > 0
    room = jnp.where(inside, room, 1)

    # m normals over the length of m + 2 are uniform in the m-ball; the last two enter as their chi^2.
    spare = -2 * jnp.log(uniform[1:])
    share = room / (weighted_sums(src.key, proposal.unseen, jnp.square, normal) + spare + 1e-30)
    scales = jnp.sqrt(share)

    def spread(by_ball: Array) -> Array:
        return sum(proposal.unseen[ball][:, None] * by_ball[ball] for ball in range(balls))

    m = proposal.unseen.sum(axis=1)[:, None]
    tilted = proposal.slope[:, None] * room
    filled = proposal.spring[:, None] * (room - share * spare) - proposal.price[:, None] * room
    volume = jnp.where(inside, m * jnp.log(tilted / jnp.maximum(m, 1)) + m - tilted + filled, -jnp.inf)
    volume = sum(volume[1:], volume[0])

    # A candidate stands for itself and for its mirror image, w -> -w, each with half its own probability.
    whitened = matmul(proposal.whiten, normal * spread(scales))
    rows = 1 - proposal.seen.sum(axis=0, keepdims=True)
    direct, mirrored = (
        jnp.exp((volume - weighted_sums(src.key, rows, squared_gap, whitened, shift, centre)[0]) / 2) / 2
        for squared_gap in (lambda w, s, c: (w - (s + c)) ** 2, lambda w, s, c: (w + (s + c)) ** 2)
    )
    sign = jnp.where(uniform[0] < direct, 1, -1).astype(dtype)
    latent = stage(
        src.key, lambda x, s: x * (1 - proposal.unseen.sum(axis=0)[:, None] + spread(s)), normal, scales * sign
    )
    return Candidates(latent, direct + mirrored, uniform[0] < direct + mirrored)
