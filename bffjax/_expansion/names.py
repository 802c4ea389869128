"""The spellings of form factors, particles and channels."""

import functools
import re
import unicodedata

TENSOR = ("fT", "T1", "T2", "T3", "T23", "hT1", "hT2", "hT3")
VECTOR = ("g", "f", "F1", "F2", "V", "A0", "A1", "A2", "A12", "hV", "hA1", "hA2", "hA3")
STANDARD = ("f+", "f0", *VECTOR, *TENSOR)
CAPITALS = ("F", "G", "H+", "H-")
"""Their case matters. F(w) and G(w) are not f and g, and H+ and H- are helicity amplitudes."""

_FORM_FACTORS = {name.lower(): name for name in STANDARD} | {
    "fp": "f+",
    "fplus": "f+",
    "fzero": "f0",
    "fz": "f0",
    "ftensor": "fT",
}
_MESONS = (
    "B",
    "Bs",
    "Bc",
    "D",
    "Ds",
    "K",
    "pi",
    "D*",
    "Ds*",
    "K*",
    "rho",
    "omega",
    "phi",
    "eta",
    "eta'",
    "J/psi",
)
_BARYONS = ("Lambda_b", "Lambda_c", "Lambda", "Lambda(1520)", "p")
HADRONS = {name.lower().replace("_", ""): name for name in (*_MESONS, *_BARYONS)} | {
    "jpsi": "J/psi",
    "etaprime": "eta'",
}
"""Each hadron's name, by its spelling in `bare` text."""

_HADRON = "|".join(sorted(map(re.escape, HADRONS), key=len, reverse=True))
_GREEK = {
    "π": "pi",
    "ρ": "rho",
    "ω": "omega",
    "φ": "phi",
    "η": "eta",
    "ψ": "psi",
    "λ": "lambda",
    "∗": "*",
    "′": "'",
}
_GREEK |= {
    "μ": "mu",
    "τ": "tau",
    "ν": "nu",
    "θ": "theta",
    "χ": "chi",
    "γ": "gamma",
    "δ": "delta",
    "σ": "sigma",
}
_GREEK |= {"→": "->", "−": "-", "\u0304": "", "\u0305": ""}
_MARKUP = re.compile(
    r"\\(mathcal|mathrm|mathit|mathbf|rm|textrm|text|cal|left|right)(?![a-z])|\\[,;!]|[\s${}^\\_]"
)


def bare(text: str) -> str:
    """`text` in lower case and ASCII, without typography: LaTeX markup, subscripts, spaces."""
    return (
        _MARKUP.sub("", unicodedata.normalize("NFKC", text))
        .lower()
        .translate(str.maketrans(_GREEK))
    )


@functools.lru_cache(maxsize=1024)
def form_factor_name(text: str) -> str:
    """The standard spelling of `text`, or `text` itself if it is no standard form factor."""
    letters = re.sub(r"\((q2|w|t)\)$", "", _MARKUP.sub("", unicodedata.normalize("NFKC", text)))
    if letters in CAPITALS:
        return letters
    return _FORM_FACTORS.get(re.sub(r"\((q2|w|t)\)$", "", bare(text)), text.strip())


@functools.lru_cache(maxsize=1024)
def channel_name(text: str) -> str:
    """`Bs->K` for `Bs_K`, `B_s -> K`, `BstoK` and the like; `text` itself for a name of another
    kind.
    """
    key = re.sub(r"star|ast|st$", "*", bare(text))
    match = re.fullmatch(rf"({_HADRON})(?:-+>|rightarrow|to|2|-)?({_HADRON})", key)
    return f"{HADRONS[match[1]]}->{HADRONS[match[2]]}" if match else text.strip()


def split_name(text: str) -> tuple[str | None, str]:
    """`B->pi:f_+` as (channel, form factor); the channel is None where there is no prefix."""
    prefix, _, name = text.rpartition(":")
    return (channel_name(prefix.rstrip(":")) if prefix else None), form_factor_name(name)


def split_ratio(text: str) -> list[str]:
    """The two names in `B->D:fT / B->D:f+`, or the one name of anything else."""
    return re.split(r"/(?!\s*\\?(?:psi|ψ))", text, flags=re.I)


def name_at(name: str, q2: float) -> str:
    """A form factor at one q2, as in f+(10). The observable f(0) is f+(0), so a vector daughter's f
    is f(0.0) there.
    """
    return f"{name}(0.0)" if q2 == 0 and name.rpartition(":")[2] == "f" else f"{name}({q2:.10g})"
