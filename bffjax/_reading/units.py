"""Units of rates, such as `1e-15 GeV`, `ns^-1` or `$10^{-6}$ GeV$^{-2}$`."""

import re
from typing import Any, NamedTuple

from .._base.errors import InputError
from .numbers import plain

_HBAR = 6.582119569e-25  # GeV s
_IN_GEV = {"gev": 1.0, "mev": 1e-3, "kev": 1e-6, "ev": 1e-9}
_IN_SECONDS = {"s": 1.0, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15}
_SCALE = re.compile(r"(?:[x*]?10\^([+-]?\d{1,2})|([0-9]*\.?[0-9]+\.?(?:[eE][+-]?\d{1,2})?))")
_FACTOR = re.compile(r"[*.·]?(/?)([gmk]?ev|[npf]?s|c|%|rad)(?:\^?([+-]?\d))?")


class Unit(NamedTuple):
    """factor GeV^power."""

    factor: float = 1.0
    power: int = 0


def unit_or_none(text: Any) -> Unit | None:
    bare = re.sub(r"\\(mathrm|rm|text|times|cdot)|\\[,;! ]|[\s${}~×\\\[\]]", "", plain(str(text))).replace("**", "^")
    bare = re.sub(r"\((gev/c)\)\^([+-]?\d)", r"gev^\2", bare.lower())
    bare = re.sub(r"/\((\w+)\)", r"/\1", bare)
    factor, power, position = 1.0, 0, 0
    if scale := _SCALE.match(bare):
        factor, position = float(f"1e{scale[1]}" if scale[1] else scale[2]), scale.end()
    while position < len(bare):
        if not (match := _FACTOR.match(bare, position)):
            return None
        exponent, position = int(match[3] or 1) * (-1 if match[1] else 1), match.end()
        if match[2] in _IN_GEV:
            factor, power = factor * _IN_GEV[match[2]] ** exponent, power + exponent
        elif match[2] in _IN_SECONDS:
            factor, power = factor * (_HBAR / _IN_SECONDS[match[2]]) ** -exponent, power - exponent
        elif match[2] == "%":
            factor *= 0.01**exponent
    return Unit(factor, power) if factor > 0 else None


def unit_of(text: Any, label: str) -> Unit:
    if (unit := unit_or_none(text)) is None:
        raise InputError(f"{label}: the unit {str(text)[:60]!r} is not understood. Write it like 1e-15 GeV or 1/ps.")
    return unit


def says_density(unit: Unit, observable: str, variable: str, label: str) -> bool | None:
    """Whether a unit is that of a density in q2; None if it leaves that open. An impossible one is refused."""
    own = int(observable == "width")
    if unit.power == own - 2 and variable == "q2" and observable not in ("R", "average"):
        return True
    if unit.power in (0, own) or observable == "shape":
        return None
    raise InputError(
        f"{label}: a {observable.replace('_', ' ')} in bins of {variable} cannot have a unit of GeV^{unit.power}. "
        "Correct the unit, or the observable."
    )


def require_unit_of_abscissa(text: str, variable: str, label: str) -> None:
    if text and unit_or_none(text) != Unit(1.0, 2 if variable.startswith("q2") else 0):
        raise InputError(f"{label}: {variable} is in {text!r}. Give q2 in GeV^2, and angles in radians.")
