"""Numbers as people type them, with or without their errors."""

import math
import re
from decimal import Decimal
from typing import NamedTuple

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("−–‐‑‒﹣－", "-") | dict.fromkeys("\xa0\u2009\u202f\u2007", " ")
)
_TYPOGRAPHY |= {0xFEE0 + ord(c): c for c in "0123456789.+"}  # their full-width forms
_TYPOGRAPHY |= {ord(raised): c for raised, c in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-", strict=True)}
_SPACING = re.compile(r"\\[,;:! ]|~|\\phantom\{[^{}]*\}|\$")
_DIGITS = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_POWER = r"(?:[eEdD]|\s*(?:×|x|\*|·|\\times|\\cdot)\s*10\^)\{?([+-]?[0-9]{1,3})\}?"
_SHARED_POWER = r"\s*(?:1?[eEdD]|(?:×|x|\*|·|\\times|\\cdot)?\s*10\^)\{?([+-]?[0-9]{1,3})\}?"
_PLAIN = re.compile(rf"([+-]?{_DIGITS})(?:{_POWER})?")
PLUS_MINUS = r"±|\+/-|\+-|\\pm"

_UP = rf"\^?\{{?\s*\+\s*({_DIGITS})\s*\}}?"
_DOWN = rf"_?\{{?\s*-\s*({_DIGITS})\s*\}}?"
_SIDES = rf"(?:{_UP}\s*[/,]?\s*{_DOWN}|{_DOWN}\s*[/,]?\s*{_UP})"
# An error in brackets counts in the last digits of the value, unless it has a decimal point.
_IN_BRACKETS = re.compile(rf"\s*\((?:({_DIGITS})|{_SIDES}|\+({_DIGITS})\)\s*\(-({_DIGITS}))\)")
_IN_FULL = re.compile(rf"\s*(?:(?:{PLUS_MINUS})\s*({_DIGITS})(?:{_POWER})?|(?:\{{\}})?{_SIDES})")
_WORDS = r"(?:\\(?:rm|mathrm|text|textrm)\s*)?\{?\s*([A-Za-z][A-Za-z .+]{1,40}?)\s*\}?"
_LABEL = re.compile(rf"\s*(?:_\{{{_WORDS}\}}|_{_WORDS}(?![A-Za-z])|\({_WORDS}\))")


class Typed(NamedTuple):
    """Several errors add in quadrature. Of an upper and a lower one, the larger counts."""

    value: float
    error: float | None = None
    lopsided: bool = False
    parts: tuple[tuple[str, float], ...] = ()  # the errors by their labels, if each has one


def plain(text: str) -> str:
    """`text` with ASCII minus signs, digits and spaces."""
    if text.isascii():
        return text
    return (
        re.sub("(?=[⁰¹²³⁴⁵⁶⁷⁸⁹⁻])(?<![⁰¹²³⁴⁵⁶⁷⁸⁹⁻])", "^", text)
        .translate(_TYPOGRAPHY)
        .replace("\u200b", "")
    )


def typed_number(text: str) -> Typed:
    """`0.988`, `0.988(60)`, `7.0(1.6)e-3`, `(9 ± 1) e-6` or `0.34^{+0.03}_{-0.02}`. Anything else
    raises ValueError.
    """
    text = plain(text).strip()
    if len(text) > 200:
        raise ValueError(text)
    if match := _PLAIN.fullmatch(text):
        return Typed(float(f"{match[1]}e{match[2] or 0}"))
    text = _SPACING.sub("", text).strip()
    match = re.fullmatch(rf"\((.*)\){_SHARED_POWER}", text)  # (1.2 ± 0.3)e-4
    match = match or re.fullmatch(rf"(.*[)}}]){_SHARED_POWER}", text)  # 1.2(3)e-4
    if match:
        return _with_errors(match[1].strip(), int(match[2]))
    return _with_errors(text, 0)


def _with_errors(text: str, power: int) -> Typed:
    first = _PLAIN.match(text)
    if not first:
        raise ValueError(text)
    errors = []
    parts = []
    lopsided = False
    position = first.end()
    while position < len(text):
        sides, position = _next_error(text, position, first, power)
        errors.append(max(sides))
        lopsided |= min(sides) < max(sides)
        if label := _LABEL.match(text, position):
            name = next(filter(None, label.groups()))
            parts.append((name, max(sides)))
            position = label.end()
    # Either every error has a name of its own, or none has.
    if parts and not len(errors) == len(parts) == len(dict(parts)):
        raise ValueError(text)
    value = float(f"{first[1]}e{int(first[2] or 0) + power}")
    return Typed(value, math.hypot(*errors) if errors else None, lopsided, tuple(parts))


def is_numeric(cell: str, with_error: bool = True) -> bool:
    """A decimal comma passes too."""
    try:
        return typed_number(cell.replace(",", ".")).error is None or with_error
    except ValueError:
        return False


def number(text: str) -> float:
    found = typed_number(text)
    if found.error is not None:
        raise ValueError(text)
    return found.value


def without_point(x: float) -> str:
    """17.6 as 176e-1, which suits a table with decimal commas too."""
    sign, digits, power = Decimal(repr(x)).as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{power}"


def _next_error(
    text: str, position: int, value: re.Match[str], power: int
) -> tuple[list[float], int]:
    """The one or two sides of the error at `position`, and where it ends."""
    digits, own_power = value.group(1, 2)
    decimals = len(digits.partition(".")[2])

    # 0.34(3) counts in the last digits, and 0.34(0.03) in full.
    if not own_power and (match := _IN_BRACKETS.match(text, position)):
        sides = filter(None, match.groups())
        return [float(f"{x}e{power if '.' in x else power - decimals}") for x in sides], match.end()

    match = _IN_FULL.match(text, position)
    if match and match[1]:
        # In "1.2 ± 0.3e-3" the power may belong to both numbers or to one.
        if match[2] and not own_power and "." in match[1]:
            raise ValueError(text)
        return [float(f"{match[1]}e{int(match[2] or 0) + power}")], match.end()
    if not match or own_power:
        raise ValueError(text)
    # In 0.34^{+3}_{-2} the errors may count in the last digits or in full.
    if decimals and not any("." in x for x in match.groups() if x):
        raise ValueError(text)
    return [float(f"{x}e{power}") for x in match.groups() if x], match.end()
