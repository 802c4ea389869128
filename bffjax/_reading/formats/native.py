"""The native format: a mapping from a YAML, JSON or TOML file, or from the columns of a table."""

import re
from collections.abc import Mapping
from typing import Any

from ..._base.errors import InputError, unknown
from ..._data.covariance import MAX_POINTS
from ..._data.measurements import Measurements
from ..fields import measurements, numbers, scalar, standard_keys, uncertainties, with_error
from .bcl import bcl_points

VERSION = 1

_COMMON = ["value", "error", "correlation", "covariance", "components", "channel", "source", "label", "note", "version"]
_POINTS = ["form_factor", "q2", "w", "bcl"]
_BINS = [
    "observable",
    "variable",
    "low",
    "high",
    "q2_min",
    "q2_max",
    "w_min",
    "w_max",
    "lepton",
    "density",
    "unit",
    "lifetime",
    "factor",
]
_GEV_PER_INVERSE_PS = 6.582119569e-13


def read_native(document: Any, entry: str | None, label: str, svd_cut: float | None) -> Measurements:
    fields = standard_keys(document, label)
    if str(fields.get("version", VERSION)).removesuffix(".0") != str(VERSION):
        raise InputError(
            f"{label} has format version {fields['version']}; this release reads {VERSION}. Upgrade bffjax."
        )
    if "datasets" in fields:
        sets = fields["datasets"]
        if not isinstance(sets, Mapping) or not sets:
            raise InputError(f"{label}: `datasets` must map names to data sets.")
        entry = next(iter(sets)) if entry is None and len(sets) == 1 else entry
        if entry not in sets:
            raise InputError(f"{label} holds the sets {', '.join(sets)}. Pick one, as FILE#{next(iter(sets))}.")
        shared = {key: fields[key] for key in ("channel", "source") if key in fields}
        fields = shared | standard_keys(sets[entry], label)
    elif entry is not None:
        raise InputError(f"{label}: the file holds one data set and no entries. Leave out #{entry}.")
    return from_fields(fields, label, svd_cut)


def from_fields(fields: dict[str, Any], label: str, svd_cut: float | None) -> Measurements:
    binned = not {"low", "q2_min", "w_min"}.isdisjoint(fields)
    allowed = _COMMON + (_BINS if binned else _POINTS)
    for key in fields:
        if key not in allowed:
            raise unknown(f"key in {label}:", key, allowed[:24])
    common: dict[str, Any] = {"svd_cut": svd_cut, "source": str(fields.get("source", ""))}
    common["label"] = str(fields.get("label", label))
    if "value" not in fields and "bcl" in fields:
        return Measurements(**bcl_points(fields, label), channel=fields.get("channel"), **common)
    _require(fields, label, "value")
    if isinstance(fields["value"], list) and len(fields["value"]) > MAX_POINTS:
        raise InputError(f"{label} has {len(fields['value'])} points; the limit is {MAX_POINTS}.")
    value, inline = measurements(fields["value"], f"{label}: value")
    if inline is not None and "error" in fields:
        raise InputError(f"{label}: errors are given both with the values and on their own. Keep one.")
    common |= {"value": value, "error": inline} | uncertainties(fields, len(value), label)
    if "components" in fields:
        common["components"] = _components(fields["components"], len(value), label)
    if binned:
        return Measurements.binned(**_bins(fields, label), **common)
    _require(fields, label, "form_factor")
    names, channel = fields["form_factor"], fields.get("channel")
    if isinstance(channel, list):
        if not isinstance(names, list) or len(channel) != len(names):
            raise InputError(f"{label}: give one channel, or one for each form-factor name.")
        names, channel = [f"{c}:{name}" for c, name in zip(channel, names, strict=True)], None
    where: dict[str, Any] = {key: numbers(fields[key], f"{label}: {key}") for key in ("q2", "w") if key in fields}
    return Measurements(names, channel=channel, **where, **common)


def _require(fields: Mapping[str, Any], label: str, *keys: str) -> None:
    if missing := [key for key in keys if key not in fields]:
        raise InputError(f"{label} lacks {' and '.join(missing)}. See docs/data.md for the format.")


def _components(given: Any, size: int, label: str) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise InputError(f"{label}: `components` must map names, such as stat, to errors or covariances.")
    parts = {}
    for name, part in given.items():
        what = f"{label}, component {name!r}"
        fields = standard_keys(part, what) if isinstance(part, Mapping) else {"error": part}
        parts[name] = fields | uncertainties(fields, size, what)
    return parts


def unit_factor(text: Any, label: str) -> float:
    """The factor in a unit such as `1e-15 GeV`, `$10^{-15}$ GeV` or `1/ps`."""
    bare = re.sub(r"[\s${}]|\\times|×", "", str(text)).replace("−", "-")
    match = re.fullmatch(r"(?:10\^([+-]?\d{1,2})|([0-9.]+(?:[eE][+-]?\d+)?)(?!/))?(GeV|1/ps|ps\^-1|%)?", bare, re.I)
    if not match:
        raise InputError(f"{label}: the unit {text!r} is not understood. Write it like 1e-15 GeV, 1/ps or 1e-6.")
    named = {"": 1.0, "gev": 1.0, "%": 0.01}.get((match[3] or "").lower(), _GEV_PER_INVERSE_PS)
    return named * scalar(f"1e{match[1]}" if match[1] else match[2] or 1, f"{label}: unit")


def _bins(fields: dict[str, Any], label: str) -> dict[str, Any]:
    _require(fields, label, "observable", "lepton")
    named = [variable for variable in ("q2", "w") if f"{variable}_min" in fields]
    edges = (f"{named[0]}_min", f"{named[0]}_max") if named else ("low", "high")
    _require(fields, label, *edges, *([] if named else ["variable"]))
    if len(named) + ("low" in fields) > 1:
        raise InputError(f"{label} gives the bin edges twice. Keep one pair.")
    density = str(fields.get("density", False)).lower()
    if density not in ("true", "false", "yes", "no"):
        raise InputError(f"{label}: density must be true or false, not {density!r}.")
    channel = fields.get("channel")
    if isinstance(channel, list):
        raise InputError(f"{label}: a spectrum belongs to one channel.")
    return {
        "observable": fields["observable"],
        "variable": named[0] if named else fields["variable"],
        "low": numbers(fields[edges[0]], f"{label}: {edges[0]}"),
        "high": numbers(fields[edges[1]], f"{label}: {edges[1]}"),
        "lepton": fields["lepton"],
        "density": density in ("true", "yes"),
        "unit": unit_factor(fields.get("unit", 1), label),
        "channel": channel and str(channel),
        "lifetime": with_error(fields["lifetime"], f"{label}: lifetime") if "lifetime" in fields else None,
        "factor": scalar(fields.get("factor", 1), f"{label}: factor"),
    }
