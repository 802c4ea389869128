"""Linear maps of many latent draws, always in float64."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.arrays import Array, is_traced, namespace
from .._device.memory import empty
from .._device.resident import stays_on_device, sums_on_device, values_on_device
from .chunks import ChunkMap, in_chunks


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
    result, apply = empty((latent.shape[1], len(matrix))), ChunkMap(matrix, offset)

    def work(chunk: np.ndarray, span: slice) -> None:
        apply(chunk, result[span].reshape(*chunk.shape[:2], len(matrix)))

    in_chunks(work, latent, apply.cost)
    return result


def squared_norms(matrix: Array, offset: Array, latent: Array, groups: np.ndarray) -> Array:
    """(groups, n): the squared length of offset + matrix @ latent within each group of rows."""
    if is_traced(matrix, offset, latent):
        return groups @ affine(matrix, offset, latent).T ** 2
    if stays_on_device(latent):
        return values_on_device(_norms, (matrix, offset, groups), latent, 2 * sum(matrix.shape))
    result, apply = empty((len(groups), latent.shape[1])), ChunkMap(matrix, offset)

    def work(chunk: np.ndarray, span: slice) -> None:
        image = np.empty((*chunk.shape[:2], len(matrix)))
        apply(chunk, image)
        result[:, span] = (np.square(image, out=image) @ groups.T).reshape(-1, len(groups)).T

    in_chunks(work, latent, apply.cost)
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


def _sums_and_products(chunk: np.ndarray, _: slice) -> np.ndarray:
    return np.vstack([(np.ones(chunk.shape[1]) @ chunk).sum(axis=0), (chunk.mT @ chunk).sum(axis=0)])


def moments(latent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and covariance of latent draws. They are of order 1, so plain sums are stable."""
    if stays_on_device(latent):
        sums = sums_on_device(_itself, None, latent, 2 * len(latent), products=True) / latent.shape[1]
    else:
        sums = in_chunks(_sums_and_products, latent, len(latent) ** 2) / latent.shape[1]
    return sums[0], sums[1:] - np.outer(sums[0], sums[0])
