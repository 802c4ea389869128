"""Statistics of streamed values that add across blocks, in any order.

Values are first standardised by a fixed shift and scale from a pilot sample. Plain sums of their
powers are then as stable as running updates, and unlike those they merge by addition.
"""

from typing import NamedTuple

import numpy as np

from .._base.arrays import Array
from .._sampling.kernel.batch import BINS, SOFTNESS

_EDGES = np.linspace(-1, 1, BINS + 1) * (1 - 1e-12)  # of the bins, in x / (|x| + SOFTNESS)


class Standardisation(NamedTuple):
    """Values are streamed as (value - shift) / scale."""

    shift: Array
    scale: Array

    def __call__(self, rows: Array) -> Array:
        return (rows - self.shift[:, None]) / self.scale[:, None]


def standardisation_of(pilot: np.ndarray) -> Standardisation:
    """For (values, draws). It is rounded, so that it does not depend on the pilot's last bits."""
    low, middle, high = np.quantile(pilot, [0.16, 0.5, 0.84], axis=1).reshape(3, len(pilot))
    width = np.where(high > low, (high - low) / 2, pilot.std(axis=1))
    scale = 2.0 ** np.round(np.log2(np.maximum(width, 1e-12 * np.abs(middle) + 1e-150)))
    return Standardisation(np.round(4 * middle / scale) * scale / 4, scale)


def central_moments(
    powers: np.ndarray, n: float, standard: Standardisation
) -> tuple[Array, Array, Array]:
    """The mean, the variance and the fourth central moment."""
    m1, m2, m3, m4 = powers / n
    fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    return (
        standard.shift + standard.scale * m1,
        standard.scale**2 * (m2 - m1**2),
        standard.scale**4 * fourth,
    )


def rebinned(histogram: np.ndarray, old: Standardisation, new: Standardisation) -> np.ndarray:
    x = old(new.shift[:, None] + new.scale[:, None] * SOFTNESS * _EDGES / (1 - np.abs(_EDGES)))
    rows = zip(x / (np.abs(x) + SOFTNESS), histogram, strict=True)
    return np.diff([np.interp(edges, _EDGES, np.append(0, np.cumsum(row))) for edges, row in rows])


def _values_at(u: np.ndarray) -> np.ndarray:
    return SOFTNESS * u / (1 - np.abs(u))


def effective_counts(histogram: np.ndarray, repeats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What the draws are worth for each value's mean, and for its variance.

    `histogram` counts the draws. `repeats` counts each as often as it is there.
    """
    x = _values_at((_EDGES[1:] + _EDGES[:-1]) / 2)
    n = histogram[0].sum()
    counts = []
    for _ in range(2):
        x = (x - (histogram * x).sum(axis=1, keepdims=True) / n) ** 2 + 1e-150
        counts.append(n * (histogram * x).sum(axis=1) / (repeats * x).sum(axis=1))
    return counts[0], counts[1]


def _resolution(counts: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The error of taking a bin as flat. It matters at an edge, where its neighbours
    differ much.
    """
    bins = np.clip(np.searchsorted(_EDGES, places) - 1, 1, BINS - 2)
    before = counts[bins - 1]
    after = counts[bins + 1]
    return 2 / BINS / 3 * np.abs(after - before) / (after + before + 1e-300)


def quantiles(
    histogram: np.ndarray, repeats: np.ndarray, levels: np.ndarray, standard: Standardisation
) -> tuple[np.ndarray, np.ndarray]:
    """(values, levels): the quantiles and their Monte Carlo errors. See `effective_counts`."""
    n = histogram[0].sum()
    places = []
    for counts, repeated in zip(histogram, repeats, strict=True):
        cumulative = np.append(0, np.cumsum(counts))
        below = np.interp(levels * n, cumulative, np.append(0, np.cumsum(repeated)))
        # The error of the share of draws below a quantile.
        spread = np.sqrt((1 - levels) ** 2 * below + levels**2 * (repeated.sum() - below)) / n
        wanted = np.clip([levels, levels - spread, levels + spread], 0.5 / n, 1 - 0.5 / n)
        middle, low, high = np.interp(wanted * n, cumulative, _EDGES)
        half = np.hypot((high - low) / 2, _resolution(counts, middle))
        ends = np.clip([middle - half, middle + half], _EDGES[0], _EDGES[-1])
        places.append([middle, *ends])
    x = standard.shift[:, None, None] + standard.scale[:, None, None] * _values_at(np.array(places))
    return x[:, 0], (x[:, 2] - x[:, 1]) / 2
