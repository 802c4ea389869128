"""From a model and its data to the `Target` of a joint fit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..._base.arrays import Array, Scalar, floats, is_traced, namespace
from ..._base.errors import InputError
from ..._base.memo import memoised
from ..._base.tracing import constant
from ..._data.dataset_core import DatasetCore
from ..._data.rows import Bin, Point, channels_in
from ..._data.selection import terms_of_points
from ..._expansion.bgl_core import BGLCore
from ..._observables.parameters import Factor, Parameter, Role, factors_of, fitted_parameters
from ..._observables.rates import require_current
from ..._sampling.problem import Problem
from ..._sampling.status import input_status
from ..likelihood import Whitened, gaussian_prior, whiten
from .predictors import Predictor, predictors_of
from .signs import signs_of
from .target import Target

_POSITIVE_QUANTITIES = ("Gamma", "J1s", "J1c")


def row_order(data: DatasetCore, predictors: Sequence[Predictor]) -> Int[np.ndarray, " rows"]:
    """The data's rows in the order of the residuals."""
    linear = [i for i, row in enumerate(data.rows) if isinstance(row, Point)]
    curved = [i for predictor in predictors for i in predictor.rows]
    return np.array(linear + curved)


def _require_points(model: BGLCore, data: DatasetCore) -> None:
    measured = terms_of_points(model, data.rows)
    rows = zip(data.labels, data.rows, strict=True)
    bins = [(label, row) for label, row in rows if isinstance(row, Bin)]
    spectra = dict.fromkeys((label, decay) for label, row in bins for decay in channels_in(row))
    for label, decay in spectra:
        channel = model.channel_of(decay, label)
        in_rate = require_current(channel).form_factors
        if not any(model.terms_in(channel.name, name) & measured for name in in_rate):
            raise InputError(
                f"{label} is a spectrum of {channel.name}, and alone cannot fix the size of its"
                " form factors. Add lattice or sum-rule data for that channel, or leave the"
                " channel out of the model."
            )


def _powers(
    parameters: Sequence[Parameter], factors: Sequence[Sequence[Factor]]
) -> Int[np.ndarray, "parameters curved"]:
    place = {parameter.name: i for i, parameter in enumerate(parameters)}
    powers = np.zeros((len(parameters), len(factors)), int)
    for row, of_row in enumerate(factors):
        for parameter, power in of_row:
            if parameter.role is not Role.FIXED:
                powers[place[parameter.name], row] = power
    return powers


def _fixed_part(factors: Sequence[Factor]) -> Scalar:
    product: Scalar = 1.0
    for parameter, power in factors:
        if parameter.role is Role.FIXED:
            product = product * parameter.prior[0] ** power
    return product


def _level_rows(
    data: DatasetCore,
    curved: Int[np.ndarray, " curved"],
    elements: Sequence[str],
    powers: Int[np.ndarray, "elements curved"],
) -> Int[np.ndarray, "elements curved"]:
    """The power of each |V|^2 in the rows that add up to its level, and 0 in the others.

    Those are the positive rows of one set, and they hold no later element.
    """
    sizes = [origin.size for origin in data.origins]
    sets = np.repeat(np.arange(len(sizes)), sizes)[curved]
    quantities = [getattr(data.rows[i], "quantity", None) for i in curved]
    is_positive = np.array([quantity in _POSITIVE_QUANTITIES for quantity in quantities])
    members = np.zeros(powers.shape, int)
    for i, name in enumerate(elements):
        has_later = powers[i + 1 :].any(axis=0)
        usable = is_positive & (powers[i] != 0) & ~has_later
        if not usable.any():
            raise InputError(
                f"These angular coefficients cannot fix |{name}|. Add J1s, J1c or a rate."
            )
        first = usable.argmax()
        like_first = (sets == sets[first]) & (powers[i] == powers[i, first])
        members[i] = powers[i] * (usable & like_first)
    return members


class _Levels(NamedTuple):
    totals: Float[Array, "elements curved"]
    measured: Float[Array, " elements"]
    powers: tuple[int, ...]


def _levels(
    data: DatasetCore,
    curved: Int[np.ndarray, " curved"],
    elements: Sequence[str],
    powers: Int[np.ndarray, "elements curved"],
) -> _Levels:
    xp = namespace(data)
    members = _level_rows(data, curved, elements, powers)

    # A level is in units of its error. The unit is arbitrary, so it has no derivative.
    errors = xp.sqrt(xp.diagonal(floats(data.covariance))[curved])
    unit = constant(abs(members) @ errors)
    totals = abs(members) / unit[:, None]
    measured = totals @ floats(data.value)[curved]
    if not is_traced(measured) and np.any(measured <= 0):
        name = elements[int(np.argmax(measured <= 0))]
        raise InputError(
            f"A spectrum that should give |{name}| does not add up to a positive rate."
        )
    return _Levels(totals, measured, tuple(np.sign(members.sum(axis=1)).tolist()))


def joint_target(
    model: BGLCore, data: DatasetCore, monomial: bool = False, positive: tuple[str, ...] = ()
) -> Target:
    _require_points(model, data)
    xp = namespace(model, data)
    points = data.of_type(Point)
    count = len(points)
    predictors = tuple(predictors_of(model, data, monomial))
    order = row_order(data, predictors)
    curved = order[count:]

    # With the linear rows first, their whitened residuals are those that they have alone.
    value = floats(data.value)[order]
    covariance = floats(data.covariance)[np.ix_(order, order)]
    design = xp.pad(points.design(model, monomial), ((0, len(curved)), (0, 0)))
    placement = np.eye(len(data))[:, count:]  # of the curved rows' predictions among all rows
    (matrix, target, whitener), log_norm = whiten(covariance, (design, value, placement))

    # The bins come last, and only they have factors.
    bins = [row for i in curved if isinstance(row := data.rows[i], Bin)]
    factors: list[list[Factor]] = [[] for _ in range(len(curved) - len(bins))]
    factors += factors_of(model, bins)
    parameters = fitted_parameters(factors)
    powers = _powers(parameters, factors)
    elements = [each.name for each in parameters if each.role is Role.ELEMENT]
    levels = _levels(data, curved, elements, powers[: len(elements)])

    signs = signs_of(model, data, positive, monomial)
    pulls = len(parameters) - len(elements)
    log_norm = log_norm + points.log_jacobian(model) - pulls / 2 * np.log(2 * np.pi)
    # A convention keeps one of two mirror images, and the evidence has both.
    log_norm = log_norm + signs.conventions * np.log(2)
    return Target(
        linear=Whitened(matrix[:count], target[:count], log_norm),
        predictors=predictors,
        whitener=whitener[count:],
        coupling=matrix[count:],
        measured=target[count:],
        parameters=parameters,
        powers=tuple(map(tuple, powers.tolist())),
        fixed=xp.asarray([_fixed_part(of_row) for of_row in factors]),
        totals=levels.totals,
        first_levels=levels.measured,
        level_powers=levels.powers,
        signed=signs.names,
        at_nodes=signs.at_nodes,
        positive=signs.positive,
        positive_offset=np.zeros(len(signs.positive)),
    )


@memoised
def checked_target(
    model: BGLCore, data: DatasetCore, positive: tuple[str, ...] = ()
) -> tuple[Target, Array]:
    """The posterior's density, with any Gaussian prior, and the `Status` of its input."""
    target = joint_target(model, data, positive=positive).with_rows(gaussian_prior(model))
    xp = namespace(target)
    matrix = xp.concatenate([target.linear.matrix, target.coupling])
    values = xp.concatenate([target.linear.target, target.measured])
    return target, input_status(Problem(matrix, values, model.region()))
