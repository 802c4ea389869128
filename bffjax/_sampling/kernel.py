"""One batch of candidates and its accept-reject step. Candidates lie along the last axis."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from .._base.arrays import Array, matmul
from .envelope import Proposal
from .random import Source, exponentials, normals


class Candidates(NamedTuple):
    latent: Array  # (size, count)
    log_p: Array  # (count,): the log probability of acceptance, never above 0
    accepted: Array  # (count,)


def _sum_rows(rows: Array) -> Array:
    """Written out, a short sum fuses with its producer, which XLA's reductions do not."""
    return sum(rows[1:], rows[0]) if len(rows) <= 8 else rows.sum(axis=0)


def propose(proposal: Proposal, src: Source, start: Any, count: int) -> Candidates:
    """The candidates at positions `start` to `start + count` of `src`."""
    balls, size = proposal.seen.shape
    dtype = proposal.centre.dtype
    normal = normals(src, start, (size, count), dtype)
    exponential = exponentials(src, start, (balls + 1, count), dtype)

    # The norm is expanded about the centre, so rounding scales with the posterior's width.
    shift = matmul(proposal.spread, normal)
    room = proposal.room[:, None] - matmul(proposal.seen, shift * (2 * proposal.centre[:, None] + shift))
    inside = room > 0
    room = jnp.where(inside, room, 1)

    # m normals over the length of m + 2 are uniform in the m-ball; the last two enter as their chi^2.
    spare = 2 * exponential[1:]
    share = room / (matmul(proposal.unseen, normal * normal) + spare + 1e-30)
    scale = jnp.sqrt(share)
    factor = 1 - proposal.unseen.sum(axis=0)[:, None]
    for ball in range(balls):
        factor = factor + proposal.unseen[ball][:, None] * scale[ball]
    latent = normal * factor

    residual = matmul(proposal.residual, latent) + proposal.residual_offset[:, None]
    misfit = matmul(jnp.ones((1, size), dtype), residual * residual)[0]
    m = proposal.unseen.sum(axis=1)[:, None]
    tilted = proposal.slope[:, None] * room
    volume = m * jnp.log(tilted / jnp.maximum(m, 1)) + m - tilted - proposal.spring[:, None] * share * spare
    log_p = (_sum_rows(jnp.where(inside, volume, -jnp.inf)) - misfit) / 2
    return Candidates(latent, log_p, log_p > -exponential[0])
