"""Moving an approximation from a peak to that peak's mean, which pilot samples find."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from ...._base.arrays import Array, namespace, while_loop
from ...._sampling.kernel.random import Stream
from ...._sampling.problem import Region
from ..approximation import (
    PILOT_KEY,
    Approximation,
    Pilot,
    approximation_of,
    linearise,
    weighed_draws,
)
from ..target import Target, Thetas
from ..weighting.resampling import FEWEST, WEIGHTS, weights_of

_STRIDES = np.array([1, 1, 0.5, 0.5, 0.5])  # towards each pilot sample's mean
_STEADYING = 50


class _Round(NamedTuple):
    theta: Float[Array, " theta"]
    pilot: Pilot
    number: Array | int


def _is_nearest(
    target: Target,
    draws: Thetas,
    peak: Float[Array, " theta"],
    rivals: Float[Array, "rivals theta"],
) -> Bool[Array, " draws"]:
    """Whether each draw's form factors are nearer to those of a peak than to any rival's."""
    at_peaks = np.vstack([peak, rivals])[:, : target.inputs] @ target.at_nodes.T
    scale = np.abs(at_peaks).max(axis=0) + 1e-300
    at_peaks = at_peaks / scale
    at_draws = target.at_nodes @ draws[: target.inputs] / scale[:, None]
    # The squared distances, but for a draw's own square.
    distances = (at_peaks**2).sum(axis=1)[:, None] - 2 * at_peaks @ at_draws
    return np.argmin(distances, axis=0) == 0


def _normalised(logs: Float[Array, " draws"], is_own: Array) -> Float[Array, " draws"]:
    """Weights that add up to 1, or are all 0."""
    xp = namespace(logs)
    logs = xp.where(is_own, xp.fmax(logs, -np.inf), -np.inf)
    weights = weights_of(logs - xp.maximum(logs.max(), -1e300))
    return weights / (weights.sum() + 1e-300)


def _to_mean(theta: Float[Array, " theta"], pilot: Pilot, is_own: Array) -> Float[Array, " theta"]:
    """Some draws' worth of equal weights steady it, while a few carry all the weight."""
    in_effective_draws = pilot.weights / ((pilot.weights**2).sum() + 1e-300)
    steadied = in_effective_draws + _STEADYING / FEWEST * is_own
    return (pilot.theta - theta[:, None]) @ steadied / (steadied.sum() + 1e-300)


def centred(
    region: Region,
    target: Target,
    peak: Float[Array, " theta"],
    dtype: str,
    rivals: Float[Array, "rivals theta"] | None = None,
) -> Approximation:
    """Draws that lie nearer to one of the `rivals`, which are other peaks, do not count."""
    xp = namespace(region, target)

    def about(now: _Round) -> Approximation:
        tangent = linearise(region, target, now.theta, now.pilot)
        return approximation_of(tangent, target, now.theta, dtype)

    def move(now: _Round) -> _Round:
        approximation = about(now)
        drawn = weighed_draws(approximation, PILOT_KEY, Stream.PILOT, FEWEST)
        draws = approximation.theta_of(drawn)
        is_own = np.ones(FEWEST) if rivals is None else _is_nearest(target, draws, peak, rivals)
        pilot = Pilot(draws, _normalised(drawn.output[WEIGHTS], is_own))
        moved = now.theta + xp.asarray(_STRIDES)[now.number] * _to_mean(now.theta, pilot, is_own)
        is_allowed = xp.all(target.levels(moved) > 0)
        return _Round(xp.where(is_allowed, moved, now.theta), pilot, now.number + 1)

    no_pilot = Pilot(xp.tile(peak[:, None], FEWEST), np.zeros(FEWEST))
    start = _Round(peak, no_pilot, 0)
    return about(while_loop(xp, lambda now: now.number < len(_STRIDES), move, start))
