"""The frequentist fit: least squares under the linear constraints, without the unitarity bounds."""

from collections.abc import Callable, Mapping

from .._base.arrays import is_traced, on_any_promotion
from .._base.errors import InputError
from .._base.memo import memoised
from .._data.dataset_core import DatasetCore
from .._data.selection import terms_of_points
from .._expansion.bgl_core import BGLCore
from .._inputs.dataset import Dataset
from .._inputs.model import BGL, matched
from .._observables.parameters import element_count
from .joint.minimum import joint_least_squares
from .least_squares import LeastSquares, result, solve
from .likelihood import whitened

POOR_FIT = 0.01  # a p-value


def _dof_counter(model: BGLCore, data: DatasetCore) -> Callable[[Mapping[str, int]], int]:
    """Orders -> points less free parameters, not counting form factors that nothing refers to."""
    involved = model.constraints(monomial=True).involved
    touched = terms_of_points(model, data.rows).union(*involved)
    conditions = len(data) + len(involved) - element_count(model, data.bins)
    return lambda order: conditions - sum(order[name] for name in touched)


@on_any_promotion
def frequentist(model: BGL, data: Dataset) -> LeastSquares | None:
    """The least-squares fit at the model's order, or None where it has dof < 1.

    It minimises chi^2 = (f - Z a)^T C^-1 (f - Z a), for data f with the covariance C and the design
    matrix Z (the paper's equations 3.3, 3.9 and 3.10).

    It keeps the linear constraints, and ignores the unitarity bounds and any Gaussian prior.

    Returns:
        The coefficients with their errors, chi^2 and its p-value; or None.

    Raises:
        InputError: If the model can predict none of a set's rows.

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


def _at_lower_order(
    model: BGLCore, data: DatasetCore, order: dict[str, int]
) -> LeastSquares | None:
    if order != model.order:
        try:
            model = BGLCore(model.channels, order, asymptotic=model.asymptotic, bounds=model.bounds)
        except InputError:  # the constraints need a higher order
            return None
    return _at_own_order(model, data)


@memoised
def highest_order_fit(model: BGLCore, data: DatasetCore) -> LeastSquares | None:
    """The fit at the highest order that has dof >= 1, up to the model's own."""
    dof = _dof_counter(model, data)

    # The orders are lowered together.
    fit = None
    for cap in range(max(model.order.values()), 0, -1):
        order = {name: min(k, cap) for name, k in model.order.items()}
        if dof(order) >= 1:
            fit = _at_lower_order(model, data, order)
            break

    # If that fit is poor and has dof to spare, single form factors get theirs back.
    while fit is not None and not is_traced(fit) and fit.p_value < POOR_FIT:
        lowered = [name for name, k in fit.order.items() if k < model.order[name]]
        orders = [fit.order | {name: fit.order[name] + 1} for name in lowered]
        fits = list(filter(None, (_at_lower_order(model, data, order) for order in orders)))
        if not fits:
            break
        fit = min(fits, key=lambda each: float(each.chi2))
    return fit
