"""The standard observables of a model, prepared once and then evaluated on any draws."""

from collections import OrderedDict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from .._base.arrays import Array, floats, is_traced
from .._base.memo import memoised
from .._base.struct import Struct, altered, static
from .._expansion.bgl_core import BGLCore
from .._expansion.modes import LEPTON_MASS
from . import lhcb
from .couplings import STANDARD_MODEL, ByLepton
from .forms import Forms, Integral, integrate
from .integrands import INTEGRANDS
from .rates import current, require_current


class _OfChannel(Struct):
    at_zero: Array
    at_zero_offset: Array
    forms: Forms | None
    eta_EW: Array
    lifetime: Array | None
    zero_names: tuple[str, ...] = static()
    integrals: tuple[str, ...] = static()
    prefix: str = static()
    transition: str = static()

    def __call__(self, inputs: Array, eta_EW: Array, normals: Array) -> dict[str, Array]:
        found = dict(
            zip(self.zero_names, self.at_zero @ inputs + self.at_zero_offset[:, None], strict=True)
        )
        if self.forms is None:
            return found
        rate = dict(zip(self.integrals, self.forms(inputs) * eta_EW, strict=True))
        leptons = [lepton for lepton in ("tau", "mu") if f"Gamma_{lepton}" in rate]
        if "tau" in leptons:
            found |= {
                "R_impr": rate["Gamma_tau"] / rate["improved"],
                "R": rate["Gamma_tau"] / rate["Gamma_mu"],
            }
        found |= {f"Gamma_{lepton}": rate[f"Gamma_{lepton}"] for lepton in leptons}
        if "low" in rate:
            found |= lhcb.vub_by_bin(
                rate["low"], rate["Gamma_mu"] - rate["low"], self.lifetime, normals
            )
        for name in ("AFB", "Apol", "FL"):
            present = [lepton for lepton in leptons if f"{name}_{lepton}" in rate]
            found |= {
                f"I_{name}_{lepton}": rate[f"{name}_{lepton}"] for lepton in present if name != "FL"
            }
            found |= {
                f"{name}_{lepton}": rate[f"{name}_{lepton}"] / rate[f"Gamma_{lepton}"]
                for lepton in present
            }
        return found


class StandardObservables(Struct):
    """All standard observables but Vub_full, which `with_average` adds once the variances are
    known.
    """

    channels: tuple[_OfChannel, ...]

    @property
    def transitions(self) -> list[str]:
        return list(dict.fromkeys(each.transition for each in self.channels))

    @property
    def normal_count(self) -> int:
        """The standard normals that a draw needs: one for each eta_EW, then the experimental
        inputs.
        """
        return len(self.transitions) + lhcb.NORMALS * any(
            "low" in each.integrals for each in self.channels
        )

    def __call__(
        self, inputs: Array, normals: Array, etas: Mapping[str, Array] | None = None
    ) -> dict[str, Array]:
        """(inputs, draws) -> values by name. `etas` are the eta_EW that a joint fit sampled, by
        transition.
        """
        found: dict[str, Array] = OrderedDict()  # which, unlike a dict, keeps its order through jit
        for each in self.channels:
            eta = each.eta_EW[0] + each.eta_EW[1] * normals[self.transitions.index(each.transition)]
            values = each(
                inputs, (etas or {}).get(each.transition, eta), normals[len(self.transitions) :]
            )
            found |= {each.prefix + name: value for name, value in values.items()}
        return found

    def through(self, offset: Array, transform: Array) -> "StandardObservables":
        """The same observables, of z where the present inputs are offset + transform @ z."""
        return StandardObservables(
            tuple(
                altered(
                    each,
                    at_zero=each.at_zero @ transform,
                    at_zero_offset=each.at_zero_offset + each.at_zero @ offset,
                    forms=each.forms and each.forms.through(offset, transform),
                )
                for each in self.channels
            )
        )


def _integrals(model: BGLCore, index: int, couplings: ByLepton) -> dict[str, Integral]:
    channel = model.channels[index]
    if (used := current(channel)) is None:
        return {}

    def integral(name: str, lepton: str, **limits: float) -> Integral:
        own = couplings.get(lepton, STANDARD_MODEL)
        return Integral(INTEGRANDS[name], LEPTON_MASS[lepton], couplings=own)._replace(**limits)  # type: ignore[arg-type]

    tau = LEPTON_MASS["tau"]
    leptons = ("tau", "mu") if channel.allows_tau else ("mu",)
    names = ("Gamma", "AFB", "Apol", "FL") if used.transverse else ("Gamma", "AFB", "Apol")
    wanted = {f"{name}_{lepton}": integral(name, lepton) for name in names for lepton in leptons}
    if "tau" in leptons:
        wanted["improved"] = integral("Gamma", "mu", low=tau**2, weighted_as=tau)
    if channel.name == lhcb.CHANNEL and channel.lifetime is not None:
        wanted["low"] = integral("Gamma", "mu", high=lhcb.BIN_EDGE)
    return wanted


@memoised
def prepare_observables(
    model: BGLCore, monomial: bool = False, couplings: ByLepton | None = None
) -> StandardObservables:
    if couplings and not any(map(current, model.channels)):
        require_current(model.channels[0])
    channels = []
    for index, channel in enumerate(model.channels):
        chosen = {
            label: name
            for name, label in channel.structure.at_zero.items()
            if name in channel.standard
        }
        chosen |= {
            f"{name}(0)": name
            for name, _ in channel.own_outer
            if name in channel.form_factors and not chosen
        }
        rows = model.design(
            [channel.name] * len(chosen), list(chosen.values()), np.zeros(len(chosen)), monomial
        )
        wanted = _integrals(model, index, couplings or {})
        channels.append(
            _OfChannel(
                at_zero=rows,
                at_zero_offset=np.zeros(len(chosen)),
                forms=integrate(model, index, list(wanted.values()), monomial) if wanted else None,
                eta_EW=floats(channel.eta_EW),
                lifetime=channel.lifetime,
                zero_names=tuple(chosen),
                integrals=tuple(wanted),
                prefix=model.layout.prefix(index),
                transition=channel.transition,
            )
        )
    return StandardObservables(tuple(channels))


def average_names(names: Iterable[str]) -> tuple[str, str, str] | None:
    """The names of Vub_low, Vub_high and Vub_full, if `names` has the first."""
    prefix = next(
        (name.removesuffix("Vub_low") for name in names if name.endswith("Vub_low")), None
    )
    return (
        None if prefix is None else (f"{prefix}Vub_low", f"{prefix}Vub_high", f"{prefix}Vub_full")
    )


def _variance(draws: Array) -> Array:
    """On the host it goes in parts, since a temporary array as long as `draws` costs more than the
    arithmetic.
    """
    if is_traced(draws):
        return draws.var()
    mean = draws.mean()
    return sum(
        np.square(part - mean).sum() for part in np.array_split(draws, 1 + len(draws) // 2**14)
    ) / len(draws)


def average_weight(values: Mapping[str, Array]) -> Array:
    """The weight of Vub_low in Vub_full, from these draws."""
    names = average_names(values)
    return (
        lhcb.weight_of_low(_variance(values[names[0]]), _variance(values[names[1]]))
        if names
        else 0.0
    )


def with_average(values: Mapping[str, Array], weight: Any = None) -> dict[str, Array]:
    """`values` with Vub_full after the two bins. Their weights come from these draws
    unless given.
    """
    found = {}
    names = average_names(values)
    for name, value in values.items():
        found[name] = value
        if names and name == names[1]:
            share = average_weight(values) if weight is None else weight
            found[names[2]] = (values[names[0]] - value) * share + value
    return found
