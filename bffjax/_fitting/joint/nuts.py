"""The joint posterior by NumPyro's NUTS, started and preconditioned by the exact sampler.

Linearised about a point, the joint fit is again a Gaussian on balls. Exact draws from it give the
chains their starting points, and a chart in which the true posterior is close to a unit Gaussian.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from numpyro.infer.hmc import hmc

from ..._base.arrays import Array, namespace
from ..._base.errors import SamplingError
from ..._data.measurements import Measurements
from ..._device.description import current_device
from ..._device.execute import kernel, ordered_map
from ..._expansion.expansion import Expansion
from ..._sampling.chart import Chart, chart_of
from ..._sampling.draws import Progress, draw
from ..._sampling.random import Stream
from ..exact import input_status, sampler
from ..fit import Fit, Status
from ..likelihood import Whitened, gaussian_prior, problem_of
from .minimum import regularised_optimum
from .target import Target, derivative, joint_target

CHAINS = 16
_SEGMENT = 125  # transitions in a compiled call
_WARMUP_SEGMENTS = 3
_LINEARISATIONS = 4
_PILOT = 4096


class _Space(NamedTuple):
    """The unconstrained space of the chains: origin + frame @ position holds the chart's x, then the extras."""

    target: Target  # of the chart's inner components
    chart: Chart
    origin: Array
    frame: Array

    def theta(self, position: Array) -> tuple[Array, Array]:
        """(parameters, ...) and the log Jacobian, for positions along the last axis."""
        point, count = self.origin + position @ self.frame.T, self.target.inputs
        inner, log_det = self.chart.inner(point[..., :count])
        return namespace(inner).concatenate([inner, point[..., count:]], axis=-1).T, log_det

    def whitened(self, positions: np.ndarray, prior_weight: float) -> "_Space":
        """The space in which these positions are standardised, with their covariance shrunk towards 1."""
        covariance = (np.cov(positions.T) + prior_weight * np.eye(len(self.origin))) / (1 + prior_weight)
        origin = self.origin + self.frame @ positions.mean(axis=0)
        return self._replace(origin=origin, frame=self.frame @ np.linalg.cholesky(covariance))

    def adopt(self, other: "_Space", positions: np.ndarray) -> np.ndarray:
        """Positions in `other`, as positions here."""
        return np.linalg.solve(self.frame, (other.origin + positions @ other.frame.T - self.origin).T).T


def _potential(space: _Space) -> Any:
    def energy(position: Array) -> Array:
        theta, log_det = space.theta(position)
        return -space.target.log_density(theta[:, None])[0] - log_det

    return energy


def _run_segment(space: _Space, key: Array, index: Array, adapt: Array, positions: Array, steps: Array) -> Any:
    initialise, transition = hmc(potential_fn_gen=_potential, algo="NUTS")

    def chain(key: Array, position: Array, step: Array) -> Any:
        options: dict[str, Any] = {"adapt_mass_matrix": False, "target_accept_prob": 0.88, "max_tree_depth": 8}
        state = initialise(position, _SEGMENT, step_size=step, model_args=(space,), rng_key=key, **options)
        state = state._replace(i=jnp.where(adapt, state.i, _SEGMENT))

        def advance(state: Any, _: None) -> Any:
            state = transition(state, model_args=(space,))
            return state, (state.z, state.diverging, state.accept_prob)

        state, trace = jax.lax.scan(advance, state, length=_SEGMENT)
        return (*trace, state.adapt_state.step_size)

    key = jax.random.fold_in(jax.random.wrap_key_data(key, impl="threefry2x32"), index)
    return jax.vmap(chain)(jax.random.split(key, len(positions)), positions, steps)


_segment = kernel(_run_segment)


def _prepare(key: Array, model: Expansion, data: Measurements) -> tuple[_Space, np.ndarray]:
    """The space of the chains, and their starting points."""
    likelihood = joint_target(model, data)
    input_status(problem_of(model, likelihood.lattice))
    full = likelihood.with_rows(gaussian_prior(model))
    offset, transform, theta = regularised_optimum(model, full)
    size, free = transform.shape
    theta = np.concatenate([offset + transform @ theta[:free], theta[free:]])
    for _ in range(_LINEARISATIONS):
        jacobian = derivative(likelihood.residuals, theta)
        aim = jacobian @ theta - likelihood.residuals(theta[:, None])[:, 0]
        # The extras have no bounds, so they integrate out: keep the rows that they cannot absorb.
        q, r = np.linalg.qr(jacobian[:, size:])
        rows = np.column_stack([jacobian[:, :size], aim])
        absorbed = q.T @ rows
        rows = rows - q @ absorbed
        problem = problem_of(model, Whitened(rows[:, :-1], rows[:, -1], 0.0))
        try:
            pilot = draw(problem, key, _PILOT, stream=Stream.PILOT)
        except SamplingError as error:
            raise sampler("exact", None, "mixed").explained(error) from None
        b = pilot.offset[:, None] + pilot.transform @ pilot.latent
        noise = np.random.default_rng(key).standard_normal((len(r), _PILOT))
        extras = np.linalg.solve(r, absorbed[:, -1:] - absorbed[:, :-1] @ b + noise)
        theta = (theta + np.concatenate([b, extras]).mean(axis=1)) / 2

    chart, inner = chart_of(pilot.offset, pilot.transform, pilot.latent, problem.region.membership)
    points = np.column_stack([chart.unconstrained(inner), extras.T])
    plain = _Space(full.through(chart.centre, chart.axes), chart, np.zeros(points.shape[1]), np.eye(points.shape[1]))
    space = plain.whitened(points, 0.0)
    return space, space.adopt(plain, points[:CHAINS])


def sample_jointly(key: Array, model: Expansion, data: Measurements, n: int, progress: Progress | None) -> Fit:
    space, positions = _prepare(key, model, data)
    steps = np.full(CHAINS, 0.3)
    length = max(-(-n // CHAINS), 4)
    segments = _WARMUP_SEGMENTS + -(-length // _SEGMENT)
    groups = np.split(np.arange(CHAINS), current_device().chain_groups)
    kept = []
    for segment in range(segments):
        adapt = segment < _WARMUP_SEGMENTS
        jobs = [(space, key, len(groups) * segment + i, adapt, positions[g], steps[g]) for i, g in enumerate(groups)]
        parts = ordered_map(lambda job: _segment(*job), jobs)
        trace, diverged, accepted, steps = (np.concatenate(part) for part in zip(*parts, strict=True))
        positions, steps = trace[:, -1], np.full(CHAINS, np.median(steps))
        if segment < _WARMUP_SEGMENTS - 1:
            seen = trace[:, _SEGMENT // 4 :].reshape(-1, trace.shape[-1])
            before, space = space, space.whitened(seen, 20 * seen.shape[1] / len(seen))
            positions = space.adopt(before, positions)
        if not adapt:
            kept.append((trace, diverged, accepted))
        if progress:
            progress(n * (segment + 1) // segments, n)

    # Draws are stored step by step, so that draw i belongs to chain i % CHAINS.
    trace, diverged, accepted = (np.concatenate(part, axis=1)[:, :length] for part in zip(*kept, strict=True))
    theta, _ = space.theta(trace.swapaxes(0, 1).reshape(length * CHAINS, -1))
    pieces = [space.target.parameters(theta[:, i : i + 4096]) for i in range(0, theta.shape[1], 4096)]
    parameters = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    latent = theta[: space.target.inputs]
    watched = np.vstack([latent, *parameters.values()]).reshape(-1, length, CHAINS).T
    sizes = np.clip(np.nan_to_num(effective_sample_size(watched)), 1, n)
    diagnostics = {
        "r_hat": np.max(split_gelman_rubin(watched)),
        "ess": sizes.min(),
        **{f"ess_{name}": sizes[len(latent) + i] for i, name in enumerate(space.target.ckm)},
        "divergences": diverged.sum(),
        "chains": np.int64(CHAINS),
    }
    return Fit(
        model=model,
        data=data,
        log_evidence=np.float64(np.nan),
        log_evidence_error=np.float64(np.nan),
        status=np.int64(Status.OK),
        parameters={name: draws[:n] for name, draws in parameters.items()},
        diagnostics=diagnostics,
        method="nuts",
        precision="float64",
        sigma=None,
        acceptance=accepted.mean(),
        key=key,
        latent=latent[:, :n],
        offset=space.chart.centre,
        transform=space.chart.axes,
    )
