"""How data were understood, as `bffjax show --json` prints it."""

from collections.abc import Iterable
from typing import Any, NotRequired, TypedDict

import numpy as np

from .._base.plain import jsonable
from .._data.dataset_core import DatasetCore
from .._data.rows import Bin, Curved, Point
from .results import Matrix, SetSource

OneOrEach = str | list[str | None] | None
"""One value for all bins, or one for each."""


class Measurements(TypedDict):
    value: list[float]
    error: list[float]
    correlation: Matrix
    condition_number: float


class PointsAsRead(Measurements):
    channel: list[str | None]
    form_factor: list[str]
    variable: list[str]
    at: list[float]


class SpectrumAsRead(Measurements):
    label: str
    channel: OneOrEach
    parent: OneOrEach
    lepton: OneOrEach
    lifetime: list[float] | list[list[float] | None] | None
    factor: float | list[float | None] | None
    bins: Matrix
    kind: list[str]
    variable: list[str]
    quantity: list[str]
    over: NotRequired[str]
    over_q2: NotRequired[list[float]]


class SetAsRead(SetSource):
    read_as: list[str]


class DataSummary(TypedDict):
    data: list[SetAsRead]
    points: PointsAsRead | None
    spectra: list[SpectrumAsRead]
    changes: list[str]
    notes: list[str]
    warnings: list[str]


def _measurements(data: DatasetCore) -> Measurements:
    correlation = data.covariance / np.outer(data.error, data.error)
    eigenvalues = np.linalg.eigvalsh(correlation)
    return {
        "value": data.value.tolist(),
        "error": data.error.tolist(),
        "correlation": correlation.tolist(),
        "condition_number": eigenvalues[-1] / eigenvalues[0],
    }


def _points(points: DatasetCore) -> PointsAsRead:
    rows = points.point_rows
    return {
        "channel": [row.channel for row in rows],
        "form_factor": [row.name for row in rows],
        "variable": [row.variable for row in rows],
        "at": points.at.tolist(),
        **_measurements(points),
    }


def _one_or_each(items: Iterable[Any]) -> Any:
    listed = list(items)
    return listed[0] if len(set(listed)) == 1 else listed


def _lepton(row: Bin) -> str:
    return f"{row.lepton}/{row.whole_lepton}" if row.kind == "R" else row.lepton


def _spectrum(data: DatasetCore) -> SpectrumAsRead:
    rows = data.bins
    spectrum: SpectrumAsRead = {
        "label": data.label,
        "channel": _one_or_each(row.channel for row in rows),
        "parent": _one_or_each(row.parent for row in rows),
        "lifetime": _one_or_each(row.lifetime for row in rows),
        "factor": _one_or_each(row.factor for row in rows),
        "lepton": _one_or_each(map(_lepton, rows)),
        "bins": [list(row.edges) for row in rows],
        "kind": [row.kind for row in rows],
        "variable": [row.variable for row in rows],
        "quantity": [row.quantity for row in rows],
        **_measurements(data),
    }
    if rows[0].over:
        spectrum["over"] = rows[0].over
        spectrum["over_q2"] = list(rows[0].whole)
    return spectrum


def data_summary(data: DatasetCore) -> DataSummary:
    points = data.of_type(Point, Curved)
    index = np.arange(len(data))
    sets = [data.subset((index >= span.start) & (index < span.stop)) for _, span in data.spans()]
    numbers: DataSummary = {
        "data": [
            {"label": o.label, "source": o.source, "points": o.size, "read_as": list(o.readings)}
            for o in data.origins
        ],
        "points": _points(points) if len(points) else None,
        "spectra": [_spectrum(each) for each in sets if each.bins],
        "changes": data.changes,
        "notes": [text for origin in data.origins for text in origin.notes],
        "warnings": [text for origin in data.origins for text in origin.warnings],
    }
    return jsonable(numbers)
