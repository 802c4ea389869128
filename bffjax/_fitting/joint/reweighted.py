"""Exactly n equally weighted draws of the joint posterior, on the host or traced."""

import functools
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ..._base.arrays import Array, Flag, Scalar, is_traced, namespace, pad_to
from ..._base.struct import Static
from ..._base.tracing import by_platform
from ..._device.execute import staged
from ..._sampling.draws import Draws
from ..._sampling.kernel.blocks import BLOCK, Blocks, Tally, block_count
from ..._sampling.kernel.calls import Drawn, Progress
from ..._sampling.kernel.random import Key, Stream
from ..._sampling.problem import Region
from ..._sampling.status import Status, with_failure
from .approximation import sampler_of, standard_draws, weighed_draws
from .plan import Plan, plan_of
from .target import Target
from .weighting.resampling import (
    COUNTS,
    FEWEST,
    WEIGHTS,
    parameters_in,
    resample,
    totals_of,
    weighed_count,
)
from .weighting.verdict import Verdict, verdict_of
from .weighting.weights import FEW, Quality, pareto_k

DEFAULT_DRAWS = 16_000

# A traced fit cannot go on to a mixture. It stands if the default number of draws would not be few,
# and if it misses too little mass to move an error by 10 %, even at 15 errors' distance.
_LEAST_WORTH = FEW / DEFAULT_DRAWS
MOST_MISSED = 1e-3


class JointDraws(NamedTuple):
    draws: Draws  # of the coefficients
    values: Float[Array, "names n"]  # each |V| and nuisance
    totals: Float[Array, " 4"]
    verdict: Verdict

    @property
    def are_few(self) -> Flag:
        """Whether these very draws are far worse than the pilot sample promised."""
        n = self.values.shape[1]
        return self.verdict.diagnostics((), n, self.totals)["ess"] < min(FEW, _LEAST_WORTH * n)


def _verdict(plan: Plan, drawn: Drawn, wanted: int) -> Verdict:
    names = plan.approximation.weigher.target.names
    weights = drawn.output[WEIGHTS, : max(wanted, FEWEST)]
    share = weights.sum() ** 2 / ((weights**2).sum() + 1e-300) / len(weights)
    return verdict_of(
        quality=Quality(share, pareto_k(weights)),
        values=parameters_in(drawn.output, len(names))[:, :wanted],
        others=standard_draws(drawn, slice(wanted)),
        counts=drawn.output[COUNTS, :wanted],
        coverage=plan.coverage,
    )


def log_mass_of(
    log_mass: Scalar, tally: Tally, totals: Float[Array, " 4"]
) -> tuple[Scalar, Scalar]:
    """The posterior's, with its error: an approximation's, times acceptance and mean weight."""
    xp = namespace(tally, totals)
    count, weights, squares, _ = totals
    log_mean_weight = xp.log(weights / count + 1e-300)
    its_variance = xp.maximum(squares / (weights**2 + 1e-300) - 1 / count, 0)
    error = xp.sqrt(tally.relative_error**2 + its_variance)
    return log_mass + xp.log(tally.mass_ratio) + log_mean_weight, error


def _joint_draws(plan: Plan, resampled: Drawn, n: int) -> JointDraws:
    approximation = plan.approximation
    latent, output, tally = resampled
    if latent.shape[1] > n:
        with jax.enable_x64(True):
            latent = latent[:, :n]
    totals = totals_of(output, weighed_count(n))
    log_mass, error = log_mass_of(approximation.log_mass, tally, totals)
    draws = Draws(
        latent=latent,
        offset=approximation.envelope.offset,
        transform=approximation.envelope.transform,
        log_mass=log_mass,
        log_mass_error=error,
        acceptance=tally.acceptance,
        complete=tally.missing == 0,
    )
    values = parameters_in(output, len(approximation.weigher.target.names))[:, :n]
    return JointDraws(draws, values, totals, _verdict(plan, resampled, min(n, BLOCK)))


def draw_on_host(plan: Plan, key: Key, n: int, progress: Progress | None = None) -> JointDraws:
    report = progress and (lambda done, _: progress(min(done, n), n))
    sampler = sampler_of(plan.approximation, key, Stream.DRAWS, weighed_count(n))
    joint = _joint_draws(plan, sampler.all(functools.partial(resample, n), report), n)
    return joint._replace(values=joint.values.copy())  # which frees the other rows


def _traced(plan: Plan, key: Key, n: int) -> tuple[JointDraws, Array]:
    count = weighed_count(n)
    latent, output, tally = weighed_draws(plan.approximation, key, Stream.DRAWS, count)
    blocks = Blocks(key, np.int64(Stream.DRAWS), np.arange(block_count(count)), count)
    width = len(blocks.indices) * min(count, BLOCK)
    in_blocks = Drawn(pad_to(latent, len(latent), width), pad_to(output, len(output), width), tally)
    joint = _joint_draws(plan, resample(n, blocks, in_blocks), n)

    is_poor = ~(plan.worth >= _LEAST_WORTH) | plan.quality.has_heavy_tail | joint.are_few
    status = with_failure(int(Status.OK), joint.draws.is_short, Status.HOPELESS_ACCEPTANCE)
    status = with_failure(status, is_poor, Status.POOR_WEIGHTS)
    return joint, with_failure(status, plan.missed > MOST_MISSED, Status.MISSED_PEAK)


@staged
def _in_jax(
    n: Static[int], dtype: Static[str], region: Region, target: Target, key: Key
) -> tuple[JointDraws, Array]:
    return _traced(plan_of(region, target, dtype.value), key, n.value)


def draw_traced(
    region: Region, target: Target, key: Key, n: int, dtype: str
) -> tuple[JointDraws, Array]:
    """The draws, and their `Status`."""
    if not is_traced(region, target):
        return _traced(plan_of(region, target, dtype), key, n)
    in_jax = functools.partial(_in_jax, Static(n), Static(dtype))
    return by_platform(in_jax, in_jax, region, target, key)
