"""The tables of `show`."""

from ..._analysis.readings import DataSummary, Measurements, PointsAsRead, SpectrumAsRead
from .cells import Cells, Measured, Number, Table

_MOST_CORRELATED = 20


def _correlations(numbers: Measurements) -> Table:
    size = min(len(numbers["error"]), _MOST_CORRELATED)
    title = "Correlations"
    if size < len(numbers["error"]):
        title += f" of the first {size}"
    title += f" (condition number {numbers['condition_number']:.3g})"
    labels = [str(i + 1) for i in range(size)]
    rows: list[Cells] = [
        [label, *(Number(x, ".3f") for x in row[:size])]
        for label, row in zip(labels, numbers["correlation"], strict=False)
    ]
    return Table("correlations", title, ["", *labels], rows)


def _points(points: PointsAsRead) -> Table:
    rows: list[Cells] = []
    for i, name in enumerate(points["form_factor"]):
        # A ratio of two channels has them in its name.
        channel = points["channel"][i] or ("" if ":" in name else "?")
        place = f"{points['variable'][i]} = {points['at'][i]:g}"
        value = Measured(points["value"][i], points["error"][i])
        rows.append([str(i + 1), channel, name, place, value])
    header = ["", "channel", "form factor", "at", "value"]
    return Table("points", f"{len(rows)} points", header, rows)


def _observable(kind: str, quantity: str) -> str:
    if quantity == "Gamma":
        return kind
    return quantity if kind == "average" else f"{quantity} as {kind}"


def _bins(spectrum: SpectrumAsRead) -> Table:
    """What all bins share stands in the title, and what differs has a column."""
    about = {
        "channel": spectrum["channel"],
        "parent": spectrum["parent"],
        "lepton": spectrum["lepton"],
    }
    varying = {key: values for key, values in about.items() if isinstance(values, list)}
    rows: list[Cells] = []
    for i, (low, high) in enumerate(spectrum["bins"]):
        own = [values[i] or "?" for values in varying.values()]
        observable = _observable(spectrum["kind"][i], spectrum["quantity"][i])
        place = f"{spectrum['variable'][i]} = [{low:g}, {high:g}]"
        value = Measured(spectrum["value"][i], spectrum["error"][i])
        rows.append([str(i + 1), *own, observable, place, value])

    title = f"{spectrum['label']}: {len(rows)} bins"
    if "channel" not in varying:
        title += f" of {spectrum['channel'] or 'an unnamed channel'}"
    for key in ("parent", "lepton", "lifetime", "factor"):
        if spectrum.get(key) and key not in varying:
            title += f", {key} {spectrum.get(key)}"
    if "over" in spectrum:
        low, high = spectrum["over_q2"]
        title += f", over {spectrum['over']} in q2 = [{low:g}, {high:g}]"
    return Table("bins", title, ["", *varying, "observable", "bin", "value"], rows)


def data_tables(numbers: DataSummary) -> list[Table]:
    tables = []
    if points := numbers["points"]:
        tables += [_points(points), _correlations(points)]
    for spectrum in numbers["spectra"]:
        tables += [_bins(spectrum), _correlations(spectrum)]
    return tables
