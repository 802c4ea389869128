"""Constraint entries of EOS (https://eos.github.io), from a file or from the installed eoshep
package.
"""

import contextlib
import functools
import importlib.util
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import InputError, missing_extra, unknown
from ..._data.bins.angular import angular_name
from ..._data.vocabulary import Meaning
from ..._expansion.modes import TAU_MASS
from ..._expansion.names import channel_name, form_factor_name
from ..._expansion.spins.lookup import SPINS, is_form_factor, standard_name
from ..documents import parse
from ..fields import numbers, scalar, truth
from ..raw_data import RawData, Uncertainty, as_whole
from ..statements import Statements
from ..text import read_text
from ..words.prose import Text
from . import eos_repairs

_FORM_FACTOR = re.compile(r"(.+->.+?)::([^(]+)(?:\(q2\))?")
_RATIO = re.compile(r"(.+->.+?)::([^(]+)\(q2\)/([^(]+)\(q2\)")
_STRANGE_RATIO = "B(_s)->D(_s)::f_0(q2_num)/f_0(q2_denom)"
_BINNED = r"(BR|P|F_L|Ftilde_L|A_FB|S_[126][sc]|S_[345789])(?:\((?:q2|w)_min,(?:q2|w)_max\))?"
_RATE = re.compile(rf"(.+->.+?)lnu::(?:{_BINNED}|R_(?:D|D\^\*|D_s|D_s\^\*|pi))")
_TYPES = {
    "Gaussian": ("observable", "mean", "sigma-stat", "sigma-sys"),
    "MultivariateGaussian": (
        "observables",
        "means",
        "sigma-stat-hi",
        "sigma-stat-lo",
        "sigma-sys",
        "correlations",
    ),
    "MultivariateGaussian(Covariance)": ("observables", "means", "covariance"),
}
_ANY_TYPE = (
    "type",
    "kinematics",
    "options",
    "dof",
    "dim",
    "references",
    "reference",
    "comment",
    "description",
)
_LISTED = "`bffjax data --eos CHANNEL` lists those of a channel."
# options that say nothing of what was measured
_FOR_PREDICTIONS = (
    "form-factors",
    "model",
    "cp-conjugate",
)
_PARENTS: dict[tuple[str, str | None], str] = {
    ("B", "d"): "B0",
    ("B", "u"): "B+",
    ("D", "u"): "D0",
    ("D", "d"): "D+",
    ("Bs", "s"): "Bs",
    ("Ds", "s"): "Ds",
}


# EOS lists a paper on B -> D(*) pi l nu under the key of its spectrum of B -> D* l nu.
_OTHER_PAPER = {("Belle:2018A", "1803.06444")}


def is_eos(document: Any) -> bool:
    entries = document.values() if isinstance(document, Mapping) else ()
    return any(isinstance(entry, Mapping) and "type" in entry for entry in entries)


def _library(part: str = "constraints") -> list[Path]:
    spec = importlib.util.find_spec("_eos_data")
    folders = [Path(folder) / part for folder in (spec and spec.submodule_search_locations) or ()]
    if not (files := sorted(file for folder in folders for file in folder.rglob("*.yaml"))):
        raise missing_extra("eos: entries come from the package eoshep", "eos")
    return files


@functools.lru_cache(maxsize=4)
def _entries(text: str, label: str) -> dict[str, Any]:
    """A global fit takes many entries from one large file."""
    return parse(text, "yaml", label) or {}


def library_entries(containing: str = "") -> dict[str, Any]:
    """The installed entries, from the files whose text holds `containing`."""
    entries: dict[str, Any] = {}
    for file in _library():
        if containing in (text := read_text(file)):
            entries |= _entries(text, file.name)
    return entries


def default_parameters() -> dict[str, float]:
    """The central values of the installed parameters that are listed singly. Parsing the files
    whole takes seconds.
    """
    text = "".join(map(read_text, _library("parameters")))
    found = re.findall(r"^ *'([^'\n]+)' *:\n *central: *([-+.0-9eE]+) *(?:#.*)?$", text, re.M)
    return {name: float(value) for name, value in found}


def is_parameter(name: str) -> bool:
    """Whether the installed eoshep knows it. In a template, %1% and the like stand for any text."""
    text = "".join(map(read_text, _library("parameters")))
    templates = re.findall(r"^ *'([^'\n]+%[^'\n]+)' *:", text, re.M)
    patterns = (re.sub("%[0-9]%", ".+", re.escape(template)) for template in templates)
    is_renamed = name.endswith(("@HME", "@SE"))
    return is_renamed or f"'{name}'" in text or any(re.fullmatch(each, name) for each in patterns)


def _citation(reference: str) -> str:
    """With its arXiv number, if the installed eoshep lists one. Only that entry of its long list is
    looked at.
    """
    spec = importlib.util.find_spec("_eos_data")
    files = [
        Path(folder) / "references.yaml"
        for folder in (spec and spec.submodule_search_locations) or ()
    ]
    text = "".join(file.read_text(encoding="utf-8") for file in files if file.is_file())
    entry = re.search(rf"^{re.escape(reference)}:\n((?:[ \t].*\n)+)", text, re.M)
    number = entry and re.search(r"^ +id: *'?oai:arXiv.org:([\w./-]+)", entry[1], re.M)
    cited = f", arXiv:{number[1]}" if number and (reference, number[1]) not in _OTHER_PAPER else ""
    return f"{reference}{cited}, as compiled by the EOS project"


def with_options(name: str) -> tuple[str, dict[str, str]]:
    """A name may have options, as in `NAME;l=mu,form-factors=BCL2008-4`."""
    bare, _, options = name.partition(";")
    pairs = (option.partition("=") for option in re.split("[,;]", options) if option)
    return bare, {key.strip(): value.strip() for key, _, value in pairs}


def _take_options(statements: Statements) -> float:
    """Take them off the entry's name, and return the factor on its covariance. The others are for
    predictions.
    """
    if statements.entry is None:
        return 1.0
    statements.entry, options = with_options(statements.entry)
    factor = scalar(options.pop("rescale-factor", 1), f"{statements.entry}: rescale-factor")
    if not 0 < factor < np.inf:
        raise InputError(f"{statements.entry}: the rescale-factor must be above 0, not {factor:g}.")
    for key, value in options.items():
        if key not in _FOR_PREDICTIONS:
            raise InputError(
                f"{statements.entry}: the option {key}={value} may bear on the data, and is not"
                " understood."
            )
        statements.texts.append(Text("its option", f"{key}={value}"))
    return factor


def _rescaled(entry: Mapping[str, Any], factor: float, name: str) -> Mapping[str, Any]:
    if factor == 1:
        return entry
    if "covariance" not in entry:
        raise InputError(
            f"{name}: EOS applies a rescale-factor only to an entry with a covariance. Leave it"
            " out, or use --scale-errors."
        )
    rows = [factor * numbers(row, f"{name}: covariance") for row in entry["covariance"]]
    return {**entry, "covariance": rows}


def library_entry(name: str) -> Mapping[str, Any]:
    entries = library_entries(name)
    if name not in entries:
        raise unknown("entry of the installed eoshep:", name, library_entries(), _LISTED)
    return entries[name]


def read_library(statements: Statements) -> RawData:
    name = with_options(str(statements.entry))[0]
    return read_eos({name: library_entry(name)}, statements)


def _channel(process: str, options: Mapping[str, Any] | None) -> str:
    """EOS names a decay of the Ds as one of the D with a strange spectator."""
    name = channel_name(process)
    if (options or {}).get("q") == "s" and name.startswith("D->"):
        return name.replace("D->", "Ds->")
    return name


def channels_of(entry: Any) -> set[str]:
    """The channels of which an entry gives form factors or semileptonic rates."""
    if "Gaussian" in entry["type"]:
        names = entry.get("observables") or [entry.get("observable")]
    else:
        names = []
    options = entry.get("options") or {}
    pairs = zip(
        names, options if isinstance(options, list) else [options] * len(names), strict=False
    )
    return {
        _channel(str(name).partition("::")[0].removesuffix("lnu"), own)
        for name, own in pairs
        if name
    }


def read_eos(document: Mapping[str, Any], statements: Statements) -> RawData:
    factor = _take_options(statements)
    name = statements.pick(document, "EOS entry", _LISTED)
    with as_whole(name, "a complete EOS constraint"):
        raw = _read(_rescaled(document[name], factor, name), name)
        if factor != 1:
            raw.notes.append(f"its covariance is multiplied by the rescale-factor {factor:g}.")
        if truth(statements.take("repair"), f"{name}: repair") is not False:
            eos_repairs.repair(raw, name)
    statements.heed_entry(raw, document[name])
    if name == eos_repairs.HPQCD_H_BASIS and (basis := statements.take("basis")) != "h":
        if basis is not None:
            raise unknown("basis", basis, ["h"])
        with contextlib.suppress(ValueError, KeyError):  # a user's own version may lack some h
            raw.with_tensors = eos_repairs.in_expanded_basis(raw)
    return raw


def _add_moments(raw: RawData, entry: Mapping[str, Any]) -> None:
    def add_errors(key: str, items: Any, part: str, side: str | None = None) -> None:
        sizes = np.abs(numbers(items, f"{raw.label}: {key}"))
        raw.add(f"`{key}`", Meaning(part=(part,), side=side), sizes, part)

    def add_matrix(key: str, kind: str) -> None:
        """It must be whole, as EOS takes it."""
        rows = [numbers(row, f"{raw.label}: {key}") for row in entry[key]]
        if len({len(row) for row in rows}) > 1:
            raise raw.refusal(f"the rows of `{key}` differ in length.")
        raw.matrices.append(Uncertainty(f"`{key}`", Meaning(kind, total=True), np.array(rows)))

    means = entry["mean" if entry["type"] == "Gaussian" else "means"]
    sides = {"hi": "upper", "lo": "lower"}
    raw.fields["value"] = numbers(means, f"{raw.label}: means")
    if entry["type"] == "Gaussian":
        for key, part in (("sigma-stat", "stat"), ("sigma-sys", "syst")):
            for end, side in sides.items():
                add_errors(f"{key} {end}", entry[key][end], part, side)
        # They enter as one total, so that an error budget lists the entry as a whole.
        raw.add("its one value", Meaning("correlation", total=True), 1.0)
    elif entry["type"] == "MultivariateGaussian":
        for end, side in sides.items():
            add_errors(f"sigma-stat-{end}", entry[f"sigma-stat-{end}"], "stat", side)
        add_errors("sigma-sys", entry["sigma-sys"], "syst")
        add_matrix("correlations", "correlation")
    else:
        add_matrix("covariance", "covariance")


def _read(entry: Mapping[str, Any], name: str) -> RawData:
    if entry["type"] not in _TYPES:
        raise InputError(
            f"{name} is of type {entry['type']}. Only Gaussian constraints can be fitted."
        )
    if "response" in entry or "begin" in entry or "end" in entry:
        raise InputError(f"{name} has a response matrix or a sub-range, which are not supported.")
    if stray := set(entry) - {*_TYPES[entry["type"]], *_ANY_TYPE}:
        raise unknown(f"key in {name}:", min(stray), [*_TYPES[entry["type"]], *_ANY_TYPE])
    single = entry["type"] == "Gaussian"
    observables = [entry["observable"]] if single else entry["observables"]
    kinematics = [entry["kinematics"]] if single else entry["kinematics"]
    options = [entry.get("options")] if single else entry.get("options")
    options = options or [{}] * len(observables)
    if not len(observables) == len(kinematics) == len(options):
        raise InputError(
            f"{name}: the lists of observables, kinematics and options differ in length."
        )
    raw = RawData(name, {"source": _citation(name.rpartition("@")[2])})
    _add_moments(raw, entry)
    named = zip(map(with_options, observables), kinematics, options, strict=True)
    rows = [
        _Row(observable, where, in_name | (own or {}))
        for (observable, in_name), where, own in named
    ]
    observables = [row.observable for row in rows]
    if all(_RATE.fullmatch(each) for each in observables):
        _add_rates(raw, rows)
    elif all(each.endswith("@DKMR2017") for each in observables):
        eos_repairs.dkmr_points(raw, observables)
    else:
        _add_form_factors(raw, rows)
    return raw


class _Row(NamedTuple):
    observable: str
    kinematics: Mapping[str, Any]
    options: Mapping[str, Any]

    def require_only(self, kinematics: Iterable[str], options: Iterable[str], name: str) -> None:
        stray = set(self.kinematics) - set(kinematics)
        stray |= set(self.options) - {*options, *_FOR_PREDICTIONS}
        if stray:
            raise InputError(
                f"{name}: {self.observable} has the option or variable {min(stray)!r}, which is not"
                " understood."
            )


def _form_factor(observable: str, name: str) -> str:
    match = _FORM_FACTOR.fullmatch(observable)
    if "@" in observable:
        raise InputError(
            f"{name}: {observable} is an expansion coefficient, not a value. Use an entry of"
            " values."
        )
    if "'" in observable:
        raise InputError(
            f"{name}: {observable} is a derivative of a form factor, which is not supported."
        )
    if not match or not is_form_factor(form_factor_name(match[2])):
        raise InputError(
            f"{name}: the observable {observable} is not supported. Form factors are, and BR, P, R,"
            " F_L, Ftilde_L, A_FB and S_i in bins."
        )
    standard = (standard_name(spin, form_factor_name(match[2])) for spin in SPINS)
    return f"{match[1]}:{next(filter(None, standard))}"


def _point(row: _Row, name: str) -> tuple[str, float]:
    """A form factor, or a ratio of two, and its q2."""
    sides = [row.observable]
    variables = ["q2"]
    if row.observable == _STRANGE_RATIO:
        sides = ["B_s->D_s::f_0", "B->D::f_0"]
        variables = ["q2_num", "q2_denom"]
    elif match := _RATIO.fullmatch(row.observable):
        sides = [f"{match[1]}::{side}" for side in match.groups()[1:]]
    found = " / ".join(_form_factor(side, name) for side in sides)
    row.require_only(variables, [], name)
    if len(q2 := {scalar(row.kinematics[each], f"{name}: {each}") for each in variables}) > 1:
        raise InputError(
            f"{name}: the two sides of {row.observable} are at different q2, which is not"
            " supported."
        )
    return found, q2.pop()


def _add_form_factors(raw: RawData, rows: list[_Row]) -> None:
    points = [_point(row, raw.label) for row in rows if not _RATE.fullmatch(row.observable)]
    if len(points) < len(rows):
        raise InputError(f"{raw.label} mixes form factors and rates, which is not supported.")
    raw.fields |= {"form_factor": [name for name, _ in points], "q2": [q2 for _, q2 in points]}


def _ratio_range(row: _Row, channel: str, name: str) -> tuple[float, float]:
    """R takes one range for both leptons. Limits at a lepton's threshold stand for the
    whole range.
    """
    keys = [f"q2_{lepton}_{side}" for side in ("min", "max") for lepton in ("tau", "mu")]
    row.require_only(keys, ["q"], name)
    tau_min, mu_min, tau_max, mu_max = numbers([row.kinematics[key] for key in keys], name)
    starts_at_threshold = mu_min <= tau_min <= TAU_MASS**2 + 0.01
    if tau_max != mu_max or (tau_min != mu_min and not starts_at_threshold):
        raise InputError(
            f"{name}: R of {channel} has different ranges for the two leptons, which is not"
            " supported."
        )
    return mu_min, mu_max


def _add_rates(raw: RawData, rows: list[_Row]) -> None:
    name = raw.label
    columns = []
    lepton: str | None
    for row in rows:
        process, function = _RATE.fullmatch(row.observable).groups()  # type: ignore[union-attr]
        channel = _channel(process, row.options)
        variable = "w" if "w_min" in row.kinematics else "q2"
        if function is None:
            edges = _ratio_range(row, channel, name)
            lepton = "tau"
        else:
            row.require_only([f"{variable}_min", f"{variable}_max"], ["l", "q"], name)
            edges = (row.kinematics[f"{variable}_min"], row.kinematics[f"{variable}_max"])
            lepton = row.options.get("l")
        spectator = channel.partition("->")[0], row.options.get("q")
        if spectator[1] is not None and spectator not in _PARENTS:
            raise InputError(
                f"{name}: the spectator q = {spectator[1]} is not understood for {channel}."
            )
        kind = {"BR": "branching_fraction", "P": "fraction", None: "R"}.get(function, function)
        if function == "A_FB" and channel.startswith("Lambda"):
            raise InputError(
                f"{name}: a baryon's A_FB is not supported. Give it in a file that states its"
                " `signs`."
            )
        columns.append((kind, variable, *edges, lepton, channel, _PARENTS.get(spectator)))
    raw.take_bins(columns)
    raw.fields["density"] = [kind == "fraction" for kind in raw.fields["observable"]]
    raw.when_stated = _default_lepton
    if any(map(angular_name, raw.fields["observable"])):
        raw.fields["signs"] = "experiment"
    is_belle_ii = name == "B^0->D^*+l^-nu::KinematicDistribution[w]@Belle-II:2023C"
    if is_belle_ii and raw.fields["value"].sum() <= 1:
        raw.fields["density"] = False
        raw.warnings.append(
            "it declares densities but holds fractions of the rate, and is read as fractions."
        )


def _default_lepton(raw: RawData) -> None:
    if None in np.ravel(raw.fields["lepton"]):
        raw.notes.append("it names no lepton; taking the muon, as EOS does.")
        raw.fill("lepton", "mu")
