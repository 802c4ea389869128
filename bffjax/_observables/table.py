"""The table of observables: each one's name, symbol, meaning and formula.

An entry with a formula is computed by every fit whose channel has the integrals that it needs. All
tables, figures, checks, limits and runs take it from here. docs/conventions.md has the definitions.
Limits take a formula's slope by a complex step, so its inputs may be complex there.
"""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._base.arrays import Array
from .._expansion.channel_core import ELEMENTS
from .._expansion.modes import LEPTON_MASS
from . import lhcb

_LEPTONS = ("tau", "mu")


class Rate(NamedTuple):
    """An integral over q2, in 1/ps and over |V|^2."""

    integrand: str  # a key of `INTEGRANDS`
    lepton: str
    low: float = 0.0
    high: float = np.inf
    weighted_as: float | None = None  # as in `Integral`


class Inputs(NamedTuple):
    """What a formula is given."""

    rates: list[Float[Array, " draws"]]  # those that it `needs`
    lifetime: Float[Array, " 2"]
    normals: Float[Array, " normals #draws"]  # for the errors of a measurement


class Measurement(NamedTuple):
    """Experimental input that is built in, and is not among the data of a fit."""

    experiment: str
    channel: str
    normals: int  # how many a draw needs
    label: str
    points: int
    source: str
    credit: str


class Observable(NamedTuple):
    name: str
    symbol: str  # LaTeX mathematics
    meaning: str
    needs: tuple[Rate, ...] = ()
    formula: Callable[[Inputs], Float[Array, " draws"]] | None = None
    averages: tuple[str, ...] = ()  # in place of a formula: two others, weighted by 1/variance
    is_headline: bool = False  # whether checks and figures of convergence show it
    element: str | None = None  # the CKM element that it determines
    measurement: Measurement | None = None


def _rate(name: str, symbol: str, meaning: str, rate: Rate) -> Observable:
    return Observable(name, symbol, meaning, (rate,), lambda x: x.rates[0])


def _ratio(name: str, symbol: str, meaning: str, above: Rate, below: Rate) -> Observable:
    return Observable(name, symbol, meaning, (above, below), lambda x: x.rates[0] / x.rates[1])


def _widths() -> list[Observable]:
    tau = Rate("Gamma", "tau")
    muon = Rate("Gamma", "mu")
    m_tau = LEPTON_MASS["tau"]
    muon_as_tau = muon._replace(low=m_tau**2, weighted_as=m_tau)
    improved = "R with both rates from q2 = m_tau^2, and the tau's phase space in both"
    return [
        _ratio("R_impr", r"R^\mathrm{impr}", improved, tau, muon_as_tau),
        _ratio("R", "R", "the tau's rate over the muon's", tau, muon)._replace(is_headline=True),
        _rate("Gamma_tau", r"\Gamma^\tau/|V|^2", "rate over |V|^2, in 1/ps", tau),
        _rate("Gamma_mu", r"\Gamma^\mu/|V|^2", "rate over |V|^2, in 1/ps", muon),
    ]


_LHCB = Measurement(
    experiment="LHCb",
    channel=lhcb.CHANNEL,
    normals=lhcb.NORMALS,
    label="branching fractions for Vub",
    points=3,
    source="LHCb, arXiv:2012.05143 and arXiv:2001.03225",
    credit="with LHCb's measurement of Bs -> K mu nu (arXiv:2012.05143)",
)


def _from_lhcb() -> list[Observable]:
    whole = Rate("Gamma", "mu")
    low = whole._replace(high=lhcb.BIN_EDGE)

    def in_low_bin(x: Inputs) -> Float[Array, " draws"]:
        return lhcb.vub(lhcb.RATIO_LOW, x.rates[0], x.lifetime, x.normals)

    def in_high_bin(x: Inputs) -> Float[Array, " draws"]:
        return lhcb.vub(lhcb.RATIO_HIGH, x.rates[0] - x.rates[1], x.lifetime, x.normals)

    def vub(part: str, meaning: str) -> Observable:
        symbol = rf"|V_{{ub}}|^\mathrm{{{part}}}"
        return Observable(f"Vub_{part}", symbol, meaning, element="Vub", measurement=_LHCB)

    below = vub("low", "|Vub| from LHCb's bin below q2 = 7 GeV^2")
    above = vub("high", "|Vub| from LHCb's bin above q2 = 7 GeV^2")
    both = vub("full", "|Vub|, the average of the two bins")
    return [
        below._replace(needs=(low,), formula=in_low_bin),
        above._replace(needs=(whole, low), formula=in_high_bin),
        both._replace(averages=(below.name, above.name), is_headline=True),
    ]


def _integrated(integrand: str, symbol: str, meaning: str) -> list[Observable]:
    """For each lepton. `symbol` has a %s for it."""
    return [
        _rate(f"I_{integrand}_{lepton}", symbol % lepton, meaning, Rate(integrand, lepton))
        for lepton in _LEPTONS
    ]


def _normalised(integrand: str, symbol: str, meaning: str) -> list[Observable]:
    """The same, over the rate."""
    entries = []
    for lepton in _LEPTONS:
        sides = Rate(integrand, lepton), Rate("Gamma", lepton)
        entries.append(_ratio(f"{integrand}_{lepton}", symbol % lepton, meaning, *sides))
    return entries


def _asymmetries() -> list[Observable]:
    forward = r"\mathcal{A}_\mathrm{FB}^\%s"
    polarised = r"\mathcal{A}_\mathrm{pol}^\%s"
    mean_forward = r"\bar{\mathcal{A}}_\mathrm{FB}^\%s"
    mean_polarised = r"\bar{\mathcal{A}}_\mathrm{pol}^\%s"
    sign = "with the sign of arXiv:2303.11285"
    return [
        *_integrated("AFB", f"I[{forward}]", f"AFB times Gamma, {sign}"),
        *_normalised("AFB", mean_forward, f"forward-backward asymmetry, {sign}"),
        *_integrated("Apol", f"I[{polarised}]", "Apol times Gamma"),
        *_normalised("Apol", mean_polarised, "lepton polarisation asymmetry"),
        *_normalised("FL", r"F_L^\%s", "longitudinal share of the rate"),
    ]


def _derived() -> list[Observable]:
    """_analysis/derived.py computes these, from the others."""
    entries = [Observable("hA1(1)", "h_{A_1}(1)", "hA1 at zero recoil, w = 1")]
    for i, above in enumerate(("A0", "V", "A2")):
        meaning = f"the heavy-quark ratio of {above} to hA1, at w = 1"
        entries.append(Observable(f"R{i}(1)", f"R_{i}(1)", meaning))
    for lepton in _LEPTONS:
        symbol = rf"\mathcal{{B}}^\{lepton}"
        entries += [
            Observable(f"BR_{lepton}", symbol, "branching fraction"),
            Observable(f"BR_{lepton}_over_V2", f"{symbol}/|V|^2", "branching fraction over |V|^2"),
        ]
    return entries


def _parameters() -> list[Observable]:
    """A joint fit draws these."""
    entries = [
        Observable("eta_EW", r"\eta_\mathrm{EW}", "electroweak factor on the rate"),
        Observable("lifetime", "", "the parent's, in ps"),
    ]
    for name in ELEMENTS:
        symbol = re.sub(r"V(..)", r"V_{\1}", f"|{name}|")
        meaning = f"|{name}| from the measured rates"
        entries.append(Observable(name, symbol, meaning, is_headline=True, element=name))
    return entries


_AT_ZERO = Observable("f(0)", "f_+(0)", "f+ and f0 at q2 = 0", is_headline=True)
_ENTRIES = (_AT_ZERO, *_widths(), *_from_lhcb(), *_asymmetries(), *_derived(), *_parameters())
OBSERVABLES = {entry.name: entry for entry in _ENTRIES}


def without_channel(name: str) -> str:
    return name.rpartition(":")[2]


def is_at_zero(name: str) -> bool:
    """Whether this is a form factor at q2 = 0. Each spin structure lists those that it reports."""
    return name.endswith("(0)")


def entry_of(name: str) -> Observable:
    """For a name with or without its channel. That of a user's own quantity is blank."""
    bare = without_channel(name)
    if bare in OBSERVABLES:
        return OBSERVABLES[bare]
    if is_at_zero(bare):
        return Observable(bare, "", f"{bare.removesuffix('(0)')} at q2 = 0", is_headline=True)
    return Observable(bare, "", "")


def measurements_in(names: Iterable[str]) -> dict[Measurement, list[str]]:
    """The built-in measurements that these observables use, each with the names that use it."""
    users: dict[Measurement, list[str]] = {}
    for name in names:
        if measurement := entry_of(name).measurement:
            users.setdefault(measurement, []).append(name)
    return users


def names_of_element(element: str | None) -> list[str]:
    """The names that stand for a CKM element: its own, then any average of a measurement."""
    entries = [entry for entry in _ENTRIES if element and entry.element == element]
    own = [entry.name for entry in entries if not entry.measurement]
    return own + [entry.name for entry in entries if entry.averages]
