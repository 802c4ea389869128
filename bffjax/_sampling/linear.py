"""Linear maps of many latent draws, always in float64."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, is_traced, namespace
from .._device.execute import ordered_map
from .._device.resident import stays_on_device, sums_on_device, values_on_device
from .blocks import BLOCK


class CoefficientMoments(NamedTuple):
    """The mean and covariance of latent draws z, and the map b = offset + transform @ z."""

    offset: np.ndarray
    transform: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray

    def of(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and covariance of `rows` @ b."""
        through = rows @ self.transform
        return rows @ self.offset + through @ self.mean, through @ self.covariance @ through.T

    def varies(self, rows: np.ndarray) -> np.ndarray:
        """Which of `rows` @ b have more than rounding for an error. A constraint can fix one by itself."""
        variance = np.diagonal(self.transform @ self.covariance @ self.transform.T)
        through = rows @ self.transform
        return ((through @ self.covariance) * through).sum(axis=1) > 1e-24 * (rows**2 @ variance)


def _affine(constants: tuple[Array, Array], latent: Array, _: Array) -> Array:
    return constants[0] @ latent.astype(float) + constants[1][:, None]


def _norms(constants: tuple[Array, Array, Array], latent: Array, first: Array) -> Array:
    return constants[2] @ _affine(constants[:2], latent, first) ** 2


def _called(function: Callable[[Array], Array], latent: Array, _: Array) -> Array:
    return function(latent.astype(float))


def _itself(_: None, latent: Array, first: Array) -> Array:
    return latent.astype(float)


def affine(matrix: Array, offset: Array, latent: Array) -> Array:
    """(..., n, rows): offset + matrix @ latent, for each draw."""
    if is_traced(matrix, offset, latent) or latent.ndim > 2:
        xp = namespace(matrix, offset, latent)
        return xp.swapaxes(matrix @ latent.astype(float) + offset[..., None], -1, -2)
    if stays_on_device(latent):
        return values_on_device(_affine, (matrix, offset), latent, 2 * sum(matrix.shape), transposed=True)
    result, apply = np.empty((latent.shape[1], len(matrix))), _mapping(matrix, offset)
    _in_chunks(lambda chunk, span: apply(chunk, result[span]), latent, len(matrix))
    return result


def squared_norms(matrix: Array, offset: Array, latent: Array, groups: np.ndarray) -> Array:
    """(groups, n): the squared length of offset + matrix @ latent within each group of rows."""
    if is_traced(matrix, offset, latent):
        return groups @ affine(matrix, offset, latent).T ** 2
    if stays_on_device(latent):
        return values_on_device(_norms, (matrix, offset, groups), latent, 2 * sum(matrix.shape))
    result, apply = np.empty((len(groups), latent.shape[1])), _mapping(matrix, offset)

    def work(chunk: np.ndarray, span: slice) -> None:
        image = np.empty((len(chunk), len(matrix)))
        apply(chunk, image)
        result[:, span] = groups @ np.square(image, out=image).T

    _in_chunks(work, latent, len(matrix))
    return result


def map_forms(forms: Callable[[Array], Array], latent: Array, numbers: int) -> np.ndarray:
    """`map_draws`, for a pytree that a kernel can take, and that needs so many `numbers` for each draw."""
    if stays_on_device(latent):
        return values_on_device(_called, forms, latent, numbers, transposed=True)
    return map_draws(forms, latent)


def map_draws(function: Callable[[np.ndarray], np.ndarray], latent: np.ndarray) -> np.ndarray:
    """(n, rows): `function` from (dimension, draws) to (rows, draws), a few draws at a time to bound its memory."""
    latent = np.asarray(latent)
    return np.concatenate([function(latent[:, i : i + 2048]).T for i in range(0, latent.shape[1], 2048)])


def moments(latent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of latent draws. They are of order 1, so plain sums are stable."""
    if stays_on_device(latent):
        sums = sums_on_device(_itself, None, latent, 2 * len(latent), products=True) / latent.shape[1]
    else:
        sums = _in_chunks(lambda x, _: np.vstack([np.ones(len(x)) @ x, x.T @ x]), latent, len(latent)) / latent.shape[1]
    return sums[0], sums[1:] - np.outer(sums[0], sums[0])


def _width(rows: int, columns: int) -> int:
    """Draws in a chunk: few enough for the cache, and for BLAS to stay on one thread."""
    return int(np.clip(900_000 // max(rows * columns, 1), 64, 4096))


def _mapping(matrix: np.ndarray, offset: np.ndarray) -> Callable[[np.ndarray, np.ndarray], None]:
    """A function that maps a chunk, which it may overwrite, into `out`."""
    transposed, padded = matrix.T.copy(), not matrix[:, -1].any()
    if padded:
        transposed[-1] = offset

    def apply(chunk: np.ndarray, out: np.ndarray) -> None:
        if padded:  # then a column of ones adds the offset, and saves a pass
            chunk[:, -1] = 1
        np.matmul(chunk, transposed, out=out)
        if not padded:
            out += offset

    return apply


def _in_chunks(work: Callable[[np.ndarray, slice], Any], latent: np.ndarray, rows: int) -> Any:
    """Call `work` on float64 copies of a few draws, one to a row, and add up what it returns."""
    latent = np.asarray(latent)
    dimension, n = latent.shape
    width = _width(rows, dimension)

    def block(first: int) -> Any:
        buffer, summed = np.empty((width, dimension)), 0.0
        for start in range(first, min(first + BLOCK, n), width):
            span = slice(start, min(start + width, first + BLOCK, n))
            chunk = buffer[: span.stop - start]
            chunk[:] = latent.T[span]
            result = work(chunk, span)
            summed = summed if result is None else summed + result
        return summed

    # Large products use the threads of BLAS, which threads of our own would only fight.
    return sum(ordered_map(block, range(0, n, BLOCK), workers=None if width > 64 else 1))
