"""Linear least squares under exact constraints, and its result."""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float

from .._base.arrays import Array, Scalar, is_traced, namespace
from .._base.display import coefficient_table
from .._base.struct import Struct
from .._base.tracing import in_float64
from .._device.linalg import as_constant, inverse
from .._expansion.bgl_core import BGLCore
from .._sampling.problem import complement


class LeastSquares(Struct):
    """A frequentist fit. Coefficients that the data do not determine are NaN.

    Attributes:
        chi2, dof, p_value: The quality of the fit.
        coefficients, errors: Monomial coefficients and their standard deviations, by name.
        covariance: Of all coefficients, in the model's order.
        parameters: In a joint fit, (value, error) of |V|, eta_EW and the lifetimes.
        chi2_by_set: In a joint fit, (chi2, points) by data set.
    """

    chi2: Scalar
    dof: Scalar
    p_value: Scalar
    coefficients: dict[str, Float[Array, " order"]]
    errors: dict[str, Float[Array, " order"]]
    covariance: Float[Array, "size size"]
    parameters: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict)
    chi2_by_set: dict[str, tuple[float, int]] = dataclasses.field(default_factory=dict)

    @property
    def order(self) -> dict[str, int]:
        """K of each form factor."""
        return {name: part.shape[-1] for name, part in self.coefficients.items()}

    def __repr__(self) -> str:
        with np.printoptions(precision=4, threshold=4, edgeitems=1):
            chi2, p = (
                x if is_traced(x) else np.array2string(np.asarray(x))
                for x in (self.chi2, self.p_value)
            )
        return f"LeastSquares(chi2={chi2}, dof={self.dof}, p_value={p}, order={self.order})"

    def _repr_html_(self) -> str | None:
        if is_traced(self) or np.ndim(self.chi2):
            return None
        return coefficient_table(repr(self), self.coefficients, self.errors)


class Solution(NamedTuple):
    x: Float[Array, " size"]  # of least scaled norm, where there are several
    covariance: Float[Array, "size size"]
    known: Float[Array, " size"]  # 1 where an entry of x is determined, else NaN
    chi2: Scalar
    dof: Scalar


class _Whitening(NamedTuple):
    """The columns of matrix @ root are orthonormal where `seen`, and else 0."""

    root: Float[Array, "size axes"]
    seen: Bool[Array, " axes"]
    known: Float[Array, " size"]
    scale: Float[Array, " size"]


def _whitening(
    matrix: Float[Array, "rows size"], constraints: Float[Array, "constraints size"]
) -> _Whitening:
    xp = namespace(matrix, constraints)

    # Columns are scaled to length 1. One that no row sees takes its scale from the constraints.
    squares = xp.sum(matrix**2, axis=0)
    squares = xp.where(squares > 0, squares, xp.sum(constraints**2, axis=0) * xp.max(squares))
    scale = xp.where(squares > 0, squares, 1.0) ** -0.5

    free = complement(constraints * scale)
    _, values, right = xp.linalg.svd((matrix * scale) @ free, full_matrices=False)
    seen = values > 1e-12 * values[0]
    axes = free @ right.T
    inverse_values = xp.where(seen, 1 / xp.where(seen, values, 1.0), 0.0)
    root = scale[:, None] * axes * inverse_values

    # A coefficient is determined if no unseen direction moves it.
    unseen = xp.sum(free**2, axis=1) - xp.sum(xp.where(seen, axes, 0.0) ** 2, axis=1)
    return _Whitening(root, seen, xp.where(unseen < 1e-12, 1.0, np.nan), scale)


def solve(
    matrix: Float[Array, "rows size"],
    target: Float[Array, " rows"],
    constraints: Float[Array, "constraints size"],
) -> Solution:
    """Minimise |matrix @ x - target|^2 subject to constraints @ x = 0.

    In the whitening coordinates the normal equations are well conditioned, and they carry all
    derivatives.
    """
    xp = namespace(matrix, target, constraints)
    root, seen, known, scale = as_constant(_whitening, matrix, constraints)
    if is_traced(constraints) and len(constraints):
        # This projection changes no value. It gives the root its derivative by the constraints.
        rows = constraints * scale
        root = root - scale[:, None] * rows.T @ inverse(rows @ rows.T) @ (constraints @ root)
    columns = matrix @ root
    spread = inverse(columns.T @ columns + xp.diag(1.0 - seen))
    projected = spread @ (target @ columns)
    chi2 = xp.sum((target - columns @ projected) ** 2)
    dof = len(target) - seen.sum()
    return Solution(root @ projected, root @ spread @ root.T, known, chi2, dof)


def tail(chi2: Scalar, dof: Scalar) -> Scalar:
    """The p-value of a chi^2."""
    if is_traced(chi2, dof):
        return in_float64(jax.scipy.special.gammaincc, dof / 2, chi2 / 2)
    from scipy.special import gammaincc

    return float(gammaincc(dof / 2, chi2 / 2))


def result(model: BGLCore, solution: Solution, **joint: Any) -> LeastSquares:
    layout = model.layout
    own = slice(layout.size)  # the parameters of a joint fit follow
    known = solution.known[own]
    covariance = solution.covariance[own, own] * known * known[:, None]
    errors = namespace(covariance).diagonal(covariance) ** 0.5
    chi2 = solution.chi2
    dof = solution.dof
    if not is_traced(solution):
        chi2 = float(chi2)
        dof = int(dof)
    coefficients = layout.split(solution.x[own] * known)
    p_value = tail(chi2, dof)
    return LeastSquares(chi2, dof, p_value, coefficients, layout.split(errors), covariance, **joint)
