import jax
import numpy as np
import pytest
from scipy import stats

from bffjax._sampling.kernel.random import Source, Stream, normals, philox, uniforms

WORDS = np.array([7, 11], np.uint32)


def test_philox_is_the_generator_of_jax():
    mixed = np.bitwise_xor.reduce(philox(Source(WORDS, 0), np.arange(64), 0))
    expected = jax.random.bits(jax.random.wrap_key_data(WORDS, impl="philox4x32"), (64,), np.uint32)
    np.testing.assert_array_equal(mixed, expected)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_variates_are_independent_normals_and_uniforms(dtype):
    src, n = Source(WORDS, Stream.DRAWS), 400_000
    normal, uniform = normals(src, np.arange(n), 5, dtype), uniforms(src, np.arange(n), 3, dtype)
    assert min(stats.kstest(row, "norm").pvalue for row in normal) > 1e-3
    assert min(stats.kstest(row, "uniform").pvalue for row in uniform) > 1e-3
    assert np.abs(
        np.corrcoef(np.vstack([normal, normal**2, uniform])) - np.eye(13)
    ).max() < 4.5 / np.sqrt(n)
    expected = normal.size * 2 * stats.norm.sf(3.5)
    assert abs(np.sum(np.abs(normal) > 3.5) - expected) < 4 * np.sqrt(expected)


def test_variates_depend_on_their_position_only():
    src, wide, narrow = Source(WORDS, Stream.DRAWS, 3), np.arange(100), np.arange(40, 100)
    found = normals(src, wide, 12, np.float64)
    np.testing.assert_allclose(normals(src, narrow, 5, np.float32), found[:5, 40:], atol=2e-5)
    np.testing.assert_allclose(
        uniforms(src, narrow, 1, np.float32), uniforms(src, wide, 3, np.float64)[:1, 40:], atol=1e-7
    )
    for other in (src._replace(block=4), src._replace(strip=1), src._replace(stream=Stream.PILOT)):
        assert not np.isclose(normals(other, wide, 12, np.float64), found).any()
