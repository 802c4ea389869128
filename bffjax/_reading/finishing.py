"""From raw data to a data set: its samples, units, points or bins, and covariance."""

from typing import Any

import numpy as np

from .._base.errors import InputError, unknown
from .._base.struct import altered
from .._data.bins.spectrum import RATIOS_IN_A_BIN, WHOLE_RANGE, measured_bins
from .._data.bins.spellings import kind_of, observable_name, variable_name
from .._data.covariance import MAX_POINTS
from .._data.dataset_core import DatasetCore
from .._data.points import measured_points
from .._data.vocabulary import Meaning
from .._expansion.names import split_name
from .._expansion.spins.lookup import standard_name
from .fields import listed, numbers, require_version, scalar, truth, with_error
from .raw_data import EDGES, RawData, Uncertainty
from .uncertainties import resolve
from .words.units import Unit, says_density, unit_of

VERSION = 1
_MOST_QUOTES = 12
_COMMON = ["value", "channel", "source", "label", "version", "samples", "unit"]
_POINTS = ["form_factor", "q2", "w", "E"]
_BINS = ["observable", "variable", *EDGES, "lepton", "parent", "density", "lifetime", "factor"]
_BINS += ["normalisation", "signs", "over", "over_q2"]
_DIMENSIONS = {"f": 1, "F1": 2, "g": -1, "f_par": 0.5, "f_perp": -0.5}  # as powers of GeV


def finish(raw: RawData, svd_cut: float | None) -> DatasetCore:
    return made_from(arguments_of(raw), raw, svd_cut)


def made_from(arguments: dict[str, Any], raw: RawData, svd_cut: float | None) -> DatasetCore:
    made = (measured_bins if raw.is_binned else measured_points)(**arguments, svd_cut=svd_cut)
    if raw.with_tensors and len(made) == len(arguments["value"]):
        made = altered(made, origins=(altered(made.origins[0], with_tensors=raw.with_tensors),))
    return made.annotated(raw.notes + _about_unused_text(raw), raw.warnings, raw.readings)


def _about_unused_text(raw: RawData) -> list[str]:
    quotes = list(dict.fromkeys(text.quoted for text in raw.unused.values()))
    if not quotes:
        return []
    if len(quotes) > _MOST_QUOTES:
        quotes[_MOST_QUOTES:] = [f"and {len(quotes) - _MOST_QUOTES} more, which `show` lists"]
    return [
        f"text that was not used, or not in full: {'; '.join(quotes)}. If it does not bear on the"
        " numbers, `text: ignore` or FILE#text=ignore says so."
    ]


def arguments_of(raw: RawData) -> dict[str, Any]:
    """Those of `measured_bins` or `measured_points`. It settles `raw`, so call it only once."""
    if raw.when_stated:
        raw.when_stated(raw)
    if raw.listing and raw.matrices:
        raise raw.refusal(
            f"{raw.listing}, lists the rows in another order than they have, so that of the matrix"
            " is in doubt. Sort them alike. If that text is no order, state FILE#text=ignore."
        )
    fields = raw.fields
    allowed = _COMMON + (_BINS if raw.is_binned else _POINTS)
    for key in fields:
        if key not in allowed:
            raise unknown(
                f"key in {raw.label}:", key, allowed, "Errors and matrices are in docs/data.md."
            )
    require_version(fields.get("version", VERSION), VERSION, raw.label)
    if raw.samples is not None or "samples" in fields:
        _from_samples(raw)
    _require(raw, "value")
    if len(fields["value"]) > MAX_POINTS:
        raise InputError(
            f"{raw.label} has {len(fields['value'])} points; the limit is {MAX_POINTS}."
        )
    if "unit" in fields and not raw.is_binned:
        _to_gev(raw)
    common = resolve(raw) | {"value": fields["value"], "source": str(fields.get("source", ""))}
    common["label"] = str(fields.get("label", raw.label))
    return common | (_bins(raw) if raw.is_binned else _points(raw))


def _require_unit_once(raw: RawData) -> None:
    """A value such as 8.4e-5, under the unit 1e-6, has that unit in it already."""
    factor = max(unit.factor for unit in raw.units)
    largest = np.abs(raw.fields["value"]).max()
    if factor <= 1e-3 and 0 < largest < min(1e3 * factor, 1e-2):
        raise raw.refusal(
            f"its values, up to {largest:.3g}, may hold the unit {factor:g} already. Leave out the"
            " unit if they do, or else multiply it into them."
        )


def _require(raw: RawData, *keys: str) -> None:
    open_ones = [
        k
        for k in keys
        if k not in raw.fields or (isinstance(raw.fields[k], list) and None in raw.fields[k])
    ]
    if open_ones:
        if "value" in keys:
            remedy = "See docs/data.md for the format"
        else:
            remedy = f"Add it, or state it as FILE#{open_ones[0]}=..."
        raise InputError(f"{raw.label} lacks {' and '.join(open_ones)}. {remedy}")


def _from_samples(raw: RawData) -> None:
    """The covariance is sum d d^T, with d a sample less the mean, times (n - 1)/n or for a
    bootstrap 1/(n - 1).
    """
    kind = str(raw.fields.get("samples", "")).lower()
    samples = raw.samples
    if samples is None:
        raise raw.refusal(
            "`samples` is given, but there are none. A table lists them by a column named sample."
        )
    if kind not in ("jackknife", "bootstrap"):
        raise raw.refusal(
            "it holds samples, whose errors depend on their kind. Say `samples: jackknife` or"
            " `samples: bootstrap` (in a table, as a comment line), or FILE#samples=jackknife."
        )
    if raw.errors or raw.matrices:
        raise raw.refusal("it holds both samples and errors. Keep one of them.")
    count, size = samples.shape
    if size > MAX_POINTS or count <= size:
        raise raw.refusal(
            f"{count} samples cannot give the covariance of {size} points. It needs more samples"
            f" than points, and at most {MAX_POINTS} points."
        )
    gaps = samples - samples.mean(axis=0)
    covariance = gaps.T @ gaps * ((count - 1) / count if kind == "jackknife" else 1 / (count - 1))
    raw.matrices.append(Uncertainty(f"{count} {kind} samples", Meaning("covariance"), covariance))
    centre = "as given" if "value" in raw.fields else "their means"
    raw.notes.append(
        f"the covariance is that of {count} {kind} samples, and the values are {centre}."
    )
    raw.fields.setdefault("value", samples.mean(axis=0))


def _to_gev(raw: RawData) -> None:
    """Multiply the points' units into their values, errors and covariances."""
    _require(raw, "form_factor")
    fields = raw.fields
    factors = []
    size = len(fields["value"])
    names = np.resize(fields["form_factor"], size)
    for name, text in zip(names, np.resize(fields["unit"], size), strict=True):
        unit = unit_of(text or 1, raw.label)
        own = split_name(name)[1]
        if unit.power not in (0, _DIMENSIONS.get(standard_name("0", own) or own, 0)):
            raise raw.refusal(f"{name} cannot have the unit {text}. Correct the name or the unit.")
        factors.append(unit.factor)
    scale = np.array(factors)
    fields["value"] = fields["value"] * scale
    for each in raw.errors:
        if not each.meaning.per_value and each.values.shape == scale.shape:
            each.values[:] *= scale
    for matrix in raw.matrices:
        if matrix.meaning.kind == "covariance" and matrix.values.shape == (size, size):
            matrix.values[:] *= np.outer(scale, scale)


def _points(raw: RawData) -> dict[str, Any]:
    _require(raw, "form_factor")
    fields = raw.fields
    label = raw.label
    names = fields["form_factor"]
    channel = fields.get("channel")
    if isinstance(channel, list):
        names = names if isinstance(names, list) else [names] * len(channel)
        if len(channel) != len(names):
            raise InputError(f"{label}: give one channel, or one for each form-factor name.")
        names = [f"{c}:{name}" if c else name for c, name in zip(channel, names, strict=True)]
        channel = None
    where: dict[str, Any] = {
        key: numbers(fields[key], f"{label}: {key}") for key in ("q2", "w", "E") if key in fields
    }
    return {"form_factor": names, "channel": channel, **where}


def _keys_of_edges(raw: RawData) -> tuple[str, str]:
    """The fields that hold the lower and the upper edges. Their names may give the variable."""
    present = set(raw.fields) & set(EDGES)
    variable = next((x for x in ("q2", "w") if present & {f"{x}_min", f"{x}_max"}), None)
    keys = (f"{variable}_min", f"{variable}_max") if variable else ("low", "high")
    if present - set(keys):
        raise InputError(f"{raw.label} gives the bin edges twice. Keep one pair.")
    if variable:
        raw.state("variable", variable)
    return keys


def _density(raw: RawData, unit: Unit, kinds: set[str]) -> bool | list[bool]:
    """Whether the values are per unit of their variable, as the file or its unit says."""
    label = raw.label
    given = raw.fields.get("density")
    is_by_bin = isinstance(given, list)
    stated = [
        truth(each, f"{label}: density") for each in (given if isinstance(given, list) else [given])
    ]
    variables = {variable_name(each) for each in np.ravel(raw.fields["variable"])}
    by_unit = [
        says_density(unit, kind, variable, label) for kind in kinds for variable in variables
    ]
    if any(by_unit) and False in stated:
        raise InputError(
            f"{label}: the unit {raw.fields['unit']} is that of a density, but `density` is false."
        )
    density = [any(by_unit) or bool(each) for each in stated]
    return density if is_by_bin else density[0]


def _bins(raw: RawData) -> dict[str, Any]:
    """The arguments of `measured_bins` that say what the bins are."""
    fields = raw.fields
    label = raw.label
    _require(raw, "observable")
    names = {observable_name(each) for each in np.ravel(fields["observable"])}
    kinds = {kind_of(name, fields.get("normalisation"), label) for name in names}
    if kinds == {"R"}:
        raw.fill("lepton", "tau")
    # A ratio with no edges is over the whole range.
    if kinds <= set(RATIOS_IN_A_BIN) and set(EDGES).isdisjoint(fields):
        fields["q2_min"], fields["q2_max"] = np.outer(WHOLE_RANGE, np.ones(len(fields["value"])))
    low, high = _keys_of_edges(raw)
    _require(raw, "lepton", low, high, "variable")
    unit, *others = raw.units
    if others:
        raise InputError(
            f"{label}: the bins of a set have one unit. Convert them, or split the file."
        )

    as_they_are = (
        "observable",
        "variable",
        "lepton",
        "channel",
        "parent",
        "over",
        "normalisation",
        "signs",
    )
    arguments = {key: fields.get(key) for key in (*as_they_are, "over_q2", "lifetime")}
    arguments["density"] = _density(raw, unit, kinds)
    _require_unit_once(raw)
    arguments["unit"] = unit.factor
    arguments["low"] = numbers(fields[low], f"{label}: {low}")
    arguments["high"] = numbers(fields[high], f"{label}: {high}")
    arguments["factor"] = scalar(fields.get("factor", 1), f"{label}: factor")
    if "over_q2" in fields:
        arguments["over_q2"] = numbers(listed(fields["over_q2"]), f"{label}: over_q2")
    if "lifetime" in fields:
        arguments["lifetime"] = with_error(fields["lifetime"], f"{label}: lifetime")
    if isinstance(fields.get("signs"), list):
        arguments["signs"] = ", ".join(map(str, fields["signs"]))
    return arguments
