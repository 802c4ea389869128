"""Making a sample's blocks, in as many calls as the device needs, with either kernel."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar, cast
from weakref import WeakKeyDictionary

import jax.numpy as jnp
import numpy as np

from ..._base.arrays import Array, Scalar, is_traced, on_host
from ..._base.struct import Struct, altered
from ..._device.description import current_device, usable_devices
from ..._device.execute import compiled, on_each_device, resident
from ..._device.native import Watch
from ..envelope.proposal import Product, Proposal
from . import native, strips
from .batch import Function, batch_of
from .blocks import (
    BLOCK,
    STRIP,
    Blocks,
    Tally,
    block_count,
    block_length,
    lowest_acceptance,
    tally_of,
)
from .candidates import propose
from .mapping import bytes_for_draw, in_jax
from .program import Program, program_for
from .random import Key, Source, Stream

T = TypeVar("T")
Progress = Callable[[int, int], None]

_PILOT = 2**17
_MOST_EFFORT = 8.0
_BRIEF_ACCEPTANCE = 0.01
# Where the acceptance is not known, a few narrower passes waste less than one wide one.
UNKNOWN_EFFORT = 0.6


class Drawn(NamedTuple):
    # (dimension, draws), or None if they are not kept. In a call, more columns may follow, which
    # hold anything.
    latent: Any
    output: Any  # what the function gave
    tally: Tally


def draw_in_jax(
    function: Function | None,
    product: Product,
    blocks: Blocks,
    floor: Scalar,
    width: int,
    effort: float,
    keep: bool,
) -> Drawn:
    latent, tallies = strips.collect(product, blocks, floor, width, effort)
    output = function(batch_of(blocks, latent)) if function else None
    return Drawn(latent if keep else None, output, tally_of(tallies))


_programs: WeakKeyDictionary[Struct, dict[Stream, Program | None]] = WeakKeyDictionary()


def program_of(function: Function | None, product: Product, stream: Stream) -> Program | None:
    """None for a function that the native kernel cannot run.

    Recording takes milliseconds, and a mixture draws from the same functions again and again.
    """
    is_kept = isinstance(function, Struct) and not is_traced(function)
    known = _programs.setdefault(cast(Struct, function), {}) if is_kept else {}
    if stream not in known:
        known[stream] = program_for(function, product.dimension, 0, stream) if function else None
    return known[stream]


def draws_alone(product: Product, stream: Stream) -> Program:
    return Program(lambda _: {}, product.dimension, 0, stream)


def blocks_in_call(
    product: Product, function: Function | None, effort: float, blocks: int, length: int
) -> int:
    """How many of so many blocks, of `length` draws each, the JAX kernel makes side by side."""
    entries = sum(each.size for each in product.factors)
    of_candidates = entries * product.dtype.itemsize * (2 + 4 * effort)
    bytes_each = length * (of_candidates + bytes_for_draw(function))
    return current_device().side_by_side(blocks, bytes_each)


def _pilot(proposal: Proposal, key: Key) -> Array:
    p = propose(proposal, Source(key, Stream.PILOT), jnp.arange(_PILOT)).p
    return jnp.stack([p.mean(), p.var()])


def _join(parts: list[Array], rows: int, n: int) -> Array:
    return jnp.concatenate(parts, axis=1)[:rows, :n]


draw = compiled(draw_in_jax, "width", "effort", "keep")
pilot = compiled(_pilot)
join = compiled(_join, "rows", "n")


def _effort(product: Product, key: Key) -> float:
    """Candidates for each draw, so that one pass nearly always fills a strip."""
    mean, variance = min(np.asarray(pilot(each, key)).tolist() for each in product.factors)
    if not mean > 1 / _MOST_EFFORT:
        return _MOST_EFFORT

    # The margin covers the error of the pilot's acceptance, and the scatter of a strip's.
    relative_error = math.sqrt(variance / mean**2 / _PILOT + max(1 - mean, 0) / STRIP)
    effort = (1 + 5.3 * relative_error) / mean
    rounded = 2 ** (math.ceil(32 * math.log2(effort)) / 32)  # so that a compilation is shared
    return rounded / min(len(product.factors), 2)


class BlockSampler:
    """It makes the blocks of a concrete sample of n draws, and applies a function to them."""

    def __init__(
        self, product: Product, key: Key, stream: Stream, n: int, function: Function | None = None
    ) -> None:
        self.product = product
        self.key = key
        self.stream = stream
        self.n = n
        self.function = function
        self.floor = lowest_acceptance(n, product.dimension)
        device = current_device()
        self.program = None
        if device.native:
            recorded = program_of(function, product, stream)
            self.for_jax = None if recorded else function
            self.program = recorded or draws_alone(product, stream)
            self.blocks_in_call = block_count(n)
            return
        self.effort = _effort(product, key) if device.is_accelerator else UNKNOWN_EFFORT
        # Samples of nearby sizes share a compilation.
        length = min(2 ** math.ceil(math.log2(max(n, 1024))), BLOCK)
        for_each_device = -(-block_count(n) // len(usable_devices()))
        self.blocks_in_call = blocks_in_call(
            product, function, self.effort, for_each_device, length
        )
        self.width = self.blocks_in_call * length

    def blocks(self, wanted: range) -> Blocks:
        """For one call. In JAX all have one shape, which empty blocks fill up."""
        idle = 0 if self.program else self.blocks_in_call - len(wanted)
        beyond_last = block_count(self.n)
        indices = np.pad(np.array(wanted, np.int64), (0, idle), constant_values=beyond_last)
        count = block_length(self.n, indices).sum()
        return Blocks(self.key, np.int64(self.stream), indices, count)

    def draw(self, blocks: Blocks, keep: bool = True, watch: Watch | None = None) -> Drawn:
        if self.program:
            return self._natively(self.program, blocks, keep, watch or native.ignore_progress)
        shape = {"width": self.width, "effort": self.effort, "keep": keep}
        drawn = draw(self.function, self.product, blocks, self.floor, **shape)
        return drawn._replace(tally=on_host(drawn.tally))

    def _natively(self, program: Program, blocks: Blocks, keep: bool, watch: Watch) -> Drawn:
        keep = keep or self.for_jax is not None

        def attempt(floor: float, watch: Watch | None) -> Drawn:
            results = native.draw(program, blocks, self.product, floor, blocks.count, keep, watch)
            output = results.output if self.function else None
            return Drawn(results.latent, output, tally_of(results.tallies))

        # Watching takes a thread. A small sample goes without, until it proves to be slow.
        drawn = attempt(_BRIEF_ACCEPTANCE, None) if blocks.count <= native.BRIEF else None
        if drawn is None or drawn.tally.missing:
            drawn = attempt(self.floor, watch)
        if self.for_jax and blocks.count and not drawn.tally.missing:
            return drawn._replace(output=in_jax(self.for_jax, blocks, drawn.latent))
        return drawn

    def each(self, task: Callable[[Any], T], calls: Iterable[Any]) -> Iterator[T]:
        """`map`, on every device. The native kernel uses every core by itself."""
        return map(task, calls) if self.program else on_each_device(task, calls)

    def all(
        self,
        then: Callable[[Blocks, Drawn], Drawn] = lambda _, x: x,
        progress: Progress | None = None,
    ) -> Drawn:
        """The whole sample, for a function that gives rows. It raises if the acceptance is
        hopeless.
        """
        report = progress or (lambda done, total: None)
        dimension = self.product.dimension
        if not (self.program or self.function) and len(self.product.factors) == 1:
            # With their padding, nearby orders share a compilation.
            self.product = altered(self.product, dimensions=(self.product.factors[0].size,))

        def task(wanted: range) -> Drawn:
            blocks = self.blocks(wanted)
            drawn = self.draw(blocks, watch=lambda done: report(done, self.n))
            drawn.tally.require_complete()
            return then(blocks, drawn)

        whole = range(block_count(self.n))
        size = self.blocks_in_call
        parts = []
        for drawn in self.each(task, (whole[first : first + size] for first in whole[::size])):
            parts.append(drawn)
            report(min(len(parts) * size * BLOCK, self.n), self.n)
        latent, output, tallies = zip(*parts, strict=True)
        output = on_host(self._joined(output, len(output[0]))) if self.function else None
        return Drawn(self._joined(latent, dimension), output, Tally(*np.sum(tallies, axis=0)))

    def _joined(self, parts: Any, rows: int) -> Array:
        if current_device().is_accelerator:
            return join(resident(list(parts), usable_devices()[0]), rows=rows, n=self.n)
        if self.program:  # which makes all blocks in one call
            return parts[0]
        return np.concatenate(on_host(parts), axis=1)[:rows, : self.n]
