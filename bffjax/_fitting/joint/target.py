"""The joint likelihood of form-factor points and spectra, as whitened residuals.

Its parameters are the inputs x of the coefficients, then one level for each |V|, then the pulls of the
nuisance parameters. A level is the log of |V|^2 times a reference rate, which is what the data measure:
in terms of |V| itself the posterior would be a curved ridge.
"""

from typing import Any

import numpy as np

from ..._base.arrays import Array, namespace
from ..._base.errors import InputError
from ..._base.struct import Struct, altered, static
from ..._data.measurements import Measurements
from ..._expansion.expansion import Expansion
from ..._observables.bins import Bins, bins_of, lifetime_of
from ..._observables.rates import eta_name
from ..likelihood import Whitened, whiten, whitened


class _Measured(Struct):
    bins: Bins
    whitener: Array
    value: Array
    fixed: Array  # the factors on the rate that have no error
    ckm: str | None = static()  # None for a shape
    nuisances: tuple[str, ...] = static()


class Target(Struct):
    lattice: Whitened
    spectra: tuple[_Measured, ...]
    nuisance_values: Array  # (nuisances, 2): value and error
    ckm: tuple[str, ...] = static()
    nuisances: tuple[str, ...] = static()

    @property
    def inputs(self) -> int:
        return self.lattice.matrix.shape[1]

    @property
    def extras(self) -> int:
        return len(self.ckm) + len(self.nuisances)

    def _evaluate(self, theta: Array) -> tuple[dict[str, Array], list[Array]]:
        xp = namespace(self, theta)
        x, levels, pulls = xp.split(theta, [self.inputs, self.inputs + len(self.ckm)])
        rates = [each.bins.rates(x) for each in self.spectra]
        parameters = {}
        for name, level in zip(self.ckm, levels, strict=True):
            first = [each.ckm for each in self.spectra].index(name)
            reference = self.spectra[first].bins.absolute @ rates[first]
            parameters[name] = xp.sqrt(xp.exp(level) / reference)
        values = self.nuisance_values[:, :1] + self.nuisance_values[:, 1:] * pulls
        parameters |= dict(zip(self.nuisances, values, strict=True))
        for i, each in enumerate(self.spectra):
            if each.ckm:
                factor = each.fixed * parameters[each.ckm] ** 2
                for name in each.nuisances:
                    factor = factor * parameters[name]
                rates[i] = rates[i] * xp.where(each.bins.absolute[:, None] > 0, factor, 1.0)
        return parameters, rates

    def parameters(self, theta: Array) -> dict[str, Array]:
        """|V| and the nuisance parameters, for `theta` of shape (parameters, draws)."""
        return self._evaluate(theta)[0]

    def residuals(self, theta: Array) -> Array:
        """(rows, draws): of the form-factor points, of each spectrum, then the nuisance parameters' pulls."""
        rows = [self.lattice.matrix @ theta[: self.inputs] - self.lattice.target[:, None]]
        for each, predicted in zip(self.spectra, self._evaluate(theta)[1], strict=True):
            rows.append(each.whitener @ (predicted - each.value[:, None]))
        return namespace(self, theta).concatenate([*rows, theta[self.inputs + len(self.ckm) :]])

    def log_density(self, theta: Array) -> Array:
        """Flat in each |V|, which in terms of its level is a factor |V|."""
        xp, parameters = namespace(self, theta), self.parameters(theta)
        return sum(xp.log(parameters[name]) for name in self.ckm) - xp.sum(self.residuals(theta) ** 2, axis=0) / 2

    def start(self, x: np.ndarray) -> np.ndarray:
        """Parameters at the inputs `x`, with each level matched to its reference spectrum."""
        levels = []
        for name in self.ckm:
            each = next(each for each in self.spectra if each.ckm == name)
            known = [self.nuisance_values[self.nuisances.index(n), 0] for n in each.nuisances]
            total = each.bins.absolute @ each.value
            if total <= 0:
                raise InputError(f"A spectrum that should give |{name}| adds up to {total:g}. It must be positive.")
            levels.append(np.log(total / (each.fixed * np.prod(known))))
        return np.concatenate([x, levels, np.zeros(len(self.nuisances))])

    def through(self, offset: Array, transform: Array) -> "Target":
        """The same likelihood, of z where the present inputs are offset + transform @ z."""
        matrix, target, _ = self.lattice
        lattice = self.lattice._replace(matrix=matrix @ transform, target=target - matrix @ offset)
        spectra = tuple(altered(each, bins=each.bins.through(offset, transform)) for each in self.spectra)
        return altered(self, lattice=lattice, spectra=spectra)

    def with_rows(self, rows: Whitened) -> "Target":
        """The likelihood times a Gaussian in the inputs."""
        matrix, target = (np.concatenate(pair) for pair in zip(self.lattice[:2], rows[:2], strict=True))
        return altered(self, lattice=self.lattice._replace(matrix=matrix, target=target))


def derivative(function: Any, theta: np.ndarray) -> np.ndarray:
    """The Jacobian of a NumPy function of (parameters, draws), by complex steps: exact, with no compilation."""
    return function(theta[:, None] + 1e-30j * np.eye(len(theta))).imag * 1e30


def joint_target(model: Expansion, data: Measurements, monomial: bool = False) -> Target:
    layout = model.layout
    with_points = {layout.channel_index(name, "a point") for name in set(data.channel)}
    lifetimes = [lifetime_of(model, each) for each in data.spectra]
    several = len({tuple(pair) for pair in lifetimes if pair is not None}) > 1
    spectra, nuisances = [], dict[str, Array]()
    for spectrum, lifetime in zip(data.spectra, lifetimes, strict=True):
        index = layout.channel_index(spectrum.channel, spectrum.origin.label)
        channel, bins = model.channels[index], bins_of(model, spectrum, monomial)
        if index not in with_points:
            raise InputError(
                f"{spectrum.origin.label} is a spectrum of {channel.name}, and alone cannot fix the size of its form "
                "factors. Add lattice or sum-rule data for that channel."
            )
        factors = {eta_name(model, channel.transition): channel.eta_EW} if spectrum.absolute else {}
        if lifetime is not None:
            factors[f"lifetime {lifetime[0]:g}" if several else "lifetime"] = lifetime
        uncertain = {name: pair for name, pair in factors.items() if pair[1] > 0}
        nuisances |= uncertain
        spectra.append(
            _Measured(
                bins=bins,
                whitener=whiten(spectrum.covariance, np.eye(len(spectrum.value)))[0],
                value=spectrum.value,
                fixed=np.prod([1.0] + [pair[0] for pair in factors.values() if pair[1] == 0]),
                ckm=channel.ckm if spectrum.absolute else None,
                nuisances=tuple(uncertain),
            )
        )
    return Target(
        lattice=whitened(model, data, monomial),
        spectra=tuple(spectra),
        nuisance_values=np.reshape(list(nuisances.values()), (-1, 2)),
        ckm=tuple(dict.fromkeys(each.ckm for each in spectra if each.ckm)),
        nuisances=tuple(nuisances),
    )
