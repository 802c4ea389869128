"""The parameters of EOS's expansion G2026, as the channels and orders of our expansion GG."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.errors import InputError, warn
from ..._expansion.catalogue import STATES_OF, built_in
from ..._expansion.decay import Decay
from ..fields import scalar
from ..formats.eos import default_parameters

HADRONS = {
    "B->pi": ("B_d", "pi^0"),
    "B_s->K": ("B_s", "K_d"),
    "B_s->K^*": ("B_s", "K_d^*"),
    "B->K": ("B_d", "K_d"),
    "B->K^*": ("B_d", "K_d^*"),
    "B_s->phi": ("B_s", "phi"),
    "B->D": ("B_d", "D_u"),
    "B_s->D_s": ("B_s", "D_s"),
    "B->D^*": ("B_d", "D_u^*"),
    "B_s->D_s^*": ("B_s", "D_s^*"),
}
COEFFICIENT = re.compile(r"(.+)::a\^(\w+|f\+)_([0-4])@G2026")
_EOS_NAMES = {"g": "V", "f": "A1", "F1": "A12", "F2": "A0"}  # their coefficients are the same
_TIED = ("f0", "A1", "A12", "T2", "T23")  # a constraint gives their first coefficient
_CHI = {"0+": "V0", "1-": "V1", "T": "T1", "0-": "A0", "1+": "A1", "T5": "AT1"}
_STATES = {"0+": "V^0", "1-": "V^1", "0-": "A^0", "1+": "A^1"}
_QUARKS = {"b->u": "ud", "b->s": "s", "b->c": "c"}
_SAME_T0, _NEAR_T0 = 1e-6, 2e-3

Ranges = dict[str, dict[int, tuple[float, float]]]
"""By form factor and power: the least and the greatest value of a coefficient."""


class Parameters:
    """A posterior's fixed parameters, over the defaults of the installed eoshep. It remembers which were used."""

    def __init__(self, fixed: Mapping[str, Any]) -> None:
        self.unused = {name: scalar(value, name) for name, value in fixed.items()}
        self.values = default_parameters() | self.unused

    def take(self, name: str, default: float | None = None) -> float:
        self.unused.pop(name, None)
        if (value := self.values.get(name, default)) is None:
            raise InputError(f"The installed eoshep has no parameter {name}. Give it among the fixed parameters.")
        return value


def _poles(parameters: Parameters, transition: str, bound: str) -> list[float]:
    state = _STATES[STATES_OF.get(bound, bound)]
    masses = [
        [parameters.take(name) for k in (1, 2, 3) if (name := f"mass::B_{q},{state}[{k}]@G2026") in parameters.values]
        for q in _QUARKS[transition]
    ]
    if masses[0] != masses[-1]:
        raise InputError(
            f"The masses B_u,{state} and B_d,{state} differ, and bffjax has one set. Fix both to one value."
        )
    return masses[0]


def _t0(process: str, parameters: Parameters, t_minus: float, cuts: Mapping[str, float]) -> float | str:
    """A channel has one t0, unless that of each cut is the one that makes the range of z symmetric."""
    given = np.array([parameters.take(f"{process}::t0_{parity}@G2026") for parity in cuts])
    gap = np.abs(given / [cut - (cut * (cut - t_minus)) ** 0.5 for cut in cuts.values()] - 1).max()
    if gap > _SAME_T0 and given[0] == given[-1]:
        return float(given[0])
    if gap > _NEAR_T0:
        raise InputError(f"{process} has two values of t0. bffjax takes one value, or the optimal one for each cut.")
    warn(
        [f"The two t0 of {process} are taken as the optimal ones, from which they differ by {gap:.0e}."]
        * int(gap > _SAME_T0)
    )
    return "opt"


def _constants(process: str, base: Decay, form_factors: list[str], parameters: Parameters) -> dict[str, Any]:
    if parameters.take(f"{process}::Q2@G2026") != 0:
        raise InputError(f"{process}::Q2@G2026 is not 0. bffjax subtracts its dispersion relations at Q2 = 0.")
    M, m = (parameters.take(f"mass::{hadron}@BSZ2015") for hadron in HADRONS[process])
    cuts = {parity: parameters.take(f"{process}::tp_{parity}@G2026") for parity in ("va" if base.spin == "1" else "v")}
    bounds = dict.fromkeys(base.outer_row(name).bound for name in form_factors)
    return {
        "base": base.name,
        "form_factors": form_factors,
        "M": M,
        "m": m,
        **({} if base.rate_masses is None else {"rate_masses": base.rate_masses.tolist()}),
        "n_I": parameters.take(f"{process}::eta@G2026"),
        **dict(zip(("t_cut", "t_cut_axial"), cuts.values(), strict=False)),
        "t0": _t0(process, parameters, (M - m) ** 2, cuts),
        "chi": {bound: parameters.take(f"{process}::tchi_{_CHI[bound]}@G2026") for bound in bounds},
        "poles": {bound: _poles(parameters, base.transition, bound) for bound in bounds},
    }


def _order(process: str, name: str, varied: Mapping[int, Any], parameters: Parameters) -> int:
    """The varied coefficients must be the first ones, and the others 0."""
    first, order = int(name in _TIED), max(varied, default=-1) + 1
    for power in range(first, 5):
        parameter = f"{process}::a^{name}_{power}@G2026"
        if power not in varied and (parameters.take(parameter, 0.0) != 0 or power < order):
            raise InputError(
                f"{parameter} is held fixed. bffjax fits the first K coefficients, and sets the rest to 0."
            )
    return order


def channel_of(process: str, varied: Ranges, parameters: Parameters) -> tuple[dict[str, Any], list[int], Ranges]:
    """The keys of a channel file; the order of each form factor; and the ranges, by our names."""
    base = built_in(process, tensor=True, expansion="GG")
    names = {name: _EOS_NAMES.get(name, name) for name in base.form_factors}
    if stray := set(varied) - set(names.values()):
        raise InputError(f"{process} has no form factor {min(stray)}, for which there is a prior.")
    orders = {name: _order(process, theirs, varied.get(theirs, {}), parameters) for name, theirs in names.items()}
    tensors = any(orders[name] for name in base.structure.tensors)
    fitted = [name for name in names if tensors or name not in base.structure.tensors]
    if lacking := [names[name] for name in fitted if not orders[name]]:
        raise InputError(
            f"No coefficient of {lacking[0]} of {process} has a prior. Only tensor form factors may be absent."
        )
    ranges = {
        f"{base.name}:{name}": {k: x for k, x in varied[names[name]].items() if k or names[name] not in _TIED}
        for name in fitted
    }
    return _constants(process, base, fitted, parameters), [orders[name] for name in fitted], ranges
