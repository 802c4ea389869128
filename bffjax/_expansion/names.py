"""The spellings of form factors and channels."""

import functools
import re
import unicodedata

TENSOR = ("fT", "T1", "T2", "T3", "T23", "hT1", "hT2", "hT3")
VECTOR = ("g", "f", "F1", "F2", "V", "A0", "A1", "A2", "A12", "hV", "hA1", "hA2", "hA3")
STANDARD = ("f+", "f0", *VECTOR, *TENSOR)

_FORM_FACTORS = {name.lower(): name for name in STANDARD} | {
    "fp": "f+",
    "fplus": "f+",
    "fzero": "f0",
    "fz": "f0",
    "ftensor": "fT",
}
_PARTICLES = {name.lower(): name for name in ("B", "Bs", "Bc", "D", "Ds", "K", "pi", "D*", "Ds*", "K*")}
_PARTICLE = "|".join(sorted(map(re.escape, _PARTICLES), key=len, reverse=True))


def _plain(text: str) -> str:
    """`text` without typography: LaTeX markup, subscripts, spaces."""
    return re.sub(r"\\(mathcal|mathrm|rm|text)|[\s${}^\\]", "", unicodedata.normalize("NFKC", text))


@functools.lru_cache(maxsize=1024)
def form_factor_name(text: str) -> str:
    """The standard spelling of `text`, or `text` itself if it is no standard form factor."""
    key = re.sub(r"_|\((q2|w|t)\)$", "", _plain(text).lower())
    return _FORM_FACTORS.get(key, text.strip())


@functools.lru_cache(maxsize=1024)
def channel_name(text: str) -> str:
    """`Bs->K` for `Bs_K`, `B_s -> K`, `BstoK` and the like; `text` itself for a name of another kind."""
    key = _plain(text).lower().replace("π", "pi").replace("_", "")
    key = re.sub(r"star|st$|∗", "*", key)
    match = re.fullmatch(rf"({_PARTICLE})(?:->|→|to|2|-)?({_PARTICLE})", key)
    return f"{_PARTICLES[match[1]]}->{_PARTICLES[match[2]]}" if match else text.strip()


def split_name(text: str) -> tuple[str | None, str]:
    """`B->pi:f_+` as (channel, form factor); the channel is None where there is no prefix."""
    prefix, _, name = text.rpartition(":")
    return (channel_name(prefix.rstrip(":")) if prefix else None), form_factor_name(name)
