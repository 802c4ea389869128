"""The angular observables of a meson's decay: their names, and the conventions for their signs.

Inside, every sign is that of the experiments: theta_l is the charged lepton's angle to the pair's
flight.
"""

import re

from ..._base.errors import InputError, unknown
from ..._expansion.names import bare

INDICES = ("1s", "1c", "2s", "2c", "3", "4", "5", "6s", "6c", "7", "8", "9")
COEFFICIENTS = tuple(f"J{i}" for i in INDICES)
AVERAGES = ("FL", "AFB_exp", "Ftilde_L", *(f"S{i}" for i in INDICES))
"""Each is an integral over a bin, divided by the rate in that bin."""

IN_RATE = {"Gamma": 1.0, "J1s": 6 / 4, "J1c": 3 / 4, "J2s": -2 / 4, "J2c": -1 / 4}
"""What each quantity adds to the rate."""

OF_LEPTON_ANGLE = ("Gamma", "FL", "AFB_exp", "Ftilde_L")
OF_PSEUDOSCALAR = ("Gamma", "AFB_exp", "Ftilde_L", "J1c", "J2c", "J6c", "S1c", "S2c", "S6c")

SIGNS = {
    "AFB": "A_FB has the sign of arXiv:2303.11285, opposite to the experiments'",
    "AFB_exp": "A_FB has the experiments' sign, opposite to that of arXiv:2303.11285",
}

_SIGNED = ("4", "5", "6s", "6c", "7", "8", "9", "AFB")
_OPPOSITE = {
    "experiment": (),
    "paper": ("6s", "6c", "AFB"),
    "flavio": ("5", "6s", "6c", "8", "9", "AFB"),
}
_SPELLINGS = {bare(name): name for name in (*COEFFICIENTS, *AVERAGES, "AFB")} | {
    "tildefl": "Ftilde_L"
}


def angular_name(text: object) -> str | None:
    """The standard spelling of J_{1s}, F_L and the like. "AFB" is an asymmetry whose sign is still
    open.
    """
    return _SPELLINGS.get(bare(str(text)))


def _index(name: str) -> str:
    return name if name.startswith("AFB") else name[1:]


def _opposite(signs: str, label: str) -> tuple[str, set[str]]:
    """The convention that `signs` names, and the indices whose sign is not the experiments'."""
    convention, *changes = re.split(r"[\s,]+", signs.strip())
    convention = {"experiments": "experiment", "eos": "experiment"}.get(
        convention.lower(), convention.lower()
    )
    if convention not in _OPPOSITE:
        raise unknown(f"convention for the signs of {label}:", convention, _OPPOSITE)
    flipped = set()
    for change in changes:
        name = angular_name(change[1:]) if change.startswith("-") else None
        if name is None or _index(name) not in _SIGNED:
            raise InputError(
                f"{label}: `signs` names a convention, and then any coefficients whose sign differs"
                f" from it, as in 'experiment, -J4, -J8'. {change!r} is not one of -J4 to -J9 or"
                " -AFB."
            )
        flipped.add(_index(name))
    return convention, set(_OPPOSITE[convention]) ^ flipped


def sign_of(name: str, signs: str | None, label: str) -> float:
    """The factor that gives a measured quantity the experiments' sign."""
    convention, opposite = (None, set()) if signs is None else _opposite(str(signs), label)
    if name == "AFB_exp" and "AFB" in opposite:
        raise InputError(
            f"{label}: AFB_exp has the experiments' sign, and `signs` says {signs}. Call it AFB."
        )
    if _index(name) not in _SIGNED:
        return 1.0
    if convention is None:
        raise InputError(
            f"{label}: the sign of {name} is a convention, so state `signs`: experiment (as Belle"
            " and EOS), flavio, or paper (arXiv:2303.11285). docs/angular.md defines them."
        )
    if convention == "paper" and _index(name) not in _OPPOSITE["paper"]:
        raise InputError(
            f"{label}: the paper defines no {name}. State its sign as in `signs: experiment,"
            f" -{name}`."
        )
    return -1.0 if _index(name) in opposite else 1.0
