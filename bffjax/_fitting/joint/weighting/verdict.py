"""What resampled draws are worth, and the diagnostics that a joint fit reports."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Real

from ...._base.arrays import Array, Scalar, namespace
from .resampling import Totals
from .weights import Quality, effective_shares, split_r_hat

CHAINS = 16


class Verdict(NamedTuple):
    """What the first block says of the weights, and of the draws that are picked by them."""

    quality: Quality
    shares: Float[
        Array, " values"
    ]  # of each reported value, then the least of any value, latent draw or square
    mean_count: Scalar  # how often a draw is there, on average
    r_hat: Scalar
    second_mode: Scalar  # the mass of the second peak over that of the first
    # Diagnostics of the peaks, and of the check for missed ones. Checkpoints before version 4 have
    # none.
    coverage: dict[str, Scalar] | None = None

    def diagnostics(self, names: tuple[str, ...], n: int, totals: Array) -> dict[str, Scalar]:
        """For `n` draws from blocks with these `totals_of`. Repeats in later blocks count too."""
        xp = namespace(self, totals)
        later_repeats = xp.minimum(self.mean_count * n / Totals(*totals).repeats, 1)
        sizes = xp.clip(n * self.shares * later_repeats, 1, n)
        return {
            "r_hat": self.r_hat,
            "ess": sizes[-1],
            **{f"ess_{name}": sizes[i] for i, name in enumerate(names)},
            "divergences": np.int64(0),
            "chains": np.int64(CHAINS),
            **self.of_weights(totals),
        }

    def of_weights(self, totals: Array) -> dict[str, Scalar]:
        number, weights, squares, _ = totals
        return {
            "pareto_k": self.quality.pareto_k,
            "weight_share": weights**2 / (squares + 1e-300) / number,
            "second_mode": self.second_mode,
            **(self.coverage or {}),
        }


def verdict_of(
    quality: Quality,
    values: Float[Array, "parameters draws"],
    others: Float[Array, "rows draws"],
    counts: Real[Array, " draws"],
    coverage: dict[str, Scalar],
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


def second_mode_of(coverage: dict[str, Scalar]) -> Scalar:
    return np.float64(coverage.get("peak 2: mass", 0.0) / coverage.get("peak 1: mass", 1.0))
