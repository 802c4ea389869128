"""Products over a few rows and many columns, for use inside kernels.

XLA's CPU library is slow at these shapes: it stores each factor, then packs it. Written out term by term,
a small product is one vectorised loop instead. That takes longer to compile, so large ones stay products.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._base.arrays import Array, matmul
from .description import TILE, current_device

T = TypeVar("T")

_LANES, _STRIP, _FEW_SUMS = 32, 5, 6


def stored(function: Callable[..., T], *arrays: Array) -> T:
    """`function(*arrays)`, with its inputs and results each computed once and stored.

    On a CPU, XLA fuses a cheap producer into every consumer and recomputes it there, even across an
    optimisation barrier. It cannot fuse across a branch, here on a condition that always holds.
    """
    if not current_device().recomputes:
        return function(*arrays)
    always = (arrays[0].ravel()[0].astype(np.int32) | 1) != 0
    result = jax.eval_shape(function, *arrays)
    return lax.cond(always, function, lambda *_: jax.tree.map(jnp.zeros_like, result), *arrays)


def _written_out(rows: int) -> bool:
    return 0 < rows <= current_device().written_out_rows


def weighted_sums(weights: Array, term: Callable[..., Array], *arrays: Array) -> Array:
    """`weights @ term(*arrays)`, for an elementwise `term`."""
    if current_device().is_wide and len(weights) <= _FEW_SUMS:  # which then fuse with their terms
        return jnp.stack([(row[:, None] * term(*arrays)).sum(axis=0) for row in weights])
    if not _written_out(weights.shape[1]):
        return matmul(weights, term(*arrays))

    def row_by_row(*factors: Array) -> Array:
        rows = zip(*(lax.split(each, [1] * len(each)) for each in factors), strict=True)
        first, *rest = (weight.T * term(*row) for weight, *row in rows)
        return sum(rest, first)

    return stored(row_by_row, weights.T, *arrays)


def row_sums(x: Array) -> Array:
    """A CPU is quicker with a product. An accelerator would first store its factor, and fuses a sum."""
    return x.sum(axis=1) if current_device().is_wide else x @ jnp.ones(x.shape[1], x.dtype)


class Moments(NamedTuple):
    """Running float64 sums of columns and of their outer products. The last axis holds partial sums."""

    first: Array
    strips: tuple[Array, ...]  # rows of the upper triangle, each from its diagonal block on

    @staticmethod
    def zero(rows: int) -> "Moments":
        strip, lanes = (_STRIP, _LANES) if _written_out(rows) else (max(rows, 1), 1)
        heights = range(rows, 0, -strip) or [0]
        return Moments(jnp.zeros((rows, lanes)), tuple(jnp.zeros((min(strip, h), h, lanes)) for h in heights))

    def add(self, columns: Array) -> "Moments":
        """On a CPU, the number of columns must be a multiple of `TILE`."""
        rows, count = columns.shape
        if not _written_out(rows):
            x = columns.astype(float)
            return Moments(self.first + row_sums(x)[:, None], (self.strips[0] + (x @ x.T)[..., None],))

        def add_tile(index: Array, sums: Moments) -> Moments:
            tile = stored(lambda x: lax.dynamic_slice_in_dim(x, index * TILE, TILE, 1).astype(float), columns)
            parts = jnp.split(tile, TILE // _LANES, axis=1)
            strips = (
                sum((x[top : top + _STRIP, None] * x[top:] for x in parts), strip)
                for top, strip in zip(range(0, rows, _STRIP), sums.strips, strict=True)
            )
            return Moments(sum(parts, sums.first), tuple(strips))

        assert count % TILE == 0
        return lax.fori_loop(0, count // TILE, add_tile, self)

    def totals(self) -> tuple[Array, Array]:
        """The sum of the columns, and the matrix of the sums of products."""
        padded = [jnp.pad(each.sum(axis=-1), ((0, 0), (len(self.first) - each.shape[1], 0))) for each in self.strips]
        upper = jnp.triu(jnp.concatenate(padded))
        return self.first.sum(axis=-1), upper + jnp.triu(upper, 1).T


def ranks(flags: Array) -> Array:
    """The number of true flags before each one. Two small products beat XLA's cumulative sum."""
    rows = flags.astype(np.float32).reshape(-1, 32)
    within = matmul(rows, np.triu(np.ones((32, 32), np.float32)))
    before = matmul(np.tri(len(rows), k=-1, dtype=np.float32), within[:, -1:])
    return (within + before - rows).astype(np.int32).ravel()
