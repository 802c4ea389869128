"""Building a mixture: one component for each peak, and more where the weights are still large."""

from typing import NamedTuple

import numpy as np

from ...._base.activity import doing
from ...._base.arrays import Array
from ...._base.errors import SamplingError
from ...._base.memo import memoised
from ...._sampling.problem import Region
from ..approximation import PILOT_KEY, Pilot, approximation_of, linearise
from ..plan import LEAST_PEAK, Plan, plan_of
from ..target import Target
from ..weighting.weights import worth_of
from .centring import centred
from .peaks import standardised
from .weighing import Component, Mixture, Weighted, component_of, weighted_draws

_MOST_PEAKS = 12
_ROUNDS = 4
_ADDED = 4
_BROAD_SHARE = 0.1
_LEAST_SHARE = 0.01
_DRAWS = 2**15
_MOST_DRAWS = 2**21
_NEIGHBOURHOOD = 0.1  # the share of the posterior that an added component is to cover
_LOCAL_TEMPERING = 4
_GOOD_WORTH = 0.1  # from here on, more components cost more than more draws
_JUDGED_BY = 500  # effective draws


class Adapted(NamedTuple):
    mixture: Mixture
    worth: float  # of one weighed draw; see `worth_of`


def _at_nodes(target: Target, theta: Array) -> Array:
    return target.at_nodes @ theta[: target.inputs]


def _worth(target: Target, sample: Weighted) -> float:
    if not sample.weights.any():
        return 0.0
    elements = sample.values[: len(target.ckm)]
    return float(
        worth_of(sample.weights, sample.weighed, _at_nodes(target, sample.theta), elements)
    )


def _of_peaks(region: Region, target: Target, plan: Plan, dtype: str) -> Mixture:
    indices = plan.peaks.distinct(LEAST_PEAK)[:_MOST_PEAKS]
    thetas = np.array([plan.peaks.theta(index) for index in indices])
    components = [component_of(plan.broad, PILOT_KEY)]
    shares = [_BROAD_SHARE]
    for place, index in enumerate(indices):
        try:
            own = plan.approximation
            if len(indices) > 1:
                own = centred(region, target, thetas[place], dtype, np.delete(thetas, place, 0))
            components.append(component_of(own, PILOT_KEY))
        except SamplingError:  # this peak lies far outside the bounds
            continue
        # The root of its mass, since a light peak's estimate is the least certain.
        log_share = plan.peaks.log_masses[index] - plan.peaks.log_masses.max()
        shares.append(float(np.exp(log_share / 2)))
    return Mixture(tuple(components), _bounded(np.array(shares)), float(plan.log_mass))


def _bounded(shares: np.ndarray) -> np.ndarray:
    """No component starves, and least of all the broad one."""
    shares = np.maximum(shares / shares.sum(), _LEAST_SHARE)
    shares[0] = max(shares[0], _BROAD_SHARE)
    return shares / shares.sum()


def _rebalanced(mixture: Mixture, sample: Weighted) -> Mixture:
    """One step towards the shares that give the weights their least variance."""
    if not sample.weights.any():
        return mixture
    of_variance = sample.roles @ sample.weights**2
    log_mass = mixture.log_mass + np.log(sample.weights.sum() / sample.weighed)
    return Mixture(mixture.components, _bounded(np.sqrt(mixture.shares * of_variance)), log_mass)


def _further_components(
    region: Region, target: Target, sample: Weighted, dtype: str
) -> list[Component]:
    """Each is the tangent at one of the heaviest draws, tempered by that draw's neighbours."""
    # The heaviest draws would hide how the rest of the mass is spread.
    weights = np.minimum(sample.weights, sample.weights.sum() / 200)
    weights = weights / weights.sum()
    features = standardised(_at_nodes(target, sample.theta), weights)

    components = []
    heaviness = sample.weights.copy()
    for _ in range(_ADDED):
        index = int(np.argmax(heaviness))
        distances = ((features - features[:, index, None]) ** 2).sum(axis=0)
        by_distance = np.argsort(distances)
        last = np.searchsorted(np.cumsum(weights[by_distance]), _NEIGHBOURHOOD)
        near = by_distance[: last + 1]
        heaviness[near] = 0
        theta = sample.theta[:, index]
        pilot = Pilot(sample.theta[:, near], weights[near] / weights[near].sum())
        tangent = linearise(region, target, theta, pilot, _LOCAL_TEMPERING)
        try:
            components.append(
                component_of(approximation_of(tangent, target, theta, dtype), PILOT_KEY)
            )
        except SamplingError:  # the tangent leaves the bounds too soon
            continue
    return components


def _with_components(mixture: Mixture, further: list[Component]) -> Mixture:
    shares = np.append(mixture.shares, np.full(len(further), 0.1))
    return Mixture((*mixture.components, *further), _bounded(shares), mixture.log_mass)


def _judged(target: Target, mixture: Mixture) -> Adapted:
    """From fresh draws, and enough of them that their worth is more than a guess."""
    count = _DRAWS
    while True:
        sample = weighted_draws(mixture, PILOT_KEY, count, count, _DRAWS)
        worth = _worth(target, sample)
        if worth * count >= _JUDGED_BY or count >= _MOST_DRAWS:
            return Adapted(mixture._replace(log_mass=_rebalanced(mixture, sample).log_mass), worth)
        count *= 4


@memoised
@doing("fitting a mixture to the posterior's peaks and tails")
def adapted(region: Region, target: Target, dtype: str) -> Adapted:
    mixture = _of_peaks(region, target, plan_of(region, target, dtype), dtype)
    for round_ in range(_ROUNDS):
        sample = weighted_draws(mixture, PILOT_KEY, round_, _DRAWS, _DRAWS)
        mixture = _rebalanced(mixture, sample)
        if _worth(target, sample) >= _GOOD_WORTH:
            break
        if 0 < round_ < _ROUNDS - 1 and sample.weights.any():
            mixture = _with_components(mixture, _further_components(region, target, sample, dtype))
    return _judged(target, mixture)
