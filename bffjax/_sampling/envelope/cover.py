"""The envelope that covers a problem, by whichever code suits the device."""

import numpy as np
from jaxtyping import Float

from ..._base.arrays import (
    Array,
    Scalar,
    block_diagonal,
    is_traced,
    namespace,
    on_host,
    padded_size,
)
from ..._base.memo import memoised
from ..._base.tracing import by_platform, constant
from ..._device.description import current_device
from ..._device.execute import staged
from ..._device.native import MOST_COEFFICIENTS
from ..problem import Problem, Region
from . import native, proposal
from .factors import factor
from .proposal import Envelope, Form, Product
from .reduced import Reduced, reduced
from .tuning import CUTS

_in_numpy = memoised(proposal.envelope_of)
_in_jax = staged(proposal.envelope_of)


def cover(problem: Problem, sigma: Scalar | None = None, dtype: str = "float32") -> Envelope:
    """The tuned envelope of `problem`, or with `sigma` that of the paper's algorithm.

    It has no derivative.
    """
    if is_traced(problem, sigma):
        problem, sigma = on_host(constant((problem, sigma)))
    if not problem.factors or sigma is not None:
        return _cover_whole(problem, sigma, dtype)

    xp = namespace(problem)
    parts, columns = zip(*(factor(problem, balls) for balls in problem.factors), strict=True)
    envelopes = [_cover_whole(part, None, dtype) for part in parts]
    proposals = tuple(each.proposal.factors[0] for each in envelopes)
    order = np.argsort(np.concatenate(columns))
    in_no_factor = (problem.matrix == 0).all(axis=1)
    unexplained = xp.sum(problem.target**2 * in_no_factor)
    return Envelope(
        proposal=Product(proposals, tuple(part.region.dimension for part in parts)),
        offset=xp.concatenate([each.offset for each in envelopes])[order],
        transform=block_diagonal([each.transform for each in envelopes])[order],
        log_mass=sum(each.log_mass for each in envelopes) - unexplained / 2,
    )


def _height(problem: Reduced, region: Region) -> int:
    """Enough rows for any tuning: the seen axes, and a pulled direction for each row of data."""
    rows = len(problem.matrix)
    if is_traced(problem.strength):
        # A ball has no more seen axes than constraints and data.
        seen = sum(map(len, region.touching)) + rows * len(region.balls)
    else:
        seen = region.size - int(np.sum(problem.strength < CUTS.min()))
    return padded_size(min(seen + rows, region.size))


def _tuned(
    problem: Reduced, target: Float[Array, " rows"], sigma: Scalar | None, form: Form
) -> Envelope:
    """The native kernel, NumPy and JAX all take the steps of `proposal.envelope_of`."""
    arguments = problem, target, sigma, form
    is_native = current_device().native and len(problem.free) <= MOST_COEFFICIENTS
    if is_traced(arguments):
        on_cpu = native.envelope_of if is_native else _in_jax
        return by_platform(on_cpu, _in_jax, *arguments)
    envelope_of = native.envelope_of if is_native else _in_numpy
    return envelope_of(*arguments)


def _cover_whole(problem: Problem, sigma: Scalar | None, dtype: str) -> Envelope:
    region = problem.region

    # Rotate the data so that no more rows are left than there are coefficients.
    rotated = reduced(problem.matrix, region)
    target = rotated.projection @ problem.target
    unexplained = ((problem.target - target @ rotated.projection) ** 2).sum()

    height = _height(rotated, region) if sigma is None else padded_size(region.size)
    form = Form(region.soft, dtype, height)
    envelope = _tuned(rotated, target, sigma, form)
    return envelope._replace(log_mass=envelope.log_mass - unexplained / 2)
