"""The joint posterior, linearised: again a Gaussian on balls, whose draws are exact.

The extras of theta, which are the levels and pulls, have no bounds, and integrate out. See
docs/joint.md.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ..._base.arrays import Array, Scalar, is_traced, namespace
from ..._base.struct import Struct
from ..._sampling.envelope.cover import cover
from ..._sampling.envelope.factors import factorised
from ..._sampling.envelope.proposal import Envelope
from ..._sampling.kernel.batch import Batch
from ..._sampling.kernel.calls import BlockSampler, Drawn
from ..._sampling.kernel.random import Key, Stream
from ..._sampling.kernel.traced import draw_traced
from ..._sampling.problem import Problem, Region
from .target import Target, Thetas, derivative
from .weighting.resampling import FIRST_PARAMETER

# The weights' tail is light from about 8 on, and their share falls only slowly beyond that.
_TEMPERING = 24
PILOT_KEY = np.zeros(2, np.uint32)


class Extras(NamedTuple):
    """Given the coefficients b, they are offset + slope @ b + width @ standard normals."""

    offset: Float[Array, " extras"]
    slope: Float[Array, "extras size"]
    width: Float[Array, "extras extras"]

    def mean_at(self, b: Float[Array, " size"]) -> Float[Array, " extras"]:
        return self.offset + self.slope @ b


class Linearised(NamedTuple):
    """The likelihood with its curved residuals replaced by slope @ theta + intercept."""

    problem: Problem  # in the coefficients alone
    slope: Float[Array, "curved theta"]
    intercept: Float[Array, " curved"]
    extras: Extras


class Pilot(NamedTuple):
    """A small weighted sample of the posterior."""

    theta: Thetas
    weights: Float[Array, " draws"]  # their sum is 1; or 0, before there is a sample


def integrated_out(
    slope: Float[Array, "rows theta"], intercept: Float[Array, " rows"], size: int
) -> tuple[Float[Array, "rows columns"], Extras]:
    """Residuals slope @ theta + intercept, integrated over all but the first `size` of theta.

    It returns the rows [matrix, target] that are left.
    """
    xp = namespace(slope, intercept)
    rows = xp.column_stack([slope[:, :size], -intercept])
    if slope.shape[1] == size:
        return rows, Extras(np.zeros(0), np.zeros((0, size)), np.zeros((0, 0)))

    # The extras absorb whatever lies in the span of their columns.
    q, r = xp.linalg.qr(slope[:, size:])
    signs = xp.sign(xp.diagonal(r))
    q = q * signs
    width = xp.linalg.inv(r * signs[:, None])
    absorbed = q.T @ rows
    extras = Extras(width @ absorbed[:, -1], -width @ absorbed[:, :-1], width)
    return rows - q @ absorbed, extras


def _tempered(
    rows: Float[Array, "rows columns"], target: Target, pilot: Pilot, tempering: float
) -> Float[Array, "rows columns"]:
    """Linearised residuals [slope, intercept], with the error of linearising added to the data's.

    It is added `tempering` times over. That widens their Gaussian in just those directions in which
    the true posterior bends away from it.
    """
    xp = namespace(rows, pilot)
    curved = len(target.measured)
    predictions, _ = target.evaluate(pilot.theta)
    exact = target.curved_residuals(pilot.theta, predictions)
    error = exact - rows[:curved, :-1] @ pilot.theta - rows[:curved, -1:]
    error = xp.where(pilot.weights > 0, error, 0)
    covariance = np.eye(curved) + tempering * (error * pilot.weights) @ error.T
    widened = xp.linalg.solve(xp.linalg.cholesky(covariance), rows[:curved])
    return xp.concatenate([widened, rows[curved:]])


def linearise(
    region: Region,
    target: Target,
    theta: Float[Array, " theta"],
    pilot: Pilot | None = None,
    tempering: float = _TEMPERING,
) -> Linearised:
    """The tangent at theta. With a pilot it is tempered, so that its draws cover the posterior."""
    xp = namespace(region, target, theta)
    first = len(target.linear.target)  # the linear rows need no tangent
    slope = derivative(target.residuals, theta)[first:]
    intercept = target.residuals(theta[:, None])[first:, 0] - slope @ theta
    if pilot is not None:
        tempered = _tempered(xp.column_stack([slope, intercept]), target, pilot, tempering)
        slope = tempered[:, :-1]
        intercept = tempered[:, -1]
    return from_tangent(region, target, slope, intercept)


def from_tangent(
    region: Region,
    target: Target,
    slope: Float[Array, "rows theta"],
    intercept: Float[Array, " rows"],
) -> Linearised:
    """For residuals slope @ theta + intercept: those of the curved rows, and then the pulls."""
    xp = namespace(region, target, slope)
    rows, extras = integrated_out(slope, intercept, target.inputs)
    matrix = xp.concatenate([target.linear.matrix, rows[:, :-1]])
    values = xp.concatenate([target.linear.target, rows[:, -1]])
    problem = factorised(Problem(matrix, values, region))
    curved = len(target.measured)
    return Linearised(problem, slope[:curved], intercept[:curved], extras)


def log_weights(
    target: Target, theta: Thetas, linear_residuals: Float[Array, "curved draws"]
) -> tuple[Float[Array, " draws"], Float[Array, "parameters draws"]]:
    """log(posterior / its linearised form), and the parameters. Linear rows and pulls cancel."""
    predictions, values = target.evaluate(theta)
    residuals = target.curved_residuals(theta, predictions)
    gap = (linear_residuals**2 - residuals**2).sum(axis=0)
    log_prior = target.log_prior(theta, values) + target.log_restriction(theta)
    return gap / 2 + log_prior, target.reported(values)


class Weigher(Struct):
    """A function of draws. Its rows are those of resampling.py, then the extras' normals."""

    target: Target
    # From latent draws and normals to the extras, and then the linearised residuals.
    matrix: Float[Array, "rows inputs"]
    offset: Float[Array, " rows"]
    log_scale: Scalar  # taken off every log weight, so that they are near 0

    def __call__(self, draws: Batch) -> Float[Array, "outputs draws"]:
        xp = namespace(self, draws.latent)
        count = len(self.target.names)
        normals = draws.normals(draws.stream + Stream.EXTRAS, count)
        mapped = self.matrix @ xp.concatenate([draws.latent, normals]) + self.offset[:, None]
        theta = xp.concatenate([draws.latent, mapped[:count]])
        logs, parameters = log_weights(self.target, theta, mapped[count:])
        return xp.vstack([logs - self.log_scale, xp.ones_like(logs), parameters, normals])


class Approximation(NamedTuple):
    """theta = offset + transform @ (a latent draw, then the extras' normals)."""

    linearised: Linearised
    envelope: Envelope
    weigher: Weigher
    offset: Float[Array, " theta"]
    transform: Float[Array, "theta inputs"]
    log_mass: Scalar  # of the posterior, but for the logs of the acceptance and of the mean weight

    def theta_of(self, drawn: Drawn, columns: slice | np.ndarray = slice(None)) -> Thetas:
        return self.offset[:, None] + self.transform @ standard_draws(drawn, columns)

    def residuals(self, theta: Thetas) -> Float[Array, "curved draws"]:
        return self.linearised.slope @ theta + self.linearised.intercept[:, None]

    def log_density(self, theta: Thetas) -> Float[Array, " draws"]:
        """Without the linear rows and the pulls, and over the mass of the envelope."""
        log_envelope = self.log_mass - self.weigher.log_scale
        return -(self.residuals(theta) ** 2).sum(axis=0) / 2 - log_envelope

    def log_weights(self, target: Target, theta: Thetas) -> Float[Array, " draws"]:
        """Their mean weight, times the acceptance, is the posterior's mass."""
        logs, _ = log_weights(target, theta, self.residuals(theta))
        return logs - self.weigher.log_scale + self.log_mass


def _map_to_theta(
    envelope: Envelope, extras: Extras
) -> tuple[Float[Array, " theta"], Float[Array, "theta inputs"]]:
    xp = namespace(envelope, extras)
    offset = xp.concatenate([envelope.offset, extras.mean_at(envelope.offset)])
    by_latent = xp.concatenate([envelope.transform, extras.slope @ envelope.transform])
    by_normal = xp.concatenate([np.zeros(extras.slope.T.shape), extras.width])
    return offset, xp.concatenate([by_latent, by_normal], axis=1)


def approximation_of(
    linearised: Linearised, target: Target, typical: Float[Array, " theta"], dtype: str
) -> Approximation:
    """The `typical` theta sets the scale of the weights."""
    xp = namespace(linearised)
    problem, slope, intercept, extras = linearised
    envelope = cover(problem, None, dtype)
    offset, transform = _map_to_theta(envelope, extras)

    _, values = target.evaluate(typical[:, None])
    log_scale = target.log_prior(typical[:, None], values)[0]
    size = target.inputs
    weigher = Weigher(
        target=target.through(envelope.offset, envelope.transform),
        matrix=xp.concatenate([transform[size:], slope @ transform]),
        offset=xp.concatenate([offset[size:], slope @ offset + intercept]),
        log_scale=log_scale,
    )

    # The integral over the extras is Gaussian.
    log_width = xp.log(xp.diagonal(extras.width)).sum()
    log_extras = log_width + len(extras.width) / 2 * np.log(2 * np.pi)
    log_mass = envelope.log_mass + log_extras + log_scale
    return Approximation(linearised, envelope, weigher, offset, transform, log_mass)


def sampler_of(approximation: Approximation, key: Key, stream: Stream, n: int) -> BlockSampler:
    return BlockSampler(approximation.envelope.proposal, key, stream, n, approximation.weigher)


def weighed_draws(approximation: Approximation, key: Key, stream: Stream, n: int) -> Drawn:
    if not is_traced(approximation, key):
        return sampler_of(approximation, key, stream, n).all()
    usable = namespace(approximation).isfinite(approximation.log_mass)
    proposal = approximation.envelope.proposal
    return draw_traced(proposal, key, stream, n, usable, approximation.weigher)


def standard_draws(drawn: Drawn, columns: slice | np.ndarray) -> Float[Array, "inputs draws"]:
    """The arguments of an approximation's `transform`."""
    extras = (len(drawn.output) - FIRST_PARAMETER) // 2
    with jax.enable_x64(True):
        latent = drawn.latent[:, columns]
        normals = drawn.output[FIRST_PARAMETER + extras :, columns]
    return namespace(drawn).concatenate([latent, normals], dtype=float)
