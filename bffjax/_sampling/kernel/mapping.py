"""A function of draws that are already made, with either kernel. On an accelerator, only its
results come back.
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
from .program import Program


def stays_on_device(latent: Array) -> bool:
    return current_device().is_accelerator and not is_traced(latent) and latent.ndim == 2


def bytes_for_draw(function: Function | None) -> int:
    """Roughly, while the function works: a number for each row and column of its constants."""
    return 8 * sum(sum(np.shape(leaf)) for leaf in jax.tree.leaves(function))


def _piece(
    function: Function,
    blocks: Blocks,
    draws: Any,
    weights: Any,
    first: Array,
    done: Array,
    width: int,
) -> Any:
    latent, more = jax.tree.map(
        lambda x: x if x.shape[1] == width else lax.dynamic_slice_in_dim(x, first, width, 1), draws
    )
    batch = batch_of(blocks, latent, more, first)
    column = first + jnp.arange(width)
    counts = batch.weight & (column >= done)
    return function(
        batch._replace(weight=counts if weights is None else counts * weights[column // BLOCK])
    )


piece = compiled(_piece, "width")


def in_jax(
    function: Function, blocks: Blocks, latent: Array, more: Array = None, weights: Array = None
) -> Any:
    """`of_blocks`, in pieces of one width. So the last goes over some draws that are done."""
    device = current_device()
    n = latent.shape[1]
    draws = resident((latent, more)) if device.is_accelerator else on_host((latent, more))
    width = (
        device.side_by_side(n, bytes_for_draw(function) + 8, 2**22)
        if device.is_accelerator
        else min(n, BLOCK // 8)
    )

    def one(done: int) -> Any:
        first = min(done, n - width)
        # A CPU is handed just this piece, since handing over is a copy.
        given = (
            draws
            if device.is_accelerator
            else jax.tree.map(lambda x: x[:, first : first + width], draws)
        )
        found = on_host(piece(function, blocks, given, weights, first, done, width=width))
        return found if isinstance(found, dict) else found[:, done - first :]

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


def of_blocks(
    function: Function, blocks: Blocks, latent: Array, more: Array = None, weights: Array = None
) -> Any:
    """The function's rows or sums, in float64. `weights` are those of each block in the sums."""
    if is_traced(function, blocks, latent, more):
        arguments = function, blocks, latent, more
        if not current_device().native:
            return _in_xla(*arguments)
        return with_derivatives_of(_in_xla, _by_platform, *arguments)
    if not current_device().native:
        return in_jax(function, blocks, latent, more, weights)
    if weights is None:
        return _natively(function, blocks, latent, more)
    program = Program(function, len(latent), len(more), blocks.stream)
    parts = []
    for i, first in enumerate(range(0, blocks.count, BLOCK)):
        own = blocks._replace(indices=blocks.indices[i:], count=min(blocks.count - first, BLOCK))
        parts.append(native.evaluate(program, own, latent[:, first:], more[:, first:]))
    return jax.tree.map(lambda *each: np.tensordot(weights[: len(each)], each, 1), *parts)


def _in_xla(function: Function, blocks: Blocks, latent: Array, more: Array) -> Any:
    return function(batch_of(blocks, latent, more))


def _natively(function: Function, blocks: Blocks, latent: Array, more: Array) -> Any:
    latent = latent.values if isinstance(latent, MovingDraws) else latent
    program = Program(function, len(latent), 0 if more is None else len(more), blocks.stream)
    return native.evaluate(program, blocks, latent, more)


def _by_platform(*arguments: Any) -> Any:
    return by_platform(_natively, _in_xla, *arguments)


def of_sample(function: Function, latent: Array, key: Array = None, more: Array = None) -> Any:
    """`of_blocks`, for all the draws of a sample. Only a function that asks for normals needs the
    key.
    """
    key = np.zeros(2, np.uint32) if key is None else key
    n = latent.shape[1]
    return of_blocks(function, Blocks(key, 0, np.arange(block_count(n)), n), latent, more)
