"""The joint posterior by NumPyro's NUTS.

Exact draws of its linearised form give the chains their starting points, and unbounded variables in
which the posterior is nearly Gaussian.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from numpyro.infer.hmc import hmc

from ...._base.activity import doing
from ...._base.arrays import Array, Scalar, on_host
from ...._device.execute import compiled, ordered_map
from ...._sampling.draws import Draws
from ...._sampling.kernel.blocks import BLOCK
from ...._sampling.kernel.calls import Drawn, Progress
from ...._sampling.kernel.random import Key, Stream
from ..approximation import Approximation, log_weights, sampler_of, standard_draws
from ..target import Target
from ..weighting.resampling import FEWEST, WEIGHTS, weights_of
from ..weighting.verdict import CHAINS
from ..weighting.weights import bridged_log_ratio
from .space import ChainSpace, chain_groups, in_parts, space_of

_SEGMENT = 125  # transitions in a compiled call
_WARMUP_SEGMENTS = 3


def _potential(space: ChainSpace) -> Callable[[Array], Array]:
    def energy(position: Array) -> Array:
        theta, log_det = space.theta(position)
        penalty = space.region.penalty(space.coefficients(theta))
        return penalty / 2 - space.target.log_density(theta[:, None])[0] - log_det

    return energy


def _run_segment(
    space: ChainSpace, key: Array, index: Array, adapt: Array, positions: Array, steps: Array
) -> Any:
    initialise, transition = hmc(potential_fn_gen=_potential, algo="NUTS")

    def chain(key: Array, position: Array, step: Array) -> Any:
        options: dict[str, Any] = {
            "adapt_mass_matrix": False,
            "target_accept_prob": 0.88,
            "max_tree_depth": 8,
        }
        state = initialise(
            position, _SEGMENT, step_size=step, model_args=(space,), rng_key=key, **options
        )
        # NumPyro adapts the step during the first transitions, which it counts in i.
        state = state._replace(i=jnp.where(adapt, state.i, _SEGMENT))

        def advance(state: Any, _: None) -> Any:
            state = transition(state, model_args=(space,))
            return state, (state.z, state.diverging, state.accept_prob)

        state, trace = jax.lax.scan(advance, state, length=_SEGMENT)
        return (*trace, state.adapt_state.step_size)

    key = jax.random.fold_in(jax.random.wrap_key_data(jnp.asarray(key), impl="threefry2x32"), index)
    return jax.vmap(chain)(jax.random.split(key, len(positions)), positions, steps)


_segment = compiled(_run_segment)


def _allowed(space: ChainSpace, positions: Float[Array, "draws theta"]) -> Int[Array, " draws"]:
    """The indices of the positions, with those of a forbidden sign last."""
    with np.errstate(invalid="ignore"):
        restriction = space.target.log_restriction(space.theta(positions)[0])
    return np.argsort(np.isnan(restriction + np.zeros(len(positions))), kind="stable")


class _Trace(NamedTuple):
    positions: Float[Array, "chains steps theta"]
    diverged: Bool[Array, "chains steps"]
    acceptance: Float[Array, "chains steps"]


def _segment_of_all(
    space: ChainSpace, key: Key, segment: int, positions: Array, step: float
) -> tuple[_Trace, float]:
    """With the chains' median step at its end."""
    groups = chain_groups()

    def of_group(place: int) -> Any:
        index = len(groups) * segment + place
        steps = np.full(len(groups[place]), step)
        adapt = segment < _WARMUP_SEGMENTS
        return on_host(_segment(space, key, index, adapt, positions[groups[place]], steps))

    parts = ordered_map(of_group, range(len(groups)))
    *trace, steps = (np.concatenate(part) for part in zip(*parts, strict=True))
    return _Trace(*trace), float(np.median(steps))


def _sampled(
    space: ChainSpace, key: Key, positions: Array, n: int, progress: Progress | None
) -> tuple[ChainSpace, _Trace]:
    """The warm-up whitens the space anew, so it returns the one that the trace lies in."""
    length = max(math.ceil(n / CHAINS), 4)
    segments = _WARMUP_SEGMENTS + math.ceil(length / _SEGMENT)
    step = 0.3
    kept = []
    for segment in range(segments):
        trace, step = _segment_of_all(space, key, segment, positions, step)
        positions = trace.positions[:, -1]
        if segment < _WARMUP_SEGMENTS - 1:  # the last one only adapts the step
            seen = trace.positions[:, _SEGMENT // 4 :].reshape(-1, positions.shape[1])
            old_space = space
            space = space.whitened(seen, 20 * seen.shape[1] / len(seen))
            positions = space.adopt(old_space, positions)
        if segment >= _WARMUP_SEGMENTS:
            kept.append(trace)
        if progress:
            progress(n * (segment + 1) // segments, n)
    joined = (np.concatenate(part, axis=1)[:, :length] for part in zip(*kept, strict=True))
    return space, _Trace(*joined)


def _by_chain(values: Float[Array, "*rows draws"]) -> Float[Array, "chains steps *rows"]:
    """Draws are stored step by step, so that draw i belongs to chain i % CHAINS."""
    return values.reshape(*values.shape[:-1], -1, CHAINS).T


def _effective_sizes(values: Float[Array, "*rows draws"], most: Scalar) -> Float[Array, " *rows"]:
    return np.clip(np.nan_to_num(effective_sample_size(_by_chain(values))), 1, most)


def _log_mass(
    approximation: Approximation,
    proposed: Drawn,
    target: Target,
    space: ChainSpace,
    theta: Float[Array, "theta draws"],
    least_size: Scalar,
) -> tuple[Scalar, Scalar]:
    """With its error, by a bridge from the approximation's draws to those of the chains."""

    def log_weight(part: Array) -> Array:
        point = np.vstack([space.coefficients(part), part[space.target.inputs :]])
        return log_weights(target, point, approximation.residuals(point))[0]

    at_chains = in_parts(log_weight, theta) - approximation.weigher.log_scale
    at_proposed = np.log(weights_of(proposed.output[WEIGHTS]) + 1e-300)
    effective = float(_effective_sizes(at_chains, least_size))
    log_ratio, error = bridged_log_ratio(at_chains, effective, at_proposed)
    log_mass = approximation.log_mass + np.log(proposed.tally.mass_ratio) + log_ratio
    return log_mass, np.hypot(error, proposed.tally.relative_error)


@doing("running the chains of NUTS")
def run_chains(
    key: Key, approximation: Approximation, target: Target, n: int, progress: Progress | None
) -> tuple[Draws, Float[Array, "parameters n"], dict[str, Scalar]]:
    """The draws of the coefficients, those of the parameters, and the chains' diagnostics."""
    proposed = sampler_of(approximation, key, Stream.DRAWS, BLOCK).all()
    space, positions = space_of(approximation, target, standard_draws(proposed, slice(FEWEST)).T)
    starts = positions[_allowed(space, positions)[:CHAINS]]
    space, trace = _sampled(space, key, starts, n, progress)

    theta, _ = space.theta(np.vstack(list(trace.positions.swapaxes(0, 1))))
    latent = theta[: space.target.inputs]
    values = space.parameters(theta)
    watched = np.vstack([latent, values])
    sizes = _effective_sizes(watched, n)
    diagnostics = {
        "r_hat": np.max(split_gelman_rubin(_by_chain(watched))),
        "ess": sizes.min(),
        **{f"ess_{name}": sizes[len(latent) + i] for i, name in enumerate(target.ckm)},
        "divergences": trace.diverged.sum(),
        "chains": np.int64(CHAINS),
    }
    log_mass, error = _log_mass(approximation, proposed, target, space, theta, sizes.min())
    draws = Draws(
        latent=latent[:, :n],
        offset=space.unbounded.centre,
        transform=space.unbounded.axes,
        log_mass=log_mass,
        log_mass_error=error,
        acceptance=trace.acceptance.mean(),
        complete=np.True_,
    )
    return draws, values[:, :n], diagnostics
