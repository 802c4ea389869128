"""The parameters of a fit beyond its coefficients, and how they multiply the measured rates."""

import enum
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float

from .._base.arrays import Array, floats, is_traced
from .._base.errors import InputError
from .._base.struct import Struct, altered, static
from .._data.rows import Bin
from .._expansion.bgl_core import BGLCore
from .._expansion.channel_core import ELEMENTS, ChannelCore


def element_count(model: BGLCore, rows: Sequence[Bin]) -> int:
    """How many elements, or ratios of them, these rows depend on."""
    return len({x.parameter.name for row in _element_factors(model, rows) for x in row})


T = TypeVar("T")


class Role(enum.Enum):
    ELEMENT = enum.auto()
    """A CKM element, or a ratio of two. Its prior is flat, and it is a result of the fit."""
    NUISANCE = enum.auto()
    """It has a Gaussian prior, as eta_EW and a lifetime do."""
    FIXED = enum.auto()
    """The same without an error, so it is not fitted."""


class Parameter(Struct):
    name: str = static()
    role: Role = static()
    prior: Float[Array, "2"]  # the mean and the error; of an element, whose prior is flat, (0, inf)


class Factor(NamedTuple):
    """A rate is proportional to parameter^power, where the parameter of an element is |V|^2."""

    parameter: Parameter
    power: int  # -1 below the line of a ratio


def is_element(name: str) -> bool:
    """Stored draws keep only the names of their parameters, so these names are reserved."""
    return name in ELEMENTS


def elements_among(by_name: Mapping[str, T]) -> dict[str, T]:
    return {name: value for name, value in by_name.items() if is_element(name)}


def _element(name: str) -> Parameter:
    return Parameter(name, Role.ELEMENT, np.array([0.0, np.inf]))


def _external(name: str, prior: Float[Array, "2"], is_uncertain: bool) -> Parameter:
    return Parameter(name, Role.NUISANCE if is_uncertain else Role.FIXED, prior)


def _channel(model: BGLCore, row: Bin) -> ChannelCore:
    return model.channel_of(row.channel, "a spectrum")


def _transitions(model: BGLCore) -> list[str]:
    return list(dict.fromkeys(channel.transition for channel in model.channels))


def eta_name(model: BGLCore, transition: str) -> str:
    return "eta_EW" if len(_transitions(model)) == 1 else f"{transition}:eta_EW"


def eta_row(model: BGLCore, transition: str) -> int:
    """Which of a draw's external normals gives this eta_EW, if it is no parameter of the fit."""
    return _transitions(model).index(transition)


def sampled_etas(model: BGLCore, parameters: Mapping[str, T]) -> dict[str, T]:
    """Those of a joint fit's `parameters` that are an eta_EW, by transition."""
    names = {transition: eta_name(model, transition) for transition in _transitions(model)}
    return {key: parameters[name] for key, name in names.items() if name in parameters}


def eta_of(model: BGLCore, row: Bin) -> Parameter:
    channel = _channel(model, row)
    name = eta_name(model, channel.transition)
    return _external(name, floats(channel.eta_EW), "eta_EW" in channel.uncertain)


def _lifetime_by_parent(channel: ChannelCore) -> str:
    parent = channel.name.partition("->")[0]
    return f"lifetime {parent}"


def lifetime_of(model: BGLCore, row: Bin) -> Parameter | None:
    """That of a branching fraction, and None for any other row.

    It is named by its value, so that equal lifetimes are one parameter. A traced one has no value
    yet, and is named by its parent.
    """
    if row.kind != "branching_fraction":
        return None
    channel = _channel(model, row)
    lifetime = row.lifetime or channel.mode(row.parent).lifetime
    if lifetime is None:
        raise InputError(
            f"The data hold branching fractions, so {channel.name} needs a `lifetime`."
        )
    if is_traced(lifetime):
        is_uncertain = "lifetime" in channel.uncertain
        return _external(_lifetime_by_parent(channel), floats(lifetime), is_uncertain)
    mean, error = lifetime
    return _external(f"lifetime {mean:g}", np.array(lifetime, float), bool(error > 0))


def sampled_lifetime(model: BGLCore, row: Bin, parameters: Mapping[str, T]) -> T | None:
    """A bin's lifetime among the `parameters` of a joint fit, if it is there."""
    lifetime = lifetime_of(model, row)
    if lifetime is None:
        return None
    for name in (lifetime.name, _lifetime_by_parent(_channel(model, row)), "lifetime"):
        if name in parameters:
            return parameters[name]
    return None


def _element_factors(model: BGLCore, rows: Sequence[Bin]) -> list[list[Factor]]:
    """Ratios of rates alone fix only a ratio of two elements, such as Vub/Vcb."""
    sides = [[str(_channel(model, rate).ckm) for rate in row.rates] for row in rows]
    measured = {names[0] for row, names in zip(rows, sides, strict=True) if row.absolute}
    ratios: set[str] = set()
    factors = []
    for row, names in zip(rows, sides, strict=True):
        above = names[0]
        below = names[-1]
        if above == below:
            powers = {above: 1} if row.absolute else {}
        elif above in measured or below in measured:
            powers = {above: 1, below: -1}
        elif f"{below}/{above}" in ratios:
            powers = {f"{below}/{above}": -1}
        else:
            ratios.add(f"{above}/{below}")
            powers = {f"{above}/{below}": 1}
        factors.append([Factor(_element(name), power) for name, power in powers.items()])
    return factors


def _eta_factors(model: BGLCore, row: Bin) -> list[Factor]:
    above = eta_of(model, row.rates[0])
    below = eta_of(model, row.rates[-1])
    if above.name != below.name:
        return [Factor(above, 1), Factor(below, -1)]
    return [Factor(above, 1)] if row.absolute else []


def _lifetime_factors(model: BGLCore, rows: Sequence[Bin]) -> list[list[Factor]]:
    lifetimes = [lifetime_of(model, row) for row in rows]
    names = {lifetime.name for lifetime in lifetimes if lifetime}
    if len(names) == 1:  # it needs no more of a name
        lifetimes = [lifetime and altered(lifetime, name="lifetime") for lifetime in lifetimes]
    return [[Factor(lifetime, 1)] if lifetime else [] for lifetime in lifetimes]


def factors_of(model: BGLCore, rows: Sequence[Bin]) -> list[list[Factor]]:
    """For each row, the factors that do not cancel."""
    elements = _element_factors(model, rows)
    lifetimes = _lifetime_factors(model, rows)
    return [elements[i] + _eta_factors(model, row) + lifetimes[i] for i, row in enumerate(rows)]


def fitted_parameters(factors: Sequence[Sequence[Factor]]) -> tuple[Parameter, ...]:
    """The elements, and then the nuisance parameters.

    An element that some row has alone comes before one that is known only from a ratio to it.
    """

    def with_role(row: Sequence[Factor], role: Role) -> list[Parameter]:
        return [factor.parameter for factor in row if factor.parameter.role is role]

    elements = sorted((with_role(row, Role.ELEMENT) for row in factors), key=len)
    nuisances = [with_role(row, Role.NUISANCE) for row in factors]
    by_name = {parameter.name: parameter for row in elements + nuisances for parameter in row}
    return tuple(by_name.values())
