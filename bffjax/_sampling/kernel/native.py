"""Draws, and programs on them, by the native kernel: directly, or as a step of a traced program."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..._base.arrays import Array, is_traced, namespace
from ..._device import native
from ..envelope.proposal import Product
from .batch import BINS
from .blocks import Blocks
from .program import Program

_TALLY = 4  # the sums that the kernel keeps of each factor's candidates

BRIEF = 2**14
"""So few draws take milliseconds, unless the acceptance is poor. They are not worth watching."""


def ignore_progress(done: int) -> None:
    """A watch for a call that must only hear Ctrl-C."""


class Results(NamedTuple):
    latent: Array
    output: Any  # what the program's function gave
    tallies: Float[Array, "factors 4"]


def _proposals(product: Product) -> list[Array]:
    """What `Proposal` of cpp/candidates.h takes, for each factor."""
    arrays = []
    for q, dimension in zip(product.factors, product.dimensions, strict=True):
        radii = namespace(q).stack(q.radii) if q.radii else np.zeros((0, len(q.room)), q.dtype)
        arrays += [np.array([dimension], np.int64), q.centre, q.from_kappa, q.spread, q.whiten]
        arrays += [q.seen, q.unseen, q.room, q.lambda_, q.kappa_prime, radii]
    return arrays


def _inputs(
    program: Program,
    blocks: Blocks,
    product: Product | None,
    floor: float,
    attached: Float[Array, "rows draws"] | None,
) -> list[Array]:
    """What `Worker` of cpp/kernel.cpp takes before the latent draws, in its order."""
    xp = namespace(blocks)
    factors = len(product.factors) if product else 0
    counts = [blocks.stream, blocks.count, factors, len(program.latent), program.step_count]
    settings = xp.concatenate([xp.asarray(blocks.key, np.int64), xp.asarray(counts, np.int64)])
    indices = namespace(blocks.indices).asarray(blocks.indices, np.int64)
    arrays = [settings, np.array([floor], float), indices]
    if product:
        arrays += _proposals(product)
    arrays += [np.zeros((0, 0)) if attached is None else attached, *program.arrays]
    return [native.as_matrix(each) for each in arrays]


def empty_rows(count: int, length: int, dtype: Any) -> np.ndarray:
    """Each row starts a cache line, and none lies a power of two from the next, where they would
    evict each other.
    """
    stride = length // 32 * 32 + 48
    room = np.empty(count * stride + 16, dtype)
    start = -room.ctypes.data % 64 // room.itemsize
    return room[start : start + count * stride].reshape(count, stride)[:, :length]


def _call(
    inputs: list[Array], shapes: list[native.Shape], watch: native.Watch | None
) -> Sequence[Array]:
    if is_traced(inputs):
        return native.traced_call(native.Task.DRAW, inputs, shapes)
    results = [empty_rows(*shape, dtype) for shape, dtype in shapes]
    native.call(native.Task.DRAW, [*map(np.asarray, inputs), *results], watch)
    return results


def _result_shapes(program: Program, width: int, factors: int) -> list[native.Shape]:
    return [
        ((program.value_count, width), np.float64),
        ((1, _TALLY * factors + program.sum_count), np.float64),
        ((program.histogram_count, BINS), np.int64),
    ]


def draw(
    program: Program,
    blocks: Blocks,
    product: Product,
    floor: float,
    width: int,
    keep: bool = True,
    watch: native.Watch | None = None,
) -> Results:
    """The draws of `blocks` in `width` columns. Without `keep`, only the program sees them."""
    factors = len(product.factors)
    inputs = _inputs(program, blocks, product, floor, None)
    of_latent = (product.dimension, width * keep), product.dtype
    shapes = [of_latent, *_result_shapes(program, width, factors)]
    latent, values, sums, histograms = _call(inputs, shapes, watch)
    output = program.results(values, sums[0, _TALLY * factors :], histograms)
    return Results(latent, output, sums[0, : _TALLY * factors].reshape(factors, _TALLY))


def evaluate(program: Program, blocks: Blocks, latent: Array, attached: Array | None) -> Any:
    """What the program's function gives for draws that are already made."""
    inputs = [*_inputs(program, blocks, None, 1.0, attached), latent]
    watch = None if blocks.count <= BRIEF else ignore_progress
    values, sums, histograms = _call(inputs, _result_shapes(program, int(blocks.count), 0), watch)
    return program.results(values, sums[0], histograms)
