"""Exactly n equally weighted draws of the joint posterior: at once, or as one differentiable
function.
"""

import functools
from typing import NamedTuple

import jax
import numpy as np

from ..._base.arrays import Array, is_traced, namespace, pad_to
from ..._base.struct import Static
from ..._base.tracing import by_platform
from ..._device.execute import staged
from ..._sampling.draws import Draws
from ..._sampling.kernel.blocks import BLOCK, Blocks, Tally, block_count
from ..._sampling.kernel.calls import Drawn, Progress
from ..._sampling.kernel.random import Stream
from ..._sampling.problem import Region
from ..._sampling.status import Status, with_failure
from .approximation import drawer_of, standard_draws, weighed_draws
from .plan import Plan, plan_of
from .resampling import FEWEST, resample, totals_of, weighed_count
from .target import Target
from .verdict import Verdict, verdict_of
from .weights import FEW, Quality, pareto_k

DEFAULT_DRAWS = 16_000

# A traced fit cannot go on to a mixture. It stands if the default number of draws would not be few,
# and if it misses too little mass to move an error by 10 %, even at 15 errors' distance.
_LEAST_WORTH = FEW / DEFAULT_DRAWS
MOST_MISSED = 1e-3


class JointDraws(NamedTuple):
    draws: Draws  # of the coefficients
    values: Array  # (names, n): each |V| and nuisance
    totals: Array
    verdict: Verdict

    @property
    def are_few(self) -> Array:
        """Whether these very draws are far worse than the pilot sample promised."""
        n = self.values.shape[1]
        return self.verdict.diagnostics((), n, self.totals)["ess"] < min(FEW, _LEAST_WORTH * n)


def _verdict(plan: Plan, drawn: Drawn, wanted: int) -> Verdict:
    extras = len(plan.approximation.weigher.target.names)
    weights = drawn.found[0, : max(wanted, FEWEST)]
    counts = drawn.found[1, :wanted]
    share = weights.sum() ** 2 / ((weights**2).sum() + 1e-300) / len(weights)
    values = drawn.found[2 : 2 + extras, :wanted]
    others = standard_draws(drawn, slice(wanted))
    return verdict_of(Quality(share, pareto_k(weights)), values, others, counts, plan.coverage)


def log_mass_of(log_mass: Array, tally: Tally, totals: Array) -> tuple[Array, Array]:
    """That of the posterior and its error, from an approximation's: times the acceptance and the
    mean weight.
    """
    xp = namespace(tally, totals)
    count, weights, squares, _ = totals
    error = xp.sqrt(
        tally.relative_error**2 + xp.maximum(squares / (weights**2 + 1e-300) - 1 / count, 0)
    )
    return log_mass + xp.log(tally.mass_ratio) + xp.log(weights / count + 1e-300), error


def _joint_draws(plan: Plan, resampled: Drawn, n: int) -> JointDraws:
    approximation = plan.approximation
    latent, found, tally = resampled
    count = weighed_count(n)
    extras = len(approximation.weigher.target.names)
    totals = totals_of(found, count)
    with jax.enable_x64(True):
        latent = latent if latent.shape[1] == n else latent[:, :n]
    envelope = approximation.envelope
    log_mass, error = log_mass_of(approximation.log_mass, tally, totals)
    draws = Draws(
        latent,
        envelope.offset,
        envelope.transform,
        log_mass,
        error,
        tally.acceptance,
        tally.missing == 0,
    )
    verdict = _verdict(plan, resampled, min(n, BLOCK))
    return JointDraws(draws, found[2 : 2 + extras, :n], totals, verdict)


def draw_on_host(plan: Plan, key: Array, n: int, progress: Progress | None = None) -> JointDraws:
    report = progress and (lambda done, _: progress(min(done, n), n))
    drawer = drawer_of(plan.approximation, key, Stream.DRAWS, weighed_count(n))
    found = _joint_draws(plan, drawer.all(functools.partial(resample, n), report), n)
    return found._replace(values=found.values.copy())  # which frees the other rows


def _traced(plan: Plan, key: Array, n: int) -> tuple[JointDraws, Array]:
    count = weighed_count(n)
    latent, found, tally = weighed_draws(plan.approximation, key, Stream.DRAWS, count)
    blocks = Blocks(key, np.int64(Stream.DRAWS), np.arange(block_count(count)), count)
    width = len(blocks.indices) * min(count, BLOCK)
    in_blocks = Drawn(pad_to(latent, len(latent), width), pad_to(found, len(found), width), tally)
    joint = _joint_draws(plan, resample(n, blocks, in_blocks), n)

    is_poor = ~(plan.worth >= _LEAST_WORTH) | plan.quality.has_heavy_tail | joint.are_few
    status = with_failure(int(Status.OK), ~joint.draws.complete, Status.HOPELESS_ACCEPTANCE)
    status = with_failure(status, is_poor, Status.POOR_WEIGHTS)
    return joint, with_failure(status, plan.missed > MOST_MISSED, Status.MISSED_PEAK)


@staged
def _in_jax(
    n: Static[int], dtype: Static[str], region: Region, target: Target, key: Array
) -> tuple[JointDraws, Array]:
    return _traced(plan_of(region, target, dtype.value), key, n.value)


def draw_traced(
    region: Region, target: Target, key: Array, n: int, dtype: str
) -> tuple[JointDraws, Array]:
    """The draws, and their `Status`."""
    if not is_traced(region, target):
        return _traced(plan_of(region, target, dtype), key, n)
    in_jax = functools.partial(_in_jax, Static(n), Static(dtype))
    return by_platform(in_jax, in_jax, region, target, key)
