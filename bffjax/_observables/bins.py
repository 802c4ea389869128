"""What a measured spectrum holds, as quadratic forms in the coefficients."""

import numpy as np

from .._base.arrays import Array, namespace
from .._base.errors import InputError
from .._base.struct import Struct, altered
from .._data.spectrum import ANGLES, Spectrum
from .._expansion.decay import Decay
from .._expansion.expansion import Expansion
from .forms import Forms, Integral, integrate
from .rates import HBAR, INTEGRANDS, angular_integrand, lepton_mass, require_current


class Bins(Struct):
    forms: Forms  # the rate in each bin, then in the range that each is a fraction of
    absolute: Array  # 1 for the bins that are not fractions
    scale: Array  # from 1/ps to the bins' unit, lifetime apart

    def rates(self, inputs: Array) -> Array:
        """(bins, draws): fractions as they are measured, the others over eta_EW |V|^2 and any lifetime."""
        both = self.forms(inputs)
        inside, whole = both[: len(self.absolute)], both[len(self.absolute) :]
        return inside * namespace(both).where(self.absolute[:, None] > 0, self.scale, 1 / whole)

    def through(self, offset: Array, transform: Array) -> "Bins":
        return altered(self, forms=self.forms.through(offset, transform))


def _integral(channel: Decay, variable: str, low: float, high: float, mass: float) -> Integral:
    if variable not in ANGLES:
        low, high = (low, high) if variable == "q2" else (channel.q2(high), channel.q2(low))
        return Integral(INTEGRANDS["Gamma"], mass, low, high)
    if variable == "chi" and high - low > 7:
        low, high = -np.pi, np.pi
    return Integral(angular_integrand(variable, low, high), mass)


def _require_physical(channel: Decay, spectrum: Spectrum, mass: float) -> None:
    label = spectrum.origin.label
    if mass**2 >= channel.t_minus:
        raise InputError(f"{label}: {channel.name} cannot decay to a {spectrum.lepton}.")
    for variable, (low, high) in zip(spectrum.variable, spectrum.bins, strict=True):
        if variable in ANGLES[1:] and not require_current(channel).vector:
            raise InputError(f"{label}: the angle {variable} needs a vector daughter, which {channel.name} lacks.")
        ends = {
            "q2": (mass**2, channel.t_minus),
            "w": (1, 1 + (channel.t_minus - mass**2) / (2 * channel.M * channel.m)),
        }
        start, stop = ends.get(variable, (-3.2, 6.3) if variable == "chi" else (-1, 1))
        if high <= start or low >= stop or (variable == "chi" and high > stop):
            raise InputError(
                f"{label}: the bin {variable} = [{low:g}, {high:g}] lies outside the range [{start:.4g}, {stop:.4g}] "
                f"of {channel.name}. Check the variable, its unit and the channel."
            )


def bins_of(model: Expansion, spectrum: Spectrum, monomial: bool = False) -> Bins:
    index = model.layout.channel_index(spectrum.channel, spectrum.origin.label)
    channel, mass = model.channels[index], lepton_mass(spectrum.lepton)
    _require_physical(channel, spectrum, mass)
    ranges = zip(spectrum.variable * 2, np.concatenate([spectrum.bins, spectrum.whole]), strict=True)
    integrals = [_integral(channel, variable, low, high, mass) for variable, (low, high) in ranges]
    if spectrum.lepton == "e":
        # Terms in m_e^2 are below 1e-6 of a rate, but a frequentist fit would seem to measure f0 or F2 by them.
        integrals = [each._replace(integrand=each.integrand * [[1], [0]]) for each in integrals]
    return Bins(
        integrate(model, index, integrals, monomial),
        np.array([kind != "fraction" for kind in spectrum.kind], float),
        spectrum.factor * (HBAR if "width" in spectrum.kind else 1.0),
    )


def lifetime_of(model: Expansion, spectrum: Spectrum) -> np.ndarray | None:
    """(value, error) of the lifetime that turns this spectrum's rates into branching fractions, if it has any."""
    if "branching_fraction" not in spectrum.kind:
        return None
    channel = model.channel_of(spectrum.channel, spectrum.origin.label)
    lifetime = channel.lifetime if spectrum.lifetime is None else spectrum.lifetime
    if lifetime is None:
        raise InputError(f"{spectrum.origin.label} holds branching fractions, so {channel.name} needs a `lifetime`.")
    return np.asarray(lifetime)
