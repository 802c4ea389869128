"""A few words for each name in a table."""

from .._data.angular import SIGNS

_MEANINGS = {
    "f(0)": "f+ and f0 at q2 = 0",
    "R": "the tau's rate over the muon's",
    "R_impr": "R with both rates from q2 = m_tau^2, and the tau's phase space in both",
    "Vub_low": "|Vub| from LHCb's bin below q2 = 7 GeV^2",
    "Vub_high": "|Vub| from LHCb's bin above q2 = 7 GeV^2",
    "Vub_full": "|Vub|, the average of the two bins",
    "eta_EW": "electroweak factor on the rate",
    "lifetime": "the parent's, in ps",
}
_MEANINGS |= {f"V{quarks}": f"|V{quarks}| from the measured rates" for quarks in ("ub", "cb", "cs", "cd", "us")}
_FOR_EACH_LEPTON = {
    "Gamma": "rate over |V|^2, in 1/ps",
    "AFB": "forward-backward asymmetry, with the sign of arXiv:2303.11285",
    "I_AFB": "AFB times Gamma, with the sign of arXiv:2303.11285",
    "Apol": "lepton polarisation asymmetry",
    "I_Apol": "Apol times Gamma",
    "FL": "longitudinal share of the rate",
}
_MEANINGS |= {f"{name}_{lepton}": words for name, words in _FOR_EACH_LEPTON.items() for lepton in ("mu", "tau")}

_BOUNDS = {
    "1-": "vector current, spin-parity 1-",
    "0+": "vector current, spin-parity 0+",
    "1+": "axial current, spin-parity 1+",
    "0-": "axial current, spin-parity 0-",
    "T": "tensor current",
    "T5": "axial tensor current",
}


def meaning(name: str) -> str:
    """Of an observable or a parameter, with or without its channel; empty for a user's own."""
    bare = name.rpartition(":")[2]
    return _MEANINGS.get(bare, f"{bare.removesuffix('(0)')} at q2 = 0" * bare.endswith("(0)"))


def meaning_of_bound(label: str) -> str:
    return _BOUNDS.get(label.rpartition(" ")[2], "")


def sign_of(name: str) -> str:
    """The convention of a forward-backward asymmetry, and nothing for any other name."""
    bare = name.rpartition(":")[2].removeprefix("I_").removesuffix("_mu").removesuffix("_tau")
    return SIGNS.get(bare, "")
