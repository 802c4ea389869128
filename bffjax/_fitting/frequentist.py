"""The frequentist fit: least squares under the linear constraints, without the unitarity bounds."""

from collections.abc import Callable, Mapping

from .._base.arrays import is_traced
from .._base.errors import InputError
from .._base.memo import memoised
from .._data.measurements import Measurements
from .._expansion.expansion import Expansion
from .._expansion.form_factors import DERIVED
from .._inputs.dataset import Dataset
from .._inputs.model import BGL, matched
from .joint.minimum import joint_least_squares
from .least_squares import LeastSquares, result, solve
from .likelihood import whitened

POOR_FIT = 0.01  # a p-value


def _dof_counter(model: Expansion, data: Measurements) -> Callable[[Mapping[str, int]], int]:
    """Orders -> points less free parameters, not counting form factors that nothing refers to."""
    layout = model.layout
    involved = model.constraints(monomial=True).involved
    touched = set().union(*involved)
    for channel, name in set(zip(data.channel, data.form_factor, strict=True)):
        index = layout.channel_index(channel, name)
        parts = (name,) if name in model.channels[index].form_factors else DERIVED.get(name, (name,))
        touched |= {term.name for term in layout.terms if term.channel == index and term.form_factor in parts}
    normalised = {model.channels[layout.channel_index(s.channel, "a spectrum")].ckm for s in data.spectra if s.absolute}
    points = len(data) + sum(len(each.value) for each in data.spectra)
    return lambda order: points + len(involved) - sum(order[name] for name in touched) - len(normalised)


def frequentist(model: BGL, data: Dataset) -> LeastSquares | None:
    """The least-squares fit at the model's order, or None where it has dof < 1.

    It keeps the linear constraints, and ignores the unitarity bounds and any Gaussian prior.
    """
    return _at_own_order(*matched(model, data))


def _at_own_order(model: Expansion, data: Measurements) -> LeastSquares | None:
    if not data.all_origins() or _dof_counter(model, data)(model.order) < 1:
        return None
    if data.spectra:
        return joint_least_squares(model, data)
    likelihood = whitened(model, data, monomial=True)
    return result(model, solve(likelihood.matrix, likelihood.target, model.constraint_matrix()))


@memoised
def highest_order_fit(model: Expansion, data: Measurements, limit: int | None = None) -> LeastSquares | None:
    """The fit at the highest order that has dof >= 1, up to the model's own or else up to `limit`.

    Orders are lowered together. If that fit is poor and has dof to spare, single form factors get them back.
    """
    orders = model.order if limit is None else dict.fromkeys(model.names, limit)
    dof = _dof_counter(model, data)

    def fit_at(order: dict[str, int]) -> LeastSquares | None:
        try:
            lower = model if order == model.order else Expansion(model.channels, order, asymptotic=model.asymptotic)
        except InputError:  # the constraints need a higher order
            return None
        return _at_own_order(lower, data)

    capped = ({name: min(k, cap) for name, k in orders.items()} for cap in range(max(orders.values()), 0, -1))
    fit = next((fit_at(order) for order in capped if dof(order) >= 1), None)
    while fit is not None and not is_traced(fit) and fit.p_value < POOR_FIT:
        raised = [fit.order | {name: k + 1} for name, k in fit.order.items() if k < orders[name]]
        if not (fits := [found for order in raised if (found := fit_at(order))]):
            break
        fit = min(fits, key=lambda each: each.chi2)
    return fit
