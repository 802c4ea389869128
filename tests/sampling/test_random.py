import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from bffjax._sampling.kernel.random import Stream, philox, source, variates

WORDS = np.array([7, 11], np.uint32)


def test_philox_is_the_generator_of_jax(x64):
    zeros = jnp.zeros(64, np.uint32)
    first, second = philox(jnp.asarray(WORDS), (zeros, jnp.arange(64, dtype=np.uint32), zeros, zeros))
    mixed = np.asarray(first ^ second)
    expected = jax.random.bits(jax.random.wrap_key_data(WORDS, impl="philox4x32"), (64,), np.uint32)
    np.testing.assert_array_equal((mixed ^ (mixed >> np.uint64(32))).astype(np.uint32), expected)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_variates_are_independent_normals_and_uniforms(x64, dtype):
    n = 400_000
    normal, uniform = (np.asarray(x, float) for x in variates(source(WORDS, Stream.DRAWS), 0, n, 5, 3, dtype))
    assert min(stats.kstest(row, "norm").pvalue for row in normal) > 1e-3
    assert min(stats.kstest(row, "uniform").pvalue for row in uniform) > 1e-3
    assert np.abs(np.corrcoef(np.vstack([normal, normal**2, uniform])) - np.eye(13)).max() < 4.5 / np.sqrt(n)
    expected = normal.size * 2 * stats.norm.sf(3.5)
    assert abs(np.sum(np.abs(normal) > 3.5) - expected) < 4 * np.sqrt(expected)


def test_variates_depend_on_their_position_only(x64):
    src = source(WORDS, Stream.DRAWS, 3)
    wide, narrow = variates(src, 0, 100, 12, 3, np.float64), variates(src, 40, 60, 5, 1, np.float32)
    np.testing.assert_allclose(narrow[0], wide[0][:5, 40:], atol=2e-5)
    np.testing.assert_allclose(narrow[1], wide[1][:1, 40:], atol=1e-7)
    for other in (source(WORDS, Stream.DRAWS, 4), source(WORDS, Stream.PILOT, 3)):
        assert not np.isclose(variates(other, 0, 100, 12, 3, np.float64)[0], wide[0]).any()
