"""Constraint entries of EOS (https://eos.github.io), from a file or from the installed eoshep package."""

import importlib.util
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import InputError, unknown
from ..._data.covariance import correlation_of
from ..._data.measurements import Measurements
from ..._data.spectrum import parent_settings
from ..._expansion.names import STANDARD, channel_name, form_factor_name
from ..documents import parse
from ..fields import numbers, scalar
from ..text import read_text

_FORM_FACTOR = re.compile(r"(.+->.+?)::([^(]+)(?:\(q2\))?")
_RATE = re.compile(r"(.+->.+?)lnu::(BR|P)(?:\((?:q2|w)_min,(?:q2|w)_max\))?")


def is_eos(document: Any) -> bool:
    return isinstance(document, Mapping) and any(isinstance(v, Mapping) and "type" in v for v in document.values())


def _library() -> list[Path]:
    spec = importlib.util.find_spec("_eos_data")
    folders = [Path(folder) / "constraints" for folder in (spec and spec.submodule_search_locations) or ()]
    if not (files := sorted(file for folder in folders for file in folder.rglob("*.yaml"))):
        raise InputError("eos: entries come from the eoshep package. Install it: pip install eoshep==1.0.21")
    return files


def library_entries(containing: str = "") -> dict[str, Any]:
    """The installed entries, from the files whose text holds `containing`."""
    entries: dict[str, Any] = {}
    for file in _library():
        if containing in (text := read_text(file)):
            entries |= parse(text, "yaml", file.name) or {}
    return entries


def read_library(name: str, svd_cut: float | None) -> Measurements:
    entries = library_entries(name)
    return read_eos(entries if name in entries else library_entries(), name, svd_cut)


def channels_of(entry: Any) -> set[str]:
    """The channels of which an entry gives form factors or semileptonic rates."""
    names = (entry.get("observables") or [entry.get("observable")]) if "Gaussian" in entry["type"] else []
    return {channel_name(str(name).partition("::")[0].removesuffix("lnu")) for name in names if name}


def read_eos(document: Mapping[str, Any], name: str | None, svd_cut: float | None) -> Measurements:
    name = next(iter(document)) if name is None and len(document) == 1 else name
    if name is None:
        raise InputError(f"The file holds {len(document)} EOS entries. Pick one, as 'FILE#{next(iter(document))}'.")
    if name not in document:
        raise unknown("EOS entry", name, document, "`bffjax data --eos CHANNEL` lists those of a channel.")
    try:
        return _read(document[name], name, svd_cut)
    except (KeyError, TypeError, AttributeError, IndexError) as error:
        raise InputError(f"{name} is not a complete EOS constraint: it lacks or garbles {error}.") from None


def _moments(entry: Mapping[str, Any], name: str) -> dict[str, Any]:
    def square(key: str) -> list[np.ndarray]:
        return [numbers(row, f"{name}: {key}") for row in entry[key]]

    def largest(*sides: Any) -> np.ndarray:
        return np.abs([numbers(side, f"{name}: an error") for side in sides]).max(axis=0)

    if entry["type"] == "MultivariateGaussian(Covariance)":
        return {"value": numbers(entry["means"], f"{name}: means"), "covariance": square("covariance")}
    if entry["type"] == "Gaussian":
        stat, sys = (largest(entry[key]["hi"], entry[key]["lo"]) for key in ("sigma-stat", "sigma-sys"))
        return {"value": numbers(entry["mean"], f"{name}: mean"), "error": np.hypot(stat, sys)}
    lengths = {len(entry[key]) for key in ("means", "sigma-stat-hi", "sigma-stat-lo", "sigma-sys")}
    if len(lengths) > 1:
        raise InputError(f"{name}: the lists of means and errors differ in length.")
    error = np.hypot(largest(entry["sigma-stat-hi"], entry["sigma-stat-lo"]), largest(entry["sigma-sys"]))
    return {"value": numbers(entry["means"], f"{name}: means"), "error": error, "correlation": square("correlations")}


def _read(entry: Mapping[str, Any], name: str, svd_cut: float | None) -> Measurements:
    if entry["type"] not in ("Gaussian", "MultivariateGaussian", "MultivariateGaussian(Covariance)"):
        raise InputError(f"{name} is of type {entry['type']}. Only Gaussian constraints can be fitted.")
    if "response" in entry or "begin" in entry or "end" in entry:
        raise InputError(f"{name} has a response matrix or a sub-range, which are not supported.")
    single = entry["type"] == "Gaussian"
    observables = [entry["observable"]] if single else entry["observables"]
    kinematics = [entry["kinematics"]] if single else entry["kinematics"]
    options = ([entry.get("options")] if single else entry.get("options")) or [{}]
    common: dict[str, Any] = _moments(entry, name) | {"label": name, "svd_cut": svd_cut}
    common["source"] = f"{name.rpartition('@')[2]}, as compiled by the EOS project"
    if all(_RATE.fullmatch(each) for each in observables):
        return _rates(name, observables, kinematics, [each or {} for each in options], common)

    names = []
    for observable in (each for each in observables if not _RATE.fullmatch(each)):
        match = _FORM_FACTOR.fullmatch(observable)
        if "@" in observable:
            raise InputError(f"{name}: {observable} is an expansion coefficient, not a value. Use an entry of values.")
        if "'" in observable:
            raise InputError(f"{name}: {observable} is a derivative of a form factor, which is not supported.")
        if not match or form_factor_name(match[2]) not in STANDARD:
            raise InputError(f"{name}: the observable {observable} is not supported; form factors, BR and P are.")
        names.append(f"{match[1]}:{match[2]}")
    if len(names) < len(observables):
        raise InputError(f"{name} mixes form factors and rates, which is not supported.")
    data = Measurements(names, [scalar(each["q2"], f"{name}: q2") for each in kinematics], **common)
    if name == "B_s->K::f_++f_0@RBC+UKQCD:2023A" and (rho := correlation_of(data.covariance)[0, 1]) > 0.99:
        raise InputError(
            f"{name} has correlations unlike the published ones ({rho:.3f} for 0.847, "
            "arXiv:2303.11280). Use the bundled set rbcukqcd23."
        )
    return data


def _rates(
    name: str, observables: list[str], kinematics: list[Any], options: list[Any], common: dict[str, Any]
) -> Measurements:
    match = _RATE.fullmatch(observables[0])
    if not match or len(set(observables)) > 1 or any(each != options[0] for each in options):
        raise InputError(f"{name} mixes observables, leptons or parents, which is not supported.")
    channel, variable = channel_name(match[1]), "w" if "w_min" in kinematics[0] else "q2"
    low, high = (numbers([each[f"{variable}_{side}"] for each in kinematics], name) for side in ("min", "max"))
    density, warnings = match[2] == "P", []
    if density and "Belle-II:2023C" in name and common["value"].sum() <= 1:
        density = False
        warnings.append("it declares densities but holds fractions of the rate, and is read as fractions.")
    return Measurements.binned(
        "fraction" if match[2] == "P" else "branching_fraction",
        variable,
        low,
        high,
        lepton=options[0].get("l", "mu"),
        density=density,
        channel=channel,
        **parent_settings(channel, options[0].get("q")),
        **common,
    ).annotated([] if "l" in options[0] else ["it names no lepton; taking the muon, as EOS does."], warnings)
