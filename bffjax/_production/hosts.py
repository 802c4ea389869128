"""What the processes of `jax.distributed` tell each other. All must make the same calls in turn."""

import io

import jax
import numpy as np

from .job import Sums


def _from_all(array: np.ndarray) -> np.ndarray:
    from jax.experimental import multihost_utils

    with jax.enable_x64(True):
        return np.asarray(multihost_utils.process_allgather(array))


def agree(value: int) -> list[int]:
    """Every process's `value`, in process order."""
    if jax.process_count() == 1:
        return [value]
    return _from_all(np.array(value, np.int64)).ravel().tolist()


def gathered(sums: Sums) -> list[Sums]:
    """Every process's `sums`, which may differ in their keys and shapes."""
    if jax.process_count() == 1:
        return [sums]
    packed = io.BytesIO()
    np.savez(packed, **sums)  # type: ignore[arg-type]

    # All must send as many bytes. A power of two spares most rounds a compilation.
    lengths = agree(packed.tell())
    padded = packed.getvalue().ljust(1 << max(lengths).bit_length())
    rows = _from_all(np.frombuffer(padded, np.uint8))
    files = [io.BytesIO(row[:size].tobytes()) for row, size in zip(rows, lengths, strict=True)]
    return [dict(np.load(file)) for file in files]
