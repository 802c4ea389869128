"""What the processes that `jax.distributed` joins tell each other. All must make the same calls, in
one order.
"""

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
    return (
        [value]
        if jax.process_count() == 1
        else _from_all(np.array(value, np.int64)).ravel().tolist()
    )


def gathered(sums: Sums) -> list[Sums]:
    """Every process's `sums`, which may differ in their keys and shapes."""
    if jax.process_count() == 1:
        return [sums]
    np.savez(packed := io.BytesIO(), **sums)  # type: ignore[arg-type]
    lengths = agree(packed.tell())
    padded = np.frombuffer(packed.getvalue().ljust(1 << max(lengths).bit_length()), np.uint8)
    return [
        dict(np.load(io.BytesIO(row[:size].tobytes())))
        for row, size in zip(_from_all(padded), lengths, strict=True)
    ]
