"""One posterior of an EOS analysis file, as the keys of an analysis file of ours
(docs/analyses.md).
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import InputError, unknown, warn
from ..._expansion.modes import CHARGED
from ..._expansion.names import channel_name, split_name, split_ratio
from ..fields import scalar
from ..formats.eos import library_entry, read_eos, with_options
from ..raw_data import RawData, as_whole
from ..statements import Statements
from ..uncertainties import covariance_of
from .eos_bounds import Entry, bounded
from .eos_parameters import IN_SE, Parameters, fixed_values
from .eos_series import SERIES, Process, Ranges, lifetime, process_of, series_of

_PARTS = ("priors", "likelihoods", "posteriors", "observables", "parameters")
_NO_BEARING = ("predictions", "steps", "masks", "figures", "metadata")  # on a posterior
_COEFFICIENT = re.compile(r"(.+)::a\^(.+)_([0-4])@(\w+)")
_ELEMENT = re.compile(r"CKM::abs\(V_(\w\w)\)")
_RATIO = re.compile(r"\s*<<(.+::)(.+\(q2\))>>\s*/\s*<<\1(.+\(q2\))>>\s*")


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


def _descriptions(group: Entry) -> list[Entry]:
    return [*group.get("descriptions", ()), *group.get("parameters", ())]


def _varied(priors: list[Entry]) -> tuple[dict[tuple[str, str], Ranges], Ranges]:
    """The coefficients, by process and series; and each |V|."""
    coefficients: dict[tuple[str, str], Ranges] = defaultdict(lambda: defaultdict(dict))
    elements: Ranges = defaultdict(dict)
    for group in priors:
        _only(group, ("name", "descriptions", "parameters"), f"The prior {group['name']}")
        for prior in _descriptions(group):
            name = prior.get("parameter") or prior.get("constraint") or str(prior.get("parameters"))
            if match := _ELEMENT.fullmatch(name):
                ranges = elements[f"V{match[1]}"]
                power = 0
            elif (match := _COEFFICIENT.fullmatch(name)) and (
                series := series_of(match[1], match[4])
            ):
                ranges = coefficients[match[1], series][match[2]]
                power = int(match[3])
            else:
                raise InputError(
                    f"The posterior varies {name}. Only CKM elements carry over, and coefficients"
                    f" of the bounded series {', '.join(SERIES)} and SE. Take that part out, in a"
                    " posterior of its own."
                )
            if prior["type"] not in ("uniform", "flat"):
                raise InputError(
                    f"{name} has a prior of type {prior['type']}. Only uniform ones carry over."
                )
            _only(prior, ("parameter", "type", "min", "max"), f"The prior of {name}")
            if power in ranges:
                raise InputError(f"{name} has two priors. Keep one.")
            ranges[power] = scalar(prior["min"], name), scalar(prior["max"], name)
    if not 0 < len({process for process, _ in coefficients}) == len(coefficients):
        raise InputError(
            "The posterior must vary the coefficients of one series for each process, and of one or"
            " more."
        )
    return coefficients, elements


def _parameters(document: Entry, posterior: Entry, priors: list[Entry]) -> Parameters:
    varied = [prior["parameter"] for group in priors for prior in _descriptions(group)]
    declared = document.get("parameters") or {}
    fixed = posterior.get("fixed_parameters") or {}
    has_se_names = any(name.endswith("@SE") for name in varied)
    return Parameters(fixed_values(declared, fixed, varied), has_se_names)


def _with_plain_ratios(entry: Entry, defined: Entry) -> Entry:
    """An observable that the file defines as one form factor over another gets the name of that
    ratio.
    """

    def plain(name: str) -> str:
        is_plain = name in defined and not defined[name].get("options")
        match = is_plain and _RATIO.fullmatch(defined[name]["expression"])
        return f"{match[1]}{match[2]}/{match[3]}" if match else name

    if "observable" in entry:
        return {**entry, "observable": plain(entry["observable"])}
    return {**entry, "observables": list(map(plain, entry.get("observables", ())))}


class _Sets:
    """The data of a posterior. Each constraint must be evaluated with the series whose coefficients
    have priors.
    """

    def __init__(
        self, processes: Mapping[str, Process], options: Entry, parameters: Parameters
    ) -> None:
        self.processes = processes
        self.options = options
        self.parameters = parameters
        self.data: list[Any] = []
        self.scales: dict[str, str] = {}
        self.elements: set[str] = set()
        self.has_rates = False

    def _series_asked(self, entry: Entry, options: Entry) -> set[str | None]:
        """The option `form-factors` of each observable. Global options go first, then those of the
        constraint's name.
        """
        observables = entry.get("observables") or [entry["observable"]]
        own = entry.get("options") or [{}]
        by_observable = itertools.cycle(own) if isinstance(own, list) else [own]
        asked = set()
        for observable, of_entry in zip(observables, by_observable, strict=False):
            _, of_name = with_options(observable)
            merged = {**of_name, **(of_entry or {}), **options, **self.options}
            asked.add(merged.get("form-factors"))
        return asked

    def _require_series(self, name: str, channel: str, asked: set[str | None]) -> None:
        if channel not in self.processes:
            raise InputError(
                f"{name} is about {channel}, whose coefficients have no priors. Leave it out."
            )
        series = self.processes[channel].series
        if other := asked - {series, "SE" if series in IN_SE else series}:
            raise InputError(
                f"{name} is evaluated with form-factors={other.pop() or 'its default'}, but the"
                f" priors of {channel} are for {series}. Set that option."
            )

    def _read(self, name: str, entry: Entry, options: Entry) -> tuple[RawData, dict[str, str]]:
        """The raw data, and the lifetime of a charged parent."""
        raw = read_eos({name: entry}, Statements(name))
        fields = raw.fields
        asked = self._series_asked(entry, options)
        sides = [side for each in fields.get("form_factor", ()) for side in split_ratio(each)]
        channels = fields.get("channel") or [str(split_name(side)[0]) for side in sides]
        for channel in dict.fromkeys(channels):
            self._require_series(name, channel, asked)

        self.has_rates |= raw.is_binned
        stated = {}
        columns = [fields.get(key, ()) for key in ("observable", "channel", "parent")]
        for kind, channel, parent in zip(*columns, strict=True):
            if kind != "branching_fraction":
                continue
            self.elements.add(str(self.processes[channel].base.ckm))
            if (channel, parent) in CHARGED:
                meson = {"B+": "B_u", "D+": "D_d"}[parent]
                stated["lifetime"] = str(lifetime(meson, self.parameters))
        return raw, stated

    def add_from_library(self, given: str) -> None:
        name, options = with_options(given)
        entry = library_entry(name)
        if "rescale-factor" in options and "covariance" in entry:
            on_covariance = scalar(options.pop("rescale-factor"), given)
            self.scales[name] = f"{on_covariance**0.5:.12f}"
        _only(options, ("form-factors", "model"), given)
        _, stated = self._read(name, entry, options)
        statements = "".join(f"#{key}={value}" for key, value in stated.items())
        self.data.append(f"eos:{name}{statements}")

    def add_manual(self, name: str, entry: Entry) -> None:
        raw, stated = self._read(name, entry, {})
        if raw.when_stated:
            raw.when_stated(raw)
        fields = raw.fields | {"covariance": covariance_of(raw)} | stated
        warn([f"{name}: {text}" for text in (*raw.notes, *raw.warnings)])
        plain = {key: np.array(x).tolist() for key, x in fields.items() if key != "source"}
        blank = [None] * len(fields["value"])
        self.data.append({"label": name} | {key: x for key, x in plain.items() if x != blank})

    def require_standard_rates(self, varied: Iterable[str]) -> None:
        """Our rates are those of the Standard Model, with a free |V| and with the masses that are
        built in.
        """
        if fixed := self.elements - set(varied):
            raise InputError(
                f"The posterior holds |{min(fixed)}| fixed, and bffjax fits it. Give it a uniform"
                " prior."
            )
        if self.elements and self.options.get("model") != "CKM":
            raise InputError(
                "Branching fractions carry over with the global option model: CKM. Set it."
            )
        if self.options.get("model") == "WET":
            idle = _ELEMENT
        else:
            idle = re.compile(rf"{_ELEMENT.pattern}|.+::(Re|Im){{.+")
        if unused := ", ".join(name for name in self.parameters.unused if not idle.fullmatch(name)):
            if self.has_rates:
                raise InputError(
                    f"The fixed {unused} may change the rates, and cannot be carried over."
                )
            warn([f"No fitted form factor uses the fixed {unused}."])


def _translated(document: Entry, posterior: Entry, label: str) -> Translation:
    _only(posterior, ("name", "prior", "likelihood", "global_options", "fixed_parameters"), label)
    options = _only(posterior.get("global_options") or {}, ("form-factors", "model"), label)
    priors = _named(document, "priors", posterior["prior"])
    coefficients, elements = _varied(priors)
    parameters = _parameters(document, posterior, priors)
    defined = document.get("observables") or {}
    processes = {
        channel_name(key[0]): process_of(*key, own, parameters) for key, own in coefficients.items()
    }
    sets = _Sets(processes, options, parameters)
    bounds = dict[str, Entry]()
    manual = set[str]()
    for likelihood in _named(document, "likelihoods", posterior["likelihood"]):
        _only(
            likelihood,
            ("name", "constraints", "manual_constraints"),
            f"The likelihood {likelihood['name']}",
        )
        for name in likelihood.get("constraints") or ():
            sets.add_from_library(name)
        for name, entry in (likelihood.get("manual_constraints") or {}).items():
            if name in manual:
                raise InputError(
                    f"Two likelihoods define {name}. Give each constraint a name of its own."
                )
            manual.add(name)
            if entry["type"] == "UniformBound":
                keys = (
                    "type",
                    "observables",
                    "kinematics",
                    "options",
                    "bound",
                    "uncertainty",
                    "references",
                )
                bounds[name] = _only(entry, keys, name)
            else:
                sets.add_manual(name, _with_plain_ratios(entry, defined))
    model, ranges = bounded(processes, bounds, defined, parameters)
    sets.require_standard_rates(elements)
    found = {"version": 1, "note": f"From {label}, without its uniform ranges."} | model
    found |= {
        "order": [k for each in processes.values() for k in each.orders.values()],
        "data": sets.data,
    }
    found |= {"scale_errors": sets.scales} if sets.scales else {}
    return Translation(found, ranges | {name: elements[name] for name in sorted(sets.elements)})


def translated(document: Entry, statements: Statements) -> Translation:
    with as_whole(statements.label, "a complete analysis file of EOS"):
        # A further key may hold fixed parameters that several posteriors share, through a YAML
        # anchor.
        fixed = {
            name for each in document["posteriors"] for name in each.get("fixed_parameters") or ()
        }
        anchors = [
            key
            for key, item in document.items()
            if isinstance(item, Mapping) and set(item) <= fixed
        ]
        _only(document, ("format_version", *_PARTS, *_NO_BEARING, *anchors), statements.label)
        if (version := str(document.get("format_version", 1))) != "1":
            raise InputError(
                f"{statements.label} has the format_version {version[:20]}, and bffjax knows only"
                " version 1 of EOS's files. Upgrade bffjax."
            )
        name = statements.pick([each["name"] for each in document["posteriors"]], "posterior")
        statements.require_used()
        return _translated(document, _named(document, "posteriors", [name])[0], statements.label)
