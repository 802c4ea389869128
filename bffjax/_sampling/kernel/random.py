"""Counter-based random numbers: Philox4x32-10 (Salmon et al., SC11) and the Box-Muller transform.

Each variate is a pure function of (key, stream, block, strip, row, position). So draws do not
depend on batch size, padding, device or restart, and the float32 and float64 modes see the same
numbers up to rounding. `jax.random.normal` offers neither, and in float32 stops at 5.4 standard
deviations where this reaches 6.6.
"""

import enum
import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Float, UInt32

from ..._base.arrays import Array, Scalar, is_traced, namespace, owned
from ..._base.errors import InputError
from ..._device.description import current_device
from ..._device.execute import stored

# The parts of a counter's second word.
_LOW_BITS = 2**14
_UNIFORM_ROWS = 2**15
_ROWS_OF_STRIP = 2**16


Key = UInt32[Array, " 2"]
"""The two words of a JAX key."""


class Stream(enum.IntEnum):
    """Uses of one key that must not share random numbers. Counters of `jax.random` have 0 here."""

    DRAWS = 1
    PRIOR = 2
    EXTERNAL = 3
    PILOT = 4
    GRADIENT = 5
    RESAMPLED = 6
    MIXTURE = 7
    EXTRAS = 8  # added to the stream of the draws that they go with; stored runs have also used 16
    SURVEY = 17
    JUDGING = 18
    FACTOR = 32  # added once more for each further factor of a problem


class Source(NamedTuple):
    """An endless table of random numbers. Each part may also have an entry for each position."""

    key: Array
    stream: Any
    block: Any = 0
    strip: Any = 0


def key_words(key: Any) -> Key:
    """The two 32-bit words of a new-style or old-style JAX key."""
    typed = hasattr(key, "dtype") and jax.dtypes.issubdtype(key.dtype, jax.dtypes.prng_key)
    if typed and key.shape == ():
        words = jax.random.key_data(key)
        words = words if words.shape == (2,) else jax.random.bits(key, (2,), np.uint32)
    elif getattr(key, "shape", None) == (2,) and key.dtype == np.uint32:
        words = key
    else:
        raise InputError(
            "The first argument must be one JAX random key, such as jax.random.key(0)."
        )
    return owned(words)


def philox(source: Source, row: Array | int, position: Array | int) -> list[Array]:
    """Four random words for each row and position."""
    xp = namespace(source, row, position)
    low = np.uint64(2**32 - 1)
    half = np.uint64(32)
    parts = (
        *source.key,
        position,
        row + source.strip * _ROWS_OF_STRIP,
        source.block,
        source.stream,
    )
    k0, k1, x0, x1, x2, x3 = (xp.asarray(part).astype(np.uint64) for part in parts)
    # The upper halves hold leftovers, which every use drops.
    for index in range(10):
        p0 = (x0 & low) * np.uint64(0xD2511F53)
        p1 = (x2 & low) * np.uint64(0xCD9E8D57)
        w0 = k0 + np.uint64(index * 0x9E3779B9)
        w1 = k1 + np.uint64(index * 0xBB67AE85)
        x0 = (p1 >> half) ^ x1 ^ w0
        x1 = p1
        x2 = (p0 >> half) ^ x3 ^ w1
        x3 = p0
    return [word.astype(np.uint32) for word in (x0, x1, x2, x3)]


def _words(source: Source, row: Array, position: Array) -> list[Array]:
    """`philox`. Each result of a stored step repeats all its rounds, so two words share one."""
    if current_device().is_accelerator or not is_traced(position):
        return philox(source, row, position)
    half = np.uint64(32)

    def in_pairs(position: Array) -> list[Array]:
        a, b, c, d = (word.astype(np.uint64) for word in philox(source, row, position))
        return [a | b << half, c | d << half]

    pairs = stored(in_pairs, position)
    return [word.astype(np.uint32) for pair in pairs for word in (pair, pair >> half)]


def _signed_uniforms(source: Source, row: Array, position: Array, dtype: DTypeLike) -> list[Array]:
    """Four variates on [-1, 1], and never 0. Float64 takes 32 further bits from a
    second counter.
    """
    fractions: list[Scalar] = [0.5] * 4
    if dtype == np.float64:
        further = _words(source, row + _LOW_BITS, position)
        fractions = [(word.astype(dtype) + 0.5) * 2.0**-32 for word in further]
    return [
        (word.view(np.int32).astype(dtype) + fraction) * 2.0**-31
        for word, fraction in zip(_words(source, row, position), fractions, strict=True)
    ]


def _quarter_sine(x: Array) -> Array:
    """sin(pi x / 2) on [-1, 1], summed to the last bit. On a CPU, XLA's own is far slower."""
    square = x * x
    total: Scalar = 0.0
    for k in reversed(range(7 if x.dtype == np.float32 else 11)):
        power = 2 * k + 1
        total = total * square + (-1) ** k * (math.pi / 2) ** power / math.factorial(power)
    return total * x


def _box_muller(size: Array, angle: Array) -> list[Array]:
    xp = namespace(size)
    radius = xp.sqrt(-2 * xp.log(xp.abs(size)))
    if current_device().is_accelerator:
        return [radius * xp.cos(np.pi * angle), radius * xp.sin(np.pi * angle)]
    cosine = _quarter_sine(1 - 2 * xp.abs(angle))
    sine = _quarter_sine(2 * xp.abs(1 - xp.abs(angle - 0.5)) - 1)
    return [radius * cosine, radius * sine]


def _interleaved(parts: list[Array], count: int) -> Array:
    return namespace(parts).stack(parts, axis=1).reshape(-1, parts[0].shape[-1])[:count]


def normals(
    source: Source, position: Array, count: int, dtype: DTypeLike
) -> Float[Array, "count positions"]:
    """Standard normals, four to a counter."""
    a, b, c, d = _signed_uniforms(source, np.arange(-(-count // 4))[:, None], position, dtype)
    parts = stored(lambda a, b, c, d: _box_muller(a, b) + _box_muller(c, d), a, b, c, d)
    return stored(lambda *parts: _interleaved(list(parts), count), *parts)


def uniforms(
    source: Source, position: Array, count: int, dtype: DTypeLike
) -> Float[Array, "count positions"]:
    """Variates on (0, 1], which are independent of the normals."""
    rows = _UNIFORM_ROWS + np.arange(-(-count // 4))[:, None]
    signed = _interleaved(_signed_uniforms(source, rows, position, dtype), count)
    return namespace(signed).abs(signed)


def normals_of_draws(
    key: Key, stream: Scalar, index: Array, count: int
) -> Float[Array, "count draws"]:
    """Standard normals that go with the draws of these indices in a sample.

    A stored posterior's eta_EW and experimental inputs follow from these, two to a counter. So they
    never change.
    """
    rows = np.arange(-(-count // 2))[:, None]
    size, angle, _, _ = _signed_uniforms(Source(key, stream, index >> 32), rows, index, np.float32)
    return _interleaved(_box_muller(size, angle), count).astype(float)
