"""Form-factor values, and their ratios, as a set of rows."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .._base.arrays import is_traced
from .._base.errors import InputError
from .._expansion.names import TENSOR, channel_name, split_name, split_ratio
from .._expansion.spins.lookup import curved_name
from .covariance import combine, vector
from .dataset_core import DatasetCore, checked_set
from .plausibility import doubts_about_points
from .rows import Curved, Norm, Point, PointRow, Ratio


def point_row(text: str, channel: str | None, variable: str, label: str) -> PointRow:
    """The row that a name such as `f+`, `B->pi:f0` or `B->D:fT / f+` stands for."""
    names = [split_name(part) for part in split_ratio(text)]
    # A channel on one side of a ratio holds for both.
    channel = next((own for own, _ in names if own), channel and channel_name(channel))
    points = [Point(own or channel, name, variable) for own, name in names]
    curved = [curved_name(point.name) for point in points]
    if curved == ["F"]:
        return Norm(channel, variable)
    if len(points) == 1 and curved[0]:
        return Ratio(Point(channel, f"{curved[0]} hA1", variable), Point(channel, "hA1", variable))
    if len(points) > 2 or len(set(points)) < len(points) or any(curved):
        raise InputError(
            f"{label}: {text!r} is neither a form factor nor a ratio of two, such as 'fT / f+'."
        )
    return points[0] if len(points) == 1 else Ratio(*points)


def _name_of_each(form_factor: str | Sequence[str], size: int, label: str) -> list[str]:
    if isinstance(form_factor, str):
        return [form_factor] * size
    names = [str(name) for name in np.ravel(np.array(form_factor, object))]
    if len(names) != size:
        raise InputError(
            f"{label}: {len(names)} form-factor names for {size} values. The lengths must match."
        )
    return names


def _linear_at_zero_recoil(row: PointRow, w: float) -> PointRow:
    """F(1) is hA1(1), which is linear in the coefficients."""
    return Point(row.channel, "hA1", "w") if isinstance(row, Norm) and w == 1 else row


def measured_points(
    form_factor: str | Sequence[str],
    q2: Any = None,
    value: Any = None,
    covariance: Any = None,
    *,
    w: Any = None,
    error: Any = None,
    correlation: Any = None,
    components: Mapping[str, Any] | None = None,
    channel: str | None = None,
    label: str = "data",
    source: str = "",
    svd_cut: float | None = None,
    E: Any = None,
) -> DatasetCore:
    """The arguments are those of `bffjax.Dataset`. A file may also give the daughter's energy E."""
    places = {name: at for name, at in (("q2", q2), ("w", w), ("E", E)) if at is not None}
    if len(places) != 1 or value is None:
        raise InputError(f"{label}: give `value`, and either `q2` or `w`.")
    value, covariance = without_gvars(value, covariance, error, label)
    (variable,) = places
    value = vector(value, "the value", None, label)
    size = len(value)
    at = vector(places[variable], variable, size, label)
    names = _name_of_each(form_factor, size, label)
    decay = channel and str(getattr(channel, "name", channel))
    known = {name: point_row(name, decay, variable, label) for name in dict.fromkeys(names)}
    rows = tuple(known[name] for name in names)
    if variable == "w" and not is_traced(at):
        rows = tuple(map(_linear_at_zero_recoil, rows, at))
    total, parts = combine(size, label, covariance, error, correlation, components)
    expendable = [row.name in TENSOR or isinstance(row, Curved) for row in rows]
    made = checked_set(rows, at, value, total, parts, str(label), str(source), svd_cut, expendable)
    return made.annotated(warnings=doubts_about_points(made))


def without_gvars(value: Any, covariance: Any, error: Any, label: str) -> tuple[Any, Any]:
    """The values and their covariance, which gvars bring with them."""
    if isinstance(value, np.ndarray):
        items: Iterable[Any] = value.flat
    elif isinstance(value, list | tuple):
        items = value
    else:
        items = [value]
    if not hasattr(next(iter(items), None), "sdev"):
        return value, covariance
    import gvar

    if covariance is not None or error is not None:
        raise InputError(f"{label}: gvars carry their own errors; give no others.")
    return gvar.mean(value), gvar.evalcov(value)
