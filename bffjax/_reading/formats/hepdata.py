"""HEPData YAML tables: binned rates, and the table of their correlations."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import InputError
from ..._data.measurements import Measurements
from ..._data.spectrum import parent_settings, variable_name
from ..._expansion.catalogue import ROWS
from ..._expansion.names import channel_name
from ..fields import numbers, scalar
from .native import unit_factor


class Table(NamedTuple):
    label: str
    option: str | None  # what follows the # of its name
    document: Mapping[str, Any]


class _Projection(NamedTuple):
    observable: str
    variable: str
    low: np.ndarray
    high: np.ndarray
    value: np.ndarray
    error: np.ndarray
    form: str  # "integral", "density", or "either" where the header leaves it open
    reaction: str


def is_hepdata(document: Any) -> bool:
    return isinstance(document, Mapping) and "dependent_variables" in document


def _bare(text: Any) -> str:
    return re.sub(r"\\(mathrm|mathcal|rm|text|bar|overline|left|right|,)|[\s${}\\]", "", str(text))


def _error(point: Mapping[str, Any], value: float, what: str) -> float:
    def size(item: Any) -> float:
        text = str(item or 0).strip()
        return abs(scalar(text[:-1], what) * value / 100 if text.endswith("%") else scalar(text, what))

    errors = point.get("errors") or []
    if total := [each for each in errors if "tot" in str(each.get("label", "")).lower()]:
        errors = total[:1]
    sides = [[each["symerror"]] if "symerror" in each else each["asymerror"].values() for each in errors]
    return float(np.linalg.norm([max(map(size, pair)) for pair in sides]))


def _projection(table: Table) -> _Projection:
    (column, *others), (axis,) = table.document["dependent_variables"], table.document["independent_variables"]
    name = _bare(column["header"]["name"])
    match = re.fullmatch(r"(1/(?:Gamma|N)\*?|\(1/(?:Gamma|N)\))?(Delta|d)?(Gamma|BR?)(?:/(Delta|d)(.+))?", name)
    if not match or others:
        raise InputError(
            f"{table.label}: the observable {column['header']['name']} is not supported. A table must hold one "
            "column of partial widths, branching fractions or a normalised shape."
        )
    if table.option not in (None, "integral", "density"):
        raise InputError(f"{table.label}: a table of rates takes #integral or #density, not #{table.option}.")
    value = numbers([point["value"] for point in column["values"]], table.label)
    error = np.array([_error(point, x, table.label) for point, x in zip(column["values"], value, strict=True)])
    low, high = (numbers([edges[side] for edges in axis["values"]], table.label) for side in ("low", "high"))
    if len(low) != len(value):
        raise InputError(f"{table.label} has {len(value)} values for {len(low)} bins.")
    # A density per GeV^2 is multiplied by its bin width later, so only the power of ten counts here.
    units = re.sub(r"/?\(?GeV(/c)?\)?\^-?[12]$", "", _bare(column["header"].get("units") or ""))
    unit = unit_factor(units or 1, table.label)
    return _Projection(
        "shape" if match[1] else "width" if match[3] == "Gamma" else "branching_fraction",
        variable_name(axis["header"]["name"]),
        low,
        high,
        value * unit,
        error * unit,
        table.option or {None: "integral", "d": "density", "Delta": "either"}[match[4]],
        next((_bare(q["value"]) for q in column.get("qualifiers") or () if q["name"] == "RE"), ""),
    )


def _correlation(table: Table, size: int) -> np.ndarray:
    column = table.document["dependent_variables"][0]
    if "corr" not in str(column["header"]["name"]).lower():
        raise InputError(f"{table.label}: {column['header']['name']} over two variables is not a correlation table.")
    value = numbers([point["value"] for point in column["values"]], table.label)
    axes = [
        numbers([point["value"] if "value" in point else point["low"] for point in axis["values"]], table.label)
        for axis in table.document["independent_variables"]
    ]
    bins, indices = np.unique(axes, return_inverse=True)
    if len(value) < len(bins) * (len(bins) + 1) // 2:
        raise InputError(f"{table.label} lacks entries of its {len(bins)} x {len(bins)} matrix.")
    full, (rows, columns) = np.full((len(bins), len(bins)), np.nan), indices.reshape(2, -1)
    full[columns, rows] = value
    full[rows, columns] = value
    if table.option is not None:
        if not (span := re.fullmatch(r"([1-9]\d*)-(\d+)", table.option)):
            raise InputError(f"{table.label}: a correlation table takes a range of bins, such as #1-10.")
        full = full[int(span[1]) - 1 : int(span[2]), int(span[1]) - 1 : int(span[2])]
    if len(full) != size:
        raise InputError(
            f"{table.label} correlates {len(full)} bins, but the tables given hold {size}. Give all its tables, "
            f"or say which of its bins they are, as in FILE#1-{size}."
        )
    return full / 100 if "%" in str(column["header"].get("units")) else full


def _decay(reaction: str) -> tuple[str | None, str, dict[str, Any]]:
    """The channel, the lepton, and what sets a charged B apart, from a reaction such as B^0toD^*+ell^-nu."""
    match = re.match(
        r"(B_?s|B|D)\^?([-+0]?)(?:to|rightarrow|-+>)(D_?s|D|K|pi)\^?(\*|ast)?\^?[-+0]?(ell|l|e|mu|tau)", reaction
    )
    if not match:
        return None, "e", {}
    channel = channel_name(f"{match[1]}->{match[3]}{'*' if match[4] else ''}")
    charged = match[2] in ("+", "-")
    extra = parent_settings(channel, {"B": "u", "D": "d"}.get(match[1]) if charged else None)
    return (channel if channel in ROWS or match[4] else None), {"ell": "e", "l": "e"}.get(match[5], match[5]), extra


def read_hepdata(tables: Sequence[Table], svd_cut: float | None) -> Measurements:
    """One measurement: its projections, in the order of their file names, and at most one correlation table."""
    tables = sorted(tables, key=lambda t: [int(s) if s.isdigit() else s for s in re.split(r"([0-9]+)", t.label)])
    label = tables[0].label + (f" to {tables[-1].label}" if len(tables) > 1 else "")
    try:
        matrices = [table for table in tables if len(table.document["independent_variables"]) == 2]
        parts = [_projection(table) for table in tables if len(table.document["independent_variables"]) != 2]
        kinds = {(part.observable, part.reaction) for part in parts}
        if len(matrices) > 1 or len(kinds) != 1 or len({part.variable for part in parts}) < len(parts):
            raise InputError(
                f"{label}: HEPData tables given together must be projections of one measurement, with at most one "
                "correlation table. Put each measurement in a folder of its own, and give the folders."
            )
        size = sum(len(part.value) for part in parts)
        correlation = _correlation(matrices[0], size) if matrices else None
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(f"{label} is not a HEPData table of binned rates: it lacks or garbles {error}.") from None

    notes, warnings = (
        list[str](),
        [] if matrices else ["no correlation table is given, so the bins count as uncorrelated."],
    )
    fallback = _undeclared_form(parts, notes, warnings)
    widths = [p.high - p.low if (fallback if p.form == "either" else p.form) == "density" else 1.0 for p in parts]
    channel, lepton, extra = _decay(parts[0].reaction)
    return Measurements.binned(
        parts[0].observable,
        [part.variable for part in parts for _ in part.value],
        np.concatenate([part.low for part in parts]),
        np.concatenate([part.high for part in parts]),
        np.concatenate([part.value * width for part, width in zip(parts, widths, strict=True)]),
        error=np.concatenate([part.error * width for part, width in zip(parts, widths, strict=True)]),
        correlation=correlation,
        lepton=lepton,
        channel=channel,
        label=label,
        source="HEPData",
        svd_cut=svd_cut,
        **extra,
    ).annotated([*notes, f"the lepton is taken to be {lepton}."], warnings)


def _undeclared_form(parts: list[_Projection], notes: list[str], warnings: list[str]) -> str:
    """A header DeltaGamma/Deltax is used for both forms. Projections of one rate tell which: their totals agree."""
    if all(part.form != "either" for part in parts):
        return "integral"
    totals = {"integral": [p.value.sum() for p in parts], "density": [p.value @ (p.high - p.low) for p in parts]}
    agreeing = [form for form, sums in totals.items() if np.ptp(sums) < 0.05 * np.mean(sums)]
    if len(agreeing) == 1:
        notes.append(f"the projections have one total if each value is its bin's {agreeing[0]}, and are read so.")
        return agreeing[0]
    warnings.append(
        "the header allows bin integrals or densities; read as integrals. Say FILE#integral or FILE#density."
    )
    return "integral"
