"""Compiling functions, and running them with every core or device busy."""

import functools
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._base.arrays import Array, is_traced, on_any_promotion, varying_as
from .._base.tracing import constant
from .cores import core_count
from .description import Device, current_device, usable_devices

T = TypeVar("T")
U = TypeVar("U")


# Each core has a call of its own, so XLA is not to spread a call over threads as well.
_CPU_OPTIONS = {
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_prefer_vector_width": 512,
}


def compiled(function: Callable[..., T], *static: str) -> Callable[..., T]:
    """`function` compiled in float64, whatever JAX's settings. Its results stay on the device."""

    @functools.cache
    def for_device(device: Device) -> Callable[..., T]:
        # JAX keeps traces by function, so each device gets a function of its own.
        own = functools.wraps(function)(lambda *args, **kwargs: function(*args, **kwargs))
        options = None if device.is_accelerator else _CPU_OPTIONS
        return jax.jit(own, static_argnames=static, compiler_options=options)

    @on_any_promotion
    def call(*args: Any, **kwargs: Any) -> T:
        with jax.enable_x64(True), jax.core.eval_context():
            return jax.block_until_ready(for_device(current_device())(*args, **kwargs))

    return call


def one_at_a_time(function: Callable[..., T]) -> Callable[..., T]:
    """`function`, but on a CPU the members of a vmap take turns. It must not be differentiated.

    Each then stays in the cache, and none waits for the slowest. It also keeps LAPACK calls
    unbatched; see `linalg`.
    """
    if current_device().is_accelerator:
        return function
    return jax.custom_batching.sequential_vmap(function)


def staged(function: Callable[..., T]) -> Callable[..., T]:
    """`function` as one step of a traced program, `one_at_a_time`. It has no derivative.

    It is traced once for each device and shape, and compiled once even where the caller has no jit.
    """

    @functools.cache
    def for_device(device: Device) -> Callable[..., T]:
        in_turns = one_at_a_time(function)
        return jax.jit(functools.wraps(function)(lambda *args: in_turns(*args)))

    return lambda *args: for_device(current_device())(*constant(args))


def stored(function: Callable[..., T], first: Array, *others: Any) -> T:
    """`function(first, *others)`, whose results a CPU is to keep in memory.

    XLA would fuse a chain of cheap steps into each of its readers, and so repeat it many times. It
    cannot fuse across a branch, so the function goes into one that is always taken.
    """
    if current_device().is_accelerator or not is_traced(first):
        return function(first, *others)
    always = (first.ravel()[0].astype(np.int32) | 1) != 0
    shapes = jax.eval_shape(function, first, *others)

    def never(*_: Any) -> T:
        return jax.tree.map(lambda x: varying_as(jnp.zeros(x.shape, x.dtype), [x]), shapes)

    return lax.cond(always, function, never, first, *others)


def map_tasks(function: Callable[[Array], T], count: int, bytes_each: float, most: int = 64) -> T:
    """`lax.map` over range(count), with as many side by side as the device takes. A few more may be
    run too.
    """
    group = current_device().side_by_side(count, bytes_each, most)
    if group == 1:
        return lax.map(function, jnp.arange(count))
    indices = jnp.arange(-(-count // group) * group).reshape(-1, group)
    return jax.tree.map(
        lambda x: x.reshape(indices.size, *x.shape[2:])[:count],
        lax.map(jax.vmap(function), indices),
    )


def ordered_map(
    function: Callable[[T], U], items: Iterable[T], workers: int | None = None
) -> Iterator[U]:
    """`map` on threads. It works only a few items ahead, so memory stays bounded."""
    workers = workers or min(core_count(), 32)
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
    """`map`, with the items dealt in turn to local accelerators, one at a time on each; or to a
    CPU's cores.
    """
    if not current_device().is_accelerator:
        return ordered_map(function, items)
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
