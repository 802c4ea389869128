"""A concrete sample on accelerators: calls of many blocks, dealt to the devices, whose draws stay there."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import Array
from .._device.description import current_device, usable_devices
from .._device.execute import kernel, on_each_device, resident
from .blocks import BLOCK, block_count
from .envelope import Product, Proposal
from .kernel import propose
from .random import Source, Stream, source
from .slots import UNKNOWN_EFFORT

_PILOT, _MOST_EFFORT = 2**17, 8.0


class Calls(NamedTuple):
    """The shape of the calls that make a sample."""

    blocks: int  # in each
    length: int  # of a block
    effort: float  # candidates in a pass, for each draw


def bytes_for_block(proposal: Proposal | Product, length: int, effort: float = UNKNOWN_EFFORT) -> float:
    """Roughly, at the peak: the draws, and a few arrays as large as the candidates."""
    return length * proposal.size * proposal.dtype.itemsize * (2 + 4 * effort)


def _pilot(proposal: Proposal, src: Source) -> tuple[Array, Array]:
    p = propose(proposal, src, 0, _PILOT).p
    return p.mean(), p.var()


pilot = kernel(_pilot)


def effort_for(proposal: Proposal | Product, key: Array, length: int = BLOCK) -> float:
    """Candidates for each draw, so that one pass nearly always fills a block. Nearby values share a compilation."""
    if isinstance(proposal, Product):
        return max(effort_for(part, key, length) for part in proposal.factors)
    mean, variance = map(float, pilot(proposal, source(key, Stream.PILOT)))
    if not mean > 1 / _MOST_EFFORT:
        return _MOST_EFFORT
    effort = (1 + 4.5 * math.sqrt(variance / mean**2 / _PILOT + max(1 - mean, 0) / length)) / mean
    return 2 ** (math.ceil(16 * math.log2(effort)) / 16)


def calls_for(proposal: Proposal | Product, key: Array, n: int, least: int = 1, more_bytes: int = 0) -> Calls:
    """For blocks that hold at least `least` draws, each of which needs `more_bytes` after it is made."""
    length = min(2 ** math.ceil(math.log2(max(n, least, 1024))), BLOCK)
    effort, share = effort_for(proposal, key, length), -(-block_count(n) // len(usable_devices()))
    blocks = current_device().side_by_side(share, bytes_for_block(proposal, length, effort) + length * more_bytes)
    return Calls(blocks, length, effort)


def in_calls(call: Callable[[np.ndarray], tuple[Array, Any]], calls: Calls, n: int) -> Iterator[tuple[int, Array, Any]]:
    """`call(indices of blocks)` gives their draws and anything else. Each comes with the draws that are then done."""
    firsts = range(0, block_count(n), calls.blocks)
    for first, (draws, rest) in zip(
        firsts, on_each_device(lambda i: call(i + np.arange(calls.blocks)), firsts), strict=True
    ):
        yield min((first + calls.blocks) * BLOCK, n), draws, rest


def _join(parts: list[Array], n: int) -> tuple[Array]:
    return (jnp.concatenate(parts, axis=1)[:, :n],)


join = kernel(_join, "n", keep=True)


def joined(parts: list[Array], n: int) -> jax.Array:
    """(size, n), on the first device, from the draws of each call, in columns."""
    return join(resident(parts, usable_devices()[0]), n=n)[0]
