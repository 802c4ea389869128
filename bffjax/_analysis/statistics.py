"""Statistics of streamed values that add across blocks, in any order.

Values are first standardised by a fixed shift and scale from a pilot sample. Plain sums of their
powers are then as stable as running updates, and unlike those they merge by addition.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Real

from .._base.arrays import Array, Scalar
from .._sampling.kernel.batch import BINS, SOFTNESS

_EDGES = np.linspace(-1, 1, BINS + 1) * (1 - 1e-12)  # of the bins, in x / (|x| + SOFTNESS)


class Standardisation(NamedTuple):
    """Values are streamed as (value - shift) / scale."""

    shift: Float[Array, "#values"]
    scale: Float[Array, "#values"]

    def __call__(self, rows: Float[Array, "values draws"]) -> Float[Array, "values draws"]:
        return (rows - self.shift[:, None]) / self.scale[:, None]

    def undone(self, x: Float[Array, "#values places"]) -> Float[Array, "values places"]:
        return self.shift[:, None] + self.scale[:, None] * x


class Moments(NamedTuple):
    mean: Float[Array, " values"]
    variance: Float[Array, " values"]
    fourth: Float[Array, " values"]  # the fourth central moment


Histograms = Real[np.ndarray, "values bins"]


def standardisation_of(pilot: Float[Array, "values draws"]) -> Standardisation:
    """It is rounded, so that it does not depend on the pilot's last bits."""
    low, middle, high = np.quantile(pilot, [0.16, 0.5, 0.84], axis=1).reshape(3, len(pilot))
    width = np.where(high > low, (high - low) / 2, pilot.std(axis=1))
    width = np.maximum(width, 1e-12 * np.abs(middle) + 1e-150)
    scale = 2.0 ** np.round(np.log2(width))
    shift = np.round(4 * middle / scale) * scale / 4
    return Standardisation(shift, scale)


def central_moments(
    powers: Float[Array, "4 values"], n: Scalar, standard: Standardisation
) -> Moments:
    """From the sums of the first four powers of n standardised values."""
    m1, m2, m3, m4 = powers / n
    variance = m2 - m1**2
    fourth = m4 - 4 * m1 * m3 + 6 * m1**2 * m2 - 3 * m1**4
    shift, scale = standard
    return Moments(shift + scale * m1, scale**2 * variance, scale**4 * fourth)


def _cumulative(counts: Real[np.ndarray, " bins"]) -> Real[np.ndarray, " bins+1"]:
    return np.append(0, np.cumsum(counts))


def rebinned(histogram: Histograms, old: Standardisation, new: Standardisation) -> Histograms:
    x = old(new.undone(_values_at(_EDGES)[None]))
    new_edges = x / (np.abs(x) + SOFTNESS)  # among the old ones
    pairs = zip(new_edges, histogram, strict=True)
    below = [np.interp(edges, _EDGES, _cumulative(counts)) for edges, counts in pairs]
    return np.diff(below)


def _values_at(u: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    """The inverse of u = x / (|x| + SOFTNESS)."""
    return SOFTNESS * u / (1 - np.abs(u))


def effective_counts(histogram: Histograms, repeats: Histograms) -> tuple[Array, Array]:
    """What the draws are worth for each value's mean, and for its variance.

    `histogram` counts the draws. `repeats` counts each as often as it is there.
    """
    n = histogram[0].sum()

    def squared_deviations(x: np.ndarray) -> np.ndarray:
        mean = (histogram * x).sum(axis=1, keepdims=True) / n
        return (x - mean) ** 2 + 1e-150

    def worth(squares: np.ndarray) -> np.ndarray:
        return n * (histogram * squares).sum(axis=1) / (repeats * squares).sum(axis=1)

    centres = _values_at((_EDGES[1:] + _EDGES[:-1]) / 2)
    squares = squared_deviations(centres)
    return worth(squares), worth(squared_deviations(squares))


def _resolution(counts: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The error of taking a bin as flat. It matters at an edge, where its neighbours
    differ much.
    """
    bins = np.clip(np.searchsorted(_EDGES, places) - 1, 1, BINS - 2)
    before = counts[bins - 1]
    after = counts[bins + 1]
    return 2 / BINS / 3 * np.abs(after - before) / (after + before + 1e-300)


def _quantile_places(
    counts: Real[np.ndarray, " bins"],
    repeated: Real[np.ndarray, " bins"],
    levels: Float[np.ndarray, " levels"],
    n: float,
) -> Float[np.ndarray, "3 levels"]:
    """In u: each quantile, and the two ends of its error bar."""
    cumulative = _cumulative(counts)

    # The share of draws below a quantile has a binomial error, in which repeats count again.
    below = np.interp(levels * n, cumulative, _cumulative(repeated))
    above = repeated.sum() - below
    spread = np.sqrt((1 - levels) ** 2 * below + levels**2 * above) / n

    shares = np.clip([levels, levels - spread, levels + spread], 0.5 / n, 1 - 0.5 / n)
    middle, low, high = np.interp(shares * n, cumulative, _EDGES)
    error = np.hypot((high - low) / 2, _resolution(counts, middle))
    ends = np.clip([middle - error, middle + error], _EDGES[0], _EDGES[-1])
    return np.array([middle, *ends])


def quantiles(
    histogram: Histograms,
    repeats: Histograms,
    levels: Float[np.ndarray, " levels"],
    standard: Standardisation,
) -> tuple[Float[Array, "values levels"], Float[Array, "values levels"]]:
    """The quantiles and their Monte Carlo errors. See `effective_counts`."""
    n = histogram[0].sum()
    pairs = zip(histogram, repeats, strict=True)
    places = np.array([_quantile_places(*pair, levels, n) for pair in pairs])
    middle, low, high = (standard.undone(_values_at(places[:, i])) for i in range(3))
    return middle, (high - low) / 2
