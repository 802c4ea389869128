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
from jax.typing import DTypeLike

from .._base.arrays import Array, is_traced, owned
from .._base.errors import InputError
from .._device.products import stored


class Stream(enum.IntEnum):
    """Uses of one key that must not share random numbers. Counters of `jax.random` have 0 here."""

    DRAWS = 1
    PRIOR = 2
    EXTERNAL = 3
    PILOT = 4
    GRADIENT = 5
    RESAMPLED = 6
    EXTRAS = 16  # added to the stream of the draws that they go with
    FACTOR = 32  # added once more for each further factor of a problem


class Source(NamedTuple):
    """An endless table of random numbers."""

    key: Array
    stream: Array
    block: Array


def source(key: Array, stream: Stream, block: Array = 0) -> Source:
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
    return owned(words)


def philox(key: Array, counter: tuple[Array, ...]) -> tuple[Array, Array]:
    """Four random words for each counter of four words, packed as (x1 << 32 | x0, x3 << 32 | x2)."""
    low, half = np.uint64(2**32 - 1), np.uint64(32)
    k0, k1, x0, x1, x2, x3 = (word.astype(np.uint64) for word in (key[0], key[1], *counter))
    # The upper halves hold leftovers, which every use masks away.
    for index in range(10):
        p0, p1 = (x0 & low) * np.uint64(0xD2511F53), (x2 & low) * np.uint64(0xCD9E8D57)
        w0, w1 = k0 + np.uint64(index * 0x9E3779B9), k1 + np.uint64(index * 0xBB67AE85)
        x0, x1, x2, x3 = (p1 >> half) ^ x1 ^ w0, p1, (p0 >> half) ^ x3 ^ w1, p0
    # Hidden from the compiler, which would fold them into the last products, and make those wide and slow.
    low, half = lax.optimization_barrier((jnp.asarray(low), jnp.asarray(half)))
    return (x0 & low) | (x1 << half), (x2 & low) | (x3 << half)


def _signed_uniforms(bits: tuple[Array, ...], dtype: DTypeLike) -> tuple[Array, Array]:
    """Two variates on [-1, 1] and never 0: from the lower words, and from the upper ones."""

    def from_words(words: list[Array]) -> Array:
        rest = 0.5 if len(words) == 1 else (words[1].astype(dtype) + 0.5) * 2.0**-32
        return (lax.bitcast_convert_type(words[0], np.int32).astype(dtype) + rest) * 2.0**-31

    lower, upper = ([(part >> np.uint64(shift)).astype(np.uint32) for part in bits] for shift in (0, 32))
    return from_words(lower), from_words(upper)


def _box_muller(size: Array, angle: Array) -> Array:
    # The cosine and sine of pi * angle are both sin(pi x / 2), summed to the last bit: XLA's sine is slow.
    x = 2 * jnp.abs(1 - jnp.abs(angle[:, None] - np.array([[0], [0.5]], angle.dtype))) - 1
    series: Any = 0.0
    for k in reversed(range(7 if angle.dtype == np.float32 else 11)):
        series = series * (x * x) + (-1) ** k * (math.pi / 2) ** (2 * k + 1) / math.factorial(2 * k + 1)
    return jnp.sqrt(-2 * jnp.log(jnp.abs(size)))[:, None] * (series * x)


def variates(src: Source, start: Array, count: int, normal: int, uniform: int, dtype: DTypeLike) -> tuple[Array, Array]:
    """(normal, count) standard normals and (uniform, count) variates on (0, 1], at positions from `start` on.

    `start` and the parts of `src` may have a last axis of `count`, to give each column its own.
    """
    pairs = -(-normal // 2)
    shape = (pairs + -(-uniform // 2), count)
    row = lax.broadcasted_iota(np.uint32, shape, 0)
    row = jnp.where(row < pairs, row, row + np.uint32(2**31 - pairs))
    position = lax.broadcasted_iota(np.uint32, shape, 1) + jnp.asarray(start).astype(np.uint32)
    bits = philox(src.key, (position, row, jnp.full(shape, src.block), jnp.full(shape, src.stream)))
    first, second = stored(lambda *b: _signed_uniforms(b, dtype), *bits[: 1 if dtype == np.float32 else 2])
    normals = stored(lambda a, b: _box_muller(a[:pairs], b[:pairs]), first, second)
    uniforms = jnp.abs(jnp.stack([first[pairs:], second[pairs:]], axis=1))
    return normals.reshape(2 * pairs, count)[:normal], uniforms.reshape(-1, count)[:uniform]


def normals(src: Source, start: Array, shape: tuple[int, int], dtype: DTypeLike) -> Array:
    return variates(src, start, shape[1], shape[0], 0, dtype)[0]
