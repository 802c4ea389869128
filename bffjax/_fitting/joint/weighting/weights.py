"""Importance weights: how good they are, and what a resampled sample is worth."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Real

from ...._base.arrays import Array, Scalar, namespace

LARGEST_K = 0.7
FEW = 400
"""Effective draws, below which a mean is not good to 0.05 of an error, nor an error to 4 %."""

_EVEN = 0.5
_TAILS = np.array([0.02275, 0.97725])


class Quality(NamedTuple):
    share: Scalar  # (sum w)^2 / (n sum w^2): the effective sample size over the number of draws
    pareto_k: Scalar  # the weights have moments up to the order 1/k

    @property
    def has_heavy_tail(self) -> Array:
        """Then the weights seen so far understate their variance. Among nearly equal ones, k is
        noise.
        """
        return ~namespace(self).logical_or(self.pareto_k <= LARGEST_K, self.share > _EVEN)


def _in_tails(x: Float[Array, " draws"], p: Float[Array, " draws"]) -> Float[Array, "2 draws"]:
    """1 for the draws beyond two standard deviations: below, and above."""
    xp = namespace(x, p)
    order = xp.argsort(x)
    places = xp.argmax(xp.cumsum(p[order]) >= _TAILS[:, None], axis=1)
    edges = x[order][places]
    return 1.0 * xp.stack([x <= edges[0], x >= edges[1]])


def worth_of(
    weights: Float[Array, " draws"],
    count: int,
    form_factors: Float[Array, "nodes draws"],
    elements: Float[Array, "elements draws"],
) -> Scalar:
    """The independent draws that one of `count` weighed ones is worth, for the worst of all
    results.

    Those are the means and the variances of the form factors and of the logarithms of the CKM
    elements, and the shares of each element beyond two standard deviations on either side. A
    weighted mean of x has the variance sum p^2 (x - mean)^2, where p are the normalised weights.
    """
    xp = namespace(weights, form_factors, elements)
    p = weights / weights.sum()

    def squared_deviations(x: Array) -> Array:
        return (x - (x @ p)[:, None]) ** 2

    logs = xp.log(xp.where(weights > 0, elements, 1.0))
    plain = xp.concatenate([form_factors, logs])
    tails = [_in_tails(row, p) for row in logs]
    results = xp.concatenate([plain, squared_deviations(plain), *tails])
    squares = squared_deviations(results) + 1e-300
    effective_sizes = squares @ p / (squares @ p**2)
    return xp.minimum(effective_sizes.min(), 1 / (p @ p)) / count


def quality_of(weights: Float[Array, " draws"]) -> Quality:
    return Quality(weights.sum() ** 2 / (weights**2).sum() / len(weights), pareto_k(weights))


def _fitted_shape(x: Float[Array, " tail"]) -> Scalar:
    """k of sorted excesses that end at 1: a mean over a grid of theta = -k/sigma, by likelihood."""
    xp = namespace(x)
    count = len(x)
    grid = np.arange(1, 31 + int(count**0.5))
    quartile = xp.maximum(x[int(count / 4 + 0.5) - 1], 1e-12)
    theta = 1 + (1 - np.sqrt(len(grid) / (grid - 0.5))) / (3 * quartile)
    k = xp.log1p(-theta[:, None] * x).mean(axis=1)
    log_likelihood = count * (xp.log(-theta / k) - k - 1)
    likelihood = xp.exp(log_likelihood - log_likelihood.max())
    mean_theta = theta @ likelihood / likelihood.sum()
    return xp.log1p(-mean_theta * x).mean()


def pareto_k(weights: Float[Array, " draws"]) -> Scalar:
    """The shape of a generalised Pareto distribution, fitted to the largest weights.

    The estimate is that of Zhang and Stephens (Technometrics 51, 316), with the tail's length and
    the weak prior of Vehtari et al. (arXiv:1507.02646). It is NaN for fewer than 25 weights, and 0
    where the largest are all equal.
    """
    xp = namespace(weights)
    count = int(np.ceil(min(len(weights) / 5, 3 * len(weights) ** 0.5)))
    if count < 5 or len(weights) < 25:
        return np.float64(np.nan)
    largest = xp.sort(weights)[-count - 1 :]
    is_flat = largest[-1] - largest[0] <= 1e-9 * largest[-1]
    excess = xp.where(is_flat, np.arange(1.0, count + 1), largest[1:] - largest[0])
    fitted = _fitted_shape(excess / excess[-1])
    with_prior = (count * fitted + 5) / (count + 10)
    return xp.where(is_flat, 0.0, with_prior)[()]


def effective_shares(
    values: Float[Array, "rows draws"], counts: Real[Array, " draws"]
) -> tuple[Float[Array, " rows"], Float[Array, " rows"]]:
    """What a draw is worth for the mean of each row, and for its variance.

    Each draw stands in a group of `counts`. The variance of a mean is sum c (x - mean)^2 / n^2, so
    repeats count most where they lie in the tails.
    """
    xp = namespace(values, counts)

    def squared_deviations(x: Array) -> Array:
        return (x - x.mean(axis=1, keepdims=True)) ** 2

    def share(squares: Array) -> Array:
        return (squares.sum(axis=1) + 1e-300) / (xp.einsum("ij,j", squares, counts) + 1e-300)

    squares = squared_deviations(values)
    return share(squares), share(squared_deviations(squares))


def split_r_hat(values: Array, chains: int) -> Scalar:
    """The largest R-hat among the rows of (values, draws), cut into successive chains, each split
    in two.
    """
    length = values.shape[1] // (2 * chains)
    if length < 2:
        return np.float64(np.nan)
    halves = values[:, : 2 * chains * length].reshape(-1, 2 * chains, length)
    within = halves.var(axis=2, ddof=1).mean(axis=1)
    between = halves.mean(axis=2).var(axis=1, ddof=1)
    return ((length - 1) / length + between / (within + 1e-300)).max() ** 0.5


def bridged_log_ratio(
    at_target: Float[Array, " draws"], effective: float, at_proposal: Float[Array, " others"]
) -> tuple[float, float]:
    """log(mass of p / mass of q) and its error, from log(p/q) at draws of both (Meng and Wong,
    Stat. Sinica 6, 831).

    Unlike the mean weight, it has a finite variance however heavy the weights' tail. `effective`
    counts the draws of p.
    """
    share = effective / (effective + len(at_proposal))
    log_ratio = float(np.median(at_target))
    for _ in range(200):
        of_proposal = np.exp(np.clip(at_proposal - log_ratio, -300, 300))
        of_target = np.exp(np.clip(at_target - log_ratio, -300, 300))
        top = of_proposal / (share * of_proposal + 1 - share)
        bottom = 1 / (share * of_target + 1 - share)
        step = float(np.log(top.mean() / bottom.mean()))
        log_ratio += step
        if abs(step) < 1e-9:
            break
    top_variance = top.var() / top.mean() ** 2 / len(top)
    bottom_variance = bottom.var() / bottom.mean() ** 2 / effective
    return log_ratio, float(np.sqrt(top_variance + bottom_variance))
