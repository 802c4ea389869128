"""Running compiled kernels on blocks of work, with every core busy."""

import functools
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._base.arrays import Array, on_any_promotion
from .description import Device, current_device, usable_devices

T = TypeVar("T")
U = TypeVar("U")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def kernel(
    function: Callable[..., Any], *static: str, reuse: str | None = None, keep: bool = False
) -> Callable[..., Any]:
    """`function` compiled in float64 mode, from NumPy arguments to NumPy results.

    With `keep`, the first result stays a JAX array. So it does with `reuse`, the argument whose memory it takes.
    """

    @functools.cache
    def compiled(device: Device) -> Callable[..., Any]:
        # JAX keeps traces by function, so each device gets a function of its own.
        own = functools.wraps(function)(lambda *args, **kwargs: function(*args, **kwargs))
        options = dict(device.compiler_options) or None
        return jax.jit(own, static_argnames=static, donate_argnames=reuse, compiler_options=options)

    @on_any_promotion
    def call(*args: Any, **kwargs: Any) -> Any:
        with jax.enable_x64(True), jax.core.eval_context():
            result = compiled(current_device())(*args, **kwargs)
            return (
                (result[0], *jax.tree.map(np.asarray, result[1:]))
                if reuse or keep
                else jax.tree.map(np.asarray, result)
            )

    return call


def one_at_a_time(function: Callable[..., T]) -> Callable[..., T]:
    """`function`, but on a CPU the members of a vmap take turns. It must not be differentiated.

    Each then stays in the cache, and none waits for the slowest. It also keeps LAPACK calls unbatched; see `linalg`.
    """
    return function if current_device().is_wide else jax.custom_batching.sequential_vmap(function)


def map_tasks(function: Callable[[Array], T], count: int, bytes_each: float, most: int = 64) -> T:
    """`lax.map` over range(count), with as many side by side as the device takes. A few more may be run too."""
    group = current_device().side_by_side(count, bytes_each, most)
    if group == 1:
        return lax.map(function, jnp.arange(count))
    indices = jnp.arange(-(-count // group) * group).reshape(-1, group)
    return jax.tree.map(lambda x: x.reshape(indices.size, *x.shape[2:])[:count], lax.map(jax.vmap(function), indices))


def in_steps(step: Callable[[Array, T], T], state: T, count: Array, width: int, most: int) -> T:
    """`step(index, state)` for each `width` of `count` items. A lone step needs no loop, for which a GPU waits."""
    return step(0, state) if width >= most else lax.fori_loop(0, -(-count // width), step, state)


def ordered_map(function: Callable[[T], U], items: Iterable[T], workers: int | None = None) -> Iterator[U]:
    """`map` on threads. It works only a few items ahead, so memory stays bounded.

    There is one thread more than cores, which fills the gaps while another starts a kernel or wakes from one.
    """
    workers = workers or min(core_count() + 1, 32)
    pool = ThreadPoolExecutor(workers)
    pending: deque[Future[U]] = deque()
    chosen = jax.default_device.value  # which a new thread would not know

    def on_that_device(item: T) -> U:
        with jax.default_device(chosen):
            return function(item)

    try:
        for item in items:
            pending.append(pool.submit(on_that_device, item))
            if len(pending) > 2 * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def on_each_device(function: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
    """`map`, with the items dealt in turn to the local devices. Each runs one at a time, for its memory's sake."""
    devices = usable_devices()
    busy = [threading.Lock() for _ in devices]

    def placed(numbered: tuple[int, T]) -> U:
        index = numbered[0] % len(devices)
        with busy[index], jax.default_device(devices[index]):
            return function(numbered[1])

    return ordered_map(placed, enumerate(items), 2 * len(devices))


def resident(tree: T, device: jax.Device | None = None) -> T:
    """`tree` on the device, in full precision, so that many kernel calls need not copy it again."""
    with jax.enable_x64(True), jax.core.eval_context():
        return jax.device_put(tree, device)


def some_rows(array: Array, index: Array, width: int) -> Array:
    """The `width` rows of a step of `in_steps`."""
    return array if width == len(array) else lax.dynamic_slice_in_dim(array, index * width, width)
