"""Headings of measured rates, such as BR, dB/dq2 or (1/Gamma) dGamma/dw; and their bins."""

import re
from typing import NamedTuple

from ..._expansion.names import bare
from .numbers import plain

_RATE = re.compile(
    r"(?P<normalised>1/(?:gamma|n|br?)[*·]?|\(1/(?:gamma|n|br?)\)[*·]?)?(?:partial)?(?:delta|d)?"
    r"(?P<open>\()?(?P<rate>gamma|width|branchingfraction|branchingratio|br|bf|b)(?(open)\))"
    r"(?:\((?P<reaction>.+)\))?(?:/(?P<form>delta|d)(?P<variable>.+))?"
)
_EDGE = r"-?(?:[0-9]+(?:[.,][0-9]+)?|\.[0-9]+)"
_BINS = (
    re.compile(rf"[\[(]?({_EDGE})(?:-{{1,3}}?|—|to|:|\.\.\.?)({_EDGE})[\])]?"),
    re.compile(rf"({_EDGE})(?:<=?|≤|\\leq?)[^<≤]+?(?:<=?|≤|\\leq?)({_EDGE})"),
)
IN_BRACKETS = re.compile(r"(?:(?<![\w)\]])\[|^\W?\()\s*(-?[0-9.]+)\s*,\s*(-?[0-9.]+)\s*[\])]")
"""A bin such as [0, 0.6], whose comma parts no cells."""


class RateHeading(NamedTuple):
    observable: str
    form: str  # "integral", "density", or "either" for one such as DeltaGamma/Deltaw
    variable: str | None
    reaction: str | None


def rate_in(heading: str) -> RateHeading | None:
    """For a heading without its unit."""
    heading = re.sub(r"\\[dt]?frac\{(.+?)\}\{(.+)\}", r"\1/\2", heading)
    if not (match := _RATE.fullmatch(bare(heading).replace("**", ""))):
        return None
    if match["normalised"]:
        observable = "shape"
    else:
        observable = "width" if match["rate"] in ("gamma", "width") else "branching_fraction"
    form = {None: "integral", "d": "density", "delta": "either"}[match["form"]]
    return RateHeading(observable, form, match["variable"], match["reaction"])


def edges_in(cell: str) -> tuple[str, str] | None:
    """The two numbers of a bin such as 0-12, 0--12, -1 to -0.5 or 0 < q2 < 12."""
    text = re.sub(r"\\[,;! ]|[\s$~]", "", plain(cell[:100]))
    if not (match := next(filter(None, (form.fullmatch(text) for form in _BINS)), None)):
        return None
    low, high = match.groups()
    # In LaTeX's 0--12 the second dash is no sign. Edges rise, so that can be told.
    if "--" in text and float(high.replace(",", ".")) <= float(low.replace(",", ".")):
        high = high.removeprefix("-")
    return low, high
