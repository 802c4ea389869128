"""The built-in channels, a row of data each."""

from typing import Any

from .._base.errors import unknown
from .decay import Decay
from .modes import LIFETIME, MASS
from .names import channel_name

_BS = (1.520, 0.005)


def _decay_of(parent: str, daughter: str) -> dict[str, Any]:
    return {"rate_masses": (MASS[parent], MASS[daughter]), "lifetime": LIFETIME.get(parent, _BS)}


# The 0+ states of b->u and b->s lie above the usual cut. They count on the full circle.
_B_TO_U = {
    "transition": "b->u",
    "form_factors": ("f+", "f0"),
    "chi": {"1-": 6.03e-4, "0+": 1.48e-2},
    "poles": {"1-": [5.32471], "0+": [5.63]},
    "eta_EW": (1.011, 0.005),
    "source": "Flynn, Jüttner, Tsang, arXiv:2303.11285",
}
_B_TO_C = {
    "transition": "b->c",
    "form_factors": ("f+", "f0"),
    "t0": "t-",
    "chi": {"1-": 5.131e-4, "0+": 6.204e-3},
    "poles": {"1-": [6.329, 6.920, 7.020], "0+": [6.716, 7.121]},
    "eta_EW": 1.0066**2,
    "source": "FNAL/MILC, arXiv:2105.14019; 0+ inputs from arXiv:1606.08030 and 1707.09509",
}
_FROM_EOS = {"form_factors": ("f+", "f0", "fT"), "n_I": 2, "source": "the defaults of EOS 1.0.21"}

ROWS: dict[str, dict[str, Any]] = {
    "Bs->K": _B_TO_U | {"M": 5.36682, "m": 0.495644, "t_cut": 29.349570696829012, "lifetime": _BS},
    "B->pi": _B_TO_U | {"M": 5.2795, "m": 0.138039, "n_I": 1.5} | _decay_of("B0", "pi+"),
    "B->K": _FROM_EOS
    | {
        "transition": "b->s",
        "M": 5.279,
        "m": 0.492,
        "t_cut": 30.272,
        "chi": {"1-": 6.80e-4, "0+": 1.42e-2, "T": 4.55e-4},
        "poles": {"1-": [5.415], "0+": [5.711], "T": [5.415]},
    },
    "D->K": _FROM_EOS
    | {
        "transition": "c->s",
        "M": 1.867,
        "m": 0.492,
        "chi": {"1-": 9.35e-3, "0+": 1.38e-2, "T": 6.89e-3},
        "poles": {"1-": [2.1121], "0+": [2.318], "T": [2.1121]},
        "eta_EW": 1.0103**2,
    }
    | _decay_of("D0", "K+"),
    "B->D": _B_TO_C | {"M": 5.279, "m": 1.867, "n_I": 2.6} | _decay_of("B0", "D+"),
    "Bs->Ds": _B_TO_C | {"M": 5.366, "m": 1.968} | _decay_of("Bs", "Ds"),
    "B->D*": _B_TO_C
    | {
        "form_factors": ("g", "f", "F1", "F2"),
        "M": 5.280,
        "m": 2.010,
        "n_I": 2.6,
        "chi": {"1-": 5.131e-4, "1+": 3.894e-4, "0-": 1.9421e-2},
        "poles": {"1-": [6.329, 6.920, 7.020], "1+": [6.739, 6.750, 7.145, 7.150], "0-": [6.275, 6.842, 7.250]},
    }
    | _decay_of("B0", "D*+"),
}

LATTICE_CHI = {"b->u": {"1-": 4.45e-4, "0+": 2.04e-2}}
"""The lattice susceptibilities with which the paper cross-checks its results (arXiv:2202.10285)."""


def built_in(name: str) -> Decay:
    standard = channel_name(name)
    if standard not in ROWS:
        raise unknown("channel", name, ROWS, "Or give the path of a channel file.")
    return Decay(standard, **ROWS[standard])
