"""Exactly n draws from a problem, concrete or traced."""

from typing import NamedTuple

from jaxtyping import Float

from .._base.arrays import Array, Flag, Scalar, is_traced, namespace
from .envelope.cover import cover
from .kernel.calls import BlockSampler, Progress
from .kernel.random import Key, Stream
from .kernel.traced import draw_traced
from .problem import Problem


class Draws(NamedTuple):
    """b = offset + transform @ latent, one draw to a column. They have no derivative."""

    latent: Float[Array, "dimension n"]
    offset: Float[Array, " size"]
    transform: Float[Array, "size dimension"]
    log_mass: Scalar  # of the problem's density over its region
    log_mass_error: Scalar
    acceptance: Scalar
    complete: Flag  # if false, the latent draws are NaN

    @property
    def is_short(self) -> Flag:
        return namespace(self.complete).logical_not(self.complete)


def draw(
    problem: Problem,
    key: Key,
    n: int,
    *,
    sigma: Scalar | None = None,
    dtype: str = "float32",
    stream: Stream = Stream.DRAWS,
    progress: Progress | None = None,
) -> Draws:
    """With concrete inputs a hopeless acceptance raises; with traced ones it clears `complete`."""
    xp = namespace(problem, key, sigma)
    envelope = cover(problem, sigma, dtype)
    if is_traced(problem, key, sigma):
        usable = namespace(envelope).isfinite(envelope.log_mass)
        latent, _, tally = draw_traced(envelope.proposal, key, stream, n, usable)
    else:
        latent, _, tally = BlockSampler(envelope.proposal, key, stream, n).all(progress=progress)
    return Draws(
        latent=latent,
        offset=envelope.offset,
        transform=envelope.transform,
        log_mass=envelope.log_mass + xp.log(tally.mass_ratio),
        log_mass_error=tally.relative_error,
        acceptance=tally.acceptance,
        complete=tally.missing == 0,
    )
