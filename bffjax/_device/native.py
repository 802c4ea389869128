"""The two ways into the native kernel: directly, so that nothing is compiled; or through XLA.

Either way a call is a list of matrices, with its results at the end.
"""

import ctypes
import enum
import functools
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import jax
import numpy as np

from .._base.arrays import Array, Scalar, is_traced, namespace
from .cores import core_count
from .library import instruction_sets, library

Watch = Callable[[int], None]
"""It is told how many draws are done, and may raise to stop the kernel."""

Shape = tuple[tuple[int, int], Any]
"""The rows and columns of a result, and its dtype."""

_TYPE_LETTERS = {
    np.dtype(np.float32): ord("f"),
    np.dtype(np.float64): ord("d"),
    np.dtype(np.int64): ord("q"),
}


class Task(enum.IntEnum):
    DRAW = 0  # make draws or read them, and run a program on them
    COVER = 1  # tune an envelope
    NEAREST = 2  # find the least chi^2 inside the balls


MOST_COEFFICIENTS = 160
"""For the last two tasks. Beyond about so many, LAPACK is faster than the kernel's plain loops."""


def as_matrix(array: Any) -> Array:
    return array if np.ndim(array) == 2 else namespace(array).reshape(array, (1, -1))


def _entry() -> Any:
    entry = library(instruction_sets()[0]).bffjax_call  # type: ignore[union-attr]
    number = ctypes.c_int64
    pointer = ctypes.c_void_p
    entry.restype = ctypes.c_char_p
    entry.argtypes = (ctypes.c_uint8, pointer, number, number, pointer)
    return entry


def _with_whole_rows(x: np.ndarray) -> np.ndarray:
    """The kernel needs the numbers of a row side by side."""
    is_usable = x.strides[1] == x.itemsize <= x.strides[0] or not x.size
    return x if is_usable else x.copy(order="C")


def _described(x: np.ndarray) -> tuple[int, ...]:
    """`Array` of arrays.h."""
    stride = x.strides[0] // x.itemsize if len(x) > 1 and x.size else x.shape[1]
    return x.ctypes.data, _TYPE_LETTERS.get(x.dtype, 0), *x.shape, stride


def _watched(run: Callable[[], bytes], progress: np.ndarray, watch: Watch) -> bytes:
    """Only the main thread hears Ctrl-C, and only while it runs Python. So another one calls."""
    with ThreadPoolExecutor(1) as pool:
        try:
            running = pool.submit(run)
            while not wait([running], 0.05).done:
                watch(int(progress[0]))
        finally:
            progress[1] = -1
    return running.result()


def call(task: Task, arrays: list[np.ndarray], watch: Watch | None = None) -> None:
    """Fill in the results, which are the last of the arrays. Only a watched call hears Ctrl-C."""
    arrays = [_with_whole_rows(x) for x in arrays]
    described = np.array([_described(x) for x in arrays])
    progress = np.array([0, np.iinfo(np.int64).max])  # `Progress` of kernel.cpp
    run = functools.partial(
        _entry(), task, described.ctypes.data, len(arrays), core_count(), progress.ctypes.data
    )
    message = _watched(run, progress, watch) if watch else run()
    if message:
        raise (MemoryError if b"alloc" in message else ValueError)(message.decode())


@functools.cache
def _registered_target() -> str:
    entry: Any = library("entry")
    entry.bffjax_choose(_entry())
    handler = jax.ffi.pycapsule(entry.bffjax_handler)
    jax.ffi.register_ffi_target("bffjax_kernel", handler, platform="cpu")
    return "bffjax_kernel"


def traced_call(task: Task, inputs: Sequence[Array], results: Sequence[Shape]) -> list[Array]:
    """The same call inside a JAX program. The members of a vmap are shared out among the cores."""
    shapes = [jax.ShapeDtypeStruct(*each) for each in results]
    custom_call = jax.ffi.ffi_call(_registered_target(), shapes, vmap_method="expand_dims")
    return list(custom_call(*inputs, task=np.int64(task), threads=np.int64(core_count())))


def results_of(task: Task, inputs: Sequence[Scalar], shapes: Sequence[Shape]) -> Sequence[Array]:
    """Of a brief task, whether its inputs are concrete or traced."""
    matrices = [as_matrix(each) for each in inputs]
    if is_traced(matrices):
        return traced_call(task, matrices, shapes)
    results = [np.empty(*each) for each in shapes]
    call(task, [*map(np.asarray, matrices), *results])
    return results
