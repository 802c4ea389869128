"""Importance weights: how good they are, and what a resampled sample is worth."""

from typing import NamedTuple

import numpy as np

from ..._base.arrays import Array, namespace

LARGEST_K = 0.7
FEW = 400
"""Effective draws, below which a mean is not good to 0.05 of an error, nor an error to 4 %."""

_EVEN = 0.5
_TAILS = np.array([0.02275, 0.97725])


class Quality(NamedTuple):
    share: Array  # (sum w)^2 / (n sum w^2): the effective sample size over the number of draws
    pareto_k: Array  # the weights have moments up to the order 1/k

    @property
    def has_heavy_tail(self) -> Array:
        """Then the weights seen so far understate their variance. Among nearly equal ones, k is
        noise.
        """
        return ~namespace(self).logical_or(self.pareto_k <= LARGEST_K, self.share > _EVEN)


def worth_of(weights: Array, count: int, form_factors: Array, elements: Array) -> Array:
    """The independent draws that one of `count` weighed ones is worth, for the worst of all
    results.

    Those are the means and the variances of the form factors and of the logarithms of the CKM
    elements, and the shares of each element beyond two standard deviations on either side. A
    weighted mean of x has the variance sum p^2 (x - mean)^2, where p are the normalised weights.
    """
    xp = namespace(weights, form_factors, elements)
    p = weights / weights.sum()
    logs = xp.log(xp.where(weights > 0, elements, 1.0))
    plain = xp.concatenate([form_factors, logs])
    results = [plain, (plain - (plain @ p)[:, None]) ** 2]
    for row in logs:
        order = xp.argsort(row)
        edges = row[order][xp.argmax(xp.cumsum(p[order]) >= _TAILS[:, None], axis=1)]
        results.append(1.0 * xp.stack([row <= edges[0], row >= edges[1]]))
    x = xp.concatenate(results)
    squares = (x - (x @ p)[:, None]) ** 2 + 1e-300
    return xp.minimum((squares @ p / (squares @ p**2)).min(), 1 / (p @ p)) / count


def quality_of(weights: Array) -> Quality:
    return Quality(weights.sum() ** 2 / (weights**2).sum() / len(weights), pareto_k(weights))


def pareto_k(weights: Array) -> Array:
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
    flat = largest[-1] - largest[0] <= 1e-9 * largest[-1]
    x = xp.where(flat, np.arange(1.0, count + 1), largest[1:] - largest[0])
    x = x / x[-1]
    grid = np.arange(1, 31 + int(count**0.5))
    quartile = xp.maximum(x[int(count / 4 + 0.5) - 1], 1e-12)
    theta = 1 + (1 - np.sqrt(len(grid) / (grid - 0.5))) / (3 * quartile)
    k = xp.log1p(-theta[:, None] * x).mean(axis=1)
    log_likelihood = count * (xp.log(-theta / k) - k - 1)
    likelihood = xp.exp(log_likelihood - log_likelihood.max())
    fitted = xp.log1p(-(theta @ likelihood) / likelihood.sum() * x).mean()
    return xp.where(flat, 0.0, (count * fitted + 5) / (count + 10))[()]


def effective_shares(values: Array, counts: Array) -> tuple[Array, Array]:
    """What a draw is worth for the mean of each row, and for its variance, where each stands in a
    group of `counts`.

    The variance of a mean is sum c (x - mean)^2 / n^2, so repeats count most where they lie in the
    tails.
    """
    xp = namespace(values, counts)
    shares = []
    for _ in range(2):
        values = (values - values.mean(axis=1, keepdims=True)) ** 2
        shares.append((values.sum(axis=1) + 1e-300) / (xp.einsum("ij,j", values, counts) + 1e-300))
    return shares[0], shares[1]


def split_r_hat(values: Array, chains: int) -> Array:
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
    at_target: np.ndarray, effective: float, at_proposal: np.ndarray
) -> tuple[float, float]:
    """log(mass of p / mass of q) and its error, from log(p/q) at draws of both (Meng and Wong,
    Stat. Sinica 6, 831).

    Unlike the mean weight, it has a finite variance however heavy the weights' tail. `effective`
    counts the draws of p.
    """
    share = effective / (effective + len(at_proposal))
    found = float(np.median(at_target))
    for _ in range(200):
        ratios = np.exp(np.clip(at_proposal - found, -300, 300))
        top = ratios / (share * ratios + 1 - share)
        bottom = 1 / (share * np.exp(np.clip(at_target - found, -300, 300)) + 1 - share)
        found += (step := float(np.log(top.mean() / bottom.mean())))
        if abs(step) < 1e-9:
            break
    return found, float(
        np.sqrt(
            top.var() / top.mean() ** 2 / len(top) + bottom.var() / bottom.mean() ** 2 / effective
        )
    )
