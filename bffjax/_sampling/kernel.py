"""One batch of candidates and its accept-reject step, in the symbols of docs/method.md.

Candidates lie along the last axis. `weighted_sums(rows, term, *arrays)` is `rows @ term(*arrays)`.
"""

from typing import NamedTuple

import jax.numpy as jnp

from .._base.arrays import Array, matmul
from .._device.products import stored, weighted_sums
from .envelope import Proposal
from .random import Source, variates
from .soft import UNIFORMS


class Candidates(NamedTuple):
    latent: Array  # (size, count)
    p: Array  # (count,): the probability of acceptance, never above 1
    accepted: Array  # (count,)


def _on_unseen(proposal: Proposal, by_ball: Array) -> Array:
    """(size, count): each ball's value on its unseen entries, and 0 on the seen ones."""
    return sum(row[:, None] * value for row, value in zip(proposal.unseen, by_ball, strict=True))


def _ball_terms(proposal: Proposal, rho: Array, inside: Array) -> Array:
    """The sum over balls of m log(lambda rho / m) + m - lambda rho - kappa' rho; -inf outside."""
    m = proposal.unseen.sum(axis=1)[:, None]
    lambda_rho = proposal.lambda_[:, None] * rho
    pull = -proposal.kappa_prime[:, None] * rho
    terms = jnp.where(inside, m * jnp.log(lambda_rho / jnp.maximum(m, 1)) + m - lambda_rho + pull, -jnp.inf)
    return sum(terms[1:], terms[0])


def propose(proposal: Proposal, src: Source, start: Array, count: int) -> Candidates:
    """The candidates at positions `start` to `start + count` of `src`."""
    balls, size = proposal.unseen.shape
    dtype, radii = proposal.dtype, proposal.radii
    normal, uniform = variates(src, start, count, size, 1 + balls + UNIFORMS * balls * bool(radii), dtype)
    room = proposal.room[:, None]
    if radii:
        room = room + stored(radii.excess, uniform[1 + balls :])

    # Propose u from the Gaussian. centre + shift is u on the seen rows, and R w_hat on the pulled ones.
    # rho = 1 - |u|^2 is expanded about the centre, so that rounding scales with the posterior's width.
    shift, centre = matmul(proposal.spread, normal), proposal.centre[:, None]
    rho = room - weighted_sums(proposal.seen, lambda s, c: s * (2 * c + s), shift, centre)
    inside = rho > 0
    rho = jnp.where(inside, rho, 1)

    # Propose w uniformly: m normals over the length of m + 2 fill the m-ball. The last two enter as their chi^2.
    last_two = -2 * jnp.log(uniform[1 : 1 + balls])
    scale = jnp.sqrt(rho / (weighted_sums(proposal.unseen, jnp.square, normal) + last_two + 1e-30))
    r_w = matmul(proposal.whiten, normal * _on_unseen(proposal, scale))

    # 2 log p(w) = the balls' terms - (|R (w - w_hat)|^2 - kappa |w|^2), and likewise for the mirror image -w.
    ball_terms, pulled = _ball_terms(proposal, rho, inside), 1 - proposal.seen.sum(0, keepdims=True)
    parts = r_w, shift, centre, proposal.from_kappa[:, None]
    direct_gap = weighted_sums(pulled, lambda x, s, c, k: (x - (s + c)) ** 2 - k * x * x, *parts)[0]
    mirror_gap = weighted_sums(pulled, lambda x, s, c, k: (x + (s + c)) ** 2 - k * x * x, *parts)[0]
    direct, mirror = jnp.exp((ball_terms - direct_gap) / 2) / 2, jnp.exp((ball_terms - mirror_gap) / 2) / 2

    # Accept w with probability p(w)/2, and -w with p(-w)/2.
    sign, seen_entries = jnp.where(uniform[0] < direct, 1, -1).astype(dtype), 1 - proposal.unseen.sum(0)[:, None]
    latent = stored(lambda x, s: x * (seen_entries + _on_unseen(proposal, s)), normal, scale * sign)
    return Candidates(latent, direct + mirror, uniform[0] < direct + mirror)
