"""The frequentist fit: least squares under the linear constraints, without the unitarity bounds."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from .._base.arrays import Array, is_traced, namespace, on_host
from .._base.errors import InputError
from .._base.memo import memoised
from .._base.struct import Struct
from .._data.dataset import Dataset
from .._data.selection import usable
from .._expansion.form_factors import DERIVED
from .._expansion.model import BGL
from .._sampling.problem import complement
from .likelihood import whitened

POOR_FIT = 0.01  # a p-value


class LeastSquares(Struct):
    """A frequentist fit. Coefficients that the data do not determine are NaN.

    Attributes:
        chi2, dof, p_value: The quality of the fit.
        coefficients, errors: Monomial coefficients and their standard deviations, by name.
        covariance: Of all coefficients, in the model's order.
        parameters: In a joint fit, (value, error) of |V|, eta_EW and the lifetimes.
        chi2_by_set: In a joint fit, (chi2, points) by data set.
    """

    chi2: Array
    dof: Array
    p_value: Array
    coefficients: dict[str, Array]
    errors: dict[str, Array]
    covariance: Array
    parameters: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict)
    chi2_by_set: dict[str, tuple[float, int]] = dataclasses.field(default_factory=dict)

    @property
    def order(self) -> dict[str, int]:
        """K of each form factor."""
        return {name: part.shape[-1] for name, part in self.coefficients.items()}


class Solution(NamedTuple):
    x: Array  # of least scaled norm, where there are several
    covariance: Array
    known: Array  # 1 where an entry of x is determined, else NaN
    chi2: Array
    dof: Array


def solve(matrix: Array, target: Array, constraints: Array) -> Solution:
    """Minimise |matrix @ x - target|^2 subject to constraints @ x = 0."""
    xp = namespace(matrix, target, constraints)
    squares = xp.sum(matrix**2, axis=0)
    squares = xp.where(squares > 0, squares, xp.sum(constraints**2, axis=0) * xp.max(squares))
    scale = xp.where(squares > 0, squares, 1.0) ** -0.5
    free = complement(constraints * scale)
    left, values, right = xp.linalg.svd((matrix * scale) @ free, full_matrices=False)
    seen = values > 1e-12 * values[0]
    axes = free @ right.T
    root = scale[:, None] * axes * xp.where(seen, 1 / xp.where(seen, values, 1.0), 0.0)
    projected = xp.where(seen, left.T @ target, 0.0)
    unseen = xp.sum(free**2, axis=1) - xp.sum(xp.where(seen, axes, 0.0) ** 2, axis=1)
    chi2 = xp.sum((target - left @ projected) ** 2)
    return Solution(
        root @ projected, root @ root.T, xp.where(unseen < 1e-12, 1.0, np.nan), chi2, len(target) - seen.sum()
    )


def result(model: BGL, solution: Solution, **joint: Any) -> LeastSquares:
    size, split = model._layout.size, model._layout.split
    x, known = solution.x[:size], solution.known[:size]
    covariance = solution.covariance[:size, :size] * known * known[:, None]
    if is_traced(solution):
        chi2, dof, survival = solution.chi2, solution.dof, jax.scipy.special.gammaincc
    else:
        from scipy.special import gammaincc

        chi2, dof, survival = float(solution.chi2), int(solution.dof), gammaincc
    errors = namespace(covariance).diagonal(covariance) ** 0.5
    return LeastSquares(chi2, dof, survival(dof / 2, chi2 / 2), split(x * known), split(errors), covariance, **joint)


def _dof_counter(model: BGL, data: Dataset) -> Callable[[Mapping[str, int]], int]:
    """Orders -> points less free parameters, not counting form factors that nothing refers to."""
    layout = model._layout
    involved = model._constraints(monomial=True)[1]
    touched = set().union(*involved)
    for channel, name in set(zip(data.channel, data.form_factor, strict=True)):
        index = layout.channel_index(channel, name)
        parts = (name,) if name in model.channels[index].form_factors else DERIVED.get(name, (name,))
        touched |= {term.name for term in layout.terms if term.channel == index and term.form_factor in parts}
    normalised = {
        model.channels[layout.channel_index(s.channel, "a spectrum")].ckm for s in data._spectra if s.absolute
    }
    points = len(data) + sum(len(each.value) for each in data._spectra)
    return lambda order: points + len(involved) - sum(order[name] for name in touched) - len(normalised)


def frequentist(model: BGL, data: Dataset) -> LeastSquares | None:
    """The least-squares fit at the model's order, or None where it has dof < 1.

    It keeps the linear constraints, and ignores the unitarity bounds and any Gaussian prior.
    """
    model, data = on_host(model), usable(model, on_host(data))
    if not data._all_origins() or _dof_counter(model, data)(model.order) < 1:
        return None
    if data._spectra:
        from .joint.least_squares import joint_least_squares

        return joint_least_squares(model, data)
    likelihood = whitened(model, data, monomial=True)
    return result(model, solve(likelihood.matrix, likelihood.target, model.constraint_matrix()))


@memoised
def highest_order_fit(model: BGL, data: Dataset, limit: int | None = None) -> LeastSquares | None:
    """The fit at the highest order that has dof >= 1, up to the model's own or else up to `limit`.

    Orders are lowered together. If that fit is poor and has dof to spare, single form factors get them back.
    """
    orders = model.order if limit is None else dict.fromkeys(model.names, limit)
    dof = _dof_counter(model, data)

    def fit_at(order: dict[str, int]) -> LeastSquares | None:
        try:
            lower = model if order == model.order else BGL(model.channels, order, asymptotic=model.asymptotic)
        except InputError:  # the constraints need a higher order
            return None
        return frequentist(lower, data)

    capped = ({name: min(k, cap) for name, k in orders.items()} for cap in range(max(orders.values()), 0, -1))
    fit = next((fit_at(order) for order in capped if dof(order) >= 1), None)
    while fit is not None and not is_traced(fit) and fit.p_value < POOR_FIT:
        raised = [fit.order | {name: k + 1} for name, k in fit.order.items() if k < orders[name]]
        if not (fits := [found for order in raised if (found := fit_at(order))]):
            break
        fit = min(fits, key=lambda each: each.chi2)
    return fit
