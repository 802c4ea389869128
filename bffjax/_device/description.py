"""How work is shaped for each kind of device. No entry changes a draw; only the speed depends on them."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import jax

TILE = 160  # columns whose float64 copy fits the first-level cache of a CPU


def batch_size(size: int, wanted: int) -> int:
    """Candidates of `size` numbers that are tried together on the way to `wanted` draws, on any device.

    They fit a CPU's cache. It is an odd multiple of `TILE`, since rows a power of two apart evict each other there.
    """
    return TILE * (min(max(30_000 // size, 512), wanted // 2) // TILE | 1)


@dataclass(frozen=True)
class Device:
    """
    Attributes:
        memory: The bytes that one call may use for work side by side. It is 0 on a CPU, which takes one block at a time
            on each core, and keeps draws in NumPy arrays.
        compiler_options: For XLA, in the kernels that bffjax compiles by itself.
        recomputes: XLA would compute a cheap array again in each of its consumers; see `products.stored`.
        written_out_rows: Products over this many rows or fewer are written out term by term.
        observables_step, statistics_step: Draws of a block that are evaluated at once, and that a run reduces at once.
        chain_groups: NUTS runs its chains in this many groups, side by side.
    """

    memory: int
    compiler_options: tuple[tuple[str, str | bool | int], ...]
    recomputes: bool
    written_out_rows: int
    observables_step: int
    statistics_step: int
    chain_groups: int

    @property
    def is_wide(self) -> bool:
        return self.memory > 0

    def side_by_side(self, count: int, bytes_each: float, most: int = 64) -> int:
        """How many of `count` tasks one call takes. All calls take the same number, with as few idle as can be."""
        calls = -(-count // int(min(max(self.memory // bytes_each, 1), most)))
        return -(-count // max(calls, 1)) or 1


CPU = Device(
    memory=0,
    # XLA splits each small operation over the cores and narrows vectors to 256 bits. Whole blocks on
    # single threads, at full width, are about twice as fast.
    compiler_options=(
        ("xla_disable_hlo_passes", "cpu-parallel-task-assigner"),
        ("xla_cpu_multi_thread_eigen", False),
        ("xla_cpu_prefer_vector_width", 512),
    ),
    recomputes=True,
    written_out_rows=20,
    observables_step=3 * TILE,
    statistics_step=2 * TILE,
    chain_groups=2,
)

ACCELERATOR = Device(
    memory=2**31,  # where the device does not say what it has
    compiler_options=(),
    recomputes=False,
    written_out_rows=0,
    observables_step=2**16,
    statistics_step=2**16,
    chain_groups=1,
)

_assumed: list[Device] = []


def accelerator(total_bytes: int) -> Device:
    """A call leaves half of the memory to the draws that are kept."""
    return replace(ACCELERATOR, memory=total_bytes // 2)


def usable_devices(of_all_hosts: bool = False) -> list[jax.Device]:
    """The one that `jax.default_device` names; or else all."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return jax.devices(chosen) if of_all_hosts else jax.local_devices(backend=chosen)
    return jax.devices(chosen.platform) if of_all_hosts and jax.process_count() > 1 else [chosen]


def devices_in_words() -> str:
    first, *others = usable_devices()
    return f"{len(others) + 1} x {first.device_kind} ({' '.join(first.client.platform_version.split())})"


@functools.cache
def _described(device: jax.Device) -> Device:
    if device.platform == "cpu":
        return CPU
    limit = (device.memory_stats() or {}).get("bytes_limit")
    return accelerator(limit) if limit else ACCELERATOR


def current_device() -> Device:
    return _assumed[-1] if _assumed else _described(usable_devices()[0])


@contextlib.contextmanager
def assuming(device: Device) -> Iterator[None]:
    """Shape work for `device`, in all threads, whatever runs it. So a CPU can test an accelerator's code."""
    _assumed.append(device)
    try:
        yield
    finally:
        _assumed.pop()
