"""How a fit ended, and whether a problem can be sampled at all."""

import enum

import numpy as np

from .._base.arrays import Array, Flag, Scalar, namespace
from .._base.errors import InputError
from .._base.tracing import constant
from .problem import Problem

LARGEST_ENTRY = 1e12
"""Of a whitened matrix: float64 then leaves errors of 1e-4 standard deviations."""


class Status(enum.IntEnum):
    """How a fit ended. An ordinary call raises an error; a traced one cannot, and gives NaN draws.

    The last two are for traced joint fits, which have one approximation alone. Where that has poor
    weights or misses a peak, an ordinary call goes on to a mixture of several.
    """

    OK = 0
    INVALID_INPUT = 1
    HOPELESS_ACCEPTANCE = 2
    ORDER_TOO_HIGH = 3
    POOR_WEIGHTS = 4
    MISSED_PEAK = 5


def _largest(array: Array) -> Scalar:
    return namespace(array).abs(array).max() if array.size else 0.0


def input_status(problem: Problem) -> Array:
    """Whether a problem can be sampled to full accuracy. If it is concrete and cannot, this
    raises.
    """
    xp = namespace(problem)
    problem = constant(problem)
    largest = xp.maximum(_largest(problem.matrix), _largest(problem.target))
    is_finite = xp.isfinite(largest + _largest(problem.region.constraints))
    if xp is np and not is_finite:
        raise InputError(
            "The data or the model hold NaN or infinity. Build them anew to see where."
        )
    if xp is np and largest > LARGEST_ENTRY:
        raise InputError(
            "The order is too high for float64, given this arc and these errors: the basis grows"
            " exponentially away from the arc. Lower K, or use the full circle. (Errors below"
            " 1e-12 of the values have the same effect.)"
        )
    status = xp.where(largest > LARGEST_ENTRY, int(Status.ORDER_TOO_HIGH), int(Status.OK))
    return xp.where(is_finite, status, int(Status.INVALID_INPUT))


def with_failure(status: Scalar, has_failed: Flag, cause: Status) -> Array:
    """The first cause of a failure stands."""
    xp = namespace(status, has_failed)
    return xp.where((status == int(Status.OK)) & has_failed, int(cause), status)[()]


def nan_unless_ok(status: Scalar) -> Array:
    """A factor for results: 1, or NaN for a fit that has failed."""
    return namespace(status).where(status == int(Status.OK), 1.0, np.nan)
