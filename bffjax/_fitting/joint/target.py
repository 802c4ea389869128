"""The joint likelihood of linear and curved rows, as whitened residuals.

Its parameters theta are the inputs x of the coefficients, then one level for each |V|, then the
pulls of the nuisance parameters. A level is the total of the first spectrum that has that |V|. The
data are linear in it, where in |V| itself the posterior would be a curved ridge.
"""

import math
from collections.abc import Callable, Mapping

import jax
import numpy as np

from ..._base.arrays import Array, floats, is_traced, namespace
from ..._base.errors import InputError
from ..._base.struct import Struct, altered, static
from ..._data.dataset_core import DatasetCore
from ..._data.rows import Bin, Point, channels_in, points_in
from ..._expansion.bgl_core import BGLCore
from ..._observables.nuisances import ckm_powers, factors_of
from ..._observables.rates import require_current
from ..likelihood import Whitened, whiten
from .predictors import Predictor, predictors_of
from .signs import signs_of


class Target(Struct):
    """The residuals of the curved rows are whitener @ prediction + coupling @ x - aim."""

    linear: Whitened  # its log_norm is that of all the rows, and of the nuisance parameters' priors
    predictors: tuple[Predictor, ...]
    whitener: Array
    coupling: Array  # from the curved rows' correlation with the linear ones
    aim: Array
    fixed: Array  # (curved,): the factors on a prediction that have no error
    totals: Array  # (elements, curved): predictions -> levels
    first_levels: Array  # as the measured values give them
    nuisance_values: Array  # (nuisances, 2): value and error
    at_nodes: Array  # that of `Signs`; None once the inputs are no longer the coefficients
    positive: Array  # positive @ x + positive_offset must be positive
    positive_offset: Array
    signed: tuple[str, ...] = static()  # the form factors in `at_nodes`
    ckm: tuple[str, ...] = static()
    nuisances: tuple[str, ...] = static()
    # (names, curved): 1, 0 or -1, of each |V|^2 and each nuisance
    powers: tuple[tuple[int, ...], ...] = static()
    level_powers: tuple[int, ...] = static()  # of each |V|^2 in its own level

    @property
    def inputs(self) -> int:
        return self.linear.matrix.shape[1]

    @property
    def names(self) -> tuple[str, ...]:
        """The parameters beyond the coefficients."""
        return (*self.ckm, *self.nuisances)

    def _rates(self, x: Array) -> Array:
        """The curved rows' predictions, but for the factors that are parameters."""
        return (
            namespace(self, x).concatenate([each(x) for each in self.predictors])
            * self.fixed[:, None]
        )

    def _times(self, rates: Array, index: int, value: Array) -> Array:
        """`rates`, each times its power of one parameter."""
        xp = namespace(rates, value)
        powers = np.array(self.powers[index])
        choices = [xp.ones_like(value), value, *([1 / value] if powers.min() < 0 else [])]
        return rates * xp.concatenate(choices)[powers % 3]

    def evaluate(self, theta: Array) -> tuple[Array, Array]:
        """For draws in columns: the curved rows' predictions; and each |V|^2 and each nuisance."""
        xp = namespace(self, theta)
        count = len(self.ckm)
        x, levels, pulls = xp.split(theta, [self.inputs, self.inputs + count])
        rates = self._rates(x)
        nuisances = self.nuisance_values[:, :1] + self.nuisance_values[:, 1:] * pulls
        for i in range(len(self.nuisances)):
            rates = self._times(rates, count + i, nuisances[i : i + 1])
        squares = []
        for i, power in enumerate(
            self.level_powers
        ):  # a level may hold earlier elements, but no later one
            level = levels[i : i + 1]
            total = self.totals[i : i + 1] @ rates
            squares.append(level / total if power > 0 else total / level)
            rates = self._times(rates, i, squares[-1])
        return rates, xp.concatenate([*squares, nuisances])

    def curved_residuals(self, theta: Array, predictions: Array) -> Array:
        return (
            self.whitener @ predictions + self.coupling @ theta[: self.inputs] - self.aim[:, None]
        )

    def residuals(self, theta: Array) -> Array:
        """(rows, draws): of the linear rows, of the curved rows, then the nuisance parameters'
        pulls.
        """
        linear = self.linear.matrix @ theta[: self.inputs] - self.linear.target[:, None]
        curved = self.curved_residuals(theta, self.evaluate(theta)[0])
        return namespace(self, theta).concatenate(
            [linear, curved, theta[self.inputs + len(self.ckm) :]]
        )

    def reported(self, values: Array) -> Array:
        """Each |V| and each nuisance, from the values of `evaluate`."""
        count = len(self.ckm)
        return namespace(values).concatenate([values[:count] ** 0.5, values[count:]])

    def parameters(self, theta: Array) -> dict[str, Array]:
        return dict(zip(self.names, self.reported(self.evaluate(theta)[1]), strict=True))

    def log_prior(self, theta: Array, values: Array) -> Array:
        """Flat in each |V|, so |d|V|/dlevel| = |V|/(2 level) in its level. NaN for a level
        below 0.
        """
        levels = theta[self.inputs : self.inputs + len(self.ckm)]
        return namespace(values).log(values[: len(self.ckm)] / (4 * levels**2)).sum(axis=0) / 2

    def log_restriction(self, theta: Array) -> Array:
        """0 where the form factors have the signs that are asked of them, and NaN elsewhere."""
        if not len(self.positive):
            return np.zeros(1)
        required = self.positive @ theta[: self.inputs] + self.positive_offset[:, None]
        xp = namespace(required)
        # The native kernel has no comparisons, but its logarithm of a negative number is NaN.
        return (xp.log(required) - xp.log(required)).sum(axis=0)

    def unrestricted_log_density(self, theta: Array) -> Array:
        log_prior = self.log_prior(theta, self.evaluate(theta)[1])
        return log_prior - (self.residuals(theta) ** 2).sum(axis=0) / 2

    def log_density(self, theta: Array) -> Array:
        return self.unrestricted_log_density(theta) + self.log_restriction(theta)

    def start(self, x: Array) -> Array:
        return namespace(self, x).concatenate([x, self.first_levels, np.zeros(len(self.nuisances))])

    def theta_at(self, x: Array, parameters: Mapping[str, Array]) -> Array:
        """The inverse of `parameters`."""
        rates = self._rates(x)
        for i, name in enumerate(self.names):
            rates = self._times(rates, i, parameters[name][None] ** (2 if name in self.ckm else 1))
        pairs = zip(self.nuisances, self.nuisance_values, strict=True)
        pulls = [(parameters[name] - mean) / std for name, (mean, std) in pairs]
        return namespace(self, x, parameters).vstack([x, self.totals @ rates, *pulls])

    def through(self, offset: Array, transform: Array) -> "Target":
        """The same likelihood, of z where the present inputs are offset + transform @ z."""
        matrix, target, _ = self.linear
        return altered(
            self,
            linear=self.linear._replace(matrix=matrix @ transform, target=target - matrix @ offset),
            predictors=tuple(each.through(offset, transform) for each in self.predictors),
            coupling=self.coupling @ transform,
            aim=self.aim - self.coupling @ offset,
            at_nodes=None,
            positive=self.positive @ transform,
            positive_offset=self.positive_offset + self.positive @ offset,
        )

    def with_rows(self, rows: Whitened) -> "Target":
        """The likelihood times a Gaussian in the inputs."""
        xp = namespace(self, rows)
        matrix, target = (
            xp.concatenate(pair) for pair in zip(self.linear[:2], rows[:2], strict=True)
        )
        return altered(self, linear=self.linear._replace(matrix=matrix, target=target))


def derivative(function: Callable[[Array], Array], theta: Array) -> Array:
    """The Jacobian of a function of (parameters, draws). Complex steps are exact, and need no
    compilation.
    """
    if is_traced(theta):
        return jax.jacfwd(lambda point: function(point[:, None])[..., 0])(theta)
    return function(theta[:, None] + 1e-30j * np.eye(len(theta))).imag * 1e30


def row_order(data: DatasetCore, predictors: tuple[Predictor, ...]) -> np.ndarray:
    """The data's rows in the order of the residuals."""
    linear = [i for i, row in enumerate(data.rows) if isinstance(row, Point)]
    return np.array(linear + [i for each in predictors for i in each.rows])


def _require_points(model: BGLCore, data: DatasetCore) -> None:
    measured = {
        name
        for row in set(data.rows)
        for p in points_in(row)
        for name in model.terms_in(p.channel, p.name)
    }
    bins = (
        (label, row)
        for label, row in zip(data.labels, data.rows, strict=True)
        if isinstance(row, Bin)
    )
    for label, decay in dict.fromkeys(
        (label, name) for label, row in bins for name in channels_in(row)
    ):
        channel = model.channel_of(decay, label)
        if not any(
            model.terms_in(channel.name, name) & measured
            for name in require_current(channel).form_factors
        ):
            raise InputError(
                f"{label} is a spectrum of {channel.name}, and alone cannot fix the size of its"
                " form factors. Add lattice or sum-rule data for that channel, or leave the"
                " channel out of the model."
            )


def _level_rows(
    rows: list[Bin], sets: np.ndarray, ckm: tuple[str, ...], powers: np.ndarray
) -> np.ndarray:
    """(elements, rows): the rows that add up to each level, by the power of that |V|^2 in them.

    They are the positive rows of one set, and hold no later element.
    """
    found = np.zeros(powers.shape, int)
    positive = np.array([row.quantity in ("Gamma", "J1s", "J1c") for row in rows])
    for i, name in enumerate(ckm):
        if not (usable := positive & (powers[i] != 0) & ~powers[i + 1 :].any(axis=0)).any():
            raise InputError(
                f"These angular coefficients cannot fix |{name}|. Add J1s, J1c or a rate."
            )
        first = usable.argmax()
        found[i] = powers[i] * (usable & (sets == sets[first]) & (powers[i] == powers[i, first]))
    return found


def joint_target(
    model: BGLCore, data: DatasetCore, monomial: bool = False, positive: tuple[str, ...] = ()
) -> Target:
    _require_points(model, data)
    xp = namespace(model, data)
    points = data.of_type(Point)
    predictors = tuple(predictors_of(model, data, monomial))
    order = row_order(data, predictors)
    count = len(points)
    value = floats(data.value)[order]
    covariance = floats(data.covariance)[np.ix_(order, order)]

    # With the linear rows first, their whitened residuals are those that they have alone.
    design = xp.pad(points.design(model, monomial), ((0, len(data) - count), (0, 0)))
    (matrix, target, whitener), log_norm = whiten(
        covariance, (design, value, np.eye(len(data))[:, count:])
    )

    # The bins come last, and only they have factors.
    bins = [row for i in order if isinstance(row := data.rows[i], Bin)]
    others = len(data) - count - len(bins)
    elements = ckm_powers(model, bins)
    factors = factors_of(model, bins)
    ckm = tuple(dict.fromkeys(name for own in sorted(elements, key=len) for name in own))
    nuisances = {each.name: each.value for own in factors for each in own if each.is_uncertain}
    varied = [
        own | {x.name: x.power for x in more} for own, more in zip(elements, factors, strict=True)
    ]
    names = (*ckm, *nuisances)
    powers = np.array([[own.get(name, 0) for own in varied] for name in names], int).reshape(
        len(names), len(bins)
    )
    fixed = [
        math.prod((x.value[0] ** x.power for x in own if not x.is_uncertain), start=1.0)
        for own in factors
    ]

    # A level is in units of its error.
    sets = np.repeat(np.arange(len(data.origins)), [origin.size for origin in data.origins])[
        order[count + others :]
    ]
    members = np.pad(_level_rows(bins, sets, ckm, powers[: len(ckm)]), ((0, 0), (others, 0)))
    errors = abs(members) @ xp.sqrt(xp.diagonal(covariance)[count:])
    totals = (
        abs(members) / (jax.lax.stop_gradient(errors) if is_traced(errors) else errors)[:, None]
    )
    levels = totals @ value[count:]
    if not is_traced(levels) and np.any(levels <= 0):
        raise InputError(
            f"A spectrum that should give |{ckm[np.argmax(levels <= 0)]}| does not add up to a"
            " positive rate."
        )
    signs = signs_of(model, data, positive, monomial)
    log_norm = log_norm + points.log_jacobian(model) - len(nuisances) / 2 * np.log(2 * np.pi)
    # A convention keeps one of two mirror images, and the evidence has both.
    log_norm = log_norm + signs.conventions * np.log(2)
    return Target(
        linear=Whitened(matrix[:count], target[:count], log_norm),
        predictors=predictors,
        whitener=whitener[count:],
        coupling=matrix[count:],
        aim=target[count:],
        fixed=xp.asarray([1.0] * others + fixed),
        totals=totals,
        first_levels=levels,
        nuisance_values=xp.asarray(list(nuisances.values())).reshape(-1, 2),
        at_nodes=signs.at_nodes,
        positive=signs.positive,
        positive_offset=np.zeros(len(signs.positive)),
        signed=signs.names,
        ckm=ckm,
        nuisances=tuple(nuisances),
        powers=tuple((0,) * others + tuple(own) for own in powers.tolist()),
        level_powers=tuple(np.sign(members.sum(axis=1)).tolist()),
    )
