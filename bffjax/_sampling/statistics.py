"""Statistics of streamed values that add across blocks, in any order.

Values are first standardised by a fixed shift and scale from a pilot sample. Plain sums of their powers
are then as stable as running updates, and unlike those they merge by addition.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from .._base.arrays import Array
from .._device.products import row_sums

BINS = 2048
_SOFTNESS = 3.0  # x / (|x| + this) maps the whole line onto the bins, so no value is ever out of range


class Standardisation(NamedTuple):
    """Values are streamed as (value - shift) / scale."""

    shift: Array
    scale: Array


def standardisation_of(pilot: np.ndarray) -> Standardisation:
    """For (values, draws). It is rounded, so that it does not depend on the pilot's last bits."""
    low, middle, high = np.quantile(pilot, [0.16, 0.5, 0.84], axis=1).reshape(3, len(pilot))
    width = np.where(high > low, (high - low) / 2, pilot.std(axis=1))
    scale = 2.0 ** np.round(np.log2(np.maximum(width, 1e-12 * np.abs(middle) + 1e-150)))
    return Standardisation(np.round(4 * middle / scale) * scale / 4, scale)


def empty_sums(count: int) -> tuple[Array, Array]:
    return jnp.zeros((4, count)), jnp.zeros(count * BINS, np.int32)


def add(sums: tuple[Array, Array], x: Array, valid: Array) -> tuple[Array, Array]:
    """Add standardised values (count, width), which are 0 where not `valid`, to the power sums and histograms."""
    powers, histogram = sums
    rough = x.astype(np.float32)
    bins = (rough / (jnp.abs(rough) + _SOFTNESS) * (BINS / 2) + BINS / 2).astype(np.int32)
    cells = jnp.clip(bins, 0, BINS - 1).astype(np.uint32) + BINS * np.arange(len(x), dtype=np.uint32)[:, None]
    counts = jnp.broadcast_to(valid.astype(np.int32), x.shape)
    square = x * x
    powers = powers + jnp.stack([row_sums(part) for part in (x, square, square * x, square * square)])
    return powers, histogram.at[cells].add(counts, mode="promise_in_bounds")


def central_moments(powers: np.ndarray, n: float, standard: Standardisation) -> tuple[Array, Array, Array]:
    """The mean, the variance and the fourth central moment."""
    m1, m2, m3, m4 = powers / n
    fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    return standard.shift + standard.scale * m1, standard.scale**2 * (m2 - m1**2), standard.scale**4 * fourth


def quantiles(
    histogram: np.ndarray, levels: np.ndarray, standard: Standardisation, effective: float
) -> tuple[np.ndarray, np.ndarray]:
    """(values, levels): the quantiles and their Monte Carlo errors, at an `effective` number of draws."""
    n = histogram[0].sum()
    spread = np.sqrt(levels * (1 - levels) / effective)
    wanted = np.clip([levels, levels - spread, levels + spread], 0.5 / n, 1 - 0.5 / n) * n
    edges = np.linspace(-1, 1, BINS + 1) * (1 - 1e-12)
    u = np.array([np.interp(wanted, np.append(0, np.cumsum(row)), edges) for row in histogram])
    x = standard.shift[:, None, None] + standard.scale[:, None, None] * _SOFTNESS * u / (1 - np.abs(u))
    return x[:, 0], (x[:, 2] - x[:, 1]) / 2
