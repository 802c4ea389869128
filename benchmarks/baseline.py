"""The algorithm of arXiv:2303.11285, section 3.2.2, in batched NumPy: the yardstick for speed."""

import numpy as np

import bffjax as bff

BATCH = 4096


class Baseline:
    """Set-up is done once here, and is not timed."""

    def __init__(self, model: bff.BGL, data: bff.Dataset, sigma: float) -> None:
        roots = [np.linalg.cholesky(model.metric(name)).T for name in model.names]
        edges = np.cumsum([0, *model.order.values()])
        self.to_monomial = np.zeros((edges[-1], edges[-1]))
        self.bounds = np.zeros((len(model.bounds), edges[-1]))
        for name, root, low, high in zip(model.names, roots, edges, edges[1:], strict=False):
            self.to_monomial[low:high, low:high] = np.linalg.inv(root)
            self.bounds[:, low:high] = [[name in members] for members in model.bounds.values()]
        constraints = model.constraint_matrix() @ self.to_monomial
        free = np.linalg.svd(constraints)[2][len(constraints) :].T
        whiten = np.linalg.inv(np.linalg.cholesky(data.covariance))
        design = whiten @ model.design_matrix(data) @ self.to_monomial @ free
        q, r = np.linalg.qr(np.vstack([design, np.eye(free.shape[1]) / sigma]))
        self.spread = free @ np.linalg.inv(r)
        self.mean = self.spread @ (q[: len(data)].T @ whiten @ data.value)
        self.sigma = sigma

    def batch(self, rng: np.random.Generator) -> np.ndarray:
        """(accepted, coefficients): the monomial coefficients that survive from one batch."""
        b = self.spread @ rng.standard_normal((self.spread.shape[1], BATCH))
        b += self.mean[:, None]
        norms = self.bounds @ (b * b)
        log_p = (norms.sum(axis=0) - len(norms)) / (2 * self.sigma**2)
        accepted = (norms.max(axis=0) <= 1) & (-rng.standard_exponential(BATCH) < log_p)
        return (self.to_monomial @ b[:, accepted]).T

    def sample(self, rng: np.random.Generator, batches: int) -> np.ndarray:
        return np.concatenate([self.batch(rng) for _ in range(batches)])
