"""Exactly n equally weighted draws of the joint posterior: at once, or as one differentiable
function.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import Array, forbid_gradient, namespace, on_any_promotion
from ..._base.errors import InputError
from ..._device.description import current_device
from ..._device.execute import one_at_a_time
from ..._sampling.draws import Draws, Settings
from ..._sampling.gradients import curved
from ..._sampling.gradients.chain import DRAWS_PER_DIMENSION
from ..._sampling.kernel.blocks import BLOCK, Tally
from ..._sampling.kernel.calls import Drawn, Progress
from ..._sampling.kernel.random import Stream
from ..._sampling.problem import Region
from .approximation import Approximation, approximate, drawer_of, standard_draws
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


def _resampled(
    approximation: Approximation, key: Array, n: int, progress: Progress | None
) -> tuple[JointDraws, Drawn]:
    count, extras = weighed_count(n), len(approximation.weigher.target.names)
    report = progress and (lambda done, _: progress(min(done, n), n))
    drawn = drawer_of(approximation, key, Stream.DRAWS, count).all(
        functools.partial(resample, n), report
    )
    (latent, found, tally), totals = drawn, totals_of(drawn.found, count)
    with jax.enable_x64(True):
        latent = latent if count == n else latent[:, :n]
    masses = log_mass_of(approximation.log_mass, tally, totals)
    draws = Draws(
        latent, *approximation.envelope[1:3], *masses, tally.acceptance, tally.missing == 0
    )
    return (
        JointDraws(
            draws, found[2 : 2 + extras, :n], totals, _verdict(approximation, drawn, min(n, BLOCK))
        ),
        drawn,
    )


def draw_on_host(
    approximation: Approximation, key: Array, n: int, progress: Progress | None = None
) -> JointDraws:
    found, _ = _resampled(approximation, key, n, progress)
    return found._replace(values=found.values.copy())  # which frees the other rows


class _Traced(NamedTuple):
    """theta = offset + transform @ standard."""

    found: JointDraws  # without its latent draws and values, which follow from the rest
    standard: Array
    offset: Array
    transform: Array


def _gather(settings: Settings, region: Region, target: Target, key: Array) -> _Traced:
    approximation = approximate(region, target, settings.dtype)
    found, drawn = _resampled(approximation, key, settings.n, None)
    found = found._replace(draws=found.draws._replace(latent=None), values=None)
    return _Traced(
        found, standard_draws(drawn, settings.n), approximation.offset, approximation.transform
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
@on_any_promotion
def _differentiable(settings: Settings, region: Region, target: Target, key: Array) -> _Traced:
    return one_at_a_time(functools.partial(_gather, settings))(region, target, key)


@_differentiable.defjvp
@on_any_promotion
def _derivative(settings: Settings, primals: Any, changes: Any) -> tuple[_Traced, _Traced]:
    region, target, key = forbid_gradient(primals, "A joint fit has first derivatives only.")
    if settings.n < (least := DRAWS_PER_DIMENSION * (region.dimension + len(target.names))):
        raise InputError(
            f"The derivative of this fit needs at least n = {least} draws; use many more for"
            " accuracy."
        )
    result = _differentiable(settings, region, target, key)
    d_standard, d_log_mass = curved.tangents(
        lambda likelihood, theta: -2 * likelihood.log_density(theta),
        target,
        changes[1],
        region,
        *result[1:],
        key,
    )
    still = jax.tree.map(jnp.zeros_like, result)
    d_draws = still.found.draws._replace(
        log_mass=d_log_mass, complete=np.zeros((), jax.dtypes.float0)
    )
    return result, still._replace(found=still.found._replace(draws=d_draws), standard=d_standard)


_traced = jax.jit(_differentiable, static_argnums=0)


def draw_traced(region: Region, target: Target, key: Array, n: int, dtype: str) -> JointDraws:
    found, standard, offset, transform = _traced(
        Settings(n, dtype, Stream.DRAWS, current_device()), region, target, key
    )
    values = target.reported(target.evaluate(offset[:, None] + transform @ standard)[1])
    return found._replace(
        draws=found.draws._replace(latent=standard[: region.dimension]), values=values
    )
