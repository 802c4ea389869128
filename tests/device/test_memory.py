"""Large arrays take the pages of earlier ones, and never those of one that can still be read."""

import gc
import mmap

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bffjax._device import memory

ROWS = memory.SMALLEST // 16
HOLDERS = {
    "the array": lambda x: x,
    "a view of a view": lambda x: x.T[1:][:, ::3],
    "another type": lambda x: x.view(np.int32),
    "a memoryview": memoryview,
    "a broadcast": lambda x: np.broadcast_to(x[0], (3, 4)),
    "DLPack": np.from_dlpack,
    "JAX": lambda x: jax.block_until_ready(jax.device_put(x, may_alias=True)),
}


def filled(value, rows=ROWS):
    array = memory.empty((rows, 4), np.float32)
    array[:] = value
    return array


@pytest.mark.parametrize("holder", HOLDERS)
def test_what_is_still_held_is_not_written_over(holder):
    held = HOLDERS[holder](filled(1))
    before = np.array(held)
    gc.collect()
    later = [filled(2) for _ in range(5)]
    np.testing.assert_array_equal(np.asarray(held), before)
    assert len({each.ctypes.data for each in later}) == 5


@given(st.lists(st.tuples(st.sampled_from([0.5, 1, 1.1, 2]), st.integers(0, 3)), max_size=12))
def test_arrays_that_come_and_go_keep_their_values(steps):
    held = {}
    for value, (size, place) in enumerate(steps):
        held[place] = value, filled(value, int(size * ROWS))
        assert held[place][1].ctypes.data % 64 == 0
    assert all((array == value).all() for value, array in held.values())


@pytest.mark.skipif(not hasattr(mmap, "MADV_FREE"), reason="this system cannot take pages back")
def test_freed_pages_are_used_again_and_go_when_others_are_needed():
    gc.collect()
    memory._unused.clear()
    first = filled(1, 7 * ROWS)
    address = first.ctypes.data
    del first
    assert [len(pages) for pages in memory._unused] == [7 * memory.SMALLEST]
    assert filled(2, 6 * ROWS).ctypes.data == address
    other = filled(3, 3 * ROWS)
    assert (len(memory._unused), other[-1, -1]) == (0, 3)
