"""Exactly n equally weighted draws of the joint posterior: by threads, or as one differentiable function."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import Array, forbid_gradient, namespace, on_any_promotion, pad_to
from ..._base.errors import InputError
from ..._device.description import Device, current_device
from ..._device.execute import kernel, map_tasks, one_at_a_time, ordered_map, resident
from ..._device.memory import empty
from ..._sampling import curved_gradients, wide
from ..._sampling.blocks import BLOCK, block_count, block_length
from ..._sampling.draws import Draws, Progress, require_complete
from ..._sampling.envelope import Product, Proposal
from ..._sampling.gradients import DRAWS_PER_DIMENSION
from ..._sampling.problem import Region
from ..._sampling.random import Stream, source
from ..._sampling.resampling import FEWEST, Weighed, weigh_block
from ..._sampling.tally import Tally, lowest_acceptance, total
from ..._sampling.weights import Quality, effective_shares, pareto_k, split_r_hat
from .approximation import Approximation, Weigher, approximate, standard_draws, weighed
from .target import Target

CHAINS = 16


class Verdict(NamedTuple):
    """What the first block says of the weights, and of the draws that are picked by them."""

    quality: Quality
    shares: Array  # of each reported value, then the least of any value, latent draw or square
    mean_count: Array  # how often a draw is there, on average
    r_hat: Array
    second_mode: Array

    def diagnostics(self, names: tuple[str, ...], n: int, totals: Array) -> dict[str, Array]:
        """For `n` draws from blocks with these `Weighed.totals`. Repeats in later blocks count too."""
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
        return {"pareto_k": self.quality.pareto_k, "weight_share": share, "second_mode": self.second_mode}


class JointDraws(NamedTuple):
    draws: Draws  # of the coefficients
    values: Array  # (names, n): each |V| and nuisance
    totals: Array
    verdict: Verdict


def verdict_of(approximation: Approximation, block: Weighed, wanted: int) -> Verdict:
    xp, picks, counts = namespace(block), block.picks[:wanted], block.counts[:wanted].astype(float)
    weights = block.weights[: max(wanted, FEWEST)]
    quality = Quality(weights.sum() ** 2 / ((weights**2).sum() + 1e-300) / len(weights), pareto_k(weights))
    watched = xp.concatenate([block.values[picks], standard_draws(approximation, block, picks)], axis=1)
    shares = effective_shares(watched, counts)
    least = xp.minimum(shares.min(), effective_shares((watched - watched.mean(axis=0)) ** 2, counts).min())
    shares = xp.append(shares[: block.values.shape[1]], xp.minimum(least, 1 / xp.maximum(counts.mean(), 1)))
    return Verdict(quality, shares, counts.mean(), split_r_hat(watched, CHAINS), approximation.second_mode)


def log_mass_of(log_mass: Array, tally: Tally, totals: Array) -> tuple[Array, Array]:
    """That of the posterior and its error, from an approximation's: times the acceptance and the mean weight."""
    xp, (count, weights, squares, _) = namespace(tally, totals), totals
    error = xp.sqrt(tally.relative_error**2 + xp.maximum(squares / (weights**2 + 1e-300) - 1 / count, 0))
    return log_mass + xp.log(tally.mass_ratio) + xp.log(weights / count + 1e-300), error


def _draws(approximation: Approximation, latent: Array, transform: Array, tally: Tally, totals: Array) -> Draws:
    masses = log_mass_of(approximation.log_mass, tally, totals)
    return Draws(latent, approximation.envelope.offset, transform, *masses, tally.acceptance, tally.missing == 0)


def first_block(approximation: Approximation, key: Array, n: int) -> tuple[Weighed, Verdict]:
    block = weighed(approximation, source(key, Stream.DRAWS), min(n, BLOCK), n)
    return block, verdict_of(approximation, block, min(n, BLOCK))


def _weigh_blocks(
    proposal: Proposal | Product, weigher: Weigher, key: Array, blocks: Array, n: Array, floor: Array, calls: wide.Calls
) -> tuple[Array, tuple[Array, Tally, Array]]:
    def one(index: Array) -> tuple[Array, Array, Tally, Array]:
        src, wanted = source(key, Stream.DRAWS, index), block_length(n, index)
        block = weigh_block(proposal, weigher, src, wanted, floor, calls.length, calls.effort)
        return block.latent[block.picks], block.values[block.picks], block.tally, block.totals

    latent, values, tallies, totals = jax.vmap(one)(blocks)
    latent, values = (x.reshape(len(blocks) * calls.length, -1).T for x in (latent, values))
    return latent, (values, total(tallies), totals.sum(axis=0))


weigh_blocks = kernel(_weigh_blocks, "calls", keep=True)


def _on_accelerators(approximation: Approximation, key: Array, n: int, progress: Progress | None) -> JointDraws:
    (proposal, offset, transform, _), weigher = approximation.envelope, approximation.weigher
    verdict, floor = first_block(approximation, key, n)[1], lowest_acceptance(max(n, FEWEST), len(offset))
    n = min(n, BLOCK) if verdict.quality.is_poor else n
    calls, parts, results = wide.calls_for(proposal, key, n, FEWEST, 8 * weigher.numbers), [], []
    for done, latent, rest in wide.in_calls(
        lambda blocks: weigh_blocks(proposal, weigher, key, blocks, n, floor, calls=calls), calls, n
    ):
        require_complete(rest[1])
        parts.append(latent)
        results.append(rest)
        if progress:
            progress(done, n)
    values, tallies, totals = zip(*results, strict=True)
    tally, summed = Tally(*np.sum(tallies, axis=0)), np.sum(totals, axis=0)
    draws = _draws(approximation, wide.joined(parts, n), pad_to(transform, len(offset), proposal.size), tally, summed)
    return JointDraws(draws, np.hstack(values)[:, :n], summed, verdict)


def draw_on_host(approximation: Approximation, key: Array, n: int, progress: Progress | None) -> JointDraws:
    """It stops at the first block if the weights are poor there. The draws are then of no use."""
    if current_device().is_wide:
        return _on_accelerators(approximation, key, n, progress)
    envelope, size = approximation.envelope, approximation.envelope.proposal.size
    latent = empty((n, size), envelope.proposal.dtype)
    values = np.empty((approximation.weigher.reported, n))
    ready = approximation._replace(weigher=resident(approximation.weigher), envelope=resident(envelope))

    def fill(index: int) -> tuple[Tally, Array, Verdict | None]:
        wanted = int(block_length(n, index))
        block = weighed(ready, source(key, Stream.DRAWS, index), wanted, n)
        span, picks = slice(index * BLOCK, index * BLOCK + wanted), block.picks[:wanted]
        np.take(block.latent, picks, axis=0, out=latent[span], mode="clip")
        values[:, span] = block.values[picks].T
        return block.tally, block.totals, None if index else verdict_of(approximation, block, wanted)

    tallies, totals, verdicts = [], [], []
    for tally, sums, verdict in ordered_map(fill, range(block_count(n))):
        tallies.append(tally)
        totals.append(sums)
        verdicts += [verdict] if verdict else []
        if verdicts[0].quality.is_poor:
            break
        if progress:
            progress(min(len(tallies) * BLOCK, n), n)
    summed, transform = np.sum(totals, axis=0), pad_to(envelope.transform, len(envelope.offset), size)
    draws = _draws(approximation, latent.T, transform, Tally(*np.sum(tallies, axis=0)), summed)
    return JointDraws(draws, values, summed, verdicts[0])


class _Settings(NamedTuple):
    n: int
    dtype: str
    device: Device


class _Traced(NamedTuple):
    """theta = offset + transform @ standard."""

    found: JointDraws  # without its latent draws and values, which follow from the rest
    standard: Array
    offset: Array
    transform: Array


def _gather(settings: _Settings, region: Region, target: Target, key: Array) -> _Traced:
    n, approximation = settings.n, approximate(region, target, settings.dtype)
    length = min(max(n, FEWEST), BLOCK)
    blocks = map_tasks(
        lambda i: weighed(approximation, source(key, Stream.DRAWS, i), block_length(n, i), n),
        block_count(n),
        wide.bytes_for_block(approximation.envelope.proposal, length) + 8 * length * approximation.weigher.numbers,
    )
    picked = jax.vmap(lambda block: standard_draws(approximation, block, block.picks))(blocks)
    tally, totals = total(blocks.tally), blocks.totals.sum(axis=0)
    tally = tally._replace(missing=jnp.where(jnp.isfinite(approximation.log_mass), tally.missing, n))
    verdict = verdict_of(approximation, jax.tree.map(lambda x: x[0], blocks), min(n, BLOCK))
    draws = _draws(approximation, None, approximation.envelope.transform, tally, totals)
    standard = picked.reshape(-1, picked.shape[-1])[:n].T.astype(float)
    return _Traced(JointDraws(draws, None, totals, verdict), standard, approximation.offset, approximation.transform)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
@on_any_promotion
def _differentiable(settings: _Settings, region: Region, target: Target, key: Array) -> _Traced:
    return one_at_a_time(functools.partial(_gather, settings))(region, target, key)


@_differentiable.defjvp
@on_any_promotion
def _derivative(settings: _Settings, primals: Any, changes: Any) -> tuple[_Traced, _Traced]:
    region, target, key = forbid_gradient(primals, "A joint fit has first derivatives only.")
    if settings.n < (least := DRAWS_PER_DIMENSION * (region.dimension + len(target.names))):
        raise InputError(f"The derivative of this fit needs at least n = {least} draws; use many more for accuracy.")
    result = _differentiable(settings, region, target, key)
    d_standard, d_log_mass = curved_gradients.tangents(
        lambda likelihood, theta: -2 * likelihood.log_density(theta), target, changes[1], region, *result[1:], key
    )
    still = jax.tree.map(jnp.zeros_like, result)
    d_draws = still.found.draws._replace(log_mass=d_log_mass, complete=np.zeros((), jax.dtypes.float0))
    return result, still._replace(found=still.found._replace(draws=d_draws), standard=d_standard)


_traced = jax.jit(_differentiable, static_argnums=0)


def draw_traced(region: Region, target: Target, key: Array, n: int, dtype: str) -> JointDraws:
    found, standard, offset, transform = _traced(_Settings(n, dtype, current_device()), region, target, key)
    values = target.reported(target.evaluate(offset[:, None] + transform @ standard)[1])
    return found._replace(draws=found.draws._replace(latent=standard[: region.dimension]), values=values)
