"""Weighted draws from a mixture of approximations.

Each component makes a fixed share of the draws, and each draw is weighted against the whole mixture
(the balance heuristic of Veach and Guibas, SIGGRAPH 95, 419).
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...._base.arrays import Array
from ...._sampling.kernel.blocks import Tally
from ...._sampling.kernel.random import Key, Source, Stream, philox
from ..approximation import Approximation, weighed_draws
from ..weighting.resampling import WEIGHTS, parameters_in, weights_of

_MOST_AT_ONCE = 2**17
_FEWEST_OF_ONE = 64


class Component(NamedTuple):
    approximation: Approximation
    log_acceptance: float  # roughly; an error in it costs only efficiency

    def log_density(self, theta: Array) -> Array:
        """Normalised, but for factors that all components have."""
        return self.approximation.log_density(theta) - self.log_acceptance


class Mixture(NamedTuple):
    components: tuple[Component, ...]  # the first is the broad one, which bounds the weights
    shares: Float[np.ndarray, " components"]
    log_mass: float  # of the posterior, roughly. It is taken off every log weight


class Weighted(NamedTuple):
    """Those of `weighed` draws that are left after thinning. The mean weight of all is about 1."""

    theta: Float[Array, "parameters draws"]
    values: Array  # (each |V| and nuisance, draws)
    weights: Float[np.ndarray, " draws"]
    roles: Float[np.ndarray, "components draws"]  # each one's share of the mixture's density there
    weighed: int
    tally: Tally  # its mass ratio is 1, since the weights hold the components' acceptances


def component_of(approximation: Approximation, key: Key) -> Component:
    tally = weighed_draws(approximation, key, Stream.DRAWS, 1024).tally
    return Component(approximation, float(np.log(tally.mass_ratio)))


def key_of(key: Key, block: int, part: int) -> Key:
    """A key of its own for one part of a block."""
    return np.array(philox(Source(key, Stream.MIXTURE, block), 0, part)[:2], np.uint32)


def _roles(
    mixture: Mixture,
    shares: Float[np.ndarray, " components"],
    theta: Float[Array, "theta draws"],
) -> Float[np.ndarray, "components draws"]:
    logs = np.array([each.log_density(theta) for each in mixture.components])
    densities = shares[:, None] * np.exp(logs - logs.max(axis=0))
    return densities / densities.sum(axis=0)


def _of_component(
    mixture: Mixture,
    shares: Float[np.ndarray, " components"],
    index: int,
    key: Key,
    count: int,
    least: float,
) -> Weighted:
    approximation = mixture.components[index].approximation
    drawn = weighed_draws(approximation, key, Stream.DRAWS, count)
    log_mass = approximation.log_mass + np.log(drawn.tally.mass_ratio) - mixture.log_mass

    # A draw would have this weight if no other component reached it. Most of those that are lighter
    # than `least` are dropped at once, and the rest stand in for them.
    alone = weights_of(drawn.output[WEIGHTS] + log_mass) / shares[index]
    kept = np.flatnonzero(np.random.default_rng(key).random(count) * least < alone)
    theta = approximation.theta_of(drawn, kept)
    roles = _roles(mixture, shares, theta)
    weights = np.maximum(alone[kept], least) * roles[index]
    values = parameters_in(drawn.output, len(approximation.weigher.target.names))[:, kept]
    return Weighted(theta, values, weights, roles, count, drawn.tally)


def weighted_draws(mixture: Mixture, key: Key, block: int, count: int, left: int) -> Weighted:
    """It weighs about `count` draws, and thins them to a few times `left`."""
    counts = np.maximum(np.round(mixture.shares * count).astype(int), _FEWEST_OF_ONE)
    total = int(counts.sum())
    least = total / left / 4
    parts: list[Weighted] = []
    for index, own in enumerate(counts):
        for first in range(0, own, _MOST_AT_ONCE):
            own_key = key_of(key, block, len(parts))
            length = min(own - first, _MOST_AT_ONCE)
            parts.append(_of_component(mixture, counts / total, index, own_key, int(length), least))

    return _together(parts, total)


def _together(parts: list[Weighted], total: int) -> Weighted:
    # The errors of the acceptances count by the weight that each part carries.
    masses = np.array([part.weights.sum() for part in parts])
    errors = np.array([part.tally.relative_error for part in parts])
    variance = np.sum((masses * errors) ** 2) / (masses.sum() ** 2 + 1e-300)
    candidates = sum(part.weighed / part.tally.acceptance for part in parts)
    tally = Tally(total, total, total + total**2 * variance, 0.0, candidates)
    return Weighted(
        theta=np.hstack([part.theta for part in parts]),
        values=np.hstack([part.values for part in parts]),
        weights=np.hstack([part.weights for part in parts]),
        roles=np.hstack([part.roles for part in parts]),
        weighed=total,
        tally=Tally(*np.array(tally, float)),
    )
