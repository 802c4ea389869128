"""One column of a HEPData table: its qualifiers, and for a rate its bins, values and errors."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...._base.errors import InputError
from ...._data.bins.reactions import Reaction, lepton_name, reaction
from ...._data.bins.spellings import variable_name
from ...._data.vocabulary import Meaning, component_name, meaning_of
from ...._expansion.names import bare
from ...decays import heed_decays
from ...fields import numbers, scalar
from ...raw_data import RawData, Uncertainty
from ...words.prose import Text
from ...words.rates import rate_in
from ...words.units import (
    Unit,
    require_unit_of_abscissa,
    says_density,
    split_unit,
    unit_of,
    unit_or_none,
)
from .tables import RecordTable

_REACTIONS = ("re", "reaction", "process", "decay", "mode", "channel", "decaymode")
_CONDITIONS = (
    "sqrt(s)",
    "sqrts",
    "sqrt(s)/nucleon",
    "luminosity",
    "lumi",
    "integratedluminosity",
    "experiment",
)


class Rates(NamedTuple):
    label: str
    observable: str
    variable: str
    low: np.ndarray
    high: np.ndarray
    value: np.ndarray  # as the table has them, like the errors
    errors: list[Uncertainty]
    unit: Unit
    form: str  # "integral", "density", or "either" where the header leaves it open
    decay: Reaction | None


def qualified(
    table: RecordTable, column: Mapping[str, Any], raw: RawData, in_header: str | None = None
) -> Reaction | None:
    """The reaction of a column. Any other qualifier could change its meaning, and must be known or
    waived.
    """
    ignored = {bare(name) for name in table.statements.given.get("ignore", "").split(",")}
    texts = [in_header] if in_header else []
    lepton = None
    for qualifier in column.get("qualifiers") or ():
        name = bare(str(qualifier["name"]))
        value = str(qualifier["value"])
        if name in ignored or name in _CONDITIONS:
            raw.readings.append(f"{table.label}, qualifier {qualifier['name']}: not needed")
        elif name == "lepton":
            lepton = lepton_name(value)
        elif name in _REACTIONS:
            texts.append(value)
        else:
            raise InputError(
                f"{table.label}: the qualifier {qualifier['name']} = {value} is not understood, and"
                f" may bear on the numbers. If it does not, add '#ignore={qualifier['name']}'."
            )
    keywords = [
        each["values"]
        for each in table.document.get("keywords") or ()
        if each["name"] == "reactions"
    ]
    if not texts and keywords and len(keywords[0]) == 1 and ignored.isdisjoint(_REACTIONS):
        texts = [str(keywords[0][0])]
    found = {text: reaction(text) for text in texts}
    if None in found.values() or len(set(found.values())) > 1:
        raise InputError(
            f"{table.label}: the reaction {' or '.join(texts)} is not understood as one"
            " semileptonic decay. State it instead, as in"
            " '#ignore=RE#channel=B_pi#parent=B0#lepton=e'."
        )
    decay = next(iter(found.values()), None)
    if lepton and decay and decay.lepton not in (None, "l", lepton):
        raise InputError(
            f"{table.label}: the reaction {texts[0]} contradicts the qualifier lepton = {lepton}."
        )
    if decay:
        said = ", ".join(f"{key} {value}" for key, value in decay._asdict().items() if value)
        raw.readings.append(f"{table.label}, reaction {texts[0]}: {said}")
    return (decay or Reaction("", None, None))._replace(lepton=lepton) if lepton else decay


def name_and_unit(header: Mapping[str, Any]) -> tuple[str, str]:
    """The unit may stand with the name, in square brackets or as a power of ten."""
    name = str(header["name"])
    units = str(header.get("units") or "")
    short, unit = split_unit(name)
    if unit and ("[" in name or unit_or_none(unit)):
        return (short, f"{unit} {units}".strip())
    return (name, units)


def heed_texts(table: RecordTable, unit: Unit, raw: RawData, *known: str) -> list[Text]:
    """Its description, and the name and comments of its file, may repeat the unit and speak of the
    `known` topics. It returns those that are not waived.
    """
    described = [
        Text(f"its {key}", str(table.document.get(key) or "")) for key in ("description", "comment")
    ]
    topics = list(known)
    if unit.factor == 0.01:
        topics.append("percentages")
    if unit.power:
        topics.append("a unit")
    texts = [each for each in described + table.statements.texts if each.words]
    is_waived = table.statements.ignores_text or any(text.is_waiver for text in texts)
    for text in texts:
        if not is_waived:
            remedy = "Give the unit under `units` in the header."
            text.require_known(table.label, [unit.factor], topics, remedy)
        if not text.is_name:
            raw.pass_over(text._replace(where=f"{table.label}, {text.where}"), is_waived)
    return [] if is_waived else texts


def _with_mentioned(
    decay: Reaction | None, texts: list[Text], table: RecordTable
) -> Reaction | None:
    """The table's text may say what its qualifiers and the user leave open."""
    stated = {key: x for key, x in table.statements.given.items() if key in Reaction._fields}
    said = {key: x for key, x in (decay._asdict() if decay else {}).items() if x}
    own = RawData(table.label, {"low": None} | stated | said)
    heed_decays(own, texts, table.statements.channel)
    found: Any = [own.fields.get(key) for key in Reaction._fields]
    return Reaction(*found) if any(found) else None


def edges_of(axis: Mapping[str, Any], label: str) -> tuple[np.ndarray, np.ndarray] | None:
    """From `low` and `high`, or from a value such as `0 - 2`."""
    pairs = []
    for point in axis["values"]:
        span = re.fullmatch(r"(-?[0-9.]+)\s*(?:-|to|TO)\s*(-?[0-9.]+)", str(point.get("value")))
        if not span and not {"low", "high"} <= set(point):
            return None
        pairs.append((point["low"], point["high"]) if "low" in point else span and span.groups())
    return numbers([pair[0] for pair in pairs], label), numbers([pair[1] for pair in pairs], label)  # type: ignore[index]


_SIDES = ("upper", "lower")


def _error_names(errors: list[Mapping[str, Any]]) -> list[str]:
    """The label of each. Those that have none, or share one, are numbered."""
    labels = [
        str(error.get("label") or ("error" if len(errors) == 1 else f"error {number}"))
        for number, error in enumerate(errors, 1)
    ]
    return [
        f"{label} {labels[: i + 1].count(label)}" if labels.count(label) > 1 else label
        for i, label in enumerate(labels)
    ]


def _error_size(
    error: Mapping[str, Any], side: str, meaning: Meaning, value: float, label: str
) -> float:
    """One side of one error. Only one that all bins share keeps its sign."""
    if "symerror" in error:
        given = error["symerror"]
    else:
        given = error["asymerror"]["plus" if side == "upper" else "minus"]
    text = str(given or 0).strip()
    size = scalar(text.removesuffix("%"), label)
    if not meaning.is_shared:
        size = abs(size)
    is_percent = text.endswith("%") or meaning.per_value
    return size * abs(value) / 100 if is_percent else size


def _errors(points: list[Mapping[str, Any]], value: np.ndarray, label: str) -> list[Uncertainty]:
    """A column for each label, or two for its sides. A bin that lacks a label has no such error."""
    meanings = {}
    sides: dict[str, np.ndarray] = {}  # the upper and the lower, for each bin
    for row, point in enumerate(points):
        given = point.get("errors") or []
        for name, error in zip(_error_names(given), given, strict=True):
            meaning = meaning_of(name, is_error=True)
            if meaning is None or meaning.side or meaning.per_value == 1:
                raise InputError(
                    f"{label}: the error label {name!r} is not understood. Rename it, as stat, sys"
                    " or total."
                )
            meanings[name] = meaning._replace(per_value=None)
            sizes = [_error_size(error, side, meaning, value[row], label) for side in _SIDES]
            sides.setdefault(name, np.zeros((2, len(value))))[:, row] = sizes

    columns = []
    for name, both in sides.items():
        heading = f"the error {name!r}"
        component = component_name(name)
        if np.array_equal(*both):
            columns.append(Uncertainty(heading, meanings[name], both[0], component))
            continue
        for side, values in zip(_SIDES, both, strict=True):
            meaning = meanings[name]._replace(side=side)
            columns.append(Uncertainty(f"{heading} ({side})", meaning, values, component))
    return columns


def rates_of(table: RecordTable, column: Mapping[str, Any], raw: RawData) -> Rates:
    label = table.label
    (axis,) = table.document["independent_variables"]
    name, unit_text = name_and_unit(column["header"])
    if not (rate := rate_in(name)):
        raise InputError(
            f"{label}: the observable {column['header']['name']} is not supported. A table must"
            " hold partial widths, branching fractions or a normalised shape. Pick the tables to"
            " fit, as 'RECORD#Table 1,Table 2'."
        )
    axis_name, axis_unit = name_and_unit(axis["header"])
    variable = variable_name(axis_name)
    require_unit_of_abscissa(axis_unit, variable, label)
    if rate.variable and variable_name(rate.variable) != variable:
        raise InputError(
            f"{label}: {name} is listed against {axis_name}, which is another variable."
        )
    edges = edges_of(axis, label)
    if edges is None or len(edges[0]) != len(column["values"]):
        raise InputError(
            f"{label}: each of its {len(column['values'])} values needs a bin, with `low` and"
            " `high`."
        )
    # A dash marks a bin that this column lacks.
    present = [i for i, point in enumerate(column["values"]) if str(point["value"]).strip() != "-"]
    points = [column["values"][i] for i in present]
    value = numbers([point["value"] for point in points], label)

    observable = rate.observable
    form = rate.form
    unit = unit_of(unit_text or 1, label)
    stated = table.statements.given.get("form")
    if says_density(unit, observable, variable, label):
        if form == "integral" and not stated:
            raise InputError(
                f"{label}: {name} is a bin integral, but its unit a density's. Say FILE#integral or"
                " FILE#density."
            )
        form = "density"
    form = stated or form
    raw.readings.append(
        f"{label}, column {name}: {observable} in bins of {variable}, in units of {unit.factor:g}"
    )
    in_percent = "%" in str([point.get("errors") for point in points])
    known = ["percentages", "relative errors"] if in_percent else []
    if form != "integral":
        known.append("a density")
    texts = heed_texts(table, unit, raw, *known)
    decay = _with_mentioned(qualified(table, column, raw, rate.reaction), texts, table)
    low = edges[0][present]
    high = edges[1][present]
    errors = _errors(points, value, label)
    return Rates(label, observable, variable, low, high, value, errors, unit, form, decay)


def is_matrix(table: RecordTable) -> bool:
    return len(table.document["independent_variables"]) == 2
