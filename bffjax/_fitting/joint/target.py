"""The joint likelihood of linear and curved rows, as whitened residuals.

Its parameters theta are the inputs x of the coefficients, then one level for each |V|, then the
pulls of the nuisance parameters. A level is the total of the first spectrum that has that |V|. The
data are linear in it, where in |V| itself the posterior would be a curved ridge.
"""

from collections.abc import Callable, Mapping

import jax
import numpy as np
from jaxtyping import Float, Inexact

from ..._base.arrays import Array, is_traced, namespace
from ..._base.struct import Struct, altered, static
from ..._observables.parameters import Parameter, Role
from ..likelihood import Whitened
from .predictors import Predictor

Thetas = Inexact[Array, "theta draws"]
"""Points in columns. They are complex where a derivative is taken by a complex step."""


class Target(Struct):
    """The residuals of the curved rows are whitener @ prediction + coupling @ x - measured."""

    linear: Whitened  # its log_norm is that of all the rows, and of the nuisance parameters' priors
    predictors: tuple[Predictor, ...]
    whitener: Float[Array, "curved curved"]
    coupling: Float[Array, "curved inputs"]  # from their correlation with the linear rows
    measured: Float[Array, " curved"]

    parameters: tuple[Parameter, ...]
    powers: tuple[tuple[int, ...], ...] = static()  # of each parameter in each row: 1, 0 or -1
    fixed: Float[Array, " curved"]  # the factors on a prediction that have no error

    totals: Float[Array, "elements curved"]  # predictions -> levels
    first_levels: Float[Array, " elements"]  # as the measured values give them
    level_powers: tuple[int, ...] = static()  # of each |V|^2 in its own level

    signed: tuple[str, ...] = static()  # the form factors in `at_nodes`
    at_nodes: Float[Array, "nodes inputs"]  # None once the inputs are not the coefficients
    positive: Float[Array, "signs inputs"]  # positive @ x + positive_offset must be positive
    positive_offset: Float[Array, " signs"]

    @property
    def inputs(self) -> int:
        return self.linear.matrix.shape[1]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @property
    def ckm(self) -> tuple[str, ...]:
        return tuple(each.name for each in self.parameters if each.role is Role.ELEMENT)

    @property
    def nuisances(self) -> tuple[Parameter, ...]:
        return self.parameters[len(self.level_powers) :]

    def levels(self, theta: Inexact[Array, " theta *draws"]) -> Inexact[Array, " elements *draws"]:
        return theta[self.inputs : self.inputs + len(self.level_powers)]

    def pulls(self, theta: Inexact[Array, " theta *draws"]) -> Inexact[Array, " pulls *draws"]:
        return theta[self.inputs + len(self.level_powers) :]

    def _rates(self, x: Inexact[Array, "inputs draws"]) -> Inexact[Array, "curved draws"]:
        """The curved rows' predictions, but for the factors that are parameters."""
        rates = namespace(self, x).concatenate([predict(x) for predict in self.predictors])
        return rates * self.fixed[:, None]

    def _times(
        self, rates: Inexact[Array, "curved draws"], index: int, value: Inexact[Array, "1 draws"]
    ) -> Inexact[Array, "curved draws"]:
        """`rates`, each times its power of one parameter."""
        xp = namespace(rates, value)
        powers = np.array(self.powers[index])
        by_power = [xp.ones_like(value), value]
        if powers.min() < 0:
            by_power.append(1 / value)
        return rates * xp.concatenate(by_power)[powers % 3]

    def _nuisance_values(self, theta: Thetas) -> Inexact[Array, "pulls draws"]:
        priors = [parameter.prior for parameter in self.nuisances]
        mean_and_error = namespace(priors).asarray(priors).reshape(-1, 2)
        return mean_and_error[:, :1] + mean_and_error[:, 1:] * self.pulls(theta)

    def evaluate(
        self, theta: Thetas
    ) -> tuple[Inexact[Array, "curved draws"], Inexact[Array, "parameters draws"]]:
        """The curved rows' predictions; and each |V|^2 and each nuisance parameter."""
        rates = self._rates(theta[: self.inputs])
        nuisances = self._nuisance_values(theta)
        for i in range(len(nuisances)):
            rates = self._times(rates, len(self.level_powers) + i, nuisances[i : i + 1])

        # Each |V|^2 is what brings its rows to their level. They may hold earlier elements, but no
        # later one.
        levels = self.levels(theta)
        squares = []
        for i, power in enumerate(self.level_powers):
            level = levels[i : i + 1]
            total = self.totals[i : i + 1] @ rates
            squares.append(level / total if power > 0 else total / level)
            rates = self._times(rates, i, squares[-1])
        return rates, namespace(self, theta).concatenate([*squares, nuisances])

    def curved_residuals(
        self, theta: Thetas, predictions: Inexact[Array, "curved draws"]
    ) -> Inexact[Array, "curved draws"]:
        x = theta[: self.inputs]
        return self.whitener @ predictions + self.coupling @ x - self.measured[:, None]

    def residuals(self, theta: Thetas) -> Inexact[Array, "rows draws"]:
        """Of the linear rows, of the curved rows, and then the pulls."""
        linear = self.linear.matrix @ theta[: self.inputs] - self.linear.target[:, None]
        predictions, _ = self.evaluate(theta)
        curved = self.curved_residuals(theta, predictions)
        return namespace(self, theta).concatenate([linear, curved, self.pulls(theta)])

    def reported(
        self, values: Inexact[Array, "parameters draws"]
    ) -> Inexact[Array, "parameters draws"]:
        """The values of `evaluate`, with |V| in place of |V|^2."""
        count = len(self.level_powers)
        return namespace(values).concatenate([values[:count] ** 0.5, values[count:]])

    def parameters_at(self, theta: Thetas) -> dict[str, Inexact[Array, " draws"]]:
        _, values = self.evaluate(theta)
        return dict(zip(self.names, self.reported(values), strict=True))

    def log_prior(
        self, theta: Thetas, values: Inexact[Array, "parameters draws"]
    ) -> Inexact[Array, " draws"]:
        """Flat in each |V|, so |d|V|/dlevel| = |V|/(2 level). NaN for a level below 0."""
        squares = values[: len(self.level_powers)]
        slopes_squared = squares / (4 * self.levels(theta) ** 2)
        return namespace(values).log(slopes_squared).sum(axis=0) / 2

    def log_restriction(self, theta: Thetas) -> Inexact[Array, "#draws"]:
        """0 where the form factors have the signs that are asked of them, and NaN elsewhere."""
        if not len(self.positive):
            return np.zeros(1)
        required = self.positive @ theta[: self.inputs] + self.positive_offset[:, None]
        xp = namespace(required)
        # The native kernel has no comparisons, but its logarithm of a negative number is NaN.
        return (xp.log(required) - xp.log(required)).sum(axis=0)

    def unrestricted_log_density(self, theta: Thetas) -> Inexact[Array, " draws"]:
        _, values = self.evaluate(theta)
        chi2 = (self.residuals(theta) ** 2).sum(axis=0)
        return self.log_prior(theta, values) - chi2 / 2

    def log_density(self, theta: Thetas) -> Inexact[Array, " draws"]:
        return self.unrestricted_log_density(theta) + self.log_restriction(theta)

    def start(self, x: Float[Array, " inputs"]) -> Float[Array, " theta"]:
        """With the measured levels, and no pulls."""
        pulls = np.zeros(len(self.nuisances))
        return namespace(self, x).concatenate([x, self.first_levels, pulls])

    def theta_at(
        self, x: Float[Array, "inputs draws"], values: Mapping[str, Float[Array, " draws"]]
    ) -> Thetas:
        """The inverse of `parameters_at`."""
        rates = self._rates(x)
        for i, parameter in enumerate(self.parameters):
            exponent = 2 if parameter.role is Role.ELEMENT else 1
            rates = self._times(rates, i, values[parameter.name][None] ** exponent)
        pulls = [(values[each.name] - each.prior[0]) / each.prior[1] for each in self.nuisances]
        return namespace(self, x, values).vstack([x, self.totals @ rates, *pulls])

    def through(
        self, offset: Float[Array, " inputs"], transform: Float[Array, "inputs latent"]
    ) -> "Target":
        """The same likelihood, of z where the present inputs are offset + transform @ z."""
        matrix, target, _ = self.linear
        return altered(
            self,
            linear=self.linear._replace(matrix=matrix @ transform, target=target - matrix @ offset),
            predictors=tuple(each.through(offset, transform) for each in self.predictors),
            coupling=self.coupling @ transform,
            measured=self.measured - self.coupling @ offset,
            at_nodes=None,
            positive=self.positive @ transform,
            positive_offset=self.positive_offset + self.positive @ offset,
        )

    def with_rows(self, rows: Whitened) -> "Target":
        """The likelihood times a Gaussian in the inputs."""
        xp = namespace(self, rows)
        matrix = xp.concatenate([self.linear.matrix, rows.matrix])
        target = xp.concatenate([self.linear.target, rows.target])
        return altered(self, linear=self.linear._replace(matrix=matrix, target=target))


def derivative(
    function: Callable[[Array], Array], theta: Float[Array, " theta"]
) -> Float[Array, "*outputs theta"]:
    """The Jacobian of a function of points in columns."""
    if is_traced(theta):
        return jax.jacfwd(lambda point: function(point[:, None])[..., 0])(theta)
    # A complex step is exact, and needs no compilation.
    stepped = theta[:, None] + 1e-30j * np.eye(len(theta))
    return function(stepped).imag * 1e30
