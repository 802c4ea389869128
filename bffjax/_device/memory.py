"""Memory that is filled again and again. The system clears each fresh page, which can cost more than its draws do."""

import contextlib
import math
import mmap
import weakref
from collections import deque

import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Array

SMALLEST, LARGEST = 2**22, 2**30  # the bytes of an array whose pages are used again
_ALIGNMENT = 64  # a kernel on a CPU reads such an array in place, and does not copy it first

_unused: deque[mmap.mmap] = deque(maxlen=4)


class Scratch:
    """Device buffers for a kernel's `reuse` argument, from any thread. Only those of the latest shape are kept."""

    def __init__(self) -> None:
        self._free: deque[Array] = deque(maxlen=32)

    def take(self, shape: tuple[int, ...], dtype: DTypeLike) -> Array:
        with contextlib.suppress(IndexError):
            while True:
                if (buffer := self._free.pop()).shape == shape and buffer.dtype == dtype:
                    return buffer
        return np.zeros(shape, dtype)

    def give_back(self, buffer: Array) -> None:
        self._free.append(buffer)


def _keep(pages: mmap.mmap) -> None:
    """The system may still take them back, whenever it is short of memory."""
    with contextlib.suppress(OSError):
        pages.madvise(mmap.MADV_FREE)
        _unused.append(pages)


def _pages(size: int) -> mmap.mmap:
    """Unused ones that fit, or else fresh ones. Then all the unused go first, so that they add nothing to the peak."""
    for pages in sorted(_unused.copy(), key=len):
        if size <= len(pages) <= 1.25 * size:
            with contextlib.suppress(ValueError):  # another thread was quicker
                _unused.remove(pages)
                return pages
    _unused.clear()
    try:
        pages = mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
    except OSError:
        raise MemoryError(f"There is no room for an array of {size / 2**30:.3g} GiB.") from None
    with contextlib.suppress(AttributeError, OSError):  # only Linux has these
        pages.madvise(mmap.MADV_HUGEPAGE)
    return pages


def empty(shape: tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
    """`np.empty`, aligned. A large array takes the pages of an earlier one, if no view of that is left."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    if not SMALLEST <= size <= LARGEST or not hasattr(mmap, "MADV_FREE"):
        if size > LARGEST:
            _unused.clear()
        raw = np.empty(size + _ALIGNMENT, np.uint8)
        raw = raw[-raw.ctypes.data % _ALIGNMENT :]
    else:
        raw = np.frombuffer(pages := _pages(size), np.uint8)
        weakref.finalize(raw, _keep, pages).atexit = False  # every view holds `raw`, as its base
    return raw[:size].view(dtype).reshape(shape)
