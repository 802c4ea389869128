"""The observables of the table, prepared once for a model and then evaluated on any draws."""

from collections import OrderedDict
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from .._base.arrays import Array, floats
from .._base.memo import memoised
from .._base.struct import Struct, altered, static
from .._expansion.bgl_core import BGLCore
from .._expansion.channel_core import ChannelCore
from .._expansion.modes import LEPTON_MASS
from .couplings import STANDARD_MODEL, ByLepton
from .forms import Forms, Integral, integrate
from .integrands import INTEGRANDS
from .rates import current, require_current
from .table import OBSERVABLES, Inputs, Observable, Rate, measurements_in


class _OfChannel(Struct):
    at_zero: Float[Array, "zeros inputs"]  # the form factors at q2 = 0 are linear
    at_zero_offset: Float[Array, " zeros"]
    forms: Forms | None  # one for each of `rates`
    eta_EW: Float[Array, " 2"]
    lifetime: Any  # (value, error). None if the channel has none, and then no formula uses it
    zero_names: tuple[str, ...] = static()
    names: tuple[str, ...] = static()  # of the others
    rates: tuple[Rate, ...] = static()
    prefix: str = static()
    transition: str = static()

    def __call__(
        self,
        inputs: Float[Array, "inputs draws"],
        eta_EW: Float[Array, "#draws"],
        normals: Float[Array, " normals #draws"],
    ) -> dict[str, Float[Array, " draws"]]:
        at_zero = self.at_zero @ inputs + self.at_zero_offset[:, None]
        values = dict(zip(self.zero_names, at_zero, strict=True))
        if self.forms is None:
            return values
        integrals = dict(zip(self.rates, self.forms(inputs) * eta_EW, strict=True))
        for name in self.names:
            entry = OBSERVABLES[name]
            if entry.formula:
                needed = [integrals[rate] for rate in entry.needs]
                values[name] = entry.formula(Inputs(needed, self.lifetime, normals))
        return values

    def through(
        self, offset: Float[Array, " inputs"], transform: Float[Array, "inputs latent"]
    ) -> "_OfChannel":
        return altered(
            self,
            at_zero=self.at_zero @ transform,
            at_zero_offset=self.at_zero_offset + self.at_zero @ offset,
            forms=self.forms and self.forms.through(offset, transform),
        )


class StandardObservables(Struct):
    """All but the average, which `with_average` adds once the variances are known."""

    channels: tuple[_OfChannel, ...]

    @property
    def names(self) -> list[str]:
        return [
            channel.prefix + name
            for channel in self.channels
            for name in (*channel.zero_names, *channel.names)
        ]

    @property
    def transitions(self) -> list[str]:
        return list(dict.fromkeys(channel.transition for channel in self.channels))

    @property
    def normal_count(self) -> int:
        """The standard normals of a draw: one for each eta_EW, then those of the measurements."""
        measurements = measurements_in(self.names)
        return len(self.transitions) + sum(each.normals for each in measurements)

    def __call__(
        self,
        inputs: Float[Array, "inputs draws"],
        normals: Float[Array, " normals #draws"],
        etas: Mapping[str, Float[Array, " draws"]] | None = None,
    ) -> dict[str, Float[Array, " draws"]]:
        """`etas` are the eta_EW that a joint fit sampled, by transition."""
        transitions = self.transitions
        experimental = normals[len(transitions) :]
        values: dict[str, Array] = OrderedDict()  # unlike a dict, it keeps its order through jit
        for channel in self.channels:
            if etas and channel.transition in etas:
                eta = etas[channel.transition]
            else:
                pull = normals[transitions.index(channel.transition)]
                eta = channel.eta_EW[0] + channel.eta_EW[1] * pull
            for name, value in channel(inputs, eta, experimental).items():
                values[channel.prefix + name] = value
        return values

    def through(
        self, offset: Float[Array, " inputs"], transform: Float[Array, "inputs latent"]
    ) -> "StandardObservables":
        """The same observables, of z where the present inputs are offset + transform @ z."""
        return StandardObservables(tuple(c.through(offset, transform) for c in self.channels))


def _has(channel: ChannelCore, entry: Observable) -> bool:
    """Whether a channel has an observable that is made from rates."""
    semileptonic = current(channel)
    if semileptonic is None or entry.formula is None:
        return False
    measured = entry.measurement
    if measured and (measured.channel != channel.name or channel.lifetime is None):
        return False
    needs_tau = any(rate.lepton == "tau" for rate in entry.needs)
    needs_spin = any(rate.integrand == "FL" for rate in entry.needs)
    if needs_tau and not channel.allows_tau:
        return False
    return bool(semileptonic.transverse) or not needs_spin


def _integral(rate: Rate, couplings: ByLepton) -> Integral:
    return Integral(
        integrand=INTEGRANDS[rate.integrand],
        mass=LEPTON_MASS[rate.lepton],
        low=rate.low,
        high=rate.high,
        weighted_as=rate.weighted_as,
        couplings=couplings.get(rate.lepton, STANDARD_MODEL),
    )


def _reported_at_zero(channel: ChannelCore) -> dict[str, str]:
    """The form factor behind each name such as f(0)."""
    labels = channel.structure.at_zero
    standard = {label: name for name, label in labels.items() if name in channel.standard}
    own = {f"{name}(0)": name for name, _ in channel.own_outer if name in channel.form_factors}
    return standard or own


def _of_channel(model: BGLCore, index: int, monomial: bool, couplings: ByLepton) -> _OfChannel:
    channel = model.channels[index]
    at_zero = _reported_at_zero(channel)
    zeros = np.zeros(len(at_zero))
    entries = [entry for entry in OBSERVABLES.values() if _has(channel, entry)]
    rates = tuple(dict.fromkeys(rate for entry in entries for rate in entry.needs))
    integrals = [_integral(rate, couplings) for rate in rates]
    return _OfChannel(
        at_zero=model.design([channel.name] * len(zeros), list(at_zero.values()), zeros, monomial),
        at_zero_offset=zeros,
        forms=integrate(model, index, integrals, monomial) if integrals else None,
        eta_EW=floats(channel.eta_EW),
        lifetime=channel.lifetime,
        zero_names=tuple(at_zero),
        names=tuple(entry.name for entry in entries),
        rates=rates,
        prefix=model.layout.prefix(index),
        transition=channel.transition,
    )


@memoised
def prepare_observables(
    model: BGLCore, monomial: bool = False, couplings: ByLepton | None = None
) -> StandardObservables:
    if couplings and not any(map(current, model.channels)):
        require_current(model.channels[0])
    indices = range(len(model.channels))
    channels = [_of_channel(model, index, monomial, couplings or {}) for index in indices]
    return StandardObservables(tuple(channels))
