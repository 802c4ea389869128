"""The device at hand. Nothing here changes a draw; only the speed depends on it."""

import contextlib
import functools
from collections.abc import Iterator
from dataclasses import dataclass

import jax

from . import library


@dataclass(frozen=True)
class Device:
    # the bytes that one call may use for work side by side; 0 on a CPU, which takes one task at a
    # time
    memory: int = 0
    native: bool = False  # whether it runs the native kernel

    @property
    def is_accelerator(self) -> bool:
        return self.memory > 0

    @property
    def kernel(self) -> str:
        return "native" if self.native else "jax"

    def side_by_side(self, count: int, bytes_each: float, most: int = 64) -> int:
        """How many of `count` tasks one call takes. All calls take the same number, with as few
        idle as can be.
        """
        calls = -(-count // int(min(max(self.memory // bytes_each, 1), most)))
        return -(-count // max(calls, 1)) or 1


_assumed: list[Device] = []


def accelerator(total_bytes: int = 2**32) -> Device:
    """A call leaves half of the memory to the draws that are kept."""
    return Device(memory=total_bytes // 2)


def usable_devices() -> list[jax.Device]:
    """The one that `jax.default_device` names; or else all of this host."""
    chosen = jax.default_device.value
    return (
        jax.local_devices(backend=chosen) if chosen is None or isinstance(chosen, str) else [chosen]
    )


def devices_in_words() -> str:
    first, *others = usable_devices()
    return (
        f"{len(others) + 1} x {first.device_kind}"
        f" ({' '.join(first.client.platform_version.split())})"
    )


@functools.cache
def _described(device: jax.Device) -> Device:
    limit = (device.memory_stats() or {}).get("bytes_limit")
    return accelerator(limit) if limit else accelerator()


def current_device() -> Device:
    if _assumed:
        return _assumed[-1]
    device = usable_devices()[0]
    return Device(native=library.is_wanted()) if device.platform == "cpu" else _described(device)


@contextlib.contextmanager
def assuming(device: Device) -> Iterator[None]:
    """Shape work for `device`, in all threads, whatever runs it. So a CPU can test an accelerator's
    code.
    """
    _assumed.append(device)
    try:
        yield
    finally:
        _assumed.pop()
