"""A form factor with its place, as in `f+(18)`, `g(w=1.03)` or `hA1_3.56`."""

import math
import re
from typing import NamedTuple

from .numbers import number

_KEYED = re.compile(
    r"(.+?)(?:\(\s*(?:(q\^?2|w)\s*=)?([^()=]+)\)|_([-+]?[0-9]*\.[0-9]*(?:e[-+]?[0-9]+)?))"
)
_UNIT = re.compile(r"\s*(?:\\(?:mathrm|text|rm)\s*)?\{?\s*GeV\}?\^?\{?[2²]\}*(?=\)$)")


class PointLabel(NamedTuple):
    name: str
    variable: str | None
    at: float


def key_of(text: str) -> PointLabel | None:
    plain = re.sub(r"\$|\\[,; ]|~|\\left|\\right", "", text.strip()[:200]).replace("q^{2}", "q2")
    plain, has_unit = _UNIT.subn("", plain)
    if not (match := _KEYED.fullmatch(plain)):
        return None
    try:
        at = number(match[3] or match[4])
    except ValueError:
        return None
    variable = "q2" if has_unit else None
    if match[2]:
        variable = match[2].replace("^", "")
    return PointLabel(match[1], variable, at) if math.isfinite(at) else None
