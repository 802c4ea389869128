"""A HEPData table over two variables, as the correlation or covariance of the bins that
it names.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool

from ...._base.errors import InputError
from ...._data.covariance import MAX_POINTS
from ...._data.vocabulary import Meaning, groups_in, meaning_of, words_of
from ...fields import from_entries, numbers
from ...raw_data import RawData
from ...words.units import Unit, unit_of
from .columns import Rates, edges_of, heed_texts, name_and_unit, qualified
from .tables import RecordTable


class Block(NamedTuple):
    """A matrix for some of a measurement's rows. A covariance is in the units of the tables of
    rates.
    """

    heading: str
    meaning: Meaning
    rows: np.ndarray
    values: np.ndarray


def _meaning(table: RecordTable, name: str, alone: bool) -> Meaning:
    stated = table.statements.given.get("matrix") if alone else None
    meaning = meaning_of(stated or name)
    if meaning is None or meaning.kind == "error":
        raise InputError(
            f"{table.label}: {name} over two variables is not a correlation or covariance table. If"
            " it is one, say which, as in FILE#matrix=syst_correlation."
        )
    mentioned = groups_in(str(table.document.get("description") or ""))
    if len(mentioned) == 1 and not (stated or meaning.part or meaning.total):
        raise InputError(
            f"{table.label}: its description speaks of {mentioned[0]} errors, and its header does"
            f" not. Say which error it belongs to: FILE#matrix={mentioned[0]}_{meaning.kind} or"
            f" FILE#matrix=total_{meaning.kind}."
        )
    return meaning


def _labels(table: RecordTable) -> tuple[np.ndarray, np.ndarray]:
    """The distinct bins of both axes, each as its edges or as one number; and each entry's two
    places among them.
    """
    axes = []
    for axis in table.document["independent_variables"]:
        edges = edges_of(axis, table.label)
        axes.append(
            np.column_stack(
                edges or [numbers([point["value"] for point in axis["values"]], table.label)]
            )
        )
    bins, places = np.unique(np.concatenate(axes), axis=0, return_inverse=True)
    if len(bins) > MAX_POINTS:
        raise InputError(f"{table.label} has {len(bins)} bins; the limit is {MAX_POINTS}.")
    return bins, places.reshape(2, -1)


def _filled(
    table: RecordTable, column: Mapping[str, Any], size: int, places: np.ndarray, diagonal: float
) -> np.ndarray:
    present = np.array([str(point["value"]).strip() != "-" for point in column["values"]])
    values = numbers(
        [point["value"] for point, kept in zip(column["values"], present, strict=True) if kept],
        table.label,
    )
    full = from_entries(
        size, places[:, present], values, table.label, "Number its bins from 1 instead."
    )
    if np.isnan(np.diagonal(full)).all():
        np.fill_diagonal(full, diagonal)
    if np.isnan(full).any():
        raise InputError(f"{table.label} lacks entries of its {size} x {size} matrix.")
    return full


def _matches(
    bins: np.ndarray, low: np.ndarray, high: np.ndarray
) -> Bool[np.ndarray, "measured bins"]:
    """Which of the matrix's bins have the edges of a measured bin, or a point inside it."""
    if bins.shape[1] == 1:
        return (low[:, None] <= bins[:, 0]) & (bins[:, 0] < high[:, None])
    same_low = np.isclose(low[:, None], bins[:, 0], atol=1e-4)
    return same_low & np.isclose(high[:, None], bins[:, 1], atol=1e-4)


def _are_numbered(table: RecordTable, bins: np.ndarray, matches: np.ndarray) -> bool:
    """Whether the matrix counts its bins. Bins of 1 GeV^2 from 0 look the same."""
    if not (len(bins) and bins[0, 0] in (0, 0.5, 1) and np.all(np.diff(bins[:, 0]) == 1)):
        return False
    if bins.shape[1] == 2:
        are_all_matched = matches.any(axis=1).all()
        return bool(np.all(np.diff(bins) == 1) and not are_all_matched)
    axes = table.document["independent_variables"]
    names = {word for axis in axes for word in words_of(str(axis["header"]["name"]))}
    return bool(names & {"bin", "index", "i", "j", "row", "column"}) or not names & {"q2", "w"}


def _places(table: RecordTable, bins: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """For each measured bin, its place in the matrix: by its edges, by its number, or by a point
    inside it.
    """
    matches = _matches(bins, low, high)
    if not _are_numbered(table, bins, matches):
        if (matches.sum(axis=0) > 1).any() or (matches.sum(axis=1) != 1).any():
            raise InputError(
                f"{table.label}: its bins do not match those of the tables of rates, one to one."
                " Give it with the one table that it belongs to, or number its bins from 1."
            )
        return matches.argmax(axis=1)
    places = np.arange(len(bins))
    if (span := table.statements.entry) is not None:
        first, last = map(int, str(span).split("-"))
        places = places[first - 1 : last]
    if len(places) != len(low):
        raise InputError(
            f"{table.label} correlates {len(places)} bins, but the tables given hold {len(low)}."
            f" Give all its tables, or say which of its bins they are, as in FILE#1-{len(low)}."
        )
    return places


def _rows_of(decay: Any, rates: Sequence[Rates], label: str) -> np.ndarray:
    """A matrix that names one of several reactions is that one's alone."""
    decays = [each.decay for each in rates for _ in each.value]
    channels = {each and each.channel for each in decays}
    if decay and any(channels) and decay.channel not in channels:
        raise InputError(
            f"{label} is of {decay.channel}, and no table of rates given is. Leave it out."
        )
    if decay and decay in decays:
        return np.flatnonzero([decay == each for each in decays])
    return np.arange(len(decays))


def blocks_of(table: RecordTable, rates: Sequence[Rates], raw: RawData) -> list[Block]:
    """A matrix for each column of the table, in the order and the units of the rates."""
    bins, places = _labels(table)
    low = np.concatenate([each.low for each in rates])
    high = np.concatenate([each.high for each in rates])
    units = np.concatenate([np.full(len(each.value), each.unit.factor) for each in rates])
    blocks = []
    columns = table.document["dependent_variables"]
    for column in columns:
        name, unit_text = name_and_unit(column["header"])
        meaning = _meaning(table, name, len(columns) == 1)
        rows = _rows_of(qualified(table, column, raw), rates, table.label)
        if bins.shape == (len(low), 1):  # it has an entry for every bin, whatever it names
            rows = np.arange(len(low))

        unit = unit_of(unit_text or 1, table.label)
        is_correlation = meaning.kind == "correlation"
        if is_correlation and (unit.power or unit.factor not in (1, 0.01)):
            raise InputError(f"{table.label}: a correlation cannot have the unit {unit_text}.")
        percent = is_correlation and 0.01 in (unit.factor, meaning.per_value)
        heed_texts(table, Unit(0.01) if percent else unit, raw, "a density")

        diagonal = np.nan if meaning.kind == "covariance" else 100 if percent else 1
        order = _places(table, bins, low[rows], high[rows])
        values = _filled(table, column, len(bins), places, diagonal)[np.ix_(order, order)]
        if is_correlation:
            values = values / diagonal
            meaning = meaning._replace(per_value=None)
        elif unit_text:
            values = values * unit.factor / np.outer(units[rows], units[rows])
        elif np.any(units[rows] != 1):
            values = values / _unstated_unit(table, values, rates, units[rows], rows)
        blocks.append(Block(f"{table.label} ({name})", meaning, rows, values))
    return blocks


def _unstated_unit(
    table: RecordTable,
    values: np.ndarray,
    rates: Sequence[Rates],
    units: np.ndarray,
    rows: np.ndarray,
) -> Any:
    """A covariance with no unit is in that of the rates, or absolute. Only one of them gives errors
    of a sane size.
    """
    size = np.abs(np.concatenate([each.value for each in rates])[rows])
    options = [1.0, np.outer(units, units)]
    sane = [
        each
        for each in options
        if 1e-4 < np.median(np.sqrt(np.abs(np.diagonal(values / each))) / size) < 3
    ]
    if len(sane) != 1:
        raise InputError(
            f"{table.label}: the unit of the covariance is not clear. Add `units` to its header."
        )
    return sane[0]
