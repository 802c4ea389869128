"""Units of rates, such as `1e-15 GeV`, `ns^-1` or `$10^{-6}$ GeV$^{-2}$`."""

import re
from fractions import Fraction
from typing import Any, NamedTuple

from ..._base.errors import InputError
from .numbers import plain

_HBAR = 6.582119569e-25  # GeV s
_IN_GEV = {"gev": 1.0, "mev": 1e-3, "kev": 1e-6, "ev": 1e-9}
_IN_SECONDS = {"s": 1.0, "ns": 1e-9, "ps": 1e-12, "fs": 1e-15}
_POWER = r"10\s*\$?(?:\^|\*\*)\{?\(?[+-]?\d{1,2}\)?\}?|1[eE][+-]?\d{1,2}|10{2,}"
_TIMES = r"(?:×|\*|\\times|\\cdot|(?<![a-zA-Z])x)"
_AFTER_NAME = re.compile(
    rf"[\s$]*(?:[\[(]((?:[^\[\]()]|\([^()]*\))*)[\])]|(?:/|\bin\s|_)\s*([GM]eV.*)|({_TIMES}[\s$]*(?:{_POWER})))[\s$]*$",
    re.I,
)
_BEFORE_NAME = re.compile(rf"[\s$]*({_POWER})[\s$]*(?:{_TIMES}|\\[,;]|\s)[\s$]*")
_SCALE = re.compile(
    r"([x*])?(?:10\^([+-]?\d{1,2})|((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?\d{1,2})?))"
)
_FACTOR = re.compile(r"[*.·]?(/?)([gmk]?ev|[npf]?s|c|%|rad)(?:\^?([+-]?(?:1/2|0?\.5|\d)))?")


class Unit(NamedTuple):
    """factor GeV^power."""

    factor: float = 1.0
    power: float = 0


def unit_or_none(text: Any) -> Unit | None:
    """Both `x 10^-4` and `x 10^4` stand for 1e-4: one says what to multiply by, and the other what
    was multiplied.
    """
    bare = re.sub(r"\\(times|cdot)|×", "*", plain(str(text)).replace("**", "^"))
    bare = re.sub(r"\\(mathrm|rm|text)|\\[,;! ]|[\s${}~\\\[\]]", "", bare).lower()
    bare = re.sub(r"\((gev/c)\)\^([+-]?\d)", r"gev^\2", bare)
    bare = re.sub(r"([/^])\(([\w/.+-]+)\)", r"\1\2", re.sub(r"(?<=\d)[x*]10\^", "e", bare))
    factor = 1.0
    power = 0.0
    position = 0
    if scale := _SCALE.match(bare):
        factor = float(f"1e{scale[2]}" if scale[2] else scale[3])
        position = scale.end()
        if scale[1] and 0.01 < factor < 100:  # which could be meant either way
            return None
        factor = 1 / factor if scale[1] and factor > 1 else factor
    while position < len(bare):
        if not (match := _FACTOR.match(bare, position)):
            return None
        exponent = float(Fraction(match[3] or 1)) * (-1 if match[1] else 1)
        position = match.end()
        if match[2] in _IN_GEV:
            factor = factor * _IN_GEV[match[2]] ** exponent
            power = power + exponent
        elif match[2] in _IN_SECONDS:
            factor = factor * (_HBAR / _IN_SECONDS[match[2]]) ** -exponent
            power = power - exponent
        elif match[2] == "%":
            factor *= 0.01**exponent
    return Unit(factor, power) if factor > 0 else None


def split_unit(heading: str) -> tuple[str, str]:
    """A name, and what may be its unit: as in `q2 [GeV^2]`, `q2/GeV^2`, `BR x 10^6` or
    `10^6 BR`.
    """
    name = plain(heading)
    scale = ""
    if match := _BEFORE_NAME.match(name):
        name = name[match.end() :]
        scale = f"x{match[1]}"
    if not (match := _AFTER_NAME.search(name)):
        return name, scale
    name = name[: match.start()]
    unit = next(filter(None, match.groups()), "").strip()
    if (match := _AFTER_NAME.search(name)) and match[3] and not scale:
        name = name[: match.start()]
        scale = match[3]
    return name, f"{scale} {unit}".strip()


def unit_of(text: Any, label: str) -> Unit:
    if (unit := unit_or_none(text)) is None:
        raise InputError(
            f"{label}: the unit {str(text)[:60]!r} is not understood. Write it like 1e-15 GeV or"
            " 1/ps."
        )
    return unit


def says_density(unit: Unit, observable: str, variable: str, label: str) -> bool | None:
    """Whether a unit is that of a density in q2; None if it leaves that open. An impossible one is
    refused.
    """
    own = int(observable == "width")
    if unit.power == own - 2 and variable == "q2" and observable not in ("R", "average"):
        return True
    if unit.power in (0, own) or observable == "shape":
        return None
    raise InputError(
        f"{label}: a {observable.replace('_', ' ')} in bins of {variable} cannot have a unit of"
        f" GeV^{unit.power:g}. Correct the unit, or the observable."
    )


def require_unit_of_abscissa(text: str, variable: str, label: str) -> None:
    power = 2 if variable.startswith("q2") else int(variable == "E")
    if text and unit_or_none(text) != Unit(1.0, power):
        raise InputError(
            f"{label}: {variable} is in {text!r}. Give q2 in GeV^2, energies in GeV, and angles in"
            " radians. Multiply numbers in lattice units by the power of 1/a in GeV that they"
            " need."
        )
