"""EOS's bounds on sums of saturations, as unit balls.

There, a weighted sum of squares plus the share of any bound states stays below a limit. Here the
weights and the room that is left go into each form factor's susceptibility.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from ..._base.errors import InputError, warn
from ..._expansion.names import channel_name
from ..fields import scalar
from .eos_parameters import Parameters
from .eos_series import BOUNDS, Process, Ranges, Settings

Entry = Mapping[str, Any]

_SATURATION = re.compile(r"(.+)::Saturation\[([^,]+)(?:,(0|perp|para))?\](@G2026)?")
_STATES = {f"{q}_s{j}": f"{q}_s,{j}" for q in "BD" for j in "01"} | {
    name + star: name + star for name in ("B_s", "B_u", "D_s") for star in ("", "^*")
}
_HELICITIES = {
    "f+": "0",
    "fT": "0",
    "F1": "0",
    "T23": "0",
    "g": "perp",
    "T1": "perp",
    "f": "para",
    "T2": "para",
}
_DEEPEST = 8  # names that stand for other names


class _Saturation(NamedTuple):
    of: str  # a process, or a bound state
    bound: str
    helicity: str | None
    is_g2026: bool


def _saturations(name: str, defined: Entry, depth: int = 0) -> list[_Saturation]:
    """The terms of an observable, which the file may define as a sum of others."""
    bounds = {theirs: ours for ours, theirs in BOUNDS.items()}
    if name in defined and depth < _DEEPEST:
        terms = re.findall(r"<<(.+?)>>", expression := defined[name]["expression"])
        if "".join(re.sub(r"<<.+?>>", "x", expression).split()) == "+".join("x" * len(terms)):
            return [each for term in terms for each in _saturations(term, defined, depth + 1)]
    elif (match := _SATURATION.fullmatch(name)) and match[2] in bounds:
        return [_Saturation(match[1], bounds[match[2]], match[3], bool(match[4]))]
    raise InputError(f"A bound is set on {name}. Only sums of saturations carry over.")


def _constant(term: _Saturation, parameters: Parameters) -> float:
    """The saturation by a bound state, or by a process with no priors."""
    if (state := _STATES.get(term.of)) is None:
        own = (x for name, x in parameters.values.items() if name.startswith(f"{term.of}::a^"))
        if "->" not in term.of or any(own):
            raise InputError(
                f"A bound counts {term.of}, whose share is fixed and unknown here. Leave it out"
                " there."
            )
        return 0.0
    transition = {"B_s": "b->s", "B_u": "b->u", "D_s": "c->s"}[state[:3]]
    constant = parameters.take(
        f"decay-constant::{state}" + {"T": ",T", "T5": "^T"}.get(term.bound, "")
    )
    mass = parameters.take(f"mass::{state}")
    chi = parameters.take(f"{transition}::chiOPE[{BOUNDS[term.bound]}]")
    return (
        constant**2 / mass ** (2 if term.bound[0] == "0" else 4) / chi / (3 if term.helicity else 1)
    )


def _weight(term: _Saturation, process: Process, name: str) -> float:
    """Of a form factor's sum of squares, in a saturation of its process."""
    bound = process.base.outer_row(name).bound
    if bound != term.bound or term.is_g2026 != (process.series == "G2026"):
        return 0.0
    if process.series != "BMRvD2022":
        return 1.0 if term.helicity is None else 3.0 * (_HELICITIES.get(name) == term.helicity)
    if term.helicity is None:
        return 1.0 if bound[0] == "0" else 1 / 3
    return {"long": 1.0 * (term.helicity == "0"), "perp": 0.5 * (term.helicity != "0")}[
        name.partition("_")[2]
    ]


def _as_before_helicities_were_merged(process: Process) -> Process:
    """Up to EOS 1.0.12, coefficients of spin 1 were larger by sqrt 3."""
    warn(
        [
            f"The bounds on {process.base.name} go by helicity, so its coefficients are"
            " normalised as"
            " up to EOS 1.0.12."
        ]
    )
    ranges = {
        name: (
            {k: (low / 3**0.5, high / 3**0.5) for k, (low, high) in own.items()}
            if name in _HELICITIES
            else own
        )
        for name, own in process.ranges.items()
    }
    return process._replace(ranges=ranges)


def _rescaled(process: Process, scales: Mapping[str, float]) -> tuple[Settings, Ranges]:
    """With each form factor's squared coefficients multiplied by its scale."""
    base = process.base
    settings = dict(process.settings)
    first = dict[str, float]()
    outer = {}
    for name in base.form_factors:
        row = base.outer_row(name)
        if (ratio := first.setdefault(row.bound, scales[name]) / scales[name]) != 1:
            outer[name] = row._replace(N=row.N * ratio)._asdict()
    settings["chi"] = {bound: chi / first[bound] for bound, chi in settings["chi"].items()}
    if outer:  # a tensor with an outer function of its own also needs its relations spelled out
        sums = base.replace(M=settings["M"], m=settings["m"]).vanishing_sums()
        lost = [
            row
            for row in sums
            if any(term.form_factor in set(outer) & set(base.structure.tensors) for term in row)
        ]
        settings |= {
            "outer": outer,
            "constraints": [[[n, float(t), float(c)] for n, t, c in row] for row in lost],
        }
    ranges = {
        f"{base.name}:{name}": {
            k: tuple(x * scales[name] ** 0.5 for x in ends) for k, ends in own.items()
        }
        for name, own in process.ranges.items()
    }
    return settings, ranges  # type: ignore[return-value]


def bounded(
    processes: Mapping[str, Process],
    entries: Mapping[str, Entry],
    defined: Entry,
    parameters: Parameters,
) -> tuple[Settings, Ranges]:
    """The keys `channels`, `bounds` and `soft`; and the ranges of our coefficients."""
    processes = dict(processes)
    groups = dict[str, list[str]]()
    widths = {}
    scales: dict[tuple[str, str], list[float]] = {
        (c, name): [] for c, each in processes.items() for name in each.orders
    }
    by_helicity = set()
    for name, entry in entries.items():
        terms = [
            each
            for observable in entry["observables"]
            for each in _saturations(observable, defined)
        ]
        fitted = [
            (term, channel) for term in terms if (channel := channel_name(term.of)) in processes
        ]
        constant = sum(
            _constant(term, parameters) for term in terms if channel_name(term.of) not in processes
        )
        weights = {
            (c, own): sum(_weight(t, processes[c], own) for t, d in fitted if d == c)
            for c, own in scales
        }
        by_helicity |= {
            c for term, c in fitted if term.helicity and processes[c].series == "BFW2010"
        }
        if members := {key: weight for key, weight in weights.items() if weight}:
            if not (room := scalar(entry["bound"], name) - constant) > 0:
                raise InputError(
                    f"{name} leaves the form factors no room: its other terms add up to"
                    f" {constant:.3g}."
                )
            label = (
                " ".join(filter(None, terms[0][1:3]))
                if len({term[1:3] for term in terms}) == 1
                else ""
            )
            label = label if label and label not in groups else re.sub("[=;]", " ", name)
            groups[label] = [":".join(key) for key in members]
            widths[label] = scalar(entry["uncertainty"], name) / room
            for key, weight in members.items():
                scales[key].append(weight / room)
    for key, own in scales.items():
        if len(own) != 1:
            raise InputError(
                f"{':'.join(key)} lies under {len(own)} unitarity bounds. bffjax needs exactly one."
            )
    if 0 < list(widths.values()).count(0) < len(widths):
        raise InputError(
            "Some bounds have the uncertainty 0. bffjax takes bounds that are all hard, or all"
            " soft."
        )
    processes |= {
        channel: _as_before_helicities_were_merged(processes[channel])
        for channel in sorted(by_helicity)
    }
    rescaled = [
        _rescaled(each, {n: scales[c, n][0] for n in each.orders}) for c, each in processes.items()
    ]
    found: Settings = {"channels": [settings for settings, _ in rescaled], "bounds": groups}
    found |= (
        {"soft": widths if len(set(widths.values())) > 1 else max(widths.values())}
        if any(widths.values())
        else {}
    )
    return found, {name: own for _, ranges in rescaled for name, own in ranges.items()}
