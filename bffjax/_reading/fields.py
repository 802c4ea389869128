"""The keys of native files, and their values as numbers and matrices."""

import functools
import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.errors import InputError
from .text import measurement, number

_SYNONYMS = {
    "form_factor": "formfactor formfactors ff",
    "q2": "q2 qsq qsquared t",
    "w": "w recoil",
    "value": "value values val mean means central centralvalue",
    "error": "error errors err sigma std sd sdev stddev uncertainty unc totalerror",
    "correlation": "correlation correlations corr correlationmatrix rho",
    "covariance": "covariance covariances cov covariancematrix",
    "components": "components errorcomponents",
    "channel": "channel decay",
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
    **{key: key for key in ["observable", "variable", "lepton", "density", "lifetime", "factor", "bcl", "datasets"]},
}
_KEYS = {spelling: key for key, spellings in _SYNONYMS.items() for spelling in spellings.split()}


def squeezed(text: str) -> str:
    """A key or heading without case, punctuation or markup."""
    return re.sub(r"[\s_\-^${}\\*.'\"]", "", unicodedata.normalize("NFKC", text).lower())


def standard_key(text: str) -> str | None:
    return _KEYS.get(squeezed(text))


def standard_keys(mapping: Any, label: str) -> dict[str, Any]:
    if not isinstance(mapping, Mapping):
        raise InputError(f"{label} must hold keys such as form_factor, q2, value and error. See docs/data.md.")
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
        raise InputError(f"{what}: {str(item)[:60]!r} is not a number. Write it like 0.988 or 1.5e-3.") from None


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


def measurements(items: Any, what: str) -> tuple[np.ndarray, np.ndarray | None]:
    """Values, and their errors if they are written with them, as in 0.988(60)."""
    pairs = []
    for i, item in enumerate(items if isinstance(items, list | np.ndarray) else [items]):
        try:
            pairs.append(measurement(str(item)))
        except ValueError:
            raise InputError(f"{what}, entry {i + 1}: {str(item)[:60]!r} is not a finite number.") from None
    errors = [error for _, error in pairs if error is not None]
    if 0 < len(errors) < len(pairs):
        raise InputError(f"{what}: some values are written with an error and some without. Use one form.")
    return np.array([value for value, _ in pairs]), np.array(errors) if errors else None


def matrix(rows: Any, size: int, what: str, unit_diagonal: bool) -> np.ndarray:
    """A symmetric matrix from full rows or from either triangle. Blank entries are None or NaN."""
    if size == 1 and not isinstance(rows, list):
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
    if unit_diagonal and np.isnan(np.diagonal(full)).all():
        np.fill_diagonal(full, 1.0)
    for half in (np.triu_indices(size, 1), np.tril_indices(size, -1)) if size > 1 else ():
        if np.isnan(full[half]).all() or (size > 2 and not full[half].any()):
            full[half] = full.T[half]
            break
    if np.isnan(full).any():
        i, j = np.argwhere(np.isnan(full))[0]
        raise InputError(f"{what}, row {i + 1}, lacks entry {j + 1}. Give the whole matrix, or one whole triangle.")
    return full


def _row(row: Any, what: str) -> np.ndarray:
    if isinstance(row, np.ndarray):
        values = row
    elif isinstance(row, list) and None in row:
        values = np.array([np.nan if item is None else scalar(item, what) for item in row])
    else:
        values = numbers(row, what)
    filled = np.flatnonzero(~np.isnan(values))
    return values[: filled[-1] + 1 if len(filled) else 0]


def uncertainties(fields: Mapping[str, Any], size: int, label: str) -> dict[str, Any]:
    """The arguments `error`, `correlation` and `covariance`, as far as `fields` has them."""
    readers: dict[str, Any] = {
        "error": numbers,
        "correlation": functools.partial(matrix, size=size, unit_diagonal=True),
        "covariance": functools.partial(matrix, size=size, unit_diagonal=False),
    }
    return {key: read(fields[key], what=f"{label}: {key}") for key, read in readers.items() if key in fields}


def with_error(item: Any, what: str) -> np.ndarray:
    """(value, error) from a number, a pair, or text such as 1.519(7)."""
    if isinstance(item, list):
        return numbers(item, what)
    value, error = measurements(item, what)
    return np.append(value, 0.0 if error is None else error)
