"""The joint posterior, linearised: again a Gaussian on balls, from which draws are exact
(docs/joint.md).
"""

from typing import NamedTuple

import jax
import numpy as np

from ..._base.arrays import Array, is_traced, namespace, while_loop
from ..._base.struct import Struct
from ..._sampling.envelope.cover import cover
from ..._sampling.envelope.factors import factorised
from ..._sampling.envelope.proposal import Envelope
from ..._sampling.kernel.batch import Batch
from ..._sampling.kernel.calls import Drawer, Drawn
from ..._sampling.kernel.random import Stream
from ..._sampling.kernel.traced import draw_traced
from ..._sampling.problem import Problem, Region
from .resampling import FEWEST, weights_of
from .target import Target, derivative

_STRIDES = np.array([1, 1, 0.5, 0.5, 0.5])  # towards each pilot sample's mean
# The weights' tail is light from about 8 on, and their share falls only slowly beyond that.
_TEMPERING = 24
PILOT_KEY = np.zeros(2, np.uint32)


class Linearised(NamedTuple):
    """The likelihood with its curved residuals replaced by slope @ theta + intercept.

    The extras, which are the levels and pulls, have no bounds, and integrate out. That leaves
    `problem`, in the coefficients b. Given those, the extras are extra_offset + extra_slope @ b +
    extra_width @ standard normals.
    """

    problem: Problem
    slope: Array
    intercept: Array
    extra_offset: Array
    extra_slope: Array
    extra_width: Array


def integrated_out(slope: Array, intercept: Array, size: int) -> tuple[Array, Array, Array, Array]:
    """Residuals slope @ theta + intercept, integrated over all but the first `size` parameters.

    It returns the rows [matrix, target] that are left, and the offset, slope and width of
    `Linearised`.
    """
    xp = namespace(slope, intercept)
    rows = xp.column_stack([slope[:, :size], -intercept])
    absorbed = np.zeros((0, size + 1))
    width = np.zeros((0, 0))
    if slope.shape[1] > size:
        q, r = xp.linalg.qr(slope[:, size:])
        signs = xp.sign(xp.diagonal(r))
        q = q * signs
        width = xp.linalg.inv(r * signs[:, None])
        absorbed = q.T @ rows
        rows = rows - q @ absorbed
    return rows, width @ absorbed[:, -1], -width @ absorbed[:, :-1], width


class Pilot(NamedTuple):
    """A small weighted sample of the posterior."""

    theta: Array  # (parameters, draws)
    weights: Array  # their sum is 1; or 0, before there is a sample


def _tempered(rows: Array, target: Target, pilot: Pilot, tempering: float) -> Array:
    """Linearised residuals [slope, intercept], with the error of linearising added many times over
    to the data's.

    That widens their Gaussian in just those directions in which the true posterior bends away from
    it.
    """
    xp = namespace(rows, pilot)
    curved = len(target.aim)
    exact = target.curved_residuals(pilot.theta, target.evaluate(pilot.theta)[0])
    error = xp.where(
        pilot.weights > 0, exact - rows[:curved, :-1] @ pilot.theta - rows[:curved, -1:], 0
    )
    width = xp.linalg.cholesky(np.eye(curved) + tempering * (error * pilot.weights) @ error.T)
    return xp.concatenate([xp.linalg.solve(width, rows[:curved]), rows[curved:]])


def linearise(
    region: Region,
    target: Target,
    theta: Array,
    pilot: Pilot | None = None,
    tempering: float = _TEMPERING,
) -> Linearised:
    """The tangent at theta. With a pilot sample it is tempered, so that its draws cover the
    posterior.
    """
    xp = namespace(region, target, theta)
    first = len(target.linear.target)
    slope = derivative(target.residuals, theta)[first:]
    intercept = target.residuals(theta[:, None])[first:, 0] - slope @ theta
    if pilot is not None:
        tempered = _tempered(xp.column_stack([slope, intercept]), target, pilot, tempering)
        slope = tempered[:, :-1]
        intercept = tempered[:, -1]
    return from_tangent(region, target, slope, intercept)


def from_tangent(region: Region, target: Target, slope: Array, intercept: Array) -> Linearised:
    """For residuals slope @ theta + intercept: those of the curved rows, and then the pulls."""
    xp = namespace(region, target, slope)
    curved = len(target.aim)
    rows, *extras = integrated_out(slope, intercept, target.inputs)
    problem = Problem(
        xp.concatenate([target.linear.matrix, rows[:, :-1]]),
        xp.concatenate([target.linear.target, rows[:, -1]]),
        region,
    )
    return Linearised(factorised(problem), slope[:curved], intercept[:curved], *extras)


def log_weights(target: Target, theta: Array, linear_residuals: Array) -> tuple[Array, Array]:
    """log(posterior / its linearised form), and each |V| and nuisance. The linear rows and the
    pulls cancel.
    """
    predictions, values = target.evaluate(theta)
    residuals = target.curved_residuals(theta, predictions)
    gap = (linear_residuals**2 - residuals**2).sum(axis=0)
    log_prior = target.log_prior(theta, values) + target.log_restriction(theta)
    return gap / 2 + log_prior, target.reported(values)


class Weigher(Struct):
    """A function of draws, for `resample`: the log weights, room, each |V| and nuisance, and the
    extras' normals.
    """

    target: Target
    matrix: Array  # latent draws and normals -> the extras, then the linearised residuals
    offset: Array
    log_scale: Array  # taken off every log weight, so that they are near 0

    def __call__(self, draws: Batch) -> Array:
        xp = namespace(self, draws.latent)
        latent = draws.latent
        count = len(self.target.names)
        extras = draws.normals(draws.stream + Stream.EXTRAS, count)
        mapped = self.matrix @ xp.concatenate([latent, extras]) + self.offset[:, None]
        found, values = log_weights(
            self.target, xp.concatenate([latent, mapped[:count]]), mapped[count:]
        )
        return xp.vstack([found - self.log_scale, xp.ones_like(found), values, extras])


class Approximation(NamedTuple):
    """theta = offset + transform @ (a latent draw, then the extras' normals)."""

    linearised: Linearised
    envelope: Envelope
    weigher: Weigher
    offset: Array
    transform: Array
    log_mass: Array  # of the posterior, but for the logs of the acceptance and of the mean weight

    def theta_of(self, drawn: Drawn, columns: slice | np.ndarray = slice(None)) -> Array:
        return self.offset[:, None] + self.transform @ standard_draws(drawn, columns)

    def residuals(self, theta: Array) -> Array:
        return self.linearised.slope @ theta + self.linearised.intercept[:, None]

    def log_density(self, theta: Array) -> Array:
        """Without the linear rows and the pulls, and over the mass of the envelope."""
        log_envelope = self.log_mass - self.weigher.log_scale
        return -(self.residuals(theta) ** 2).sum(axis=0) / 2 - log_envelope

    def log_weights(self, target: Target, theta: Array) -> Array:
        """Their mean weight, times the acceptance, is the posterior's mass."""
        found = log_weights(target, theta, self.residuals(theta))[0]
        return found - self.weigher.log_scale + self.log_mass


def approximation_of(
    linearised: Linearised, target: Target, theta: Array, dtype: str
) -> Approximation:
    """`theta` is a typical point, which sets the scale of the weights."""
    xp = namespace(linearised)
    envelope = cover(linearised.problem, None, dtype)
    size = target.inputs
    extras = len(target.names)
    offset = xp.concatenate(
        [envelope.offset, linearised.extra_offset + linearised.extra_slope @ envelope.offset]
    )
    by_latent = xp.concatenate([envelope.transform, linearised.extra_slope @ envelope.transform])
    by_normal = xp.concatenate([np.zeros((size, extras)), linearised.extra_width])
    transform = xp.concatenate([by_latent, by_normal], axis=1)
    log_scale = target.log_prior(theta[:, None], target.evaluate(theta[:, None])[1])[0]
    weigher = Weigher(
        target=target.through(envelope.offset, envelope.transform),
        matrix=xp.concatenate([transform[size:], linearised.slope @ transform]),
        offset=xp.concatenate([offset[size:], linearised.slope @ offset + linearised.intercept]),
        log_scale=log_scale,
    )
    log_extras = xp.log(xp.diagonal(linearised.extra_width)).sum() + extras / 2 * np.log(2 * np.pi)
    return Approximation(
        linearised, envelope, weigher, offset, transform, envelope.log_mass + log_extras + log_scale
    )


def drawer_of(approximation: Approximation, key: Array, stream: Stream, n: int) -> Drawer:
    return Drawer(approximation.envelope.proposal, key, stream, n, approximation.weigher)


def weighed_draws(approximation: Approximation, key: Array, stream: Stream, n: int) -> Drawn:
    if not is_traced(approximation, key):
        return drawer_of(approximation, key, stream, n).all()
    usable = namespace(approximation).isfinite(approximation.log_mass)
    proposal = approximation.envelope.proposal
    return draw_traced(proposal, key, stream, n, usable, approximation.weigher)


def standard_draws(drawn: Drawn, columns: slice | np.ndarray) -> Array:
    """(dimension + extras, draws): the arguments of an approximation's `transform`."""
    first_normal = 1 + len(drawn.found) // 2
    with jax.enable_x64(True):
        latent = drawn.latent[:, columns]
        normals = drawn.found[first_normal:, columns]
    return namespace(drawn).concatenate([latent, normals], dtype=float)


def _is_nearest(target: Target, draws: Array, peak: Array, rivals: np.ndarray) -> Array:
    """Whether each draw's form factors are nearer to those of a peak than to any rival's."""
    at_draws = target.at_nodes @ draws[: target.inputs]
    at_peaks = np.vstack([peak, rivals])[:, : target.inputs] @ target.at_nodes.T
    scale = np.abs(at_peaks).max(axis=0) + 1e-300
    at_draws = at_draws / scale[:, None]
    at_peaks = at_peaks / scale
    return np.argmin((at_peaks**2).sum(axis=1)[:, None] - 2 * at_peaks @ at_draws, axis=0) == 0


def centred(
    region: Region, target: Target, peak: Array, dtype: str, rivals: np.ndarray | None = None
) -> Approximation:
    """Linearised about the mean of a peak, which pilot samples find. `rivals` are other peaks."""
    xp = namespace(region, target)

    def about(theta: Array, pilot: Pilot) -> Approximation:
        return approximation_of(linearise(region, target, theta, pilot), target, theta, dtype)

    def move(state: tuple[Array, Pilot, Array]) -> tuple[Array, Pilot, Array]:
        theta, pilot, count = state
        approximation = about(theta, pilot)
        drawn = weighed_draws(approximation, PILOT_KEY, Stream.PILOT, FEWEST)
        draws = approximation.theta_of(drawn)
        is_own = np.ones(FEWEST) if rivals is None else _is_nearest(target, draws, peak, rivals)
        logs = xp.where(is_own, xp.fmax(drawn.found[0], -np.inf), -np.inf)
        weights = weights_of(logs - xp.maximum(logs.max(), -1e300))
        weights = weights / (weights.sum() + 1e-300)

        # Fifty draws' worth of equal weights steady the mean while a few carry all the weight.
        steadied = weights / ((weights**2).sum() + 1e-300) + 50 / FEWEST * is_own
        pull = (draws - theta[:, None]) @ steadied / (steadied.sum() + 1e-300)
        moved = theta + xp.asarray(_STRIDES)[count] * pull
        levels = moved[target.inputs : target.inputs + len(target.ckm)]
        return xp.where(xp.all(levels > 0), moved, theta), Pilot(draws, weights), count + 1

    start = peak, Pilot(xp.tile(peak[:, None], FEWEST), np.zeros(FEWEST)), 0
    theta, pilot, _ = while_loop(xp, lambda state: state[2] < len(_STRIDES), move, start)
    return about(theta, pilot)
