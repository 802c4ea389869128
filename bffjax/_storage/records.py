"""Data sets as they are stored. These keys are a file format: they change only with its version."""

import dataclasses
from typing import Any

import numpy as np

from .._base.arrays import Array, block_diagonal
from .._data.dataset_core import DatasetCore
from .._data.origin import Origin
from .._data.repeats import WithRepeats
from .._data.rows import Bin, Norm, Point, Ratio, Row
from .._expansion.constants import PDG_2026
from .._expansion.modes import FORMER_LIFETIME, ONLY_CHARGED
from .._expansion.names import channel_name

Record = dict[str, Any]

_ORIGIN = ("label", "source", "size", "notes", "warnings", "readings", "components", "loadings")
_WITH_REPEATS = ("at", "value", "covariance", "kept", "notes")


def _fields(instance: object, names: tuple[str, ...]) -> Record:
    return {name: getattr(instance, name) for name in names}


def _frozen(record: Record, names: Any) -> Record:
    return {
        name: tuple(record[name]) if isinstance(record[name], list) else record[name]
        for name in names
    }


def _row_record(row: Row) -> Record:
    unsaid = (("quantity", "Gamma"), ("over", None))
    fields = {
        key: value for key, value in dataclasses.asdict(row).items() if (key, value) not in unsaid
    }
    return {"type": type(row).__name__.lower()} | fields


def _row_from(record: Record) -> Row:
    fields = _frozen(record, set(record) - {"type"})
    if record["type"] == "ratio":
        return Ratio(Point(**fields["top"]), Point(**fields["bottom"]))
    return {"point": Point, "norm": Norm, "bin": Bin}[record["type"]](**fields)


def data_record(data: DatasetCore) -> Record:
    def origin(each: Origin) -> Record:
        given = each.with_repeats
        repeats = None
        if given:
            rows = [_row_record(row) for row in given.rows]
            repeats = _fields(given, _WITH_REPEATS) | {"rows": rows}
        record = _fields(each, _ORIGIN) | {"with_repeats": repeats}
        if each.changes:
            record["changes"] = each.changes
        return record

    numbers = _fields(data, ("at", "value", "covariance"))
    return {
        "rows": [_row_record(row) for row in data.rows],
        **numbers,
        "sets": [origin(each) for each in data.origins],
        "lifetimes": PDG_2026,
    }


def data_from(record: Record) -> DatasetCore:
    if "rows" not in record:
        return _data_of_version_1(record)

    def origin(entry: Record) -> Origin:
        given = entry["with_repeats"]
        repeats = None
        if given:
            rows = tuple(map(_row_from, given["rows"]))
            repeats = WithRepeats(rows, **_frozen(given, _WITH_REPEATS))
        return Origin(
            **_frozen(entry, _ORIGIN), with_repeats=repeats, changes=tuple(entry.get("changes", ()))
        )

    rows = tuple(map(_row_from, record["rows"]))
    origins = tuple(map(origin, record["sets"]))
    if "lifetimes" not in record:
        rows = tuple(map(with_former_lifetime, rows))
    return DatasetCore(rows, record["at"], record["value"], record["covariance"], origins)


def with_former_lifetime(row: Row) -> Row:
    """A channel stores its own lifetime. That of a B+ beside it was built in, and has changed."""
    if not isinstance(row, Bin) or row.lifetime or row.channel in ONLY_CHARGED:
        return row
    if (row.kind, row.parent) != ("branching_fraction", "B+"):
        return row
    return dataclasses.replace(row, lifetime=FORMER_LIFETIME["B+"])


def _bins_of_version_1(spectrum: Record) -> list[Bin]:
    channel = spectrum["channel"] and channel_name(spectrum["channel"])
    lifetime = None if spectrum["lifetime"] is None else tuple(spectrum["lifetime"].tolist())
    factor = None if spectrum["factor"] == 1 else float(spectrum["factor"])
    return [
        Bin(
            channel=channel,
            kind=kind,
            variable=spectrum["variable"][i],
            edges=tuple(spectrum["bins"][i].tolist()),
            lepton=spectrum["lepton"],
            whole=tuple(spectrum["whole"][i].tolist()),
            whole_lepton=spectrum["lepton"],
            parent=None,
            lifetime=lifetime,
            factor=factor,
        )
        for i, kind in enumerate(spectrum["kind"])
    ]


def _data_of_version_1(record: Record) -> DatasetCore:
    """There, points had one covariance, and each spectrum had its own, with one lepton and no
    parent.
    """
    rows: list[Row] = []
    points = zip(record["channel"], record["form_factor"], record["variable"], strict=True)
    for channel, name, variable in points:
        rows.append(Point(channel and channel_name(channel), name, variable))
    for spectrum in record["spectra"]:
        rows += _bins_of_version_1(spectrum)
    parts = [record, *record["spectra"]]
    names = ("label", "source", "size", "notes", "warnings", "components")
    sets = [*record["sets"], *record["spectra"]]
    return DatasetCore(
        rows=tuple(rows),
        at=np.pad(record["point"], (0, len(rows) - len(record["point"]))),
        value=np.concatenate([part["value"] for part in parts]),
        covariance=block_diagonal([part["covariance"] for part in parts]),
        origins=tuple(Origin(**_frozen(entry, names)) for entry in sets),
    )


def draws_record(latent: np.ndarray, offset: Array, transform: Array, to_monomial: Array) -> Record:
    """Latent draws, one to a row, with the maps that make coefficients of them."""
    return {
        "latent": latent,
        "orthonormal_offset": offset,
        "orthonormal_map": transform.T,
        "monomial_offset": to_monomial @ offset,
        "monomial_map": (to_monomial @ transform).T,
    }
