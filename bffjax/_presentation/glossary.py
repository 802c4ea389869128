"""A few words for each name in a table, and for the terms that a report uses."""

import re

from .._data.bins.angular import SIGNS
from .._observables.table import entry_of

_BOUNDS = {
    "1-": "vector current, spin-parity 1-",
    "0+": "vector current, spin-parity 0+",
    "1+": "axial current, spin-parity 1+",
    "0-": "axial current, spin-parity 0-",
    "T": "tensor current",
    "T5": "axial tensor current",
}

TERMS = {
    "q², w": (
        "The squared momentum of the lepton pair, in GeV²; and the recoil, which is 1 where the "
        "daughter is at rest."
    ),
    "z, K, a_k": (
        "Each form factor is a series Σ a_k z^k of K terms in the conformal variable z of q²,"
        " divided by B φ."
    ),
    "B, φ": (
        "The Blaschke factor, which holds the poles; and the outer function, with which unitarity"
        " bounds the a_k."
    ),
    "Bound, saturation": (
        "Unitarity keeps a sum of squares of coefficients below 1, for each spin and parity of the "
        "current. The saturation is that sum. At high K it tends to 1 with any data."
    ),
    "Orthonormal basis": "The polynomials in z in which that sum is a plain sum of squares.",
    "Posterior": (
        "The likelihood of the data, times a prior that is flat inside the bounds. Its width"
        " depends on K."
    ),
    "Limits": (
        "The range over all coefficients inside the bounds whose χ² is within 1 of the least. It"
        " needs no prior."
    ),
    "Frequentist fit": (
        "Least squares without the bounds. dof is the number of points less that of free"
        " coefficients."
    ),
    "Evidence": "The likelihood, averaged over the prior. It compares models of the same data.",
    "Acceptance": (
        "The share of the sampler's candidates that became draws. It affects the time, not the"
        " results."
    ),
    "0.285(87)": (
        "0.285 ± 0.087. Hold the pointer over a symbol to see its name in the terminal and in JSON."
    ),
}


def meaning(name: str) -> str:
    """Of an observable or a parameter, with or without its channel; empty for a user's own."""
    return entry_of(name).meaning


def meaning_of_bound(label: str) -> str:
    return _BOUNDS.get(label.rpartition(" ")[2], "")


def sign_of(name: str) -> str:
    """The convention of a forward-backward asymmetry, and nothing for any other name."""
    bare = name.rpartition(":")[2].removeprefix("I_").removesuffix("_mu").removesuffix("_tau")
    return SIGNS.get(bare, "")


_SIGNS = {
    "q2": "q²",
    "^2": "²",
    "->": "→",
    "m_tau": "m_τ",
    "mu nu": "μν",
    "Gamma": "Γ",
    "AFB": "A_FB",
    "Apol": "A_pol",
}


def typeset(words: str) -> str:
    """Words of our own, with the signs that a page has and a terminal may lack."""
    return re.sub("|".join(map(re.escape, _SIGNS)), lambda found: _SIGNS[found[0]], words)
