"""Blocks of work spread over every device, of this host or of all that `jax.distributed` joins."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from .._base.arrays import Array
from .._device.description import current_device, usable_devices
from .._device.execute import kernel, ordered_map

Tree = Any  # of arrays
Work = Callable[[Array, Array], tuple[Tree, Tree]]  # a pytree too: (block, length) -> (sums, extras)


class Round(NamedTuple):
    blocks: range
    sums: Tree  # added up over the blocks
    extras: Tree  # stacked, one for each block


def agree(value: int) -> list[int]:
    """Every process's `value`, in process order."""
    if jax.process_count() == 1:
        return [value]
    from jax.experimental import multihost_utils

    with jax.enable_x64(True):
        return np.ravel(multihost_utils.process_allgather(np.int64(value))).tolist()


def _on_one_device(work: Work, jobs: Array) -> tuple[Tree, Tree]:
    each = jax.vmap(work) if current_device().is_wide else lambda *both: jax.lax.map(lambda job: work(*job), both)
    sums, extras = each(jobs[0, :, 0], jobs[0, :, 1])
    return jax.tree.map(lambda x: jnp.sum(x, axis=0, dtype=x.dtype), sums), extras


@functools.cache
def round_kernel(devices: tuple[jax.Device, ...]) -> Callable[[Work, Array], tuple[Tree, Tree]]:
    """Of the work, and of (devices, blocks for each, 2): every block's index and length."""
    if len(devices) == 1:
        return kernel(_on_one_device)

    def on_device(work: Work, jobs: Array) -> tuple[Tree, Tree]:
        sums, extras = _on_one_device(work, jobs[jax.lax.axis_index("device")][None])
        return jax.lax.psum(sums, "device"), jax.lax.all_gather(extras, "device", tiled=True)

    mesh, everywhere = Mesh(np.array(devices), ("device",)), PartitionSpec()
    return kernel(jax.shard_map(on_device, mesh=mesh, in_specs=everywhere, out_specs=everywhere, check_vma=False))


def over_blocks(work: Work, blocks: range, length: Callable[[int], int], bytes_each: float) -> Iterator[Round]:
    """Run `work(block, length)` for each block, in order, a round at a time.

    A round that is not full is filled with blocks of length 0, which must add nothing.
    """
    devices, device = tuple(usable_devices(of_all_hosts=True)), current_device()
    each = min(agree(device.side_by_side(-(-len(blocks) // len(devices)), bytes_each)))
    call, size = round_kernel(devices), len(devices) * each

    def one_round(first: int) -> Round:
        own, jobs = blocks[first : first + size], np.zeros((size, 2), np.int64)
        jobs[: len(own)] = [(block, length(block)) for block in own]
        return Round(own, *call(work, jobs.reshape(len(devices), each, 2)))

    # Rounds on several devices hold collectives, which must start in one order everywhere. On a lone CPU, each core
    # takes a round. An accelerator has memory for one.
    starts = range(0, len(blocks), size)
    return (
        ordered_map(one_round, starts, 1 if device.is_wide else None) if len(devices) == 1 else map(one_round, starts)
    )
