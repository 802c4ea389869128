"""EOS's bounds on sums of saturations, as unit balls.

There, a weighted sum of squares plus the share of any bound states stays below a limit. Here the
weights and the room that is left go into each form factor's susceptibility.
"""

import re
from collections.abc import Iterable, Mapping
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
    suffix = {"T": ",T", "T5": "^T"}.get(term.bound, "")
    constant = parameters.take(f"decay-constant::{state}{suffix}")
    mass = parameters.take(f"mass::{state}")
    chi = parameters.take(f"{transition}::chiOPE[{BOUNDS[term.bound]}]")
    power = 2 if term.bound in ("0+", "0-") else 4
    helicities = 3 if term.helicity else 1
    return constant**2 / mass**power / chi / helicities


def _weight(term: _Saturation, process: Process, name: str) -> float:
    """Of a form factor's sum of squares, in a saturation of its process."""
    bound = process.base.outer_row(name).bound
    if bound != term.bound or term.is_g2026 != (process.series == "G2026"):
        return 0.0
    if process.series != "BMRvD2022":
        return 1.0 if term.helicity is None else 3.0 * (_HELICITIES.get(name) == term.helicity)
    if term.helicity is None:
        return 1.0 if bound[0] == "0" else 1 / 3
    weights = {"long": 1.0, "perp": 0.0} if term.helicity == "0" else {"long": 0.0, "perp": 0.5}
    return weights[name.partition("_")[2]]


def _scaled(
    ranges: Mapping[int, tuple[float, float]], factor: float
) -> dict[int, tuple[float, float]]:
    return {k: (low * factor, high * factor) for k, (low, high) in ranges.items()}


def _as_before_helicities_were_merged(process: Process) -> Process:
    """Up to EOS 1.0.12, coefficients of spin 1 were larger by sqrt 3."""
    cause = f"The bounds on {process.base.name} go by helicity"
    warn([f"{cause}, so its coefficients are normalised as up to EOS 1.0.12."])
    ranges = {
        name: _scaled(own, 3**-0.5) if name in _HELICITIES else own
        for name, own in process.ranges.items()
    }
    return process._replace(ranges=ranges)


def _rescaled(process: Process, scales: Mapping[str, float]) -> tuple[Settings, Ranges]:
    """With each form factor's squared coefficients multiplied by its scale."""
    base = process.base
    settings = dict(process.settings)
    # The first form factor of a bound sets its chi. Another with a different scale takes the
    # difference into its outer function.
    of_bound = dict[str, float]()
    outer = {}
    for name in base.form_factors:
        row = base.outer_row(name)
        ratio = of_bound.setdefault(row.bound, scales[name]) / scales[name]
        if ratio != 1:
            outer[name] = row._replace(N=row.N * ratio)._asdict()
    settings["chi"] = {bound: chi / of_bound[bound] for bound, chi in settings["chi"].items()}
    if outer:
        # A tensor with an outer function of its own also needs its relations spelled out.
        tensors = set(outer) & set(base.structure.tensors)
        settings["outer"] = outer
        settings["constraints"] = [
            [[name, float(q2), float(factor)] for name, q2, factor in row]
            for row in base.replace(M=settings["M"], m=settings["m"]).vanishing_sums()
            if any(term.form_factor in tensors for term in row)
        ]
    ranges = {
        f"{base.name}:{name}": _scaled(own, scales[name] ** 0.5)
        for name, own in process.ranges.items()
    }
    return settings, ranges


class _Bound(NamedTuple):
    """One of EOS's bounds, divided by the room that its constant terms leave."""

    label: str  # its quantum numbers, if all its terms have the same
    scales: dict[str, float]  # on the sum of squares of each form factor, as "channel:name"
    width: float
    by_helicity: set[str]  # the channels whose coefficients have the older normalisation


def _bound(
    name: str,
    entry: Entry,
    processes: Mapping[str, Process],
    defined: Entry,
    parameters: Parameters,
) -> _Bound | None:
    """None if no fitted form factor lies under it."""
    terms = [term for each in entry["observables"] for term in _saturations(each, defined)]
    weights = {
        f"{channel}:{own}": 0.0 for channel, process in processes.items() for own in process.orders
    }
    constant = 0.0
    by_helicity = set()
    for term in terms:
        channel = channel_name(term.of)
        if channel not in processes:
            constant += _constant(term, parameters)
            continue
        process = processes[channel]
        for own in process.orders:
            weights[f"{channel}:{own}"] += _weight(term, process, own)
        if term.helicity and process.series == "BFW2010":
            by_helicity.add(channel)
    if not any(weights.values()):
        return None

    room = scalar(entry["bound"], name) - constant
    if not room > 0:
        raise InputError(
            f"{name} leaves the form factors no room: its other terms add up to {constant:.3g}."
        )
    kinds = {" ".join(filter(None, (term.bound, term.helicity))) for term in terms}
    label = kinds.pop() if len(kinds) == 1 else ""
    scales = {member: weight / room for member, weight in weights.items() if weight}
    return _Bound(label, scales, scalar(entry["uncertainty"], name) / room, by_helicity)


def _only_scale(member: str, bounds: Iterable[_Bound]) -> float:
    scales = [bound.scales[member] for bound in bounds if member in bound.scales]
    if len(scales) != 1:
        raise InputError(
            f"{member} lies under {len(scales)} unitarity bounds. bffjax needs exactly one."
        )
    return scales[0]


def _softness(widths: dict[str, float]) -> Settings:
    if not any(widths.values()):
        return {}
    if not all(widths.values()):
        raise InputError(
            "Some bounds have the uncertainty 0. bffjax takes bounds that are all hard, or all"
            " soft."
        )
    distinct = set(widths.values())
    return {"soft": widths if len(distinct) > 1 else distinct.pop()}


def bounded(
    processes: Mapping[str, Process],
    entries: Mapping[str, Entry],
    defined: Entry,
    parameters: Parameters,
) -> tuple[Settings, Ranges]:
    """The keys `channels`, `bounds` and `soft`; and the ranges of our coefficients."""
    bounds: dict[str, _Bound] = {}
    for name, entry in entries.items():
        if bound := _bound(name, entry, processes, defined, parameters):
            is_free = bound.label and bound.label not in bounds
            bounds[bound.label if is_free else re.sub("[=;]", " ", name)] = bound

    channels = []
    ranges: Ranges = {}
    for channel, process in processes.items():
        scales = {own: _only_scale(f"{channel}:{own}", bounds.values()) for own in process.orders}
        if any(channel in bound.by_helicity for bound in bounds.values()):
            process = _as_before_helicities_were_merged(process)
        settings, own_ranges = _rescaled(process, scales)
        channels.append(settings)
        ranges |= own_ranges
    groups = {label: list(bound.scales) for label, bound in bounds.items()}
    widths = {label: bound.width for label, bound in bounds.items()}
    return {"channels": channels, "bounds": groups, **_softness(widths)}, ranges
