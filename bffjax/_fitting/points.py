"""A fit's form factors at chosen q2, as data for another fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.arrays import floats
from .._base.errors import InputError
from .._base.struct import altered
from .._data.covariance import MAX_POINTS, distinct_points
from .._data.dataset_core import DatasetCore
from .._data.points import measured_points
from .._expansion.bgl_core import BGLCore
from .._expansion.names import split_name
from .posterior_core import CoefficientMoments


def listed_points(
    model: BGLCore, points: Mapping[str, Any]
) -> tuple[list[str], list[str], np.ndarray]:
    """The channel, the form factor and the q2 of each."""
    if not isinstance(points, Mapping):
        raise InputError(
            "Give the q2 of each form factor, as in {'f+': [0, 10, 20], 'f0': [10, 20]}."
        )
    found = []
    for name, q2 in points.items():
        channel, bare = split_name(str(name))
        found += [
            (model.channel_of(channel, bare).name, bare, t)
            for t in floats(q2, f"The q2 of {name}").reshape(-1)
        ]
    if not 0 < len(found) <= MAX_POINTS:
        raise InputError(f"Give from 1 to {MAX_POINTS} values of q2 in all, not {len(found)}.")
    channels, names, q2 = zip(*found, strict=True)
    return list(channels), list(names), np.array(q2)


def spread_points(model: BGLCore, count: int) -> dict[str, np.ndarray]:
    """Up to `count` round values of q2 for each form factor, evenly over its physical range."""
    tops = [np.floor(10 * channel.t_minus) / 10 for channel in model.channels]
    return {
        t.name: np.linspace(0, tops[t.channel], min(count, t.order)).round(2)
        for t in model.layout.terms
    }


def source_of(model: BGLCore, data: DatasetCore) -> str:
    orders = ",".join(map(str, dict.fromkeys(model.order.values())))
    sources = (
        "; ".join(dict.fromkeys(origin.source or origin.label for origin in data.origins))
        or "no data"
    )
    return f"a fit with bffjax at K = {orders}, to: {sources}" + "".join(
        f"; {change}" for change in data.changes
    )


def _left_out(cause: str, labels: np.ndarray, q2: np.ndarray) -> list[str]:
    listed = [f"{label} at q2 = {t:g}" for label, t in zip(labels, q2, strict=True)]
    rest = f" and {len(listed) - 4} more" * (len(listed) > 4)
    return [f"Left out, since {cause}: {', '.join(listed[:4])}{rest}."] if listed else []


def points_of(
    model: BGLCore, data: DatasetCore, moments: CoefficientMoments, points: Mapping[str, Any]
) -> DatasetCore:
    """`data` are those that were fitted. Points that others determine are dropped, with a note."""
    channels, names, q2 = listed_points(model, points)
    rows = model.design(channels, names, q2, False)
    labels = np.array(list(map("{}:{}".format, channels, names)))
    if not (varies := moments.varies(rows)).any():
        raise InputError(
            "The constraints fix every one of these points, so none has an error. Choose other q2."
        )
    kept = np.flatnonzero(varies)[distinct_points(moments.of(rows[varies])[1])]
    repeated = np.setdiff1d(np.flatnonzero(varies), kept)
    mean, covariance = moments.of(rows[kept])
    symmetric = (covariance + covariance.T) / 2
    found = measured_points(
        labels[kept].tolist(),
        q2[kept],
        mean,
        symmetric,
        label="bffjax fit",
        source=source_of(model, data),
    )
    notes = _left_out("a constraint fixes the value", labels[~varies], q2[~varies])
    notes += _left_out("the other points determine the value", labels[repeated], q2[repeated])
    return altered(
        found, origins=(altered(found.origins[0], notes=(*notes, *found.origins[0].notes)),)
    )
