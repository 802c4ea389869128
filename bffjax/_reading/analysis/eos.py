"""One posterior of an EOS analysis file, as the keys of an analysis file of ours (docs/analyses.md)."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from ..._base.errors import InputError, unknown, warn
from ..._expansion.catalogue import built_in
from ..._expansion.names import channel_name
from ..draft import finish
from ..fields import scalar
from ..formats.eos import read_eos
from ..remarks import Remarks
from ..statements import Statements
from .eos_channels import COEFFICIENT, HADRONS, Parameters, Ranges, channel_of

EXPANSION = "G2026"
_NO_BEARING = ("predictions", "steps", "masks", "figures", "metadata")  # on a posterior
_SATURATION = re.compile(r"(.+)::Saturation\[(.+)\](?:@G2026)?")
_BOUNDS = {"0^+_V": "0+", "1^-_V": "1-", "1^-_T": "T", "0^-_A": "0-", "1^+_A": "1+", "1^+_T5": "T5"}
_DEEPEST = 8  # names that stand for other names

Entry = Mapping[str, Any]


class Translation(NamedTuple):
    document: dict[str, Any]
    ranges: Ranges


def is_eos_analysis(keys: Iterable[str]) -> bool:
    return {"priors", "posteriors"} <= set(keys)


def _only(entry: Entry, keys: Iterable[str], what: str) -> Entry:
    for key in entry.keys() - set(keys):
        if entry[key]:
            raise InputError(f"{what} has `{key}`, which bffjax cannot carry over.")
    return entry


def _named(document: Entry, part: str, names: Iterable[str]) -> list[Entry]:
    found = {each["name"]: each for each in document[part]}
    if len(found) < len(document[part]) or len(set(names := list(names))) < len(names):
        raise InputError(f"One of the {part} is named twice. Keep one.")
    for name in names:
        if name not in found:
            raise unknown(f"name among the {part}:", name, found)
    return [found[name] for name in names]


def _varied(priors: list[Entry]) -> dict[str, Ranges]:
    """By process, form factor and power."""
    found: dict[str, Ranges] = defaultdict(lambda: defaultdict(dict))
    for group in priors:
        _only(group, ("name", "descriptions", "parameters"), f"The prior {group['name']}")
        for prior in [*group.get("descriptions", ()), *group.get("parameters", ())]:
            name = prior.get("parameter") or prior.get("constraint") or str(prior.get("parameters"))
            if not (match := COEFFICIENT.fullmatch(name)) or match[1] not in HADRONS:
                raise InputError(
                    f"The posterior varies {name}. From an EOS file, only coefficients of the expansion {EXPANSION} "
                    "carry over. For another bounded series, or for |V|, write an analysis file (docs/analyses.md)."
                )
            if prior["type"] not in ("uniform", "flat"):
                raise InputError(f"{name} has a prior of type {prior['type']}. Only uniform ones carry over.")
            _only(prior, ("parameter", "type", "min", "max"), f"The prior of {name}")
            if int(match[3]) in found[match[1]][match[2]]:
                raise InputError(f"{name} has two priors. Keep one.")
            found[match[1]][match[2]][int(match[3])] = scalar(prior["min"], name), scalar(prior["max"], name)
    return found


def _require_expansion(name: str, own: Iterable[Any], default: str | None) -> None:
    for expansion in {(options or {}).get("form-factors", default) for options in own} | {default or EXPANSION}:
        if expansion != EXPANSION:
            raise InputError(f"{name} is evaluated with form-factors={expansion}. Only {EXPANSION} carries over.")


def _library_set(name: str, default: str | None) -> str:
    options = dict(option.partition("=")[::2] for option in re.split("[;,]", name.partition(";")[2]) if option)
    _require_expansion(name, [options], default)
    return f"eos:{name}"


def _own_set(name: str, entry: Entry, default: str | None) -> dict[str, Any]:
    options = entry.get("options")
    _require_expansion(name, options if isinstance(options, list) and options else [options], default)
    data = finish(read_eos({name: entry}, Statements(name)), None)
    if data.bins:
        raise InputError(f"{name} is a measured rate, which does not carry over from an EOS file.")
    numbers = {"q2": data.at.tolist(), "value": data.value.tolist(), "covariance": data.covariance.tolist()}
    return {"label": name, "form_factor": list(map(str, data.rows))} | numbers


def _saturations(name: str, defined: Entry, depth: int = 0) -> list[tuple[str, str]]:
    """The channel and the bound of each term of an observable, which the file may define as a sum of others."""
    if name in defined and depth < _DEEPEST:
        terms = re.findall(r"<<(.+?)>>", expression := defined[name]["expression"])
        if "".join(re.sub(r"<<.+?>>", "x", expression).split()) == "+".join("x" * len(terms)):
            return [each for term in terms for each in _saturations(term, defined, depth + 1)]
    elif (match := _SATURATION.fullmatch(name)) and match[2] in _BOUNDS:
        return [(channel_name(match[1]), _BOUNDS[match[2]])]
    raise InputError(f"A bound is set on {name}. Only sums of saturations carry over.")


def _bounds(entries: Mapping[str, Entry], defined: Entry, channels: list[dict[str, Any]]) -> dict[str, Any]:
    """The keys `bounds` and `soft`."""
    under = defaultdict(list)
    for channel in channels:
        for name in channel["form_factors"]:
            bound = built_in(channel["base"], True, "GG").outer_row(name).bound
            under[channel["base"], bound].append(f"{channel['base']}:{name}")
    groups, widths = {}, set()
    for name, entry in entries.items():
        _only(entry, ("type", "observables", "kinematics", "options", "bound", "uncertainty", "references"), name)
        if scalar(entry["bound"], name) != 1:
            raise InputError(f"{name} bounds a saturation by {entry['bound']}. Only the bound 1 carries over.")
        terms = [each for observable in entry["observables"] for each in _saturations(observable, defined)]
        if stray := {channel for channel, _ in terms} - {channel["base"] for channel in channels}:
            raise InputError(f"{name} counts {min(stray)}, whose coefficients have no priors. Leave it out there.")
        if members := [each for term in terms for each in under.get(term, ())]:
            label = terms[0][1] if len({bound for _, bound in terms}) == 1 else ""
            groups[label if label and label not in groups else name.replace("=", " ")] = members
            widths.add(scalar(entry["uncertainty"], name))
    bounded = [name for members in groups.values() for name in members]
    for name in (name for members in under.values() for name in members):
        if bounded.count(name) != 1:
            raise InputError(f"{name} lies under {bounded.count(name)} unitarity bounds. bffjax needs exactly one.")
    if len(widths) > 1:
        raise InputError(f"The bounds have the uncertainties {sorted(widths)}. bffjax takes one for all.")
    return {"bounds": groups} | ({"soft": width} if (width := widths.pop()) else {})


def _translated(document: Entry, posterior: Entry, label: str) -> Translation:
    _only(posterior, ("name", "prior", "likelihood", "global_options", "fixed_parameters"), label)
    default = _only(posterior.get("global_options") or {}, ("form-factors", "model"), label).get("form-factors")
    varied = _varied(_named(document, "priors", posterior["prior"]))
    parameters = Parameters(posterior.get("fixed_parameters") or {})
    channels, orders, ranges = zip(*(channel_of(*each, parameters) for each in varied.items()), strict=True)
    data: list[Any] = []
    bounds: dict[str, Entry] = {}
    manual: set[str] = set()
    for likelihood in _named(document, "likelihoods", posterior["likelihood"]):
        _only(likelihood, ("name", "constraints", "manual_constraints"), f"The likelihood {likelihood['name']}")
        data += [_library_set(name, default) for name in likelihood.get("constraints") or ()]
        for name, entry in (likelihood.get("manual_constraints") or {}).items():
            if name in manual:
                raise InputError(f"Two likelihoods define {name}. Give each constraint a name of its own.")
            manual.add(name)
            if entry["type"] == "UniformBound":
                _require_expansion(name, entry.get("options") or [{}], default)
                bounds[name] = entry
            else:
                data.append(_own_set(name, entry, default))
    note = f"From {label}, without its uniform ranges on the coefficients."
    warn([f"No fitted form factor uses the fixed {', '.join(parameters.unused)}."] * bool(parameters.unused))
    found = {"version": 1, "note": note, "expansion": "GG", "tensor": True, "channels": list(channels)}
    found |= {"order": [k for own in orders for k in own], "data": data}
    found |= _bounds(bounds, document.get("observables") or {}, list(channels))
    return Translation(found, {name: own for each in ranges for name, own in each.items()})


def translated(document: Entry, statements: Statements) -> Translation:
    with Remarks(statements.label).as_whole("a complete analysis file of EOS"):
        _only(document, ("priors", "likelihoods", "posteriors", "observables", *_NO_BEARING), statements.label)
        name = statements.pick([each["name"] for each in document["posteriors"]], "posterior")
        statements.require_used()
        return _translated(document, _named(document, "posteriors", [name])[0], statements.label)
