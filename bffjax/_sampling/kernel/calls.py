"""Making a sample's blocks, in as many calls as the device needs, with either kernel and under any
transformation.
"""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..._base.arrays import Array, is_traced, on_host
from ..._base.struct import altered
from ..._device.description import current_device, usable_devices
from ..._device.execute import compiled, on_each_device, resident
from ..envelope.cover import Product, Proposal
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
from .mapping import bytes_for_draw
from .program import Program
from .random import Source, Stream

T = TypeVar("T")
Progress = Callable[[int, int], None]

_PILOT, _MOST_EFFORT = 2**17, 8.0
_UNKNOWN_EFFORT = (
    0.6  # where the acceptance is not known, a few narrower passes waste less than one wide one
)


class Drawn(NamedTuple):
    latent: Array  # (dimension, draws); in a call, more columns may follow, which hold anything
    found: Any  # what the function gave
    tally: Tally


def _draw(
    function: Function | None,
    product: Product,
    blocks: Blocks,
    floor: Array,
    width: int,
    effort: float,
    keep: bool,
) -> Drawn:
    collect = functools.partial(strips.collect, product, blocks, floor, width, effort)
    if current_device().native:
        latent, tallies = lax.platform_dependent(
            cpu=lambda: native.collect(product, blocks, floor, width), default=collect
        )
    else:
        latent, tallies = collect()
    return Drawn(
        latent if keep else None, function and function(batch_of(blocks, latent)), tally_of(tallies)
    )


def _pilot(proposal: Proposal, key: Array) -> Array:
    p = propose(proposal, Source(key, Stream.PILOT), jnp.arange(_PILOT)).p
    return jnp.stack([p.mean(), p.var()])


def _join(parts: list[Array], rows: int, n: int) -> Array:
    return jnp.concatenate(parts, axis=1)[:rows, :n]


draw, pilot, join = (
    compiled(_draw, "width", "effort", "keep"),
    compiled(_pilot),
    compiled(_join, "rows", "n"),
)


def _effort(product: Product, key: Array) -> float:
    """Candidates for each draw, so that one pass nearly always fills a strip. Nearby values share a
    compilation.
    """
    mean, variance = min(np.asarray(pilot(each, key)).tolist() for each in product.factors)
    if not mean > 1 / _MOST_EFFORT:
        return _MOST_EFFORT
    effort = (1 + 5.3 * math.sqrt(variance / mean**2 / _PILOT + max(1 - mean, 0) / STRIP)) / mean
    return 2 ** (math.ceil(32 * math.log2(effort)) / 32) / min(len(product.factors), 2)


class Drawer:
    """It makes the blocks of a sample of n draws, and applies a function to them. Traced, `usable`
    can call it off.
    """

    def __init__(
        self,
        product: Product,
        key: Array,
        stream: Stream,
        n: int,
        function: Function | None = None,
        usable: Array = True,
    ) -> None:
        self.product, self.key, self.stream, self.n = product, key, stream, n
        self.function, self.usable = function, usable
        self.floor, self.traced = (
            lowest_acceptance(n, product.dimension),
            is_traced(product, key, function),
        )
        device, self.program = current_device(), None
        self.effort = (
            _effort(product, key) if device.is_accelerator and not self.traced else _UNKNOWN_EFFORT
        )
        if device.native and not (self.traced and function):
            self.blocks_in_call, self.width = block_count(n), n
            self.program = (
                None
                if self.traced
                else Program(function or (lambda _: {}), product.dimension, 0, stream)
            )
            return
        # Concrete samples of nearby sizes share a compilation.
        length = min(n if self.traced else 2 ** math.ceil(math.log2(max(n, 1024))), BLOCK)
        candidates = (
            sum(each.size for each in product.factors)
            * product.dtype.itemsize
            * (2 + 4 * self.effort)
        )
        share = -(-block_count(n) // (1 if self.traced else len(usable_devices())))
        self.blocks_in_call = device.side_by_side(
            share, length * (candidates + bytes_for_draw(function))
        )
        self.width = self.blocks_in_call * length

    def blocks(self, indices: Array) -> Blocks:
        """For one call. In JAX all have one shape, which empty blocks fill up."""
        if isinstance(indices, range):
            idle = 0 if self.program else self.blocks_in_call - len(indices)
            indices = np.array([*indices, *[block_count(self.n)] * idle], np.int64)
        return Blocks(
            self.key,
            np.int64(self.stream),
            indices,
            block_length(self.n, indices).sum() * self.usable,
        )

    def draw(self, blocks: Blocks, keep: bool = True, watch: native.Watch | None = None) -> Drawn:
        product = self.product
        if self.program:
            latent = native.empty_rows(product.dimension, blocks.count * keep, product.dtype)
            found, tallies = native.execute(
                self.program, blocks, latent, None, product, self.floor, watch
            )
            return Drawn(latent, found if self.function else None, tally_of(tallies))
        call = _draw if self.traced else draw
        drawn = call(
            self.function,
            product,
            blocks,
            self.floor,
            width=self.width,
            effort=self.effort,
            keep=keep,
        )
        return drawn if self.traced else drawn._replace(tally=on_host(drawn.tally))

    def each(self, task: Callable[[Any], T], calls: Iterable[Any]) -> Iterator[T]:
        """`map`, on every device. The native kernel uses every core by itself."""
        return map(task, calls) if self.program else on_each_device(task, calls)

    def all(
        self,
        then: Callable[[Blocks, Drawn], Drawn] = lambda _, x: x,
        progress: Progress | None = None,
    ) -> Drawn:
        """The whole sample, for a function that gives rows. Concrete, it raises where the
        acceptance is hopeless.
        """
        report, size = progress or (lambda done, total: None), self.blocks_in_call
        dimension, (first_factor, *others) = self.product.dimension, self.product.factors
        if not (
            self.traced or self.program or self.function or others
        ):  # padded, nearby orders share a compilation
            self.product = altered(self.product, dimensions=(first_factor.size,))

        def task(indices: Array) -> Drawn:
            drawn = self.draw(
                blocks := self.blocks(indices), watch=lambda done: report(done, self.n)
            )
            if not self.traced:
                drawn.tally.require_complete()
            return then(blocks, drawn)

        if self.traced:
            *rows, tallies = lax.map(
                task, jnp.arange(-(-block_count(self.n) // size) * size).reshape(-1, size)
            )
            latent, found = jax.tree.map(
                lambda x: x.swapaxes(0, 1).reshape(x.shape[1], -1)[:, : self.n], rows
            )
            tally = jax.tree.map(jnp.sum, tallies)
            return Drawn(
                latent, found, tally._replace(missing=jnp.where(self.usable, tally.missing, self.n))
            )
        parts, whole = [], range(block_count(self.n))
        for drawn in self.each(task, (whole[first : first + size] for first in whole[::size])):
            parts.append(drawn)
            report(min(len(parts) * size * BLOCK, self.n), self.n)
        latent, found, tallies = zip(*parts, strict=True)
        found = on_host(self._joined(found, len(found[0]))) if self.function else None
        return Drawn(self._joined(latent, dimension), found, Tally(*np.sum(tallies, axis=0)))

    def _joined(self, parts: Any, rows: int) -> Array:
        if current_device().is_accelerator:
            return join(resident(list(parts), usable_devices()[0]), rows=rows, n=self.n)
        return parts[0] if self.program else np.concatenate(on_host(parts), axis=1)[:rows, : self.n]
