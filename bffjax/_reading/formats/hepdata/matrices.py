"""A HEPData table over two variables, as the correlation or covariance of the bins that
it names.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...._base.errors import InputError
from ...._data.covariance import MAX_POINTS
from ...._data.vocabulary import Meaning, groups_in, meaning_of, words_of
from ...fields import from_entries, numbers
from ...raw_data import RawData
from ...words.units import Unit, unit_of
from .columns import Rates, edges_of, heed_texts, name_and_unit, qualified
from .tables import Table


class Block(NamedTuple):
    """A matrix for some of a measurement's rows. A covariance is in the units of the tables of
    rates.
    """

    heading: str
    meaning: Meaning
    rows: np.ndarray
    values: np.ndarray


def _meaning(table: Table, name: str, alone: bool) -> Meaning:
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


def _labels(table: Table) -> tuple[np.ndarray, np.ndarray]:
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
    table: Table, column: Mapping[str, Any], size: int, places: np.ndarray, diagonal: float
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


def _places(table: Table, bins: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """For each measured bin, its place in the matrix: by its edges, by its number, or by a point
    inside it.
    """
    counted = len(bins) > 0 and bins[0, 0] in (0, 0.5, 1) and bool(np.all(np.diff(bins[:, 0]) == 1))
    if bins.shape[1] == 2:
        matches = np.isclose(low[:, None], bins[:, 0], atol=1e-4) & np.isclose(
            high[:, None], bins[:, 1], atol=1e-4
        )
        counted = bool(counted and np.all(np.diff(bins) == 1) and not matches.any(axis=1).all())
    else:
        matches = (low[:, None] <= bins[:, 0]) & (bins[:, 0] < high[:, None])
        names = {
            word
            for axis in table.document["independent_variables"]
            for word in words_of(str(axis["header"]["name"]))
        }
        counted = counted and (
            bool(names & {"bin", "index", "i", "j", "row", "column"}) or not names & {"q2", "w"}
        )
    if not counted:
        if not ((matches.sum(axis=0) <= 1).all() and (matches.sum(axis=1) == 1).all()):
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


def blocks_of(table: Table, rates: Sequence[Rates], raw: RawData) -> list[Block]:
    bins, places = _labels(table)
    decays = [each.decay for each in rates for _ in each.value]
    low = np.concatenate([each.low for each in rates])
    high = np.concatenate([each.high for each in rates])
    units = np.concatenate([np.full(len(each.value), each.unit.factor) for each in rates])
    found = []
    columns = table.document["dependent_variables"]
    for column in columns:
        name, unit_text = name_and_unit(column["header"])
        meaning = _meaning(table, name, len(columns) == 1)
        decay = qualified(table, column, raw)
        # A matrix that names one of several reactions is that one's alone.
        rows = (
            np.flatnonzero([decay == each for each in decays])
            if decay in decays and decay
            else np.arange(len(low))
        )
        if (
            decay
            and any(each and each.channel for each in decays)
            and decay.channel not in {each and each.channel for each in decays}
        ):
            raise InputError(
                f"{table.label} is of {decay.channel}, and no table of rates given is. Leave it"
                " out."
            )
        unit = unit_of(unit_text or 1, table.label)
        percent = meaning.kind == "correlation" and (
            unit.factor == 0.01 or meaning.per_value == 0.01
        )
        if meaning.kind == "correlation" and (unit.power or unit.factor not in (1, 0.01)):
            raise InputError(f"{table.label}: a correlation cannot have the unit {unit_text}.")
        heed_texts(
            table, Unit(0.01) if percent else unit, raw, "a density", *["a unit"] * bool(unit.power)
        )
        diagonal = np.nan if meaning.kind == "covariance" else 100 if percent else 1
        rows = np.arange(len(low)) if len(bins) == len(low) and bins.shape[1] == 1 else rows
        order = _places(table, bins, low[rows], high[rows])
        values = _filled(table, column, len(bins), places, diagonal)[np.ix_(order, order)]
        if meaning.kind == "correlation":
            values = values / diagonal
            meaning = meaning._replace(per_value=None)
        elif unit_text:
            values = values * unit.factor / np.outer(units[rows], units[rows])
        elif np.any(units[rows] != 1):
            values = values / _unstated_unit(table, values, rates, units[rows], rows)
        found.append(Block(f"{table.label} ({name})", meaning, rows, values))
    return found


def _unstated_unit(
    table: Table, values: np.ndarray, rates: Sequence[Rates], units: np.ndarray, rows: np.ndarray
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
