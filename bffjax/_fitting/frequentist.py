"""The frequentist fit: least squares under the linear constraints, without the unitarity bounds."""

from collections.abc import Callable, Mapping
from typing import Any

from .._base.arrays import is_traced, on_any_promotion
from .._base.errors import InputError
from .._base.memo import memoised
from .._data.dataset_core import DatasetCore
from .._data.rows import points_in
from .._expansion.bgl_core import BGLCore
from .._inputs.dataset import Dataset
from .._inputs.model import BGL, matched
from .._observables.nuisances import ckm_powers
from .joint.minimum import joint_least_squares
from .least_squares import LeastSquares, result, solve
from .likelihood import whitened

POOR_FIT = 0.01  # a p-value


def _dof_counter(model: BGLCore, data: DatasetCore) -> Callable[[Mapping[str, int]], int]:
    """Orders -> points less free parameters, not counting form factors that nothing refers to."""
    involved = model.constraints(monomial=True).involved
    named = (
        model.terms_in(point.channel, point.name)
        for row in set(data.rows)
        for point in points_in(row)
    )
    touched = set().union(*involved, *named)
    normalised = {name for powers in ckm_powers(model, data.bins) for name in powers}
    return lambda order: (
        len(data) + len(involved) - sum(order[name] for name in touched) - len(normalised)
    )


@on_any_promotion
def frequentist(model: BGL, data: Dataset) -> LeastSquares | None:
    """The least-squares fit at the model's order, or None where it has dof < 1.

    It minimises chi^2 = (f - Z a)^T C^-1 (f - Z a), for data f with the covariance C and the design
    matrix Z (the paper's equations 3.3, 3.9 and 3.10).

    It keeps the linear constraints, and ignores the unitarity bounds and any Gaussian prior.

    Examples:
        >>> found = bff.frequentist(model.with_order(3), data)
        >>> print(f"{found.chi2:.1f} for {found.dof} degrees of freedom")
        4.1 for 6 degrees of freedom
    """
    return _at_own_order(*matched(model, data))


def _at_own_order(model: BGLCore, data: DatasetCore) -> LeastSquares | None:
    if not len(data) or _dof_counter(model, data)(model.order) < 1:
        return None
    if not data.is_linear:
        return joint_least_squares(model, data)
    likelihood = whitened(model, data, monomial=True)
    return result(model, solve(likelihood.matrix, likelihood.target, model.constraint_matrix()))


@memoised
def highest_order_fit(model: BGLCore, data: DatasetCore) -> LeastSquares | None:
    """The fit at the highest order that has dof >= 1, up to the model's own.

    Orders are lowered together. If that fit is poor and has dof to spare, single form factors get
    them back.
    """
    orders = model.order
    dof = _dof_counter(model, data)

    options: dict[str, Any] = {"asymptotic": model.asymptotic, "bounds": model.bounds}

    def fit_at(order: dict[str, int]) -> LeastSquares | None:
        try:
            lower = model if order == model.order else BGLCore(model.channels, order, **options)
        except InputError:  # the constraints need a higher order
            return None
        return _at_own_order(lower, data)

    capped = (
        {name: min(k, cap) for name, k in orders.items()}
        for cap in range(max(orders.values()), 0, -1)
    )
    fit = next((fit_at(order) for order in capped if dof(order) >= 1), None)
    while fit is not None and not is_traced(fit) and fit.p_value < POOR_FIT:
        raised = [fit.order | {name: k + 1} for name, k in fit.order.items() if k < orders[name]]
        if not (fits := [found for order in raised if (found := fit_at(order))]):
            break
        fit = min(fits, key=lambda each: each.chi2)
    return fit
