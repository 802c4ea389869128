"""What resampled draws are worth, and the diagnostics that a joint fit reports."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, namespace
from .weights import Quality, effective_shares, split_r_hat

CHAINS = 16


class Verdict(NamedTuple):
    """What the first block says of the weights, and of the draws that are picked by them."""

    quality: Quality
    shares: Array  # of each reported value, then the least of any value, latent draw or square
    mean_count: Array  # how often a draw is there, on average
    r_hat: Array
    second_mode: Array  # the mass of the second peak over that of the first
    # Diagnostics of the peaks, and of the check for missed ones. Checkpoints before version 4 have
    # none.
    coverage: dict[str, Array] | None = None

    def diagnostics(self, names: tuple[str, ...], n: int, totals: Array) -> dict[str, Array]:
        """For `n` draws from blocks with these `totals_of`. Repeats in later blocks count too."""
        xp = namespace(self, totals)
        later_repeats = xp.minimum(self.mean_count * n / totals[3], 1)
        sizes = xp.clip(n * self.shares * later_repeats, 1, n)
        return {
            "r_hat": self.r_hat,
            "ess": sizes[-1],
            **{f"ess_{name}": sizes[i] for i, name in enumerate(names)},
            "divergences": np.int64(0),
            "chains": np.int64(CHAINS),
            **self.of_weights(totals),
        }

    def of_weights(self, totals: Array) -> dict[str, Array]:
        return {
            "pareto_k": self.quality.pareto_k,
            "weight_share": totals[1] ** 2 / (totals[2] + 1e-300) / totals[0],
            "second_mode": self.second_mode,
            **(self.coverage or {}),
        }


def verdict_of(
    quality: Quality, values: Array, others: Array, counts: Array, coverage: dict[str, Array]
) -> Verdict:
    """For resampled draws of the reported `values` and of `others`, each in a group of `counts`."""
    xp = namespace(values, others, counts)
    watched = xp.concatenate([values, others])
    shares, of_squares = effective_shares(watched, counts)
    least = xp.minimum(xp.minimum(shares, of_squares).min(), 1 / xp.maximum(counts.mean(), 1))
    return Verdict(
        quality=quality,
        shares=xp.append(shares[: len(values)], least),
        mean_count=counts.mean(),
        r_hat=split_r_hat(watched, CHAINS),
        second_mode=second_mode_of(coverage),
        coverage=coverage,
    )


def second_mode_of(coverage: dict[str, Array]) -> Array:
    return np.float64(coverage.get("peak 2: mass", 0.0) / coverage.get("peak 1: mass", 1.0))
