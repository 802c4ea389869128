"""Published BCL coefficients, turned into form-factor points."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.arrays import block_diagonal
from ..._base.errors import InputError, unknown
from ..._data.covariance import combine, vector
from ..._expansion.functions import bcl_basis
from ..._expansion.names import form_factor_name
from ..fields import measurements, numbers, scalar, standard_keys, uncertainties

_SERIES = {"b_plus": "f+", "b_zero": "f0", "b_zero_from_1": "f0", "b_tensor": "fT"}
_POLES = {"f+": "pole_plus", "f0": "pole_zero", "fT": "pole_tensor"}
_KEYS = (*_SERIES, *_POLES.values(), "t_cut", "t0", "error", "correlation", "covariance", "note")


def bcl_points(fields: Mapping[str, Any], label: str) -> dict[str, Any]:
    """The arguments of a Dataset, from a file's `bcl`, `q2` and optional `form_factor`."""
    what = f"{label}: bcl"
    bcl = standard_keys(fields["bcl"], what)
    for key in bcl:
        if key not in _KEYS:
            raise unknown(f"key in {what}:", key, _KEYS)
    keys = [key for key in _SERIES if key in bcl]
    tied = "b_zero_from_1" in keys
    if (
        not keys
        or {"t_cut", "t0"} - set(bcl)
        or "q2" not in fields
        or (tied and keys[:2] != ["b_plus", "b_zero_from_1"])
    ):
        raise InputError(f"{what} needs t_cut, t0, and b_plus with b_zero or b_zero_from_1; and q2 beside it.")
    if {"error", "correlation", "covariance", "components"} & set(fields):
        raise InputError(f"{label}: without values, the uncertainties belong to the coefficients, under `bcl`.")
    series = {_SERIES[key]: bcl[key] if isinstance(bcl[key], list) else [bcl[key]] for key in keys}
    b, inline = measurements([item for items in series.values() for item in items], what)
    given = {"covariance": None, "error": inline, "correlation": None} | uncertainties(bcl, len(b), what)
    covariance, _ = combine(len(b), what, components=None, **given)
    t_cut, t0 = scalar(bcl["t_cut"], f"{what}: t_cut"), scalar(bcl["t0"], f"{what}: t0")
    counts = {name: len(items) + (tied and name == "f0") for name, items in series.items()}

    def rows(t: np.ndarray) -> np.ndarray:
        """Every series at every t, over all coefficients."""
        blocks = []
        for name, count in counts.items():
            if _POLES[name] not in bcl and name != "f0":
                raise InputError(f"{what} lacks {_POLES[name]}, the mass in GeV of the pole of {name}.")
            pole = scalar(bcl[_POLES[name]], f"{what}: {_POLES[name]}") if _POLES[name] in bcl else None
            if not (t0 < t_cut and t.max() < min(t_cut, np.inf if pole is None else pole**2)):
                raise InputError(f"{what}: t0 and every q2 must lie below t_cut, and q2 below the poles.")
            blocks.append(bcl_basis(t, count, t_cut=t_cut, t0=t0, pole=pole, vector=name != "f0"))
        return block_diagonal(blocks)

    expand = np.eye(sum(counts.values()))
    if tied:
        first, at_zero = counts["f+"], rows(np.zeros(1))
        difference = at_zero[0] - at_zero[1]
        expand[first] = -difference / difference[first]
        expand = np.delete(expand, first, axis=1)

    q2 = vector(numbers(fields["q2"], f"{label}: q2"), "q2", None, label)
    listed = fields.get("form_factor")
    if listed is None:
        names, q2 = [name for name in series for _ in q2], np.tile(q2, len(series))
    else:
        names = [form_factor_name(str(name)) for name in (listed if isinstance(listed, list) else [listed] * len(q2))]
    if len(names) != len(q2) or set(names) - set(series):
        raise InputError(f"{label}: form_factor must name one of {', '.join(series)} for each q2.")
    design = rows(q2)[[list(series).index(name) * len(q2) + i for i, name in enumerate(names)]] @ expand
    return {"form_factor": names, "q2": q2, "value": design @ b, "covariance": design @ covariance @ design.T}
