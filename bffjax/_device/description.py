"""How work is shaped for each kind of device. No entry changes a draw; only the speed depends on them."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass

import jax

TILE = 160  # columns whose float64 copy fits the first-level cache of a CPU


@dataclass(frozen=True)
class Device:
    """
    Attributes:
        compiler_options: For XLA, in the kernels that bffjax compiles by itself.
        recomputes: XLA would compute a cheap array again in each of its consumers; see `products.stored`.
        written_out_rows: Products over this many rows or fewer are written out term by term.
        takes_turns: The members of a vmap run one after another; see `execute.one_at_a_time`.
        cache_numbers: How many random numbers a batch of candidates may hold.
        batches_per_block: The least number of batches for a block, which limits the waste in its last one.
        observables_step, observables_call: Draws whose observables are evaluated at once, and in one call.
        statistics_step: Draws that a streamed run reduces at once.
        blocks_per_call: Blocks that a streamed run gives to a device in one call.
        calls_in_flight: How many of those calls overlap; None for one on each core.
        chain_groups: NUTS runs its chains in this many groups, side by side.
    """

    compiler_options: tuple[tuple[str, str | bool | int], ...]
    recomputes: bool
    written_out_rows: int
    takes_turns: bool
    cache_numbers: int
    batches_per_block: int
    observables_step: int
    observables_call: int
    statistics_step: int
    blocks_per_call: int
    calls_in_flight: int | None
    chain_groups: int

    def batch_size(self, size: int, wanted: int) -> int:
        """Candidates of `size` numbers in one step towards `wanted` draws.

        It is an odd multiple of `TILE`, since rows that lie a power of two apart evict each other from a cache.
        """
        fitting = max(self.cache_numbers // size, 512)
        return TILE * (min(fitting, wanted // self.batches_per_block) // TILE | 1)


CPU = Device(
    # XLA splits each small operation over the cores and narrows vectors to 256 bits. Whole blocks on
    # single threads, at full width, are about twice as fast.
    compiler_options=(
        ("xla_disable_hlo_passes", "cpu-parallel-task-assigner"),
        ("xla_cpu_multi_thread_eigen", False),
        ("xla_cpu_prefer_vector_width", 512),
    ),
    recomputes=True,
    written_out_rows=20,
    takes_turns=True,
    cache_numbers=30_000,
    batches_per_block=2,
    observables_step=3 * TILE,
    observables_call=131 * 3 * TILE,  # each call leaves a core idle for about a millisecond
    statistics_step=2 * TILE,
    blocks_per_call=1,
    calls_in_flight=None,
    chain_groups=2,
)

ACCELERATOR = Device(
    compiler_options=(),
    recomputes=False,
    written_out_rows=0,
    takes_turns=False,
    cache_numbers=2**40,
    batches_per_block=1,
    observables_step=2**16,
    observables_call=2**16,
    statistics_step=8192,
    blocks_per_call=8,
    calls_in_flight=2,
    chain_groups=1,
)

_assumed: list[Device] = []


def current_device() -> Device:
    if _assumed:
        return _assumed[-1]
    return CPU if jax.default_backend() == "cpu" else ACCELERATOR


@contextlib.contextmanager
def assuming(device: Device) -> Iterator[None]:
    """Shape work for `device`, in all threads, whatever runs it. So a CPU can test an accelerator's code."""
    _assumed.append(device)
    try:
        yield
    finally:
        _assumed.pop()
