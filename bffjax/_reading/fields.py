"""The keys of native files, and their values as numbers and matrices."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import InputError
from .._data.vocabulary import Meaning
from .words.numbers import Typed, number, typed_number

_SYNONYMS = {
    "form_factor": "formfactor formfactors ff",
    "q2": "q2 qsq qsqr qsquared t",
    "w": "w recoil",
    "E": "e energy ek epi ed eds eeta ep",
    "value": "value values val mean means central centralvalue",
    "error": "error errors err sigma std sd sdev stddev uncertainty unc",
    "correlation": "correlation correlations corr correlationmatrix rho",
    "covariance": "covariance covariances cov covariancematrix",
    "components": "components errorcomponents",
    "channel": "channel decay reaction",
    "source": "source reference citation",
    "label": "label name",
    "note": "note notes remark remarks comment comments about description title",
    "version": "version formatversion",
    "q2_min": "q2min q2low q2lo",
    "q2_max": "q2max q2high q2hi",
    "w_min": "wmin wlow wlo",
    "w_max": "wmax whigh whi",
    "low": "low lo min",
    "high": "high hi max",
    "unit": "unit units",
    "lepton": "lepton leptons",
    "samples": "samples resampling",
    "normalisation": "normalisation normalization",
    "signs": "signs",
    "over": "over",
    "over_q2": "overq2",
    "names": "names params parameters coefficients",
    "ignore": "ignore index id bin",
    **{
        key: key
        for key in [
            "observable",
            "variable",
            "parent",
            "density",
            "lifetime",
            "factor",
            "bcl",
            "datasets",
        ]
    },
}
SETTINGS = ["channel", "parent", "lepton", "form_factor", "samples", "unit", "label", "source"]
SETTINGS += [
    "observable",
    "variable",
    "density",
    "lifetime",
    "factor",
    "normalisation",
    "signs",
    "over",
    "over_q2",
]
"""The keys that can hold for a whole set, and so can be stated in a comment line or after a file's
name.
"""

_KEYS = {spelling: key for key, spellings in _SYNONYMS.items() for spelling in spellings.split()}


class TypedValues(NamedTuple):
    value: np.ndarray
    error: np.ndarray | None  # if the values are written with them, as in 0.988(60)
    lopsided: bool
    typed: list[Typed]


def squeezed(text: str) -> str:
    """A key or heading without case, markup, or what stands between its words. A sign or a prime
    stays.
    """
    lowered = unicodedata.normalize("NFKC", text).lower().replace("−", "-").strip("'\"")
    return re.sub(
        r"\\(mathrm|rm|text)(?![a-z])|(?<=\w)\s*-(?=\s*[a-z])|\*\*|[\s_^${}\\.\"]", "", lowered
    )


def standard_key(text: str) -> str | None:
    return _KEYS.get(squeezed(text))


def standard_keys(mapping: Any, label: str) -> dict[str, Any]:
    if not isinstance(mapping, Mapping):
        raise InputError(
            f"{label} must hold keys such as form_factor, q2, value and error. See docs/data.md."
        )
    fields: dict[str, Any] = {}
    for given, value in mapping.items():
        key = standard_key(given) or given.strip().lower()
        if key in fields and key != "note":
            raise InputError(f"{label} gives {key} twice, the second time as {given!r}. Keep one.")
        if value is not None:
            fields[key] = value
    return fields


def scalar(item: Any, what: str) -> float:
    try:
        if isinstance(item, bool):
            raise ValueError
        return number(item) if isinstance(item, str) else float(item)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            f"{what}: {str(item)[:60]!r} is not a number. Write it like 0.988 or 1.5e-3."
        ) from None


def numbers(items: Any, what: str) -> np.ndarray:
    """A flat list, or one item, as a vector."""
    items = items if isinstance(items, list | np.ndarray) else [items]
    try:
        fast = np.array(items, float)
        if fast.ndim == 1 and np.isfinite(fast).all() and bool not in set(map(type, items)):
            return fast
    except (TypeError, ValueError, OverflowError):
        pass
    return np.array([scalar(item, f"{what}, entry {i + 1}") for i, item in enumerate(items)])


def listed(item: Any) -> list[Any]:
    """A list; or one item, or text with commas, as a list."""
    if isinstance(item, str):
        return item.split(",")
    if isinstance(item, list | np.ndarray):
        return list(item)
    return [item]


def require_version(given: Any, known: int, label: str) -> None:
    if (text := str(given).removesuffix(".0")) == str(known):
        return
    if text.isdigit() and int(text) > known:
        raise InputError(
            f"{label} has version {text}, a later format version than {known}, which this release"
            " reads. Upgrade bffjax."
        )
    raise InputError(
        f"{label}: `version` is that of bffjax's format, which is {known}; not {text[:40]!r}. Leave"
        " it out."
    )


def truth(item: Any, what: str) -> bool | None:
    if item is not None and str(item).lower() not in ("true", "false", "yes", "no"):
        raise InputError(f"{what} must be true or false, not {item!r}.")
    return None if item is None else str(item).lower() in ("true", "yes")


def measurements(items: Any, what: str) -> TypedValues:
    typed = []
    for i, item in enumerate(items if isinstance(items, list | np.ndarray) else [items]):
        try:
            typed.append(typed_number(str(item)))
        except ValueError:
            raise InputError(
                f"{what}, entry {i + 1}: {str(item)[:60]!r} is not a finite number, or is"
                " ambiguous."
            ) from None
    errors = [each.error for each in typed if each.error is not None]
    if 0 < len(errors) < len(typed):
        raise InputError(
            f"{what}: some values are written with an error and some without. Use one form."
        )
    values = np.array([each.value for each in typed])
    return TypedValues(
        values, np.array(errors) if errors else None, any(each.lopsided for each in typed), typed
    )


def matrix(rows: Any, size: int, what: str, meaning: Meaning) -> np.ndarray:
    """A symmetric matrix from full rows or from either triangle. Blank entries are None or NaN."""
    if size == 1 and not (isinstance(rows, list) or np.ndim(rows)):
        rows = [[rows]]
    if not isinstance(rows, list | np.ndarray) or len(rows) != size:
        raise InputError(f"{what} must have a row for each of the {size} points.")
    cells = [_row(row, f"{what}, row {i + 1}") for i, row in enumerate(rows)]
    lengths = [len(row) for row in cells]
    if max(lengths) > size:
        i = int(np.argmax(lengths))
        raise InputError(f"{what}, row {i + 1}, has {lengths[i]} entries for {size} points.")
    flush_right = lengths in (list(range(size, 0, -1)), list(range(size - 1, -1, -1)))
    full = np.full((size, size), np.nan)
    for i, row in enumerate(cells):
        start = size - len(row) if flush_right else 0
        full[i, start : start + len(row)] = row
    if meaning.kind == "correlation" and np.isnan(np.diagonal(full)).all():
        np.fill_diagonal(full, 100.0 if meaning.per_value == 0.01 else 1.0)
    for half in (np.triu_indices(size, 1), np.tril_indices(size, -1)) if size > 1 else ():
        if np.isnan(full[half]).all() or (size > 2 and not full[half].any()):
            full[half] = full.T[half]
            break
    if np.isnan(full).any():
        i, j = np.argwhere(np.isnan(full))[0]
        raise InputError(
            f"{what}, row {i + 1}, lacks entry {j + 1}. Give the whole matrix, or one whole"
            " triangle."
        )
    return full


def from_entries(size: int, places: np.ndarray, values: Any, label: str, remedy: str) -> np.ndarray:
    """A symmetric matrix from its entries, each with two places. It has NaN where neither half has
    one.
    """
    full = np.full((size, size), np.nan)
    full[*places] = values
    if np.any(full[*places] != values):
        raise InputError(f"{label} gives an entry twice, with different values. {remedy}")
    return np.where(np.isnan(full), full.T, full)


def _row(row: Any, what: str) -> np.ndarray:
    if isinstance(row, np.ndarray):
        values = row
    elif isinstance(row, list) and None in row:
        values = np.array([np.nan if item is None else scalar(item, what) for item in row])
    else:
        values = numbers(row, what)
    filled = np.flatnonzero(~np.isnan(values))
    return values[: filled[-1] + 1 if len(filled) else 0]


def with_error(item: Any, what: str) -> np.ndarray:
    """(value, error) from a number, a pair, or text such as 1.519(7)."""
    if isinstance(item, list | np.ndarray):
        return numbers(item, what)
    if isinstance(item, str) and item.count(",") == 1 and "." in item:
        return numbers(item.split(","), what)
    value, error, *_ = measurements(item, what)
    return np.append(value, 0.0 if error is None else error)
