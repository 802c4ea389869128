"""Calls of the native kernel: directly, so that nothing is compiled; or from traced code, through
XLA.
"""

import ctypes
import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import jax
import numpy as np

from ..._base.arrays import Array, namespace
from ..._device.execute import core_count
from ..._device.library import instruction_sets, library
from ..envelope.cover import Product
from .batch import BINS
from .blocks import Blocks
from .program import Program

Watch = Callable[
    [int], None
]  # it is told how many draws are done, and may raise to stop the kernel
_TYPES = {"float32": ord("f"), "float64": ord("d"), "int64": ord("q")}


def _inputs(
    product: Product | None, blocks: Blocks, floor: Array, dimension: int, steps: int
) -> list[Array]:
    """What `Worker` and `Proposal` take first, in their order."""
    xp, factors = (
        namespace(product, blocks),
        zip(product.factors, product.dimensions, strict=True) if product else (),
    )
    counts = core_count(), len(product.factors) if product else 0, dimension, steps
    settings = xp.stack(
        [xp.asarray(x, np.int64) for x in (*blocks.key, blocks.stream, blocks.count, *counts)]
    )
    arrays = [settings, xp.asarray(floor, float), xp.asarray(blocks.indices, np.int64)]
    for q, size in factors:
        balls = xp.stack(
            xp.broadcast_arrays(q.room, q.lambda_, q.kappa_prime, *(q.radii or [0 * q.room] * 4)),
            axis=1,
        )
        arrays += [
            q.spread[:, :size],
            q.centre,
            q.from_kappa,
            q.whiten[:, :size],
            balls,
            q.seen,
            q.unseen[:, :size],
        ]
    return [xp.atleast_2d(each) for each in arrays]


def empty_rows(count: int, length: int, dtype: Any) -> np.ndarray:
    """Each row starts a cache line, and none lies a power of two from the next, where they would
    evict each other.
    """
    stride = length // 32 * 32 + 48
    room = np.empty(count * stride + 16, dtype)
    return room[-room.ctypes.data % 64 // room.itemsize :][: count * stride].reshape(count, stride)[
        :, :length
    ]


def _entry() -> Any:
    entry = library(instruction_sets()[0]).bffjax_call  # type: ignore[union-attr]
    entry.restype, entry.argtypes = (
        ctypes.c_char_p,
        (ctypes.c_void_p, ctypes.c_int64, ctypes.c_void_p),
    )
    return entry


def _described(x: np.ndarray) -> tuple[int, ...]:
    stride = x.strides[0] // x.itemsize if len(x) > 1 and x.size else x.shape[1]
    return x.ctypes.data, _TYPES.get(x.dtype.name, 0), *x.shape, stride


def call(arrays: list[np.ndarray], watch: Watch | None = None) -> None:
    """Only the main thread hears Ctrl-C, and only while it runs Python. So another one waits for
    the kernel.
    """
    arrays = [
        x if x.strides[1] == x.itemsize <= x.strides[0] or not x.size else x.copy(order="C")
        for x in arrays
    ]
    described = np.array([_described(x) for x in arrays])
    progress = np.array([0, np.iinfo(np.int64).max])
    with ThreadPoolExecutor(1) as pool:
        try:
            running = pool.submit(
                _entry(), described.ctypes.data, len(arrays), progress.ctypes.data
            )
            while not wait([running], 0.05).done:
                if watch:
                    watch(int(progress[0]))
        finally:
            progress[1] = -1
    if message := running.result():
        raise (MemoryError if b"alloc" in message else ValueError)(message.decode())


def execute(
    program: Program,
    blocks: Blocks,
    latent: np.ndarray,
    more: np.ndarray | None = None,
    product: Product | None = None,
    floor: float = 1.0,
    watch: Watch | None = None,
) -> tuple[Any, np.ndarray]:
    """The program's results, and each factor's tally. A `product`'s draws fill `latent`, unless
    that is empty.
    """
    tallies = 4 * len(product.factors) if product else 0
    values, sums = (
        empty_rows(program.value_count, blocks.count, float),
        np.empty((1, tallies + program.sum_count)),
    )
    counts = np.empty((program.histogram_count, BINS), np.int64)
    inputs = _inputs(product, blocks, floor, len(latent), len(program.arrays) // 2)
    call(
        [
            *inputs,
            np.zeros((0, 0)) if more is None else more,
            *program.arrays,
            latent,
            values,
            sums,
            counts,
        ],
        watch,
    )
    if isinstance(program.result, dict):
        values = {name: pick(sums[0, tallies:], counts) for name, pick in program.result.items()}  # type: ignore[assignment]
    return values, sums[0, :tallies].reshape(-1, 4)


@functools.cache
def _target() -> str:
    entry: Any = library("entry")
    entry.bffjax_choose(_entry())
    jax.ffi.register_ffi_target(
        "bffjax_draw", jax.ffi.pycapsule(entry.bffjax_handler), platform="cpu"
    )
    return "bffjax_draw"


def collect(product: Product, blocks: Blocks, floor: Array, width: int) -> tuple[Array, Array]:
    """`strips.collect`, as a custom call."""
    shapes = [(product.dimension, width), (0, 0), (1, 4 * len(product.factors)), (0, BINS)]
    results = list(map(jax.ShapeDtypeStruct, shapes, (product.dtype, float, float, np.int64)))
    inputs = _inputs(product, blocks, floor, product.dimension, 0)
    latent, _, tallies, _ = jax.ffi.ffi_call(_target(), results, vmap_method="sequential")(
        *inputs, np.zeros((0, 0))
    )
    return latent, tallies.reshape(-1, 4)
