"""The last resort: tempered sequential Monte Carlo, by BlackJAX.

It starts from exact draws of the linear rows alone, which cover every peak and tail. The curved
rows are then turned on step by step. At each step the particles are weighted, resampled, and moved
by Hamiltonian Monte Carlo. Several populations go their own ways, and their scatter gives the
errors.
"""

import math
from typing import Any, NamedTuple

import blackjax
import jax
import jax.numpy as jnp
import numpy as np
from blackjax.smc import extend_params, resampling, tempered
from jaxtyping import Float

from ...._base.activity import doing
from ...._base.arrays import Array, Flag, Scalar, namespace, on_host
from ...._base.errors import SamplingError
from ...._device.description import current_device
from ...._device.execute import compiled, ordered_map
from ...._sampling.draws import Draws
from ...._sampling.kernel.calls import Progress
from ...._sampling.kernel.random import Key, Stream
from ..approximation import log_weights, standard_draws, weighed_draws
from ..mixture.peaks import peak_diagnostics
from ..plan import Plan
from ..target import Target
from ..weighting.resampling import WEIGHTS
from ..weighting.verdict import CHAINS, second_mode_of
from ..weighting.weights import split_r_hat
from .space import ChainSpace, chain_groups, in_parts, space_of

_PARTICLES = 500  # in each of CHAINS populations
_MOVES = 3  # trajectories in a step
_LEAPS = 12  # leapfrog steps in a trajectory
_KEPT_SHARE = 0.7  # the effective share of the particles that a step leaves
_MOST_STEPS = 200
_SETTLING = 3
_ACCEPTANCE = 0.75


class _Path(NamedTuple):
    """The densities broad * (posterior / broad)^beta, in a space of the chains."""

    space: ChainSpace
    slope: Float[Array, "curved extras"]  # the broad approximation's residuals, of the extras alone
    intercept: Float[Array, " curved"]

    def logs(
        self, positions: Float[Array, "draws theta"]
    ) -> tuple[Float[Array, " draws"], Float[Array, " draws"]]:
        """Those of the broad density and of the ratio, for positions in rows."""
        xp = namespace(self, positions)
        target = self.space.target
        theta, log_det = self.space.theta(positions)
        inner = theta[: target.inputs]
        extras = theta[target.inputs :]
        residuals = self.slope @ extras + self.intercept[:, None]
        linear = target.linear.matrix @ inner - target.linear.target[:, None]
        chi2 = (xp.concatenate([linear, residuals, target.pulls(theta)]) ** 2).sum(axis=0)
        chi2 = chi2 + self.space.region.penalty(self.space.coefficients(theta).T)
        log_ratio = log_weights(target, theta, residuals)[0]
        # A forbidden sign is outside the broad density too.
        is_outside = xp.isnan(log_ratio)
        return xp.where(is_outside, -np.inf, log_det - chi2 / 2), xp.where(is_outside, 0, log_ratio)


class _Populations(NamedTuple):
    positions: Float[Array, "populations particles parameters"]
    weights: Float[Array, "populations particles"]  # each population's add up to 1
    log_masses: Float[Array, " populations"]  # over that of the broad density


def _step(
    path: _Path,
    key: Key,
    index: Array,
    betas: Float[Array, " 2"],
    length: Scalar,
    old: _Populations,
) -> tuple[_Populations, Array]:
    """Resample and move the particles at the first beta, and weight them for the second."""
    kernel = tempered.build_kernel(
        lambda position: path.logs(position[None])[0][0],
        lambda position: path.logs(position[None])[1][0],
        blackjax.hmc.build_kernel(),
        blackjax.hmc.init,
        resampling.systematic,
    )
    count, size = old.positions.shape[1:]

    def of_population(key: Array, positions: Array, weights: Array) -> Any:
        # Short leaps get into narrow places, and long ones out of wide ones.
        length_key, key = jax.random.split(key)
        lengths = length * 2 ** jax.random.uniform(length_key, (count,), minval=-2, maxval=1)
        shared = {"inverse_mass_matrix": jnp.ones(size), "num_integration_steps": _LEAPS}
        options = extend_params(shared) | {"step_size": lengths}
        state = tempered.TemperedSMCState(positions, weights, betas[0])
        state, info = kernel(key, state, _MOVES, betas[1], options)
        acceptance = info.update_info.acceptance_rate.mean()
        return state.particles, state.weights, info.log_likelihood_increment, acceptance

    key = jax.random.fold_in(jax.random.wrap_key_data(jnp.asarray(key), impl="threefry2x32"), index)
    keys = jax.random.split(key, len(old.positions))
    inputs = keys, old.positions, old.weights
    if current_device().is_accelerator:
        positions, weights, gains, acceptance = jax.vmap(of_population)(*inputs)
    else:
        positions, weights, gains, acceptance = jax.lax.map(lambda x: of_population(*x), inputs)
    return _Populations(positions, weights, old.log_masses + gains), acceptance


_compiled_step = compiled(_step)


def _start(key: Key, plan: Plan, target: Target) -> tuple[_Path, _Populations, Scalar]:
    """It also returns the log mass of the broad density, where the posterior allows its draws."""
    broad = plan.broad
    wanted = CHAINS * _PARTICLES
    for count in wanted * 4 ** np.arange(1, 5):
        drawn = weighed_draws(broad, key, Stream.DRAWS, int(count))
        allowed = np.flatnonzero(~np.isnan(drawn.output[WEIGHTS]))
        if len(allowed) >= wanted:
            break
    else:
        raise SamplingError("Hardly any draw has the signs that are asked for, or a positive rate.")
    space, positions = space_of(broad, target, standard_draws(drawn, allowed[:wanted]).T)
    path = _Path(space, broad.linearised.slope[:, target.inputs :], broad.linearised.intercept)
    weights = np.full((CHAINS, _PARTICLES), 1 / _PARTICLES)
    populations = _Populations(positions.reshape(CHAINS, _PARTICLES, -1), weights, np.zeros(CHAINS))
    log_mass = broad.log_mass - broad.weigher.log_scale
    return path, populations, log_mass + np.log(drawn.tally.mass_ratio * len(allowed) / count)


def _next_beta(path: _Path, populations: _Populations, beta: float) -> float:
    """The largest that leaves `_KEPT_SHARE` of the particles effective, by bisection."""
    positions = np.vstack([*populations.positions])
    weights = populations.weights.ravel()
    with np.errstate(all="ignore"):
        log_ratio = in_parts(lambda part: path.logs(part.T)[1], positions.T)
    log_ratio = log_ratio - log_ratio[weights > 0].max()

    def is_too_far(step: float) -> Flag:
        ratio = np.exp(np.minimum(step * log_ratio, 0))
        return (weights @ ratio) ** 2 < _KEPT_SHARE * weights.sum() * (weights @ ratio**2)

    if not is_too_far(1 - beta):
        return 1.0
    low = -40.0
    high = np.log(1 - beta)
    for _ in range(30):
        middle = (low + high) / 2
        if is_too_far(np.exp(middle)):
            high = middle
        else:
            low = middle
    return beta + float(np.exp(low))


class _Annealer:
    """It keeps the space whitened by the particles, and the leaps as long as they can be."""

    def __init__(self, key: Key, path: _Path, populations: _Populations) -> None:
        self.key = key
        self.path = path
        self.populations = populations
        self.beta = 0.0
        self.length = 0.3
        self.steps = 0
        self.acceptance = 1.0

    def _whiten(self) -> None:
        old = self.path.space
        positions: Array = np.vstack([*self.populations.positions])
        space = old.whitened(positions, 1e-3)
        positions = space.adopt(old, positions).reshape(self.populations.positions.shape)
        self.path = self.path._replace(space=space)
        self.populations = self.populations._replace(positions=positions)

    def step(self) -> None:
        self._whiten()
        betas = np.array([self.beta, _next_beta(self.path, self.populations, self.beta)])
        groups = chain_groups()

        def of_group(place: int) -> Any:
            own = _Populations(*(part[groups[place]] for part in self.populations))
            index = len(groups) * self.steps + place
            return on_host(_compiled_step(self.path, self.key, index, betas, self.length, own))

        parts = list(ordered_map(of_group, range(len(groups))))
        self.populations, acceptance = jax.tree.map(lambda *each: np.concatenate(each), *parts)
        self.acceptance = float(np.nan_to_num(acceptance).mean())
        self.length *= float(np.exp(2 * (self.acceptance - _ACCEPTANCE)))
        self.beta = float(betas[1])
        self.steps += 1


def _effective_sizes(
    watched: Float[Array, "quantities draws populations"], n: int
) -> Float[Array, " quantities"]:
    """For the mean of each quantity, from the populations' scatter."""
    of_means = watched.mean(axis=1).var(axis=1, ddof=1) / CHAINS
    return np.clip(watched.var(axis=(1, 2)) / (of_means + 1e-300), 1, n)


def _anneal(annealer: _Annealer) -> None:
    while annealer.beta < 1:
        if annealer.steps == _MOST_STEPS:
            raise SamplingError(f"Sequential Monte Carlo has not ended after {_MOST_STEPS} steps.")
        share = f"a share {annealer.beta:.1g} of the spectra's chi2"
        with doing(f"at step {annealer.steps + 1}, with {share}"):
            annealer.step()


def _collected(
    annealer: _Annealer, n: int, progress: Progress | None
) -> Float[Array, "theta draws"]:
    """At beta = 1 the weights are equal. Draw i belongs to population i % CHAINS."""
    in_step = CHAINS * _PARTICLES
    kept = []
    for done in range(-_SETTLING, math.ceil(n / in_step)):
        annealer.step()
        if done >= 0:
            positions = np.vstack(list(annealer.populations.positions.swapaxes(0, 1)))
            theta, _ = annealer.path.space.theta(positions)
            kept.append(theta)
        if progress:
            progress(min(n, len(kept) * in_step), n)
    return np.hstack(kept)


def _diagnostics(
    plan: Plan,
    target: Target,
    watched: Float[Array, "rows draws"],
    peaks: dict[str, Scalar],
    n: int,
) -> dict[str, Scalar]:
    """`watched` has the parameters first."""
    squares = (watched - watched.mean(axis=1, keepdims=True)) ** 2
    by_population = np.vstack([watched, squares]).reshape(2 * len(watched), -1, CHAINS)
    sizes = _effective_sizes(by_population, n)
    one_after_another = by_population[: len(watched)].swapaxes(1, 2).reshape(len(watched), -1)
    coverage = plan.coverage | peaks
    return {
        "r_hat": split_r_hat(one_after_another, CHAINS),
        "ess": sizes.min(),
        **{f"ess_{name}": sizes[i] for i, name in enumerate(target.ckm)},
        "divergences": np.int64(0),
        "chains": np.int64(CHAINS),
        "pareto_k": plan.quality.pareto_k,
        "weight_share": plan.quality.share,
        "second_mode": second_mode_of(coverage),
        **coverage,
    }


@doing("running sequential Monte Carlo")
def run_populations(
    key: Key, plan: Plan, target: Target, n: int, progress: Progress | None
) -> tuple[Draws, Float[Array, "parameters n"], dict[str, Scalar]]:
    """The draws of the coefficients, those of the parameters, and the diagnostics."""
    path, populations, log_broad = _start(key, plan, target)
    annealer = _Annealer(key, path, populations)
    _anneal(annealer)
    theta = _collected(annealer, n, progress)

    space = annealer.path.space
    latent = theta[: space.target.inputs]
    values = space.parameters(theta)
    peaks = peak_diagnostics(target, space.coefficients(theta), values, np.ones(theta.shape[1]))
    diagnostics = _diagnostics(plan, target, np.vstack([values, latent]), peaks, n)

    # Each population's mass is an unbiased estimate.
    log_masses = annealer.populations.log_masses
    masses = np.exp(log_masses - log_masses.max())
    draws = Draws(
        latent=latent[:, :n],
        offset=space.unbounded.centre,
        transform=space.unbounded.axes,
        log_mass=log_broad + log_masses.max() + np.log(masses.mean()),
        log_mass_error=masses.std(ddof=1) / masses.mean() / np.sqrt(CHAINS),
        acceptance=np.float64(annealer.acceptance),
        complete=np.True_,
    )
    return draws, values[:, :n], diagnostics
