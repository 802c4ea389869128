"""Whatever a reader has understood, as the native table, which reads back to the same data."""

from typing import Any

import numpy as np

from .._base.arrays import Array
from .._base.errors import warn
from .._data.bins.spellings import observable_name, variable_name
from .._data.covariance import combine, correlation_of
from .._data.vocabulary import component_name
from .._reading.finishing import VERSION
from .._reading.raw_data import RawData
from .._reading.tables.headings import heading
from .tables import as_csv

Columns = dict[str, list[Any]]


def _each(given: Any, size: int) -> list[Any]:
    return list(given) if isinstance(given, list | np.ndarray) else [given] * size


def _place_words(words: dict[str, Any], size: int, settings: dict[str, Any]) -> Columns:
    """A word that all rows share becomes a setting, and the others columns."""
    columns = {}
    for key, given in words.items():
        if len(set(items := _each(given, size))) == 1:
            settings[key] = items[0]
        else:
            columns[key] = [item or "-" for item in items]
    return columns


def _of_points(arguments: dict[str, Any], size: int, settings: dict[str, Any]) -> Columns:
    settings["channel"] = arguments["channel"]
    places = {key: arguments[key].tolist() for key in ("q2", "w", "E") if key in arguments}
    return {"form_factor": _each(arguments["form_factor"], size)} | places


def _of_bins(arguments: dict[str, Any], size: int, settings: dict[str, Any]) -> Columns:
    words = {key: arguments[key] for key in ("channel", "parent", "lepton")}
    words["observable"] = list(map(observable_name, _each(arguments["observable"], size)))
    words["variable"] = list(map(variable_name, _each(arguments["variable"], size)))
    columns = _place_words(words, size, settings)
    settings |= {key: arguments[key] for key in ("normalisation", "signs", "over")}
    settings |= {key: arguments[key] for key in ("unit", "factor") if arguments[key] != 1}
    for key in ("over_q2", "lifetime"):
        if arguments[key] is not None:
            settings[key] = ", ".join(map(repr, arguments[key].tolist()))
    return columns | {key: arguments[key].tolist() for key in ("low", "high")}


def _can_be_headings(names: list[str]) -> bool:
    """Whether components of these names would read back as they are."""
    found = [heading(f"corr_{name}_1") for name in names]
    parts = [each.meaning.part for each in found if each.meaning and not each.meaning.total]
    is_nested = any(a is not b and a == b[: len(a)] for a in parts for b in parts)
    are_plain = all(name.isalpha() and component_name(f"err_{name}") == name for name in names)
    return are_plain and len(parts) == len(names) and not is_nested


def _uncertainties(suffix: str, covariance: Array) -> Columns:
    error = np.sqrt(np.diagonal(covariance))
    # A component may be zero in some rows.
    correlation = np.array(correlation_of(covariance + np.diag(1.0 * (error == 0))))
    np.fill_diagonal(correlation, 1)
    columns = {f"corr{suffix}_{i + 1}": column for i, column in enumerate(correlation.T.tolist())}
    return {f"err{suffix}" if suffix else "error": error.tolist()} | columns


def plain_table(arguments: dict[str, Any], raw: RawData) -> str:
    """`arguments` are those that `arguments_of` has made of `raw`."""
    size = len(arguments["value"])
    label = arguments["label"]
    settings = {"version": VERSION, "label": label, "source": arguments["source"]}
    columns = (_of_bins if raw.is_binned else _of_points)(arguments, size, settings)
    if raw.with_tensors:
        warn([f"{label}: a fit with tensors takes it in another basis, which a table cannot say."])

    # The table has one form for all bins. Where they differ, densities become integrals.
    is_density = np.array(_each(arguments.get("density", False), size))
    scale = np.ones(size)
    if is_density.all():
        settings["density"] = "true"
    elif is_density.any():
        scale = np.where(is_density, arguments["high"] - arguments["low"], 1.0)
    columns["value"] = (arguments["value"] * scale).tolist()

    given = {
        key: arguments.get(key) for key in ("covariance", "error", "correlation", "components")
    }
    total, parts = combine(size, label, **given)
    by_suffix = {f"_{name}": part for name, part in parts.items()}
    if not (parts and _can_be_headings(list(parts))):
        by_suffix = {"": total}
    for suffix, covariance in by_suffix.items():
        columns |= _uncertainties(suffix, covariance * np.outer(scale, scale))
    return as_csv(settings, columns)
