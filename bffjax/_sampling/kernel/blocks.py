"""How a sample is cut up, what its candidates add up to, and when to stop trying.

Draw i of a sample lies in block i // BLOCK, in memory, under jit and in a streamed run. A block is
made of strips. Each strip holds the first accepted candidates of a source of its own, so strips can
be made in any order, side by side. Its candidates are tried, and counted, in whole batches.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..._base.arrays import Array, Scalar, namespace
from ..._base.errors import SamplingError
from .random import Key, Source

BLOCK = 2**16
STRIP = 2048
BATCH = 64


def block_count(n: int) -> int:
    return -(-n // BLOCK)


def block_length(n: int, block: Array | int) -> Array:
    return namespace(n, block).clip(n - block * BLOCK, 0, BLOCK)


class Blocks(NamedTuple):
    """Some blocks of a sample, whose `count` draws stand side by side in columns. Only the last
    ones may be short.
    """

    key: Key
    stream: Scalar
    indices: Int[Array, " blocks"]
    count: Any  # an int, or a traced one


class Strips(NamedTuple):
    """Each has one entry for each strip."""

    source: Source
    wanted: Int[Array, " strips"]
    floor: Float[Array, " strips"]


class Tally(NamedTuple):
    """Sums over the candidates tried. Tallies add."""

    tried: Scalar
    p: Scalar
    p_squared: Scalar
    missing: Scalar  # draws that were wanted and not found
    made: Scalar  # `tried` again; but see `tally_of`

    @property
    def mass_ratio(self) -> Scalar:
        """The target's mass over the envelope's."""
        return self.p / self.tried

    @property
    def acceptance(self) -> Scalar:
        return self.p / self.made

    @property
    def relative_error(self) -> Scalar:
        xp = namespace(self)
        return xp.sqrt(xp.maximum(self.p_squared / self.p**2 - 1 / self.tried, 0))

    def require_complete(self) -> None:
        if self.missing > 0:
            found = f"about {self.acceptance:.1e}" if self.p > 1 else f"below {3 / self.made:.0e}"
            raise SamplingError(
                f"Sampling stopped: the acceptance is {found}, after {self.made:.1e} candidates."
            )


def tally_of(by_factor: Float[Array, "factors 4"]) -> Tally:
    """From each factor's sums: the hardest one's, as if it had borne all rejections."""
    xp = namespace(by_factor)
    tried, p, p_squared, missing = by_factor.T
    if len(tried) == 1:
        return Tally(tried[0], p[0], p_squared[0], missing[0], tried[0])
    hardest = xp.argmax(tried)
    each: Any = Tally(xp.maximum(tried, 1), xp.maximum(p, 1e-30), p_squared, missing, tried)

    # The mass ratios multiply, and their relative errors add in quadrature.
    mass_ratio = xp.maximum(each.mass_ratio.prod(), 1e-300)
    as_if_tried = each.p[hardest] / mass_ratio * (tried[hardest] > 0)
    variance = (each.relative_error**2).sum()
    squares = p[hardest] ** 2 * (variance + 1 / xp.maximum(as_if_tried, 1))
    return Tally(as_if_tried, p[hardest], squares, missing.max(), tried[hardest])


def lowest_acceptance(n: int, size: int) -> float:
    """The acceptance below which n draws of `size` numbers would take minutes, and a strip gives
    up.
    """
    return float(np.clip(n * max(size, 20) / 2e10, 1e-6, 1e-3))


def is_unfinished(found: Array, tried: Array, wanted: Array, floor: Array) -> Array:
    """Whether draws are missing, and the acceptance may yet be above `floor`."""
    return (found < wanted) & (floor * tried < found + 12)
