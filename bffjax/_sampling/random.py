"""Counter-based random numbers: Philox4x32-10 (Salmon et al., SC11) and the Box-Muller transform.

Each variate is a pure function of (key, stream, block, row, position). So draws do not depend on
batch size, padding, device or restart, and the float32 and float64 modes see the same numbers up to
rounding. `jax.random.normal` offers neither, is three times slower on a CPU, and in float32 stops at
5.4 standard deviations where this reaches 6.6.
"""

import enum
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._base.arrays import Array, is_traced
from .._base.errors import InputError


class Stream(enum.IntEnum):
    """Uses of one key that must not share random numbers. Counters of `jax.random` have 0 here."""

    DRAWS = 1
    PRIOR = 2
    EXTERNAL = 3
    PILOT = 4
    GRADIENT = 5
    RESAMPLED = 6


class Source(NamedTuple):
    """An endless table of random numbers."""

    key: Array
    stream: Array
    block: Array


def source(key: Array, stream: Stream, block: Any = 0) -> Source:
    return Source(key, np.uint32(stream), block.astype(np.uint32) if is_traced(block) else np.uint32(block))


def key_words(key: Any) -> Array:
    """The two 32-bit words of a new-style or old-style JAX key."""
    typed = hasattr(key, "dtype") and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
    if typed and key.shape == ():
        words = jax.random.key_data(key)
        words = words if words.shape == (2,) else jax.random.bits(key, (2,), np.uint32)
    elif getattr(key, "shape", None) == (2,) and key.dtype == np.uint32:
        words = key
    else:
        raise InputError("The first argument must be one JAX random key, such as jax.random.key(0).")
    return words if is_traced(words) else np.asarray(words)


def philox(key: Array, counter: tuple[Array, ...]) -> tuple[Array, ...]:
    """Four random words for each counter of four words."""
    m0, m1 = np.uint32(0xD2511F53), np.uint32(0xCD9E8D57)
    x0, x1, x2, x3 = counter
    k0, k1 = key[0], key[1]
    for index in range(10):
        w0, w1 = np.uint32(index * 0x9E3779B9 % 2**32), np.uint32(index * 0xBB67AE85 % 2**32)
        x0, x1, x2, x3 = (
            lax.mulhi(m1, x2) ^ x1 ^ (k0 + w0),
            m1 * x2,
            lax.mulhi(m0, x0) ^ x3 ^ (k1 + w1),
            m0 * x0,
        )
    return x0, x1, x2, x3


def _words(src: Source, first_row: int, start: Any, shape: tuple[int, int]) -> tuple[Array, ...]:
    row = lax.broadcasted_iota(np.uint32, shape, 0) + np.uint32(first_row)
    position = lax.broadcasted_iota(np.uint32, shape, 1) + jnp.asarray(start).astype(np.uint32)
    return philox(src.key, (position, row, jnp.full(shape, src.block), jnp.full(shape, src.stream)))


def _fraction(high: Array, low: Array, dtype: Any) -> Array:
    """The signed word `high` over 2^31, refined by `low` where `dtype` can hold it."""
    whole = lax.bitcast_convert_type(high, np.int32).astype(dtype)
    part = 0.5 if dtype == np.float32 else (low.astype(dtype) + 0.5) * 2.0**-32
    return (whole + part) * 2.0**-31


def _exponential(words: tuple[Array, ...], dtype: Any) -> Array:
    return -jnp.log(jnp.abs(_fraction(words[0], words[2], dtype)))


def exponentials(src: Source, start: Any, shape: tuple[int, int], dtype: Any) -> Array:
    """Standard exponential variates, independent of `normals`, for positions from `start` on."""
    return _exponential(_words(src, 2**31, start, shape), dtype)


def normals(src: Source, start: Any, shape: tuple[int, int], dtype: Any) -> Array:
    """Standard normal variates of `shape` (rows, positions), for positions from `start` on."""
    words = _words(src, 0, start, shape)
    x = _fraction(words[1], words[3], dtype)
    # sqrt(2) sin(pi x / 2) by its series, to the last bit: XLA's own sine is not vectorised.
    series: Any = 0.0
    for k in reversed(range(7 if dtype == np.float32 else 11)):
        term = (-1) ** k * math.sqrt(2) * (math.pi / 2) ** (2 * k + 1) / math.factorial(2 * k + 1)
        series = series * (x * x) + term
    return jnp.sqrt(_exponential(words, dtype)) * (series * x)
