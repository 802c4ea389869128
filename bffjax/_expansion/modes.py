"""What a rate takes: the leptons' masses, and each charge mode's masses, lifetime and isospin
factor.

Masses are in GeV and lifetimes in ps. Both are the Particle Data Group's: the masses as EOS 1.0.21
quotes them, and the lifetimes from its edition of 2026 (Int. J. Mod. Phys. A 41, 2630011).
"""

import math
from typing import NamedTuple

from .._base.arrays import Array, Scalar

TAU_MASS = 1.77686
LEPTON_MASS = {"e": 0.000510999, "mu": 0.10565, "tau": TAU_MASS}
MASS = {
    "B0": 5.27965,
    "B+": 5.27934,
    "Bs": 5.36688,
    "D0": 1.86483,
    "D+": 1.86965,
    "Ds": 1.96834,
    "D*0": 2.00685,
    "D*+": 2.01026,
    "K0": 0.497611,
    "K+": 0.493677,
    "pi0": 0.1349768,
    "pi+": 0.13957039,
    "Bc": 6.27447,
    "Ds*": 2.1122,
    "J/psi": 3.0969,
    "K*+": 0.89166,
    "eta": 0.547862,
    "eta'": 0.95778,
    "rho+": 0.77511,
    "rho0": 0.77526,
    "omega": 0.78266,
    "phi": 1.019461,
    "Lambda_b": 5.6196,
    "Lambda_c": 2.28646,
    "Lambda": 1.115683,
    "p": 0.93827208816,
}
LIFETIME = {
    "B0": (1.5113, 0.0027),
    "B+": (1.637, 0.004),
    "Bs": (1.515, 0.006),
    "Bc": (0.510, 0.009),
    "D0": (0.4103, 0.0010),
    "D+": (1.033, 0.005),
    "Ds": (0.5012, 0.0022),
    "Lambda_b": (1.465, 0.009),
    "Lambda_c": (0.2026, 0.0010),
}
FORMER_LIFETIME = {
    "B0": (1.519, 0.007),
    "B+": (1.641, 0.008),
    "Bs": (1.520, 0.005),
    "Ds": (0.504, 0.004),
    "Lambda_b": (1.471, 0.009),
    "Lambda_c": (0.2015, 0.0027),
}
"""Those that differed up to release 0.3. Its stored fits and stopped runs keep them."""


class Mode(NamedTuple):
    """One charge mode of a decay, as its rate needs it."""

    M: Scalar
    m: Scalar
    lifetime: Array | tuple[float, float] | None  # (value, error)
    factor: Scalar = 1.0  # on the rate


def _charged(parent: str, daughter: float, factor: float = 1.0) -> Mode:
    return Mode(MASS[parent], daughter, LIFETIME[parent], factor)


CHARGED = {
    ("B->pi", "B+"): _charged("B+", MASS["pi0"], 0.5),
    ("B->rho", "B+"): _charged("B+", MASS["rho0"], 0.5),
    ("B->D", "B+"): _charged("B+", MASS["D0"]),
    ("B->D*", "B+"): _charged("B+", MASS["D*0"]),
    ("D->K", "D+"): _charged("D+", MASS["K0"]),
    ("D->pi", "D+"): _charged("D+", MASS["pi0"], 0.5),
}
"""By channel and parent. A channel's own constants are those of its neutral parent, if it has one.
"""

ONLY_CHARGED = ("B->eta", "B->eta'", "B->omega", "D->eta", "D->eta'")

PARENTS = {"B0": "B", "B+": "B", "Bs": "Bs", "Bc": "Bc", "D0": "D", "D+": "D", "Ds": "Ds"}
PARENTS |= {"Lambda_b": "Lambda_b", "Lambda_c": "Lambda_c"}
"""Each parent, with its name in a channel's."""


COULOMB = 1 + math.pi / 137.035999
"""1 + alpha pi, on a rate to two charged particles: the attraction between the daughter and the
lepton.
"""


def has_neutral_parent(channel: str) -> bool | None:
    """Of a channel's own mode. None if its name shows no known parent."""
    family = channel.partition("->")[0]
    if family not in PARENTS.values():
        return None
    return family in ("B", "Bs", "D", "Lambda_b") and channel not in ONLY_CHARGED


def is_foreign(parent: str | None, channel: str) -> bool:
    """Whether a channel's name shows that it is no decay of this parent."""
    family = channel.partition("->")[0]
    return bool(parent and family in PARENTS.values() and PARENTS[parent] != family)
