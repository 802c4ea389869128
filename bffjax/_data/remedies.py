"""What a user does about tension: leaving out rows, and scaling errors. Each change is recorded
with the data.
"""

import re
from collections import Counter

import numpy as np

from .._base.errors import InputError, unknown
from .._base.struct import altered
from .._expansion.names import channel_name, form_factor_name
from .dataset_core import DatasetCore
from .origin import Origin
from .picking import ends_of
from .rows import Bin, Row

_NUMBER = r"[-+]?[0-9]*\.?[0-9]+"
_RANGE = re.compile(rf"(?:({_NUMBER})(<=?))?(q2|w|E)(?:(<=?|>=?|=)({_NUMBER}))")
_EXAMPLE = "Write LABEL:NAME:RANGE, or any of the three, as in 'hpqcd14:f0:q2<18' or '10<q2<18'."
_SCALES = (1e-3, 1e3)


def _with_changes(data: DatasetCore, changes: list[str]) -> DatasetCore:
    """The first set keeps the whole record, so that it outlives a set that is left out."""
    first, *rest = (altered(origin, changes=()) for origin in data.origins)
    return altered(data, origins=(altered(first, changes=tuple(changes)), *rest))


def _names(row: Row) -> set[str]:
    """What a row may be called by: its form factor, or its quantity and lepton; and its channel."""
    own = {row.quantity, row.lepton} if isinstance(row, Bin) else {row.name}
    return own | ({row.channel} if row.channel else set())


def _named(data: DatasetCore, name: str) -> np.ndarray:
    present = sorted(set().union(*map(_names, set(data.rows))))
    spellings = (name, form_factor_name(name), channel_name(name))
    found = next((each for each in spellings if each in present), None)
    if found is None:
        known = [*dict.fromkeys(data.labels), *present]
        raise unknown("set, form factor or range to leave out:", name, known, _EXAMPLE)
    return np.array([found in _names(row) for row in data.rows])


def _in_range(data: DatasetCore, match: re.Match[str], among: np.ndarray) -> np.ndarray:
    low, above, variable, sign, number = match.groups()
    if low and not sign.startswith("<"):
        raise InputError(f"{match[0]!r} is no range. {_EXAMPLE}")
    start, end = ends_of(data, variable, among)
    least = float(low or "-inf") if sign.startswith("<") else float(number)
    most = np.inf if sign.startswith(">") else float(number)
    excluded = [least] if above == "<" or sign == ">" else []
    if sign == "<":
        excluded.append(most)
    inside = (least <= start) & (end <= most) & ~((start == end) & np.isin(start, excluded))
    for i in np.flatnonzero(among & ~inside & (least < end) & (start < most)):
        raise InputError(
            f"{match[0]} cuts through the bin [{start[i]}, {end[i]}]. End the range at a bin's"
            " edge."
        )
    return inside


def left_out(data: DatasetCore, text: str) -> DatasetCore:
    """Without the rows that meet all of `LABEL:NAME:RANGE`. A label may hold colons itself."""
    labels = np.array(data.labels)
    matching = [each for each in data.labels if f"{text}:".startswith(f"{each}:")]
    label = max(matching, key=len, default="")
    fields = [field.strip() for field in text.removeprefix(label).split(":") if field.strip()]
    if not label and not fields:
        raise InputError(f"There is nothing to leave out in {text!r}. {_EXAMPLE}")
    picked = labels == label if label else np.ones(len(data), bool)
    for field in fields:
        match = _RANGE.fullmatch(field.replace(" ", ""))
        picked &= _in_range(data, match, picked) if match else _named(data, field)
    if picked.all() or not picked.any():
        raise InputError(
            f"{text!r} would leave out {'every' if picked.any() else 'no'} row. `bffjax show` lists"
            " them."
        )
    counts = ", ".join(f"{count} of {each}" for each, count in Counter(labels[picked]).items())
    change = f"rows left out by {text} ({counts})"
    return _with_changes(data.subset(~picked), [*data.changes, change])


def scaled(data: DatasetCore, label: str | None, factor: float, reason: str = "") -> DatasetCore:
    """With the errors of one set, or else of all, times `factor`. Correlations stay as they are."""
    labels = np.array(data.labels)
    if label is not None and label not in labels:
        raise unknown("set to scale", label, dict.fromkeys(data.labels))
    if not _SCALES[0] <= factor <= _SCALES[1]:
        raise InputError(
            f"Errors can be scaled by a factor from {_SCALES[0]:g} to {_SCALES[1]:g}, not by"
            f" {factor:g}."
        )

    def of_set(origin: Origin) -> Origin:
        if label not in (None, origin.label):
            return origin
        components = {name: part * factor**2 for name, part in origin.components.items()}
        loadings = None if origin.loadings is None else origin.loadings * factor
        return altered(origin, components=components, loadings=loadings, with_repeats=None)

    factors = np.where(labels == label if label is not None else True, factor, np.ones(len(data)))
    covariance = data.covariance * np.outer(factors, factors)
    changed = altered(data, covariance=covariance, origins=tuple(map(of_set, data.origins)))
    what = "all errors" if label is None else f"errors of {label}"
    return _with_changes(changed, [*data.changes, f"{what} scaled by {factor:g}{reason}"])
