"""Blocks of work spread over every device, of this host or of all that `jax.distributed` joins."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from .._base.arrays import Array
from .._device.description import current_device
from .._device.execute import kernel, ordered_map

Tree = Any  # of arrays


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


def over_blocks(
    work: Callable[[Tree, Array, Array], tuple[Tree, Tree]],
    constants: Tree,
    blocks: range,
    length: Callable[[int], int],
) -> Iterator[Round]:
    """Run `work(constants, block, length)` -> (sums, extras) for each block, in order, a round at a time.

    A round that is not full is filled with blocks of length 0, which must add nothing.
    """
    mesh = Mesh(np.array(jax.devices()), ("device",))
    each, in_flight = current_device().blocks_per_call, current_device().calls_in_flight

    def alone(constants: Tree, jobs: Array) -> tuple[Tree, Tree]:
        sums, extras = jax.lax.map(lambda job: work(constants, job[0], job[1]), jobs[0])
        return jax.tree.map(lambda x: jnp.sum(x, axis=0, dtype=x.dtype), sums), extras

    def on_device(constants: Tree, jobs: Array) -> tuple[Tree, Tree]:
        sums, extras = alone(constants, jobs[jax.lax.axis_index("device")][None])
        return jax.lax.psum(sums, "device"), jax.lax.all_gather(extras, "device", tiled=True)

    everywhere = PartitionSpec()
    sharded = jax.shard_map(on_device, mesh=mesh, in_specs=everywhere, out_specs=everywhere, check_vma=False)
    # Programs with collectives run one at a time, so a lone device goes without, and its cores take a round each.
    call = kernel(sharded if mesh.size > 1 else alone)

    def one_round(first: int) -> Round:
        own, jobs = blocks[first : first + mesh.size * each], np.zeros((mesh.size * each, 2), np.int64)
        jobs[: len(own)] = [(block, length(block)) for block in own]
        sums, extras = call(constants, jobs.reshape(mesh.size, each, 2))
        return Round(own, sums, extras)

    # Rounds on several devices hold collectives, which must start in one order everywhere.
    starts = range(0, len(blocks), mesh.size * each)
    return ordered_map(one_round, starts, in_flight) if mesh.size == 1 else map(one_round, starts)
