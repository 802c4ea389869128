"""Jackknife or bootstrap samples in a table: a line for each, or a column for each."""

import numpy as np

from ..raw_data import RawData
from ..tables.cell_values import Cells
from ..tables.headings import Heading

_CENTRAL = ("central", "mean", "original", "full")


def gather_samples(raw: RawData, cells: Cells, headings: list[Heading], beyond: list[int]) -> None:
    columns = [i for i, each in enumerate(headings) if each.role == "sample"]
    if any(each.meaning and each.meaning.kind != "error" for each in headings):
        raise raw.refusal("it holds both samples and a matrix. Keep one of them.")
    for kind in {headings[i].sample_kind for i in columns} - {None}:
        raw.state("samples", kind)
    trailing = any(row.cell(i) for row in cells.grid.rows for i in beyond)
    if len(columns) == 1 and not trailing and "value" in raw.fields:
        _by_line(raw, cells, columns[0])
        return
    if trailing and columns[-1] + 1 != beyond[0]:
        raise raw.refusal(
            "some cells lie beyond the last heading. Name their columns, or remove them."
        )
    raw.samples = np.array(cells.block(columns + beyond * trailing)).T
    raw.samples = raw.samples[~np.isnan(raw.samples).all(axis=1)]
    if np.isnan(raw.samples).any():
        raise raw.refusal("every point needs a value in every sample, and some cells are empty.")


def _by_line(raw: RawData, cells: Cells, column: int) -> None:
    """Lines that differ only in their sample and value are one point."""
    values = raw.fields.pop("value")
    varying = {key: item for key, item in raw.fields.items() if isinstance(item, list | np.ndarray)}
    points: dict[tuple[object, ...], dict[str, int]] = {}  # the line of each sample of each
    for index, row in enumerate(cells.grid.rows):
        point = tuple(item[index] for item in varying.values())
        lines = points.setdefault(point, {})
        name = row.cell(column).lower().removesuffix(".0")
        if name in lines:
            raise cells.refusal(row, column, f"this point has the sample {name!r} twice. Keep one.")
        lines[name] = index
    first = next(iter(points.values()))
    for lines in points.values():
        if odd := lines.keys() ^ first.keys():
            row = cells.grid.rows[min(lines.values())]
            raise cells.refusal(
                row, column, f"every point needs the same samples, but {min(odd)!r} is not in all."
            )

    def sample(name: str) -> np.ndarray:
        return values[[lines[name] for lines in points.values()]]

    if central := [name for name in first if name in _CENTRAL]:
        raw.fields["value"] = sample(central[0])
    samples = [sample(name) for name in first if name not in central]
    raw.samples = np.reshape(samples, (-1, len(points)))
    raw.fields |= {key: [point[k] for point in points] for k, key in enumerate(varying)}
    raw.other_order = None
