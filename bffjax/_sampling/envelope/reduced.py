"""The part of an envelope's set-up that does not depend on the values of the data.

So it is done once in NumPy for any number of fits that differ in their values alone, traced or not.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..._base.arrays import Array, is_traced, namespace, pad_to
from ..._base.memo import memoised
from ..._device.execute import staged
from ..problem import Region, frame


class Reduced(NamedTuple):
    """A problem's matrix in the free coordinates x of its `Frame`, with no more rows than b has."""

    matrix: Float[Array, "rows dimension"]
    # Orthonormal, from the problem's target to that of `matrix`.
    projection: Float[Array, "rows data"]
    free: Float[Array, "size dimension"]  # x -> components along the axes
    basis: Float[Array, "size dimension"]  # x -> b
    whitened: Float[Array, "rows+size dimension"]  # the Q of a QR decomposition of [matrix; free]
    strength: Float[Array, " size"]  # how well the data see each axis
    owner: Float[Array, "balls size"]  # 1 where an axis lies in a ball


def _reduce(matrix: Float[Array, "data size"], region: Region) -> Reduced:
    xp = namespace(matrix, region)
    if len(matrix):
        q, r = xp.linalg.qr(matrix)
    else:
        q = np.zeros((0, 1))
        r = pad_to(matrix, 1, region.size)
    axes = frame(r, region)
    basis = axes.axes @ axes.free
    in_frame = r @ basis
    whitened = xp.linalg.qr(xp.concatenate([in_frame, axes.free]))[0]
    return Reduced(in_frame, q.T, axes.free, basis, whitened, axes.strength, axes.owner)


_reduce_on_host = memoised(_reduce)
_reduce_traced = staged(_reduce)


def reduced(matrix: Float[Array, "data size"], region: Region) -> Reduced:
    return (_reduce_traced if is_traced(matrix, region) else _reduce_on_host)(matrix, region)
