"""How a sample is cut up, what its candidates add up to, and when to stop trying.

Draw i of a sample lies in block i // BLOCK, in memory, under jit and in a streamed run. A block is
made of strips. Each strip holds the first accepted candidates of a source of its own, so strips can
be made in any order, side by side. Its candidates are tried, and counted, in whole batches.
"""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, namespace
from ..._base.errors import SamplingError
from .random import Source

BLOCK = 2**16
STRIP = 2048
BATCH = 64


def block_count(n: int) -> int:
    return -(-n // BLOCK)


def block_length(n: int, block: Array) -> Array:
    return namespace(n, block).clip(n - block * BLOCK, 0, BLOCK)


class Blocks(NamedTuple):
    """Some blocks of a sample, whose `count` draws stand side by side in columns. Only the last
    ones may be short.
    """

    key: Array
    stream: Array
    indices: Array
    count: Array


class Strips(NamedTuple):
    """Each has one entry for each strip."""

    src: Source
    wanted: Array
    floor: Array


class Tally(NamedTuple):
    """Sums over the candidates tried. Tallies add."""

    tried: Array
    p: Array
    p_squared: Array
    missing: Array  # draws that were wanted and not found
    made: Array  # `tried` again; but see `tally_of`

    @property
    def mass_ratio(self) -> Array:
        """The target's mass over the envelope's."""
        return self.p / self.tried

    @property
    def acceptance(self) -> Array:
        return self.p / self.made

    @property
    def relative_error(self) -> Array:
        xp = namespace(self)
        return xp.sqrt(xp.maximum(self.p_squared / self.p**2 - 1 / self.tried, 0))

    def require_complete(self) -> None:
        if self.missing > 0:
            found = f"about {self.acceptance:.1e}" if self.p > 1 else f"below {3 / self.made:.0e}"
            raise SamplingError(
                f"Sampling stopped: the acceptance is {found}, after {self.made:.1e} candidates."
            )


def tally_of(by_factor: Array) -> Tally:
    """From the first four sums of each factor: the hardest one's, as if it had also borne the
    others' rejections.
    """
    xp = namespace(by_factor)
    tried, p, p_squared, missing = by_factor.T
    if len(tried) == 1:
        return Tally(tried[0], p[0], p_squared[0], missing[0], tried[0])
    hardest = xp.argmax(tried)
    each = Tally(xp.maximum(tried, 1), xp.maximum(p, 1e-30), p_squared, missing, tried)
    together = each.p[hardest] / xp.maximum(each.mass_ratio.prod(), 1e-300) * (tried[hardest] > 0)
    squares = p[hardest] ** 2 * ((each.relative_error**2).sum() + 1 / xp.maximum(together, 1))
    return Tally(together, p[hardest], squares, missing.max(), tried[hardest])


def lowest_acceptance(n: int, size: int) -> float:
    """The acceptance below which n draws of `size` numbers would take minutes, and a strip gives
    up.
    """
    return float(np.clip(n * max(size, 20) / 2e10, 1e-6, 1e-3))


def is_unfinished(found: Array, tried: Array, wanted: Array, floor: Array) -> Array:
    """Whether draws are missing, and the acceptance may yet be above `floor`."""
    return (found < wanted) & (floor * tried < found + 12)
