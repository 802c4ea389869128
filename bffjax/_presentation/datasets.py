"""How data were understood, as `bffjax show` prints it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._analysis.summary import jsonable
from .._base.display import printable
from .._data.dataset_core import DatasetCore
from .._data.rows import Bin, Curved, Point
from .render import as_text
from .tables import Cell, Measured, Number, Summary, Table


def _numbers(data: DatasetCore) -> dict[str, Any]:
    correlation = data.covariance / np.outer(data.error, data.error)
    values = np.linalg.eigvalsh(correlation)
    found = {"value": data.value, "error": data.error, "correlation": correlation}
    return found | {"condition_number": values[-1] / values[0]}


def _one_or_each(items: Sequence[Any]) -> Any:
    return items[0] if len(set(items)) == 1 else list(items)


def _lepton(row: Bin) -> str:
    return f"{row.lepton}/{row.whole_lepton}" if row.kind == "R" else row.lepton


def _spectrum(data: DatasetCore) -> dict[str, Any]:
    rows = data.bins
    found = {
        key: _one_or_each([getattr(row, key) for row in rows])
        for key in ("channel", "parent", "lifetime", "factor")
    }
    found |= {
        "lepton": _one_or_each([_lepton(row) for row in rows]),
        "bins": [row.edges for row in rows],
    }
    found |= {key: [getattr(row, key) for row in rows] for key in ("kind", "variable", "quantity")}
    found |= {"over": rows[0].over, "over_q2": rows[0].whole} if rows[0].over else {}
    return {"label": data.label} | found | _numbers(data)


def data_summary(data: DatasetCore) -> dict[str, Any]:
    """As plain values. Of a spectrum's channel, parent and lepton, it gives one for all bins, or
    one for each.
    """
    points = data.of_type(Point, Curved)
    index = np.arange(len(data))
    names = {"channel": "channel", "form_factor": "name", "variable": "variable"}
    listed = {key: [getattr(row, name) for row in points.rows] for key, name in names.items()}
    sets = [data.subset((index >= span.start) & (index < span.stop)) for _, span in data.spans()]
    return jsonable(
        {
            "data": [
                {"label": o.label, "source": o.source, "points": o.size, "read_as": o.readings}
                for o in data.origins
            ],
            "points": listed | {"at": points.at} | _numbers(points) if len(points) else None,
            "spectra": [_spectrum(each) for each in sets if each.bins],
            "changes": data.changes,
            "notes": [text for origin in data.origins for text in origin.notes],
            "warnings": [text for origin in data.origins for text in origin.warnings],
        }
    )


def _correlations(entry: Summary) -> Table:
    size = min(len(entry["error"]), 20)
    title = "Correlations" + " of the first 20" * (size < len(entry["error"]))
    title += f" (condition number {entry['condition_number']:.3g})"
    rows: list[list[Cell]] = [
        [str(i + 1), *(Number(x, ".3f") for x in entry["correlation"][i][:size])]
        for i in range(size)
    ]
    return Table("correlations", title, ["", *(str(i + 1) for i in range(size))], rows)


def _points(p: Summary) -> Table:
    columns = zip(
        p["channel"], p["form_factor"], p["variable"], p["at"], p["value"], p["error"], strict=True
    )
    rows: list[list[Cell]] = [
        [str(i), c or ("" if ":" in name else "?"), name, f"{v} = {at:g}", Measured(x, e)]
        for i, (c, name, v, at, x, e) in enumerate(columns, 1)
    ]
    return Table(
        "points", f"{len(rows)} points", ["", "channel", "form factor", "at", "value"], rows
    )


def _observable(kind: str, quantity: str) -> str:
    return (
        kind if quantity == "Gamma" else quantity if kind == "average" else f"{quantity} as {kind}"
    )


def _bins(s: Summary) -> Table:
    varying = [key for key in ("channel", "parent", "lepton") if isinstance(s[key], list)]
    rows: list[list[Cell]] = [
        [
            str(i + 1),
            *(s[key][i] or "?" for key in varying),
            _observable(s["kind"][i], s["quantity"][i]),
            f"{s['variable'][i]} = [{low:g}, {high:g}]",
            Measured(s["value"][i], s["error"][i]),
        ]
        for i, (low, high) in enumerate(s["bins"])
    ]
    title = f"{s['label']}: {len(rows)} bins" + f" of {s['channel'] or 'an unnamed channel'}" * (
        "channel" not in varying
    )
    title += "".join(
        f", {key} {s[key]}"
        for key in ("parent", "lepton", "lifetime", "factor")
        if s[key] and key not in varying
    )
    title += (
        ", over {} in q2 = [{:g}, {:g}]".format(s["over"], *s["over_q2"]) if "over" in s else ""
    )
    return Table("bins", title, ["", *varying, "observable", "bin", "value"], rows)


def data_text(data: DatasetCore) -> str:
    found = data_summary(data)
    tables = [_points(found["points"]), _correlations(found["points"])] if found["points"] else []
    tables += [table for each in found["spectra"] for table in (_bins(each), _correlations(each))]
    sources = [
        printable(line)
        for each in found["data"]
        for line in (
            f"{each['label']}: {each['source'] or 'no source given'}",
            *(f"  {text}" for text in each["read_as"]),
        )
    ]
    remarks = [
        printable(f"{kind[:-1].title()}: {text}")
        for kind in ("changes", "notes", "warnings")
        for text in found[kind]
    ]
    return "\n\n".join(
        ["\n".join(sources), *map(as_text, tables), *(["\n".join(remarks)] if remarks else [])]
    )
