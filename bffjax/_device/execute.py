"""Running compiled kernels on blocks of work, with every core busy."""

import contextlib
import functools
import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from numpy.typing import DTypeLike

from .._base.arrays import Array, on_any_promotion
from .description import Device, current_device

T = TypeVar("T")
U = TypeVar("U")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def kernel(function: Callable[..., Any], *static: str, reuse: str | None = None) -> Callable[..., Any]:
    """`function` compiled in float64 mode, from NumPy arguments to NumPy results.

    `reuse` names an argument whose memory becomes the first result, which then stays a JAX array.
    """

    @functools.cache
    def compiled(device: Device) -> Callable[..., Any]:
        # JAX keeps traces by function, so each device gets a function of its own.
        own = functools.wraps(function)(lambda *args, **kwargs: function(*args, **kwargs))
        options = dict(device.compiler_options) or None
        return jax.jit(own, static_argnames=static, donate_argnames=reuse, compiler_options=options)

    @on_any_promotion
    def call(*args: Any, **kwargs: Any) -> Any:
        with jax.enable_x64(True), jax.core.eval_context():
            result = compiled(current_device())(*args, **kwargs)
            return (result[0], *jax.tree.map(np.asarray, result[1:])) if reuse else jax.tree.map(np.asarray, result)

    return call


class Scratch:
    """Device buffers that a kernel's `reuse` argument fills again and again, from any thread.

    Fresh memory costs a tenth as much as the draws that fill it. Only buffers of the latest shape are kept.
    """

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


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """`np.empty` on a 64-byte boundary, which a kernel on a CPU reads in place and does not copy first."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def one_at_a_time(function: Callable[..., T]) -> Callable[..., T]:
    """`function`, but on a CPU the members of a vmap take turns. It must not be differentiated.

    Each then stays in the cache, and none waits for the slowest. It also keeps LAPACK calls unbatched; see `linalg`.
    """
    return jax.custom_batching.sequential_vmap(function) if current_device().takes_turns else function


def ordered_map(function: Callable[[T], U], items: Iterable[T], workers: int | None = None) -> Iterator[U]:
    """`map` on threads. It works only a few items ahead, so memory stays bounded.

    There is one thread more than cores, which fills the gaps while another starts a kernel or wakes from one.
    """
    workers = workers or min(core_count() + 1, 32)
    pool = ThreadPoolExecutor(workers)
    pending: deque[Future[U]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def resident(tree: T) -> T:
    """`tree` on the device, in full precision, so that many kernel calls need not copy it again."""
    with jax.enable_x64(True), jax.core.eval_context():
        return jax.device_put(tree)
