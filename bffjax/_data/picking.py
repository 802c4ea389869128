"""The rows of a set that a user picks."""

from typing import Any

import numpy as np
from jaxtyping import Float

from .._base.arrays import floats, is_traced
from .._base.errors import InputError, unknown
from .._expansion.names import channel_name, form_factor_name
from .dataset_core import DatasetCore
from .rows import Bin


def _kept(data: DatasetCore, keep: np.ndarray) -> DatasetCore:
    if not keep.any():
        raise InputError(f"{data.label}: that leaves no row. `describe` lists them.")
    return data.subset(keep)


def by_position(data: DatasetCore, rows: Any) -> DatasetCore:
    keep = np.zeros(len(data), bool)
    try:
        keep[rows if isinstance(rows, slice) else np.asarray(rows)] = True
    except (IndexError, TypeError):
        raise InputError(
            f"{data.label} has {len(data)} rows, {len(data.bins)} of them bins. Pick them by index,"
            " by slice, or by as many true and false values; or by name, with `select`."
        ) from None
    return _kept(data, keep)


def _named(what: str, given: Any, standard: Any, present: list[str | None]) -> np.ndarray:
    listed = given if isinstance(given, list | tuple | set) else [given]
    wanted = [standard(str(each)) for each in listed]
    for name in wanted:
        if name not in present:
            raise unknown(f"{what} in these data:", name, dict.fromkeys(filter(None, present)))
    return np.array([each in wanted for each in present])


def ends_of(data: DatasetCore, variable: str, among: np.ndarray) -> Float[np.ndarray, "2 rows"]:
    """Where each row starts and ends. Those `among` must all be in this variable."""
    present = {data.rows[i].variable for i in np.flatnonzero(among)}
    if other := present - {variable}:
        raise InputError(
            f"There are rows in {min(other)}, which a range of {variable} cannot select among. Name"
            " a set as well."
        )
    pairs = zip(data.rows, data.at, strict=True)
    return np.transpose([row.edges if isinstance(row, Bin) else (at, at) for row, at in pairs])


def _inside(data: DatasetCore, variable: str, limits: Any, among: np.ndarray) -> np.ndarray:
    if is_traced(limits, data.at) or (pair := floats(limits, variable)).shape != (2,):
        raise InputError(
            f"{variable} selects by a plain pair (lowest, highest), not by {limits!r}."
        )
    start, end = ends_of(data, variable, among)
    return (pair[0] <= start) & (end <= pair[1])


def by_description(
    data: DatasetCore, form_factor: Any, channel: Any, label: Any, q2: Any, w: Any
) -> DatasetCore:
    keep = np.ones(len(data), bool)
    if form_factor is not None:
        names = [getattr(row, "name", None) for row in data.rows]
        keep &= _named("form factor", form_factor, form_factor_name, names)
    if channel is not None:
        keep &= _named("channel", channel, channel_name, [row.channel for row in data.rows])
    if label is not None:
        keep &= _named("label", label, str, list(data.labels))
    if q2 is not None:
        keep &= _inside(data, "q2", q2, keep)
    if w is not None:
        keep &= _inside(data, "w", w, keep)
    return _kept(data, keep)
