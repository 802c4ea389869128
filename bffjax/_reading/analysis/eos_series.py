"""EOS's unitarity-bounded series, as our channels. Each has our orthonormal coefficients, given the
right constants.

Constants that EOS has no parameter for are those of its version 1.0.21.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import InputError, warn
from ..._expansion.catalogue import STATES_OF, built_in
from ..._expansion.channel_core import ChannelCore
from ..._expansion.modes import MASS
from .eos_parameters import IN_SE, Parameters

HADRONS = {
    "B->pi": ("B_d", "pi^0"),
    "B->eta": ("B_u", "eta"),
    "B->eta_prime": ("B_u", "eta_prime"),
    "B_s->K": ("B_s", "K_d"),
    "B_s->K^*": ("B_s", "K_d^*"),
    "B->K": ("B_d", "K_d"),
    "B->K^*": ("B_d", "K_d^*"),
    "B_s->phi": ("B_s", "phi"),
    "B->D": ("B_d", "D_u"),
    "B_s->D_s": ("B_s", "D_s"),
    "B->D^*": ("B_d", "D_u^*"),
    "B_s->D_s^*": ("B_s", "D_s^*"),
    "B_c->J/psi": ("B_c", "J/psi"),
    "D->K": ("D_u", "K_u"),
    "Lambda_b->Lambda": ("Lambda_b", "Lambda"),
    "Lambda_c->Lambda": ("Lambda_c", "Lambda"),
}
BOUNDS = {"0+": "0^+_V", "1-": "1^-_V", "T": "1^-_T", "0-": "0^-_A", "1+": "1^+_A", "T5": "1^+_T5"}
_SAME_T0 = 1e-6
_NEAR_CUT = 5e-3

Settings = dict[str, Any]
"""The keys of a channel file."""


def _masses(process: str, parameters: Parameters) -> Settings:
    parent, daughter = (parameters.take(f"mass::{hadron}@HME") for hadron in HADRONS[process])
    return {"M": parent, "m": daughter}


def _bounds(base: ChannelCore) -> list[str]:
    return list(dict.fromkeys(base.outer_row(name).bound for name in base.form_factors))


def _g2026_poles(parameters: Parameters, transition: str, bound: str) -> list[float]:
    state = {"0+": "V^0", "1-": "V^1", "0-": "A^0", "1+": "A^1"}[STATES_OF.get(bound, bound)]
    masses = []
    for quark in {"b->u": "ud", "b->s": "s", "b->c": "c"}[transition]:
        names = [f"mass::B_{quark},{state}[{k}]@G2026" for k in (1, 2, 3)]
        masses.append([parameters.take(name) for name in names if name in parameters.values])
    if masses[0] != masses[-1]:
        raise InputError(
            f"The masses B_u,{state} and B_d,{state} differ, and bffjax has one set. Fix both to"
            " one value."
        )
    return masses[0]


def _g2026_t0(
    process: str, parameters: Parameters, t_minus: float, cuts: Mapping[str, float]
) -> Settings:
    given = np.array([parameters.take(f"{process}::t0_{parity}@G2026") for parity in cuts])
    optimal = [cut - (cut * (cut - t_minus)) ** 0.5 for cut in cuts.values()]
    if np.allclose(given, optimal, rtol=_SAME_T0, atol=0):
        return {"t0": "opt"}
    vector = float(given[0])
    axial = float(given[-1])
    return {"t0": vector} if axial == vector else {"t0": vector, "t0_axial": axial}


def _g2026(process: str, base: ChannelCore, parameters: Parameters) -> Settings:
    if parameters.take(f"{process}::Q2@G2026") != 0:
        raise InputError(
            f"{process}::Q2@G2026 is not 0. bffjax subtracts its dispersion relations at Q2 = 0."
        )
    masses = _masses(process, parameters)
    currents = dict(zip(BOUNDS, ("V0", "V1", "T1", "A0", "A1", "AT1"), strict=True))
    chi = {b: parameters.take(f"{process}::tchi_{currents[b]}@G2026") for b in _bounds(base)}
    poles = {bound: _g2026_poles(parameters, base.transition, bound) for bound in chi}
    t_minus = (masses["M"] - masses["m"]) ** 2
    cuts = {
        parity: parameters.take(f"{process}::tp_{parity}@G2026")
        for parity in ("va" if base.spin == "1" else "v")
    }
    return masses | {
        "expansion": "GG",
        "n_I": parameters.take(f"{process}::eta@G2026"),
        **dict(zip(("t_cut", "t_cut_axial"), cuts.values(), strict=False)),
        **_g2026_t0(process, parameters, t_minus, cuts),
        "chi": chi,
        "poles": poles,
    }


def _by_bound(
    scalars: tuple[float, ...], mass: float, others: tuple[float, ...]
) -> dict[str, float]:
    found = dict(zip(("0+", "0-"), scalars, strict=False))
    scaled = [chi / mass**2 for chi in others]
    return found | dict(zip(("1-", "T", "1+", "T5"), scaled, strict=False))


_B_TO_S = _by_bound((1.42e-2, 1.57e-2), 4.2, (1.20e-2, 0.803e-2, 1.13e-2, 0.748e-2))
_CHI = {  # by transition and spin
    ("b->u", "0"): _by_bound((1.50e-2,), 4.2, (1.16e-2, 7.75e-3)),
    **{("b->s", spin): _B_TO_S for spin in ("0", "1", "3/2")},
    ("b->s", "1/2"): _by_bound(
        (1.42e-2, 1.57e-2), 4.2, (1.20e-2, 3.21e-2 / 4, 1.13e-2, 2.99e-2 / 4)
    ),
    ("c->s", "0"): _by_bound((1.38e-2,), 1.0, (9.35e-3, 6.89e-3)),
    ("c->s", "1/2"): _by_bound(
        (2.51e-2, 1.38e-2), 1.275, (1.52e-2, 1.12e-2, 0.98e-2, 0.88e-2)
    ),  # 0+ and 0- swapped
}


def _state(transition: str, bound: str) -> str:
    meson = {"b->u": "B_u", "b->s": "B_s", "b->c": "B_c", "c->s": "D_s"}[transition]
    return meson + {"0-": "", "1-": "^*", "0+": ",0", "1+": ",1"}[STATES_OF.get(bound, bound)]


def _on_an_arc(process: str, base: ChannelCore, parameters: Parameters) -> Settings:
    """BFW2010 for mesons, and BMRvD2022 for baryons."""
    settings = _masses(process, parameters)
    t_plus = (settings["M"] + settings["m"]) ** 2
    cuts = {"t_cut": "tp"} if base.spin == "0" else {"t_cut": "tp_v", "t_cut_axial": "tp_a"}
    for key, name in cuts.items():
        cut = parameters.take(f"{process}::{name}@SE")
        excess = cut / t_plus - 1
        if 1e-6 < excess < _NEAR_CUT:
            warn([f"The cut of {process} lies {excess:.2%} above (M + m)^2, and is moved there."])
        settings[key] = t_plus if 0 < excess < _NEAR_CUT else cut
    settings["t0"] = parameters.take(f"{process}::t0@SE")
    settings["chi"] = {}
    settings["poles"] = {}
    for bound in _bounds(base):
        settings["chi"][bound] = _CHI[base.transition, base.spin][bound]
        settings["poles"][bound] = [parameters.take(f"mass::{_state(base.transition, bound)}@HME")]
    return settings


def _abr2022(process: str, base: ChannelCore, parameters: Parameters) -> Settings:
    poles = {"0-": 5.367, "0+": 5.711, "1-": 5.416, "1+": 5.750}
    cut = (5.279 + 0.494) ** 2
    # In ABR2022 these are constants, and in SE parameters.
    found = {"t_cut": cut, "t0": 9.865}
    if parameters.has_se_names:
        found = {
            "M": parameters.take("mass::Lambda_b@HME"),
            "m": parameters.take("mass::Lambda(1520)@HME", 1.520),
            "t_cut": parameters.take(f"{process}::tp_v@SE", cut),
            "t_cut_axial": parameters.take(f"{process}::tp_a@SE", cut),
            "t0": parameters.take(f"{process}::t0@SE", 9.865),
        }
    return found | {
        "chi": {bound: _B_TO_S[bound] for bound in _bounds(base)},
        "poles": {bound: [poles[STATES_OF.get(bound, bound)]] for bound in _bounds(base)},
    }


def _bgl1997(process: str, base: ChannelCore, parameters: Parameters) -> Settings:
    def poles(bound: str) -> list[float]:
        count = {"0+": 2, "1-": 3, "0-": 3, "1+": 4}[STATES_OF.get(bound, bound)]
        ground = _state("b->c", bound)
        states = [ground, *(f"{ground}[{k}]" for k in range(1, count))]
        return [parameters.take(f"mass::{state}@HME") for state in states]

    return _masses(process, parameters) | {
        "n_I": 1,
        "t_cut": None,
        "t0": parameters.take(f"{process}::t_0@BGL1997"),
        "chi": {
            bound: parameters.take(f"b->c::chiOPE[{BOUNDS[bound]}]") for bound in _bounds(base)
        },
        "poles": {bound: poles(bound) for bound in _bounds(base)},
    }


class Parametrisation(NamedTuple):
    processes: tuple[str, ...]
    constants: Callable[[str, ChannelCore, Parameters], Settings]
    names: Mapping[str, str]  # EOS's, where they are not ours
    tied: tuple[str, ...]  # a constraint gives their first coefficient


def _of_baryons(**parts: str) -> dict[str, str]:
    return {
        f"{j}_{part}": f"({theirs},{j})"
        for j in ("V", "A", "T", "T5")
        for part, theirs in parts.items()
    }


_OF_MESONS = {"g": "V", "f": "A1", "F1": "A12", "F2": "A0"}
_TIED = ("f0", "f", "F1", "T2", "T23")
_TO_S = ("B->K", "B->K^*", "B_s->phi")
_TO_C = ("B->D", "B_s->D_s", "B->D^*", "B_s->D_s^*")
_TIED_BARYONS = ("V_time", "A_time", "A_perp", "T_perp", "T5_long")
SERIES = {
    "G2026": Parametrisation(
        ("B->pi", "B_s->K", "B_s->K^*", *_TO_S, *_TO_C), _g2026, _OF_MESONS, _TIED
    ),
    "BFW2010": Parametrisation(
        ("B_s->K", "B->eta", "B->eta_prime", "D->K", *_TO_S), _on_an_arc, _OF_MESONS, _TIED
    ),
    "BGL1997": Parametrisation(
        (*_TO_C, "B_c->J/psi"), _bgl1997, {}, ("f0", "F1", "F2", "T2", "T23")
    ),
    "BMRvD2022": Parametrisation(
        ("Lambda_b->Lambda", "Lambda_c->Lambda"),
        _on_an_arc,
        _of_baryons(time="t", long="0", perp="perp"),
        _TIED_BARYONS,
    ),
    "ABR2022": Parametrisation(
        ("Lambda_b->Lambda(1520)",),
        _abr2022,
        _of_baryons(time="t12", long="012", perp="perp12", perp32="perp32"),
        (*_TIED_BARYONS, "V_long", "V_perp", "A_long", "T_long", "T5_perp", "T5_perp32"),
    ),
}


def series_of(process: str, name: str) -> str | None:
    """After version 1.0.21, EOS has the one name SE for three of these series."""
    meant = IN_SE if name == "SE" else [name] if name in SERIES else []
    return next((each for each in meant if process in SERIES[each].processes), None)


Ranges = dict[str, dict[int, tuple[float, float]]]
"""By form factor and power: the least and the greatest value of a coefficient. A |V| has the one
power 0.
"""


class Process(NamedTuple):
    """A channel whose coefficients have priors. The keys of `orders` and `ranges` are our names."""

    series: str
    base: ChannelCore
    settings: Settings
    orders: dict[str, int]
    ranges: Ranges


def _order(
    stem: str, series: str, first: int, varied: Mapping[int, Any], parameters: Parameters
) -> int:
    """The varied coefficients must be the first ones, and the others 0."""
    order = max(varied, default=-1) + 1
    for power in range(first, 5):
        name = f"{stem}_{power}@{series}"
        if power not in varied and (parameters.take(name, 0.0) != 0 or power < order):
            raise InputError(
                f"{name} is held fixed. bffjax fits the first K coefficients, and sets the rest"
                " to 0."
            )
    return order


def process_of(process: str, series: str, varied: Ranges, parameters: Parameters) -> Process:
    """`varied` is by EOS's names."""
    own = SERIES[series]
    with_tensors = built_in(process, tensor=True)
    their_names = {name: own.names.get(name, name) for name in with_tensors.form_factors}
    if stray := set(varied) - set(their_names.values()):
        raise InputError(f"{process} has no form factor {min(stray)}, for which there is a prior.")
    orders = {}
    for name, theirs in their_names.items():
        priors = varied.get(theirs, {})
        orders[name] = _order(
            f"{process}::a^{theirs}", series, name in own.tied, priors, parameters
        )

    has_tensors = any(orders[name] for name in with_tensors.structure.tensors)
    base = built_in(process, has_tensors)
    orders = {name: orders[name] for name in base.form_factors}
    if lacking := [their_names[name] for name, order in orders.items() if not order]:
        raise InputError(
            f"No coefficient of {lacking[0]} of {process} has a prior. Only tensor form factors may"
            " be absent."
        )
    settings = {"base": base.name, "tensor": has_tensors} | own.constants(process, base, parameters)
    if base.lifetime is not None:
        settings |= _of_rates(process, base, parameters)
    ranges = {}
    for name in base.form_factors:
        ranges[name] = dict(varied[their_names[name]])
        if name in own.tied:  # a relation fixes its first coefficient
            ranges[name].pop(0, None)
    return Process(series, base, settings, orders, ranges)


def lifetime(parent: str, parameters: Parameters) -> float:
    """In ps, by EOS's name of the parent."""
    return float(f"{parameters.take(f'life_time::{parent}') * 1e12:.12g}")


def _of_rates(process: str, base: ChannelCore, parameters: Parameters) -> Settings:
    """EOS gives eta_EW and lifetimes no errors."""
    eta = 1.0066
    if base.transition == "c->s":
        scales = parameters.take("mass::Z") / parameters.take("scnumumu::mu")
        eta = 1 + parameters.take("QED::alpha_e(m_c)") / math.pi * math.log(scales)
    masses = [MASS["Bs"], MASS["K+"]] if base.rate_masses is None else base.rate_masses.tolist()
    return {
        "rate_masses": masses,
        "eta_EW": eta**2,
        "lifetime": lifetime(HADRONS[process][0], parameters),
    }
