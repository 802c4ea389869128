"""Linear maps of many latent draws, always in float64."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._base.arrays import Array, is_traced, namespace
from .._base.execute import ordered_map
from .blocks import BLOCK


def affine(matrix: Array, offset: Array, latent: Array) -> Array:
    """(..., n, rows): offset + matrix @ latent, for each draw."""
    if is_traced(matrix, offset, latent) or latent.ndim > 2:
        xp = namespace(matrix, offset, latent)
        return xp.swapaxes(matrix @ latent.astype(float) + offset[..., None], -1, -2)
    result, extended = np.empty((len(matrix), latent.shape[1])), np.column_stack([matrix, offset])
    _in_chunks(lambda chunk, span: np.matmul(extended, chunk, out=result[:, span]), latent, len(matrix))
    return result.T


def squared_norms(matrix: Array, offset: Array, latent: Array, groups: np.ndarray) -> Array:
    """(groups, n): the squared length of offset + matrix @ latent within each group of rows."""
    if is_traced(matrix, offset, latent):
        return groups @ affine(matrix, offset, latent).T ** 2
    result, extended = np.empty((len(groups), latent.shape[1])), np.column_stack([matrix, offset])
    _in_chunks(lambda chunk, span: np.matmul(groups, np.square(extended @ chunk), out=result[:, span]), latent, len(matrix))
    return result


def moments(latent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of latent draws. They are of order 1, so plain sums are stable."""
    sums = sum(_in_chunks(lambda chunk, _: chunk @ chunk.T, latent, len(latent), add=True)) / latent.shape[1]
    mean = sums[:-1, -1]
    return mean, sums[:-1, :-1] - np.outer(mean, mean)


def _in_chunks(work: Callable[[np.ndarray, slice], Any], latent: np.ndarray, rows: int, add: bool = False) -> list[Any]:
    """Call `work` on float64 copies of a few columns, with a row of ones below; small enough for the cache."""
    dimension, n = latent.shape
    width = int(np.clip(900_000 // ((rows + 1) * (dimension + 1)), 256, 4096))

    def block(first: int) -> Any:
        buffer, summed = np.ones((dimension + 1, width)), 0.0
        for start in range(first, min(first + BLOCK, n), width):
            span = slice(start, min(start + width, first + BLOCK, n))
            chunk = buffer[:, : span.stop - start]
            chunk[:-1] = latent[:, span]
            result = work(chunk, span)
            summed = summed + result if add else summed
        return summed

    # Large products use the threads of BLAS, which threads of our own would only fight.
    return list(ordered_map(block, range(0, n, BLOCK), workers=None if width > 256 else 1))
