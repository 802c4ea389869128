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
    places = []
    for name, q2 in points.items():
        channel, bare = split_name(str(name))
        places += [
            (model.channel_of(channel, bare).name, bare, t)
            for t in floats(q2, f"The q2 of {name}").reshape(-1)
        ]
    if not 0 < len(places) <= MAX_POINTS:
        raise InputError(f"Give from 1 to {MAX_POINTS} values of q2 in all, not {len(places)}.")
    channels, names, q2 = zip(*places, strict=True)
    return list(channels), list(names), np.array(q2)


def spread_points(model: BGLCore, count: int) -> dict[str, np.ndarray]:
    """Up to `count` round values of q2 for each form factor, evenly over its physical range."""
    points = {}
    for term in model.layout.terms:
        top = np.floor(10 * model.channels[term.channel].t_minus) / 10
        points[term.name] = np.linspace(0, top, min(count, term.order)).round(2)
    return points


def source_of(model: BGLCore, data: DatasetCore) -> str:
    orders = ",".join(map(str, dict.fromkeys(model.order.values())))
    sources = list(dict.fromkeys(origin.source or origin.label for origin in data.origins))
    listed = "; ".join([*(sources or ["no data"]), *data.changes])
    return f"a fit with bffjax at K = {orders}, to: {listed}"


def _left_out(cause: str, labels: np.ndarray, q2: np.ndarray) -> list[str]:
    listed = [f"{label} at q2 = {t:g}" for label, t in zip(labels, q2, strict=True)]
    if not listed:
        return []
    rest = f" and {len(listed) - 4} more" if len(listed) > 4 else ""
    return [f"Left out, since {cause}: {', '.join(listed[:4])}{rest}."]


def points_of(
    model: BGLCore, data: DatasetCore, moments: CoefficientMoments, points: Mapping[str, Any]
) -> DatasetCore:
    """`data` are those that were fitted. Points that others determine are dropped, with a note."""
    channels, names, q2 = listed_points(model, points)
    rows = model.design(channels, names, q2, False)
    labels = np.array(list(map("{}:{}".format, channels, names)))
    varies = moments.varies(rows)
    if not varies.any():
        raise InputError(
            "The constraints fix every one of these points, so none has an error. Choose other q2."
        )
    _, covariance = moments.of(rows[varies])
    kept = np.flatnonzero(varies)[distinct_points(covariance)]
    repeated = np.setdiff1d(np.flatnonzero(varies), kept)
    notes = _left_out("a constraint fixes the value", labels[~varies], q2[~varies])
    notes += _left_out("the other points determine the value", labels[repeated], q2[repeated])

    mean, covariance = moments.of(rows[kept])
    symmetric = (covariance + covariance.T) / 2
    source = source_of(model, data)
    dataset = measured_points(
        labels[kept].tolist(), q2[kept], mean, symmetric, label="bffjax fit", source=source
    )
    (origin,) = dataset.origins
    return altered(dataset, origins=(altered(origin, notes=(*notes, *origin.notes)),))
