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
from .approximation import Approximation, approximate, drawer_of, standard_draws, weighed_draws
from .resampling import FEWEST, resample, totals_of, weighed_count
from .target import Target
from .weights import Quality, effective_shares, pareto_k, split_r_hat

CHAINS = 16


class Verdict(NamedTuple):
    """What the first block says of the weights, and of the draws that are picked by them."""

    quality: Quality
    shares: Array  # of each reported value, then the least of any value, latent draw or square
    mean_count: Array  # how often a draw is there, on average
    r_hat: Array
    second_mode: Array

    def diagnostics(self, names: tuple[str, ...], n: int, totals: Array) -> dict[str, Array]:
        """For `n` draws from blocks with these `totals_of`. Repeats in later blocks count too."""
        xp = namespace(self, totals)
        sizes = xp.clip(n * self.shares * xp.minimum(self.mean_count * n / totals[3], 1), 1, n)
        return {
            "r_hat": self.r_hat,
            "ess": sizes[-1],
            **{f"ess_{name}": sizes[i] for i, name in enumerate(names)},
            "divergences": np.int64(0),
            "chains": np.int64(CHAINS),
            **self.of_weights(totals),
        }

    def of_weights(self, totals: Array) -> dict[str, Array]:
        share = totals[1] ** 2 / (totals[2] + 1e-300) / totals[0]
        return {
            "pareto_k": self.quality.pareto_k,
            "weight_share": share,
            "second_mode": self.second_mode,
        }


class JointDraws(NamedTuple):
    draws: Draws  # of the coefficients
    values: Array  # (names, n): each |V| and nuisance
    totals: Array
    verdict: Verdict


def _verdict(approximation: Approximation, drawn: Drawn, wanted: int) -> Verdict:
    xp, extras = namespace(drawn), len(approximation.weigher.target.names)
    weights, counts = drawn.found[0, : max(wanted, FEWEST)], drawn.found[1, :wanted]
    quality = Quality(
        weights.sum() ** 2 / ((weights**2).sum() + 1e-300) / len(weights), pareto_k(weights)
    )
    watched = xp.concatenate([drawn.found[2 : 2 + extras, :wanted], standard_draws(drawn, wanted)])
    shares, of_squares = effective_shares(watched, counts)
    least = xp.minimum(xp.minimum(shares, of_squares).min(), 1 / xp.maximum(counts.mean(), 1))
    r_hat = split_r_hat(watched, CHAINS)
    return Verdict(
        quality, xp.append(shares[:extras], least), counts.mean(), r_hat, approximation.second_mode
    )


def log_mass_of(log_mass: Array, tally: Tally, totals: Array) -> tuple[Array, Array]:
    """That of the posterior and its error, from an approximation's: times the acceptance and the
    mean weight.
    """
    xp, (count, weights, squares, _) = namespace(tally, totals), totals
    error = xp.sqrt(
        tally.relative_error**2 + xp.maximum(squares / (weights**2 + 1e-300) - 1 / count, 0)
    )
    return log_mass + xp.log(tally.mass_ratio) + xp.log(weights / count + 1e-300), error


def _joint_draws(approximation: Approximation, resampled: Drawn, n: int) -> JointDraws:
    latent, found, tally = resampled
    count, extras = weighed_count(n), len(approximation.weigher.target.names)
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
    verdict = _verdict(approximation, resampled, min(n, BLOCK))
    return JointDraws(draws, found[2 : 2 + extras, :n], totals, verdict)


def draw_on_host(
    approximation: Approximation, key: Array, n: int, progress: Progress | None = None
) -> JointDraws:
    report = progress and (lambda done, _: progress(min(done, n), n))
    drawer = drawer_of(approximation, key, Stream.DRAWS, weighed_count(n))
    found = _joint_draws(approximation, drawer.all(functools.partial(resample, n), report), n)
    return found._replace(values=found.values.copy())  # which frees the other rows


def _resampled(approximation: Approximation, key: Array, n: int) -> JointDraws:
    count = weighed_count(n)
    latent, found, tally = weighed_draws(approximation, key, Stream.DRAWS, count)
    blocks = Blocks(key, np.int64(Stream.DRAWS), np.arange(block_count(count)), count)
    width = len(blocks.indices) * min(count, BLOCK)
    in_blocks = Drawn(pad_to(latent, len(latent), width), pad_to(found, len(found), width), tally)
    return _joint_draws(approximation, resample(n, blocks, in_blocks), n)


@staged
def _in_jax(
    n: Static[int], dtype: Static[str], region: Region, target: Target, key: Array
) -> JointDraws:
    return _resampled(approximate(region, target, dtype.value), key, n.value)


def draw_traced(region: Region, target: Target, key: Array, n: int, dtype: str) -> JointDraws:
    if not is_traced(region, target):
        return _resampled(approximate(region, target, dtype), key, n)
    in_jax = functools.partial(_in_jax, Static(n), Static(dtype))
    return by_platform(in_jax, in_jax, region, target, key)
