"""The optional Gaussian prior exp(-(a - a_p)^T M (a - a_p) / 2) on monomial coefficients."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from .._base.arrays import Array, floats, is_traced, namespace, owned
from .._base.errors import InputError
from .._base.struct import Struct, static
from .._device.linalg import cholesky
from .layout import Layout


class GaussianPrior(Struct):
    mean: Array
    metric: Array
    counts: tuple[tuple[str, int], ...] = static()  # the leading coefficients that it covers

    def rows(self, layout: Layout) -> tuple[Array, Array]:
        """(A, y) such that the prior is exp(-|A a - y|^2 / 2)."""
        metric = floats(self.metric)
        if is_traced(metric):
            # A tiny shift lets a semi-definite metric through; it changes the prior by rounding
            # only.
            xp = namespace(metric)
            root = cholesky(metric + xp.diag(1e-14 * xp.diagonal(metric) + 1e-100)).T
        else:
            values, vectors = np.linalg.eigh(metric)
            root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
        columns = [layout.term(name).start + k for name, count in self.counts for k in range(count)]
        return root @ np.eye(layout.size)[columns], root @ floats(self.mean)

    def arguments(self) -> dict[str, Any]:
        edges = np.cumsum([0] + [count for _, count in self.counts])
        mean = {name: self.mean[edges[i] : edges[i + 1]] for i, (name, _) in enumerate(self.counts)}
        return {"prior_mean": mean, "prior_metric": self.metric}

    def to_dict(self) -> dict[str, Any]:
        mean = {name: part.tolist() for name, part in self.arguments()["prior_mean"].items()}
        return {"prior_mean": mean, "prior_metric": self.metric.tolist()}


def _checked_metric(metric: Any, mean: Array) -> Float[Array, "size size"]:
    matrix = floats(metric, "The prior's metric")
    size = len(mean)
    if matrix.shape in ((), (size,)):
        matrix = matrix * np.eye(size)
    if matrix.shape != (size, size):
        raise InputError(
            f"The prior's metric must be {size} x {size}, like its mean; it is {matrix.shape}."
        )
    if is_traced(mean, matrix):
        return matrix
    if not (np.isfinite(mean).all() and np.isfinite(matrix).all()):
        raise InputError("The prior's mean and metric must be finite.")
    tolerance = 1e-10 * np.abs(matrix).max()
    is_skew = np.abs(matrix - matrix.T).max() > tolerance
    if is_skew or np.linalg.eigvalsh(matrix)[0] < -tolerance:
        raise InputError(
            "The prior's metric is an inverse covariance: symmetric, with no negative eigenvalue."
        )
    return matrix


def gaussian_prior(layout: Layout, mean: Any, metric: Any) -> GaussianPrior | None:
    """The prior of a user's `prior_mean` and `prior_metric`, if they gave them."""
    if mean is None and metric is None:
        return None
    if mean is None or metric is None:
        raise InputError("A Gaussian prior needs both its mean and its metric.")
    named = mean if isinstance(mean, Mapping) else layout.split(layout.join(mean))
    parts = {}
    for name, part in named.items():
        parts[layout.term(name)] = floats(part, "The prior's mean").reshape(-1)
    terms = [term for term in layout.terms if term in parts]
    if not terms or any(len(parts[term]) > term.order for term in terms):
        raise InputError(
            "The prior's mean must list, for some form factor, at most its K coefficients."
        )
    in_order = [parts[term] for term in terms]
    vector = namespace(in_order).concatenate(in_order)
    counts = tuple((term.name, len(parts[term])) for term in terms)
    return GaussianPrior(vector, owned(_checked_metric(metric, vector)), counts)
