"""The joint posterior by NumPyro's NUTS, started and preconditioned by exact draws of its
linearised form.

Those draws give the chains their starting points, and unbounded variables in which the posterior is
nearly Gaussian.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from numpyro.infer.hmc import hmc

from ...._base.activity import doing
from ...._base.arrays import Array, on_host
from ...._device.description import current_device
from ...._device.execute import compiled, ordered_map
from ...._sampling.draws import Draws
from ...._sampling.kernel.blocks import BLOCK
from ...._sampling.kernel.calls import Progress
from ...._sampling.kernel.random import Stream
from ..approximation import Approximation, drawer_of, log_weights, standard_draws
from ..resampling import FEWEST, weights_of
from ..target import Target
from ..verdict import CHAINS
from ..weights import bridged_log_ratio
from .space import Space, in_parts, space_of

_SEGMENT = 125  # transitions in a compiled call
_WARMUP_SEGMENTS = 3


def _potential(space: Space) -> Callable[[Array], Array]:
    def energy(position: Array) -> Array:
        theta, log_det = space.theta(position)
        return (
            space.region.penalty(space.coefficients(theta)) / 2
            - space.target.log_density(theta[:, None])[0]
            - log_det
        )

    return energy


def _run_segment(
    space: Space, key: Array, index: Array, adapt: Array, positions: Array, steps: Array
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
        state = state._replace(i=jnp.where(adapt, state.i, _SEGMENT))

        def advance(state: Any, _: None) -> Any:
            state = transition(state, model_args=(space,))
            return state, (state.z, state.diverging, state.accept_prob)

        state, trace = jax.lax.scan(advance, state, length=_SEGMENT)
        return (*trace, state.adapt_state.step_size)

    key = jax.random.fold_in(jax.random.wrap_key_data(key, impl="threefry2x32"), index)
    return jax.vmap(chain)(jax.random.split(key, len(positions)), positions, steps)


_segment = compiled(_run_segment)


def _allowed(space: Space, positions: np.ndarray) -> np.ndarray:
    """The indices of the positions, with those of a forbidden sign last."""
    with np.errstate(invalid="ignore"):
        restriction = space.target.log_restriction(space.theta(positions)[0])
    return np.argsort(np.isnan(restriction + np.zeros(len(positions))), kind="stable")


@doing("running the chains of NUTS")
def run_chains(
    key: Array, approximation: Approximation, target: Target, n: int, progress: Progress | None
) -> tuple[Draws, np.ndarray, dict[str, Array]]:
    """The draws of the coefficients, those of each |V| and nuisance, and the
    chains' diagnostics.
    """
    proposed = drawer_of(approximation, key, Stream.DRAWS, BLOCK).all()
    space, positions = space_of(approximation, target, standard_draws(proposed, slice(FEWEST)).T)
    positions = positions[_allowed(space, positions)[:CHAINS]]
    steps = np.full(CHAINS, 0.3)
    length = max(-(-n // CHAINS), 4)
    segments = _WARMUP_SEGMENTS + -(-length // _SEGMENT)
    groups = np.split(np.arange(CHAINS), 1 if current_device().is_accelerator else 2)
    kept = []
    for segment in range(segments):
        adapt = segment < _WARMUP_SEGMENTS
        jobs = [
            (space, key, len(groups) * segment + i, adapt, positions[g], steps[g])
            for i, g in enumerate(groups)
        ]
        parts = ordered_map(lambda job: on_host(_segment(*job)), jobs)
        trace, diverged, accepted, steps = (
            np.concatenate(part) for part in zip(*parts, strict=True)
        )
        positions = trace[:, -1]
        steps = np.full(CHAINS, np.median(steps))
        if segment < _WARMUP_SEGMENTS - 1:
            seen = trace[:, _SEGMENT // 4 :].reshape(-1, trace.shape[-1])
            before = space
            space = space.whitened(seen, 20 * seen.shape[1] / len(seen))
            positions = space.adopt(before, positions)
        if not adapt:
            kept.append((trace, diverged, accepted))
        if progress:
            progress(n * (segment + 1) // segments, n)

    # Draws are stored step by step, so that draw i belongs to chain i % CHAINS.
    trace, diverged, accepted = (
        np.concatenate(part, axis=1)[:, :length] for part in zip(*kept, strict=True)
    )
    theta, _ = space.theta(trace.swapaxes(0, 1).reshape(length * CHAINS, -1))
    values = in_parts(lambda part: space.target.reported(space.target.evaluate(part)[1]), theta)
    latent = theta[: space.target.inputs]
    watched = np.vstack([latent, values]).reshape(-1, length, CHAINS).T
    sizes = np.clip(np.nan_to_num(effective_sample_size(watched)), 1, n)
    diagnostics = {
        "r_hat": np.max(split_gelman_rubin(watched)),
        "ess": sizes.min(),
        **{f"ess_{name}": sizes[len(latent) + i] for i, name in enumerate(space.target.ckm)},
        "divergences": diverged.sum(),
        "chains": np.int64(CHAINS),
    }

    def log_weight(part: np.ndarray) -> np.ndarray:
        point = np.vstack([space.coefficients(part), part[len(latent) :]])
        return log_weights(target, point, approximation.residuals(point))[0]

    at_chains = in_parts(log_weight, theta) - approximation.weigher.log_scale
    effective = np.clip(
        np.nan_to_num(effective_sample_size(at_chains.reshape(length, CHAINS).T)), 1, sizes.min()
    )
    log_ratio, error = bridged_log_ratio(
        at_chains, effective, np.log(weights_of(proposed.found[0]) + 1e-300)
    )
    log_mass = approximation.log_mass + np.log(proposed.tally.mass_ratio) + log_ratio
    error = np.hypot(error, proposed.tally.relative_error)
    draws = Draws(
        latent[:, :n],
        space.unbounded.centre,
        space.unbounded.axes,
        log_mass,
        error,
        accepted.mean(),
        np.True_,
    )
    return draws, values[:, :n], diagnostics
