"""A function of draws that are already made. What the native kernel cannot run, JAX does.

On an accelerator, only its results come back.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..._base.arrays import Array, is_traced, on_host
from ..._base.tracing import by_platform, with_derivatives_of
from ..._device.description import current_device
from ..._device.execute import compiled, ordered_map, resident
from . import native
from .batch import Function, MovingDraws, batch_of
from .blocks import BLOCK, Blocks, block_count
from .program import Program, program_for
from .random import Key


def stays_on_device(latent: Array) -> bool:
    return current_device().is_accelerator and not is_traced(latent) and latent.ndim == 2


def bytes_for_draw(function: Function | None) -> int:
    """Roughly, while the function works: a number for each row and column of its constants."""
    return 8 * sum(sum(np.shape(leaf)) for leaf in jax.tree.leaves(function))


def _piece(
    function: Function,
    blocks: Blocks,
    draws: Any,
    weights: Array | None,
    first: Array,
    done: Array,
    width: int,
) -> Any:
    """Of `width` draws from the column `first` on. Those before `done` do not count."""

    def cut(x: Array) -> Array:
        return x if x.shape[1] == width else lax.dynamic_slice_in_dim(x, first, width, 1)

    latent, attached = jax.tree.map(cut, draws)
    batch = batch_of(blocks, latent, attached, first)
    column = first + jnp.arange(width)
    weight = batch.weight & (column >= done)
    if weights is not None:
        weight = weight * weights[column // BLOCK]
    return function(batch._replace(weight=weight))


piece = compiled(_piece, "width")


def in_jax(
    function: Function,
    blocks: Blocks,
    latent: Array,
    attached: Array | None = None,
    weights: Array | None = None,
) -> Any:
    """`of_blocks`, in pieces of one width. So the last goes over some draws that are done."""
    device = current_device()
    n = latent.shape[1]
    if device.is_accelerator:
        draws = resident((latent, attached))
        width = device.side_by_side(n, bytes_for_draw(function) + 8, 2**22)
    else:
        draws = on_host((latent, attached))
        width = min(n, BLOCK // 8)

    def one(done: int) -> Any:
        first = min(done, n - width)
        given = draws
        if not device.is_accelerator:  # handing over is a copy, so a CPU gets just this piece
            given = jax.tree.map(lambda x: x[:, first : first + width], draws)
        output = on_host(piece(function, blocks, given, weights, first, done, width=width))
        return output if isinstance(output, dict) else output[:, done - first :]

    head = one(0)
    starts = range(width, n, width)
    workers = 1 if device.is_accelerator else None
    if isinstance(head, dict):
        return jax.tree.map(lambda *each: sum(each), head, *ordered_map(one, starts, workers))

    # Each thread copies its piece while that is in cache.
    rows = np.empty((len(head), n), head.dtype)
    rows[:, :width] = head

    def write(done: int) -> None:
        rows[:, done : done + width] = one(done)

    list(ordered_map(write, starts, workers))
    return rows


def _program(function: Function, blocks: Blocks, latent: Any, attached: Any) -> Program | None:
    rows = 0 if attached is None else len(attached)
    return program_for(function, latent.shape[0], rows, blocks.stream)


def _weighted_natively(
    program: Program, blocks: Blocks, latent: Array, attached: Any, weights: Array
) -> Any:
    """The kernel has no weights, so it takes one block at a time."""
    parts = []
    for i, first in enumerate(range(0, blocks.count, BLOCK)):
        one = blocks._replace(indices=blocks.indices[i:], count=min(blocks.count - first, BLOCK))
        parts.append(native.evaluate(program, one, latent[:, first:], attached[:, first:]))
    return jax.tree.map(lambda *each: np.tensordot(weights[: len(each)], each, 1), *parts)


def of_blocks(
    function: Function,
    blocks: Blocks,
    latent: Array,
    attached: Array | None = None,
    weights: Array | None = None,
) -> Any:
    """The function's rows or sums, in float64. `weights` are those of each block in the sums."""
    arguments = function, blocks, latent, attached
    is_native = current_device().native
    if is_traced(arguments):
        if not is_native:
            return _in_xla(*arguments)
        return with_derivatives_of(_in_xla, _by_platform, *arguments)
    program = _program(*arguments) if is_native else None
    if program is None:
        return in_jax(*arguments, weights)
    if weights is None:
        return native.evaluate(program, blocks, latent, attached)
    return _weighted_natively(program, blocks, latent, attached, weights)


def _in_xla(function: Function, blocks: Blocks, latent: Array, attached: Array | None) -> Any:
    return function(batch_of(blocks, latent, attached))


def _traced_on_cpu(function: Function, blocks: Blocks, latent: Any, attached: Any) -> Any:
    program = _program(function, blocks, latent, attached)
    if program is None:
        return _in_xla(function, blocks, latent, attached)
    values = latent.values if isinstance(latent, MovingDraws) else latent
    return native.evaluate(program, blocks, values, attached)


def _by_platform(*arguments: Any) -> Any:
    return by_platform(_traced_on_cpu, _in_xla, *arguments)


def of_sample(
    function: Function, latent: Array, key: Key | None = None, attached: Array | None = None
) -> Any:
    """`of_blocks`, for a whole sample. Only a function that asks for normals needs the key."""
    key = np.zeros(2, np.uint32) if key is None else key
    n = latent.shape[1]
    return of_blocks(function, Blocks(key, 0, np.arange(block_count(n)), n), latent, attached)
