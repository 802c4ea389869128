"""The joint posterior, linearised: again a Gaussian on balls, from which draws are exact (docs/joint.md)."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, is_traced, namespace, pad_to, padded_size, while_loop
from ..._base.memo import memoised
from ..._base.struct import Struct
from ..._device.description import current_device
from ..._device.execute import kernel
from ..._sampling.blocks import BLOCK
from ..._sampling.draws import collected, require_complete
from ..._sampling.envelope import Envelope, cover
from ..._sampling.factors import factorised
from ..._sampling.problem import Problem, Region
from ..._sampling.random import Source, Stream, source
from ..._sampling.resampling import FEWEST, Weighed, weigh, weigh_block
from ..._sampling.tally import lowest_acceptance
from .modes import highest_peak, mirror_mass
from .target import Target, derivative

_STRIDES = np.array([1, 1, 0.5, 0.5, 0.5])  # towards each pilot sample's mean
_PILOT_KEY = np.zeros(2, np.uint32)  # the user's key has no say in the set-up, which can then be remembered


class Linearised(NamedTuple):
    """The likelihood with its curved residuals replaced by slope @ theta + intercept.

    The extras, which are the levels and pulls, have no bounds, and integrate out. That leaves `problem`, in the
    coefficients b. Given those, the extras are extra_offset + extra_slope @ b + extra_width @ standard normals.
    """

    problem: Problem
    slope: Array
    intercept: Array
    extra_offset: Array
    extra_slope: Array
    extra_width: Array


def linearise(region: Region, target: Target, theta: Array) -> Linearised:
    xp, size, extras = namespace(region, target, theta), target.inputs, len(target.names)
    first, curved = len(target.linear.target), len(target.aim)
    slope = derivative(target.residuals, theta)[first:]
    intercept = target.residuals(theta[:, None])[first:, 0] - slope @ theta
    rows, absorbed, width = xp.column_stack([slope[:, :size], -intercept]), np.zeros((0, size + 1)), np.zeros((0, 0))
    if extras:
        q, r = xp.linalg.qr(slope[:, size:])
        signs = xp.sign(xp.diagonal(r))
        q, width = q * signs, xp.linalg.inv(r * signs[:, None])
        absorbed = q.T @ rows
        rows = rows - q @ absorbed
    problem = Problem(
        xp.concatenate([target.linear.matrix, rows[:, :-1]]),
        xp.concatenate([target.linear.target, rows[:, -1]]),
        region,
    )
    return Linearised(
        factorised(problem),
        slope[:curved],
        intercept[:curved],
        width @ absorbed[:, -1],
        -width @ absorbed[:, :-1],
        width,
    )


def log_weights(target: Target, theta: Array, linear_residuals: Array) -> tuple[Array, Array]:
    """log(posterior / its linearised form), and each |V| and nuisance. The linear rows and the pulls cancel."""
    predictions, values, reference = target.evaluate(theta)
    residuals = target.curved_residuals(theta, predictions)
    gap = ((linear_residuals - residuals) * (linear_residuals + residuals)).sum(axis=0)
    return gap / 2 + target.log_prior(values, reference), target.reported(values)


class Weigher(Struct):
    """`log_weights` for the kernel, as a function of the latent draws and the extras' normals."""

    target: Target
    matrix: Array  # latent draws and normals -> the extras, then the linearised residuals
    offset: Array
    log_scale: Array  # taken off every log weight, so that they are near 0

    @property
    def extras(self) -> int:
        return len(self.target.names)

    reported = extras

    @property
    def numbers(self) -> int:
        """Roughly, how many it holds for each draw while it works."""
        return 3 * len(self.matrix) + 3 * sum(len(each.matrix) for each in self.target.predictors)

    def __call__(self, latent: Array, extras: Array) -> tuple[Array, Array]:
        xp = namespace(self, latent)
        mapped = self.matrix @ xp.concatenate([latent, extras]) + self.offset[:, None]
        found, values = log_weights(self.target, xp.concatenate([latent, mapped[: self.extras]]), mapped[self.extras :])
        return found - self.log_scale, values


class Approximation(NamedTuple):
    """theta = offset + transform @ (a latent draw without its padding, then the extras' normals)."""

    linearised: Linearised
    envelope: Envelope
    weigher: Weigher
    offset: Array
    transform: Array
    log_mass: Array  # of the posterior, but for the logs of the acceptance and of the mean weight
    second_mode: Array


def _about(region: Region, target: Target, theta: Array, dtype: str, second_mode: Array) -> Approximation:
    linearised = linearise(region, target, theta)
    xp, envelope = namespace(linearised), cover(linearised.problem, None, dtype)
    size, dimension, extras = region.size, region.dimension, len(target.names)
    offset = xp.concatenate([envelope.offset, linearised.extra_offset + linearised.extra_slope @ envelope.offset])
    by_latent = xp.concatenate([envelope.transform, linearised.extra_slope @ envelope.transform])
    by_normal = xp.concatenate([np.zeros((size, extras)), linearised.extra_width])
    padded = xp.concatenate([pad_to(by_latent, size + extras, padded_size(size)), by_normal], axis=1)
    log_scale = target.log_prior(*target.evaluate(theta[:, None])[1:])[0]
    weigher = Weigher(
        target=target.through(envelope.offset, padded[:size, : padded_size(size)]),
        matrix=xp.concatenate([padded[size:], linearised.slope @ padded]),
        offset=xp.concatenate([offset[size:], linearised.slope @ offset + linearised.intercept]),
        log_scale=log_scale,
    )
    log_extras = xp.log(xp.diagonal(linearised.extra_width)).sum() + extras / 2 * np.log(2 * np.pi)
    transform = xp.concatenate([by_latent[:, :dimension], by_normal], axis=1)
    return Approximation(
        linearised, envelope, weigher, offset, transform, envelope.log_mass + log_extras + log_scale, second_mode
    )


# A CPU draws with the kernel of the exact sampler, which a joint fit needs anyway, and weighs with another.
_weigh = kernel(lambda *arguments: weigh(*arguments)._replace(latent=None))
_weigh_alone = kernel(weigh_block, "length")


def weighed(approximation: Approximation, src: Source, wanted: Array, n: int) -> Weighed:
    """One block of a sample of `n`. A concrete call raises where the acceptance is hopeless."""
    proposal, weigher = approximation.envelope.proposal, approximation.weigher
    floor = lowest_acceptance(max(n, FEWEST), len(approximation.envelope.offset))
    if is_traced(approximation, src, wanted):
        xp, length = namespace(approximation, src, wanted), min(max(n, FEWEST), BLOCK)
        wanted = xp.where(xp.isfinite(approximation.log_mass), wanted, 0)
        return weigh_block(proposal, weigher, src, wanted, floor, length=length)
    if current_device().is_wide:
        length = FEWEST if wanted <= FEWEST else BLOCK
        found = _weigh_alone(proposal, weigher, src, np.int64(wanted), floor, length=length)
        require_complete(found.tally)
        return found
    with collected(proposal, src, max(int(wanted), FEWEST), floor) as (space, tally):
        latent = np.array(np.asarray(space)[: max(wanted, FEWEST)])
        return _weigh(weigher, src, np.int64(wanted), space)._replace(latent=latent, tally=tally)


def standard_draws(approximation: Approximation, block: Weighed, rows: Array) -> Array:
    """(draws, dimension + extras): the arguments of `transform`, for some rows of a block."""
    dimension = approximation.envelope.transform.shape[1]
    return namespace(block).concatenate([block.latent[rows][:, :dimension], block.extras[rows]], axis=1)


@memoised
def approximate(region: Region, target: Target, dtype: str) -> Approximation:
    """Linearised about the posterior's mean, which pilot samples find, starting from its peak."""
    xp, peak = namespace(region, target), highest_peak(region, target)

    def move(state: tuple[Array, Array]) -> tuple[Array, Array]:
        theta, count = state
        about = _about(region, target, theta, dtype, peak.second_mode)
        pilot = weighed(about, source(_PILOT_KEY, Stream.PILOT), FEWEST, FEWEST)
        # Fifty draws' worth of equal weights steady the mean while a few draws carry all the weight.
        weights = pilot.weights[:FEWEST] / (pilot.weights.max() + 1e-300)
        weights = weights * weights.sum() / ((weights**2).sum() + 1e-300) + 50 / FEWEST
        mean = about.offset + about.transform @ (weights @ standard_draws(about, pilot, slice(FEWEST)) / weights.sum())
        moved = theta + xp.asarray(_STRIDES)[count] * (mean - theta)
        levels = moved[target.inputs : target.inputs + len(target.ckm)]
        return xp.where(xp.all(levels > 0), moved, theta), count + 1

    theta, _ = while_loop(xp, lambda state: state[1] < len(_STRIDES), move, (peak.in_coefficients(), 0))
    return _about(region, target, theta, dtype, xp.maximum(peak.second_mode, mirror_mass(target, theta)))
