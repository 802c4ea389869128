"""Candidates and their accept-reject step, in the symbols of docs/method.md. cpp/candidates.h has
the same steps.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Bool, Float, Int

from ..._base.arrays import Array, matmul, weighted_sum
from ..._device.linalg import group_sums
from ..envelope.proposal import Proposal
from ..soft import UNIFORMS
from .random import Source, normals, uniforms


class Candidates(NamedTuple):
    latent: Float[Array, "size count"]
    p: Float[Array, " count"]  # the probability of acceptance, never above 1
    accepted: Bool[Array, " count"]


def _on_unseen(
    proposal: Proposal, by_ball: Float[Array, "balls count"]
) -> Float[Array, "size count"]:
    """Each ball's value on its unseen entries, and 0 on the seen ones."""
    return weighted_sum(proposal.unseen[:, :, None], by_ball)


def propose(proposal: Proposal, source: Source, position: Int[Array, " count"]) -> Candidates:
    """The candidates at these positions of `source`."""
    balls, size = proposal.unseen.shape
    radii = proposal.radii
    normal = normals(source, position, size, proposal.dtype)
    for_radii = UNIFORMS * balls if radii else 0
    uniform = uniforms(source, position, 1 + balls + for_radii, proposal.dtype)
    room = proposal.room[:, None] + (radii.excess(uniform[1 + balls :]) if radii else 0)

    # Propose u from the Gaussian. centre + shift is u on the seen rows, and R w_hat on the pulled
    # ones. rho = 1 - |u|^2 is expanded about the centre, so that rounding scales with the
    # posterior's width.
    shift = matmul(proposal.spread, normal)
    centre = proposal.centre[:, None]
    rho = room - group_sums(proposal.seen, shift * (2 * centre + shift))
    inside = rho > 0
    rho = jnp.where(inside, rho, 1)

    # Propose w uniformly: m normals over the length of m + 2 fill the m-ball. The last two enter as
    # their chi^2.
    squares = group_sums(proposal.unseen, normal**2) - 2 * jnp.log(uniform[1 : 1 + balls]) + 1e-30
    scale = jnp.sqrt(rho / squares)
    m = proposal.unseen.sum(axis=1)[:, None]
    lambda_rho = proposal.lambda_[:, None] * rho
    of_volume = m * jnp.log(lambda_rho / jnp.maximum(m, 1)) + m - lambda_rho
    terms = of_volume - proposal.kappa_prime[:, None] * rho
    ball_terms = jnp.where(inside, terms, -jnp.inf).sum(axis=0)

    # 2 log p(w) = the balls' terms - (|R (w - w_hat)|^2 - kappa |w|^2), and likewise for the mirror
    # image -w.
    r_w = matmul(proposal.whiten, normal * _on_unseen(proposal, scale))
    best = shift + centre
    pulled = 1 - proposal.seen.sum(axis=0, keepdims=True)
    of_kappa = proposal.from_kappa[:, None] * r_w**2
    (direct_gap,) = group_sums(pulled, (r_w - best) ** 2 - of_kappa)
    (mirror_gap,) = group_sums(pulled, (r_w + best) ** 2 - of_kappa)
    direct = jnp.exp((ball_terms - direct_gap) / 2) / 2
    mirror = jnp.exp((ball_terms - mirror_gap) / 2) / 2

    # Accept w with probability p(w)/2, and -w with p(-w)/2.
    signed_scale = jnp.where(uniform[0] < direct, scale, -scale)
    on_seen = 1 - proposal.unseen.sum(axis=0)[:, None]
    latent = normal * (on_seen + _on_unseen(proposal, signed_scale))
    return Candidates(latent, direct + mirror, uniform[0] < direct + mirror)
