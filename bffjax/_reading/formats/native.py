"""The native format: the keys of a YAML, JSON, TOML or .npz file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from ..._base.errors import InputError, unknown
from ..._data.covariance import MAX_POINTS
from ..._data.vocabulary import Meaning, component_name, meaning_of
from ..fields import SETTINGS, numbers, standard_key, standard_keys
from ..raw_data import RawData
from ..statements import Statements
from ..words.prose import Text
from .bcl import read_bcl
from .series import as_series, is_coefficient

_UNCERTAINTIES = ("error", "correlation", "covariance")


def _one_of_several(fields: dict[str, Any], statements: Statements) -> dict[str, Any]:
    """The fields of the chosen entry of `datasets`, with the settings that hold for every set."""
    label = statements.label
    sets = fields.pop("datasets")
    if not isinstance(sets, Mapping) or not sets:
        raise InputError(f"{label}: `datasets` must map names to data sets.")
    entry = statements.pick(sets, "set")
    shared = {}
    for key, item in fields.items():
        if key in ("value", "components", "q2", "w") or meaning_of(key):
            raise InputError(
                f"{label}: {key} stands beside `datasets`. Put it inside the set that it belongs"
                " to."
            )
        if key == "label":
            continue
        if key in (*SETTINGS, "version"):
            shared[key] = item
        else:
            statements.texts.append(Text(f"`{key}`", str(item)))
    return shared | _keys(sets[entry], statements)


def _list_coefficients(fields: dict[str, Any]) -> None:
    """Whatever is given by the coefficients' names becomes a list in their order."""
    names = fields.setdefault("names", list(fields["value"]))
    for key, item in fields.items():
        if isinstance(item, Mapping) and set(item) == set(names):
            fields[key] = [item[name] for name in names]


def _take_numbers(raw: RawData, fields: dict[str, Any]) -> None:
    """Move the values, the samples and the named components from the fields into `raw`."""
    label = raw.label
    values = fields.get("value")
    if isinstance(values, list) and len(values) > MAX_POINTS and not _is_nested(values):
        raise InputError(f"{label} has {len(values)} points; the limit is {MAX_POINTS}.")
    for key in ("samples", "value"):
        if _is_nested(fields.get(key)) and raw.samples is None:
            raw.samples = _samples(fields.pop(key), fields, label)
    if "value" in fields:
        raw.take_values(fields.pop("value"))
    if raw.errors and "error" in fields:
        raise InputError(
            f"{label}: errors are given both with the values and on their own. Keep one."
        )
    if "components" in fields:
        if raw.errors or not set(_UNCERTAINTIES).isdisjoint(fields):
            raise InputError(f"{label}: give either named error components or one total, not both.")
        add_components(raw, fields.pop("components"))


def read_native(document: Any, statements: Statements) -> RawData:
    label = statements.label
    fields = _keys(document, statements)
    if {"data", "posteriors"} & set(fields) and {"value", "datasets"}.isdisjoint(fields):
        raise InputError(
            f"{label} is an analysis file; it has `data` or `posteriors`. Give it alone to a"
            " command such as `fit`, or to bffjax.Analysis.load."
        )
    if "datasets" in fields:
        fields = _one_of_several(fields, statements)
    values = fields.get("value")
    if isinstance(values, Mapping) and all(map(is_coefficient, values)):
        _list_coefficients(fields)
    if "bcl" in fields and "value" not in fields:
        return read_bcl(fields, label)

    raw = RawData(label)
    if fields.pop("bcl", None):
        raw.readings.append("bcl: where the values came from; not used")
    _take_numbers(raw, fields)
    for key, item in fields.items():
        if (meaning := meaning_of(key)) is not None:
            raw.add(f"`{key}`", meaning, item, component_name(key))
        else:
            raw.fields[key] = item
    return as_series(raw, statements) if "names" in fields else raw


def _keys(document: Any, statements: Statements) -> dict[str, Any]:
    """The document under standard keys. Its notes are text like any other."""
    if isinstance(document, Mapping):
        keys = statements.with_plain_q2(list(document))
        document = dict(zip(keys, document.values(), strict=True))
    fields = standard_keys(document, statements.label)
    for key in list(fields):
        if key.startswith("-") and standard_key(key[1:]) == "q2" and "q2" not in fields:
            fields["q2"] = 0.0 - numbers(fields.pop(key), f"{statements.label}: {key}")
    for key, item in document.items():
        if standard_key(key) == "note":
            statements.texts.append(Text(f"`{key}`", str(item)))
    fields.pop("note", None)
    if "text" in fields:
        statements.texts.append(Text("`text`", f"text: {fields.pop('text')}"))
    return fields


def _is_nested(item: Any) -> bool:
    if isinstance(item, np.ndarray):
        return item.ndim == 2
    return isinstance(item, list) and bool(item) and isinstance(item[0], list)


def _samples(
    rows: Any, fields: Mapping[str, Any], label: str
) -> Float[np.ndarray, "samples points"]:
    """From a list of either. There are more samples than points, so the shape
    says which.
    """
    found = [numbers(row, f"{label}: samples") for row in rows]
    if len({len(row) for row in found}) > 1:
        raise InputError(f"{label}: the lists of samples differ in length.")
    where = next(
        (fields[key] for key in ("q2", "w", "low", "q2_min", "w_min") if key in fields), ()
    )
    return np.array(found) if len(found[0]) == np.size(where) else np.array(found).T


def add_components(raw: RawData, components: Any) -> None:
    if not isinstance(components, Mapping):
        raise raw.refusal("`components` must map names, such as stat, to errors or covariances.")
    for name, part in components.items():
        what = f"{raw.label}, component {name!r}"
        meaning = meaning_of(name, is_error=True) or Meaning(part=(name,))
        # Its matrix belongs to this component alone, not to others whose names start alike.
        if meaning.part and not meaning.total:
            meaning = meaning._replace(part=(*meaning.part, ""))
        entries = standard_keys(part, what) if isinstance(part, Mapping) else {"error": part}
        for key, item in entries.items():
            if key not in _UNCERTAINTIES:
                raise unknown(f"key in {what}:", key, _UNCERTAINTIES)
            own = meaning if key == "error" else Meaning(key, meaning.part, meaning.total)
            raw.add(f"the {key} of {name!r}", own, item, name)
