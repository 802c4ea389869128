"""Published BCL coefficients, turned into form-factor points."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..._base.arrays import Array, block_diagonal
from ..._base.errors import InputError, unknown
from ..._data.covariance import vector
from ..._data.vocabulary import Meaning
from ..._expansion.basis import MAX_ORDER
from ..._expansion.functions import bcl_basis
from ..._expansion.names import form_factor_name
from ..fields import numbers, scalar, standard_keys
from ..raw_data import RawData
from ..uncertainties import covariance_of
from .series import make_points

_SERIES = {
    "b_plus": "f+",
    "b_zero": "f0",
    "b_zero_from_1": "f0",
    "b_zero_without_last": "f0",
    "b_tensor": "fT",
}
# the coefficient of f0 that f+(0) = f0(0) fixes
_LEFT_OUT = {
    "b_zero_from_1": 0,
    "b_zero_without_last": -1,
}
_POLES = {"f+": "pole_plus", "f0": "pole_zero", "fT": "pole_tensor"}
_KEYS = (*_SERIES, *_POLES.values(), "t_cut", "t0", "error", "correlation", "covariance", "note")


def _listed(item: Any) -> list[Any]:
    return item if isinstance(item, list) else [item]


def _pole(bcl: Mapping[str, Any], name: str, raw: RawData) -> float | None:
    key = _POLES[name]
    if key not in bcl and name != "f0":
        raw.warnings.append(
            f"{key} is not given, so {name} has no pole. To confirm that, write `{key}: none`."
        )
    if str(bcl.get(key)).lower() == "none":
        return None
    return scalar(bcl[key], f"{raw.label}: bcl: {key}")


def _check_relation(gap: np.ndarray, shorter: bool, raw: RawData) -> None:
    """`gap` gives f+(0) - f0(0). A series for f0 that is `shorter` by one term has likely lost it
    to that relation.
    """
    difference = gap @ raw.fields["value"]
    error = np.sqrt(max(gap @ covariance_of(raw) @ gap, 0))
    if abs(difference) > max((0.3 if shorter else 3) * error, 3e-3):
        raw.warnings.append(
            f"these coefficients break f+(0) = f0(0), by {difference:.3f} ± {error:.3f}. If the"
            " source leaves out the last coefficient of f0, as FLAG does, name the list"
            " b_zero_without_last; if the first, b_zero_from_1."
        )


class _BCL(NamedTuple):
    """The series of f+, f0 and fT, in that order, as far as the file has them."""

    counts: dict[str, int]  # of terms, with one that is left out
    left_out: int | None  # which coefficient of f0 that is
    t_cut: float
    t0: float
    poles: dict[str, float | None]
    what: str  # for errors

    def rows(self, t: Array) -> Float[Array, "points coefficients"]:
        """Every series at every t."""
        singular = [self.t_cut, *(pole**2 for pole in self.poles.values() if pole is not None)]
        if not (self.t0 < self.t_cut and t.max() < min(singular)):
            raise InputError(
                f"{self.what}: t0 and every q2 must lie below t_cut, and q2 below the poles."
            )
        series = [
            bcl_basis(
                t, k, t_cut=self.t_cut, t0=self.t0, pole=self.poles[name], vector=name != "f0"
            )
            for name, k in self.counts.items()
        ]
        return block_diagonal(series)


def _take_coefficients(raw: RawData, fields: dict[str, Any]) -> _BCL:
    """Move the block `bcl` from the fields into the values and errors of `raw`."""
    label = raw.label
    what = f"{label}: bcl"
    bcl = standard_keys(fields.pop("bcl"), what)
    for key in bcl:
        if key not in _KEYS:
            raise unknown(f"key in {what}:", key, _KEYS)
    keys = [key for key in _SERIES if key in bcl]
    counts = {_SERIES[key]: len(_listed(bcl[key])) + (key in _LEFT_OUT) for key in keys}
    left_out = next((_LEFT_OUT[key] for key in keys if key in _LEFT_OUT), None)
    has_each_once = 0 < len(counts) == len(keys)
    has_places = "t_cut" in bcl and "t0" in bcl and "q2" in fields
    if not (has_each_once and has_places) or (left_out is not None and "f+" not in counts):
        raise InputError(
            f"{what} needs t_cut, t0, and b_plus with at most one of b_zero, b_zero_from_1 and"
            " b_zero_without_last; and q2 beside it."
        )
    if {"error", "correlation", "covariance", "components"} & set(fields):
        raise InputError(
            f"{label}: without values, the uncertainties belong to the coefficients, under `bcl`."
        )
    if max(counts.values()) > MAX_ORDER:
        raise InputError(f"{what} has a series of more than the limit of {MAX_ORDER} terms.")
    raw.take_values([item for key in keys for item in _listed(bcl[key])])
    for kind in {"error", "correlation", "covariance"} & set(bcl):
        raw.add(f"bcl: `{kind}`", Meaning(kind), bcl[kind])
    t_cut = scalar(bcl["t_cut"], f"{what}: t_cut")
    t0 = scalar(bcl["t0"], f"{what}: t0")
    poles = {name: _pole(bcl, name, raw) for name in counts}
    return _BCL(counts, left_out, t_cut, t0, poles, what)


def _to_all_coefficients(series: _BCL, raw: RawData) -> Float[np.ndarray, "all listed"]:
    """The map from the listed coefficients, with any that f+(0) = f0(0) fixes put in."""
    counts = series.counts
    expand = np.eye(sum(counts.values()))
    if "f+" not in counts or "f0" not in counts:
        return expand
    at_zero = np.asarray(series.rows(np.zeros(1)))
    gap = at_zero[0] - at_zero[1]
    if series.left_out is None:
        _check_relation(gap, counts["f0"] == counts["f+"] - 1, raw)
        return expand
    fixed = counts["f+"] + series.left_out % counts["f0"]
    if abs(gap[fixed]) < 1e-12:
        raise InputError(
            f"{series.what}: at t0 = 0, f+(0) = f0(0) fixes the first coefficient of f0, not the"
            " last."
        )
    expand[fixed] = -gap / gap[fixed]
    return np.delete(expand, fixed, axis=1)


def _points(fields: dict[str, Any], known: list[str], label: str) -> tuple[list[str], Array]:
    """The name and the q2 of each. Without names, every form factor is at every q2."""
    q2 = vector(numbers(fields["q2"], f"{label}: q2"), "q2", None, label)
    given = fields.get("form_factor")
    if given is None:
        return [name for name in known for _ in q2], np.tile(q2, len(known))
    listed = given if isinstance(given, list) else [given] * len(q2)
    names = [form_factor_name(str(name)) for name in listed]
    if len(names) != len(q2) or set(names) - set(known):
        raise InputError(f"{label}: form_factor must name one of {', '.join(known)} for each q2.")
    return names, q2


def read_bcl(fields: dict[str, Any], label: str) -> RawData:
    """Points from a file's `bcl`, `q2` and optional `form_factor`."""
    raw = RawData(label)
    series = _take_coefficients(raw, fields)
    expand = _to_all_coefficients(series, raw)
    known = list(series.counts)
    names, q2 = _points(fields, known, label)
    own_rows = [known.index(name) * len(q2) + i for i, name in enumerate(names)]
    design = np.asarray(series.rows(q2))[own_rows] @ expand
    raw.fields |= fields
    make_points(raw, names, q2, design)
    return raw
