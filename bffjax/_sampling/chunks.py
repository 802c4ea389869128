"""Work on many draws on a CPU, in chunks that fit its cache."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._device.execute import ordered_map
from .blocks import BLOCK

_ON_ONE_THREAD = 2**18  # OpenBLAS shares a product of more multiplications than this among its threads
_IN_CACHE, _LEAST_SHEET = 2**17, 16  # numbers in a chunk, with their image; and draws in a sheet
_COST_OF_BAND = 1000  # in multiplications for each draw


class _Band(NamedTuple):
    """Neighbouring rows of a matrix, without the columns in which they are zero."""

    rows: slice
    columns: list[slice]
    transposed: np.ndarray


def _runs(values: np.ndarray) -> list[slice]:
    """Of equal rows."""
    changes = np.flatnonzero((values[1:] != values[:-1]).any(axis=1)) + 1
    return list(itertools.starmap(slice, itertools.pairwise([0, *changes, len(values)])))


def _bands(matrix: np.ndarray) -> list[_Band]:
    """A form factor takes nothing from the unseen axes of other bounds. At high orders it pays to skip them."""
    whole, used = [_Band(slice(None), [slice(None)], matrix.T.copy())], matrix != 0
    used[:, -1] = True  # so that no band is empty
    if used.sum() + _COST_OF_BAND * len(runs := _runs(used)) >= matrix.size:
        return whole
    masks = [used[rows.start] for rows in runs]
    return [
        _Band(rows, [run for run in _runs(mask[:, None]) if mask[run.start]], matrix[rows, mask].T.copy())
        for rows, mask in zip(runs, masks, strict=True)
    ]


class ChunkMap:
    """offset + matrix @ draw. `cost` counts the multiplications of its largest product, for one draw."""

    def __init__(self, matrix: np.ndarray, offset: np.ndarray) -> None:
        # Where the draws end in padding, a column of ones there adds the offset, and saves a pass.
        self.offset, self.padded = offset, not matrix[:, -1].any()
        self.bands = _bands(np.column_stack([matrix[:, :-1], offset]) if self.padded else matrix)
        self.cost = max(band.transposed.size for band in self.bands)

    def __call__(self, chunk: np.ndarray, out: np.ndarray) -> None:
        """The chunk may be overwritten."""
        if self.padded:
            chunk[..., -1] = 1
        for band in self.bands:
            parts = [chunk[..., columns] for columns in band.columns]
            needed = np.concatenate(parts, axis=-1) if len(parts) > 1 else parts[0]
            np.matmul(needed, band.transposed, out=out[..., band.rows])
        if not self.padded:
            out += self.offset


def _spans(start: int, stop: int, sheets: int, width: int) -> Iterator[tuple[int, int, int]]:
    """(first draw, sheets, width) of each chunk. What does not fill a sheet comes last, as a narrower one."""
    while start < stop:
        width = min(width, stop - start)
        sheets = min(sheets, (stop - start) // width)
        yield start, sheets, width
        start += sheets * width


def in_chunks(work: Callable[[np.ndarray, slice], Any], latent: np.ndarray, cost: int) -> Any:
    """Call `work` on float64 copies of a few draws, and add up what it returns. `cost` is as in `ChunkMap`.

    A chunk is (sheets, width, dimension). NumPy takes its product a sheet at a time, which keeps BLAS on the calling
    thread, where it does not fight ours. If sheets would be too narrow for that, BLAS gets all the cores instead.
    """
    latent = np.asarray(latent)
    dimension, n = latent.shape
    count = int(np.clip(_IN_CACHE // (dimension + cost // dimension), 512, 4096))
    width = min(_ON_ONE_THREAD // max(cost, 1) // 8 * 8, count)
    workers, width = (None, width) if width >= _LEAST_SHEET else (1, count)

    def block(first: int) -> Any:
        buffer, summed = np.empty((count, dimension)), 0.0
        for start, *shape in _spans(first, min(first + BLOCK, n), count // width, width):
            span = slice(start, start + shape[0] * shape[1])
            chunk = buffer[: span.stop - start]
            chunk[:] = latent.T[span]
            result = work(chunk.reshape(*shape, dimension), span)
            summed = summed if result is None else summed + result
        return summed

    return sum(ordered_map(block, range(0, n, BLOCK), workers))
