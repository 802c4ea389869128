"""The constants of the built-in channels, each with its source. Masses are in GeV, and q2
in GeV^2.
"""

import math
from typing import Any, NamedTuple


class Sourced(NamedTuple):
    value: Any
    source: str


PAPER = "arXiv:2303.11285"
PDG = "PDG, as EOS 1.0.21 quotes it"
PDG_2026 = "PDG 2026"
_EOS_MASSES = "EOS 1.0.21, the masses of its BSZ2015 and baryon form factors"
_EOS_CHI = "EOS 1.0.21, chiOPE"
_EOS_GG = "EOS 1.0.21, G2026"
_FNAL = "arXiv:2105.14019"
_GG = "arXiv:2605.26213"


def _all_from(source: str, values: dict[str, Any]) -> dict[str, Sourced]:
    return {key: Sourced(value, source) for key, value in values.items()}


class Transition(NamedTuple):
    """The tensor bounds T and T5 have the states of 1- and 1+. Only states below the cut get a
    Blaschke factor.
    """

    cut: Sourced
    chi: dict[str, Sourced]
    states: dict[str, Sourced]
    axial_cut: Sourced | None = None


ETA_EW = {
    "b->u": Sourced((1.011, 0.005), PAPER),
    "b->c": Sourced(1.0066**2, _FNAL),
    "c->s": Sourced(1.0103**2, "EOS 1.0.21"),
    "c->d": Sourced(1.0103**2, "EOS 1.0.21"),
}

_AT_4_2, _AT_2 = (
    f"MS-bar at {scale} GeV, from the parameters and the running of EOS 1.0.21"
    for scale in (4.2, 2)
)
QUARK_MASSES = {
    "b->u": Sourced([4.16989, 0.00268], _AT_4_2),
    "b->c": Sourced([4.16989, 0.90899], _AT_4_2),
    "c->s": Sourced([1.08462, 0.095], _AT_2),
    "c->d": Sourced([1.08462, 0.0048], _AT_2),
    "s->u": Sourced([0.095, 0.0032], _AT_2),
}
"""The heavy and the light quark's, for scalar couplings, which are then those at the same scale."""


def two_loop_chi(mass: float, alpha_s: float, mass_at_2_gev: float) -> dict[str, float]:
    """The susceptibilities of a heavy and a massless quark, by appendix A of the paper and with its
    condensates.

    The masses are in the MS-bar scheme; the first, and alpha_s, at the quark's own scale.
    """
    pole = mass * (1 + 4 * alpha_s / (3 * math.pi))
    condensates = -mass_at_2_gev * 0.274**3 + 0.0635 / (12 * math.pi)
    return {
        "1-": 3 * (1 + 1.140 * alpha_s) / (32 * math.pi**2 * pole**2) - condensates / pole**6,
        "0+": (1 + 0.751 * alpha_s) / (8 * math.pi**2) + condensates / pole**4,
    }


_CHARM_CHI = two_loop_chi(1.275, 0.39, QUARK_MASSES["c->d"].value[0])

TRANSITIONS = {
    "b->u": Transition(
        cut=Sourced(29.349570696829012, PAPER),
        chi=_all_from(PAPER, {"1-": 6.03e-4, "0+": 1.48e-2})
        | _all_from(_EOS_CHI, {"1+": 5.742e-4, "0-": 1.516e-2})
        | {"T": Sourced(4.39e-4, "EOS 1.0.21, its value for Bs->K")}
        | {
            "T5": Sourced(
                4.39e-4, "derived: equal to T, as for a massless u quark in perturbation theory"
            )
        },
        states=_all_from(PAPER, {"1-": [5.32471], "0+": [5.63]})
        | _all_from(_EOS_GG, {"1+": [5.726], "0-": [5.279]}),
    ),
    "b->s": Transition(
        cut=Sourced(30.272, _EOS_GG),
        chi=_all_from(
            f"{_EOS_CHI}, after arXiv:1004.3249",
            {
                "1-": 6.80e-4,
                "0+": 1.42e-2,
                "T": 4.55e-4,
                "1+": 6.40e-4,
                "0-": 1.57e-2,
                "T5": 4.24e-4,
            },
        ),
        states=_all_from(_EOS_GG, {"1-": [5.415], "0+": [5.711], "1+": [5.829], "0-": [5.367]}),
    ),
    "b->c": Transition(
        cut=Sourced(51.065316, "derived: t+ of B->D"),
        chi=_all_from(_FNAL, {"1-": 5.131e-4, "1+": 3.894e-4, "0-": 1.9421e-2})
        | _all_from(_EOS_CHI, {"0+": 6.204e-3, "T": 4.898e-4, "T5": 2.715e-4}),
        states=_all_from(
            _FNAL,
            {
                "1-": [6.329, 6.920, 7.020],
                "1+": [6.739, 6.750, 7.145, 7.150],
                "0-": [6.275, 6.842, 7.250],
            },
        )
        | {"0+": Sourced([6.716, 7.121], "arXiv:1606.08030 and 1707.09509")},
    ),
    "c->s": Transition(
        cut=Sourced(5.564881, "derived: t+ of D->K"),
        chi=_all_from(
            _EOS_CHI,
            {
                "1-": 9.35e-3,
                "0+": 1.38e-2,
                "T": 6.89e-3,
                "1+": 6.03e-3,
                "0-": 2.51e-2,
                "T5": 5.41e-3,
            },
        ),
        states=_all_from(
            _EOS_MASSES, {"1-": [2.1121], "0+": [2.318], "1+": [2.460], "0-": [1.968]}
        ),
    ),
    "c->d": Transition(
        cut=Sourced((1.867 + 0.138039) ** 2, "derived: t+ of D->pi"),
        chi=_all_from(
            f"derived: the two-loop formula of {PAPER}",
            {k: round(x, 5) for k, x in _CHARM_CHI.items()},
        )
        | {
            "T": Sourced(
                round(0.73 * _CHARM_CHI["1-"], 5),
                "derived: 0.73 of 1-, as it is for both b->u and c->s",
            )
        },
        states=_all_from(_EOS_MASSES, {"1-": [2.0103], "0+": [2.105]}),
    ),
}

STRICT_AXIAL_CUT = {  # an axial current makes no pair of pseudoscalars
    "b->u": Sourced((5.32471 + 0.138039) ** 2, "derived: the threshold of B* pi"),
    "b->s": Sourced(5.550**2, _EOS_GG),
    "b->c": Sourced((5.32471 + 1.867) ** 2, "derived: the threshold of B* D"),
    "c->s": Sourced((2.00685 + 0.492) ** 2, "derived: the threshold of D* K"),
    "c->d": Sourced((2.00685 + 0.138039) ** 2, "derived: the threshold of D* pi"),
}
FOURTH_VECTOR_BC = 7.280  # above the threshold of B D, but below those of Bs Ds, B D* and Bs Ds*


class ChannelConstants(NamedTuple):
    """A channel. `mode` names the particles whose masses and lifetime its rate takes."""

    transition: str
    spin: str
    M: float
    m: float
    n_I: float = 1.0
    mode: tuple[str, str] | None = None
    full_circle: bool = False
    t0: str = "opt"
    rate_factor: float = 1.0
    source: str = _EOS_MASSES  # of M and m
    n_I_source: str = "derived: the number of isospin states"


_FROM_RATES = "derived from the isospin factors of the rates"
_AVERAGES = "derived: isospin averages of the PDG's masses"
_LIKE_FNAL: dict[str, Any] = {"full_circle": True, "t0": "t-"}

CHANNELS = {
    "Bs->K": ChannelConstants(
        "b->u", "0", 5.36682, 0.495644, source=f"the values that reproduce {PAPER}"
    ),
    "B->pi": ChannelConstants(
        "b->u", "0", 5.2795, 0.138039, 1.5, ("B0", "pi+"), full_circle=True, source=_AVERAGES
    ),
    "B->eta": ChannelConstants("b->u", "0", 5.279, 0.548, mode=("B+", "eta")),
    "B->eta'": ChannelConstants("b->u", "0", 5.279, 0.958, mode=("B+", "eta'")),
    "B->rho": ChannelConstants(
        "b->u", "1", 5.279, 0.7751, 1.5, ("B0", "rho+"), n_I_source=_FROM_RATES
    ),
    "B->omega": ChannelConstants(
        "b->u", "1", 5.279, 0.7827, 0.5, ("B+", "omega"), rate_factor=0.5, n_I_source=_FROM_RATES
    ),
    "Bs->K*": ChannelConstants("b->u", "1", 5.366, 0.896, mode=("Bs", "K*+")),
    "Lambda_b->p": ChannelConstants("b->u", "1/2", 5.61951, 0.938272, mode=("Lambda_b", "p")),
    "B->K": ChannelConstants("b->s", "0", 5.279, 0.492, 2),
    "Bs->eta": ChannelConstants("b->s", "0", 5.366, 0.548),
    "Bs->eta'": ChannelConstants("b->s", "0", 5.366, 0.958),
    "B->K*": ChannelConstants("b->s", "1", 5.279, 0.896, 2),
    "Bs->phi": ChannelConstants("b->s", "1", 5.366, 1.020),
    "Lambda_b->Lambda": ChannelConstants("b->s", "1/2", 5.61951, 1.115683),
    "Lambda_b->Lambda(1520)": ChannelConstants("b->s", "3/2", 5.620, 1.520),
    "B->D": ChannelConstants(
        "b->c", "0", 5.279, 1.867, 2.6, ("B0", "D+"), n_I_source=_FNAL, **_LIKE_FNAL
    ),
    "Bs->Ds": ChannelConstants("b->c", "0", 5.366, 1.968, mode=("Bs", "Ds"), **_LIKE_FNAL),
    "B->D*": ChannelConstants(
        "b->c", "1", 5.280, 2.010, 2.6, ("B0", "D*+"), source=_FNAL, n_I_source=_FNAL, **_LIKE_FNAL
    ),
    "Bs->Ds*": ChannelConstants("b->c", "1", 5.366, 2.1121, mode=("Bs", "Ds*"), **_LIKE_FNAL),
    "Bc->J/psi": ChannelConstants("b->c", "1", 6.2751, 3.0969, mode=("Bc", "J/psi")),
    "Lambda_b->Lambda_c": ChannelConstants(
        "b->c", "1/2", 5.61951, 2.2865, mode=("Lambda_b", "Lambda_c")
    ),
    "D->K": ChannelConstants("c->s", "0", 1.867, 0.492, 2, ("D0", "K+"), full_circle=True),
    "Ds->eta": ChannelConstants("c->s", "0", 1.968, 0.548, mode=("Ds", "eta")),
    "Ds->eta'": ChannelConstants("c->s", "0", 1.968, 0.958, mode=("Ds", "eta'")),
    "Ds->phi": ChannelConstants("c->s", "1", 1.968, 1.020, mode=("Ds", "phi")),
    "Lambda_c->Lambda": ChannelConstants(
        "c->s", "1/2", 2.2865, 1.115683, mode=("Lambda_c", "Lambda")
    ),
    "D->pi": ChannelConstants(
        "c->d", "0", 1.867, 0.138039, 1.5, ("D0", "pi+"), full_circle=True, source=_AVERAGES
    ),
    "Ds->K": ChannelConstants("c->d", "0", 1.968, 0.492, mode=("Ds", "K0")),
    "D->eta": ChannelConstants("c->d", "0", 1.870, 0.548, mode=("D+", "eta")),
    "D->eta'": ChannelConstants("c->d", "0", 1.870, 0.958, mode=("D+", "eta'")),
}

LATTICE_CHI = {"b->u": {"1-": 4.45e-4, "0+": 2.04e-2}}
"""The lattice susceptibilities with which the paper cross-checks its results (arXiv:2202.10285)."""

STRANGE_PARTNER = {"B->D": "Bs->Ds", "B->D*": "Bs->Ds*"}
"""n_I = 2.6 counts this channel as 0.6, beside the two isospin states."""


def _gg(cuts: tuple[float, float], chi: list[float], states: list[list[float]]) -> Transition:
    return Transition(
        cut=Sourced(cuts[0] ** 2, _EOS_GG),
        axial_cut=Sourced(cuts[1] ** 2, _EOS_GG),
        chi=_all_from(_EOS_GG, dict(zip(("0+", "1-", "T", "0-", "1+", "T5"), chi, strict=True))),
        states=_all_from(_EOS_GG, dict(zip(("0+", "1-", "0-", "1+"), states, strict=True))),
    )


# The Gopal-Gubernari expansion. Its susceptibilities hold only with the states beside them.
GG_TRANSITIONS = {
    "b->u": _gg(
        (5.414, 5.460),
        [5.5285498e-3, 5.826598e-4, 4.1208157e-4, 1.6034476e-2, 2.3447409e-4, 1.4785985e-4],
        [[5.642], [5.325], [5.279], [5.726]],
    ),
    "b->s": _gg(
        (5.502, 5.550),
        [5.1667329e-3, 6.5257311e-4, 4.9590227e-4, 1.9962886e-2, 2.3307786e-4, 1.4437141e-4],
        [[5.711], [5.415], [5.367], [5.829]],
    ),
    "b->c": _gg(
        (6.409, 6.463),
        [2.411206e-3, 1.7999686e-4, 1.1839241e-4, 5.9364886e-3, 1.8269174e-4, 1.0075585e-4],
        [[6.707], [6.328, 6.922], [6.274, 6.871], [6.739]],
    ),
}
GG_OWN_CUT = {"Bs->phi": Sourced(5.501**2, _EOS_GG)}
GG_CHANNELS = {  # M, m and n_I
    **_all_from(
        "derived from the t0 of EOS 1.0.21, G2026",
        {"B->pi": (5.279, 0.135, 1.5), "Bs->K": (5.367, 0.494, 1), "Bs->K*": (5.367, 0.892, 1)},
    ),
    **_all_from(
        _GG, {"B->K": (5.279, 0.494, 2), "B->K*": (5.279, 0.892, 2), "Bs->phi": (5.367, 1.020, 1)}
    ),
    **_all_from(_GG, {"B->D": (5.279, 1.865, 2), "Bs->Ds": (5.367, 1.968, 1)}),
    **_all_from(_GG, {"B->D*": (5.279, 2.007, 2), "Bs->Ds*": (5.367, 2.112, 1)}),
}
