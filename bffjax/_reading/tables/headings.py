"""What the heading of a table's column says."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..._base.errors import InputError
from ..._data.bins.spellings import variable_name
from ..._data.vocabulary import Meaning, meaning_of
from ..._expansion.names import TENSOR, VECTOR, bare, split_name, split_ratio
from ..._expansion.spins.lookup import is_form_factor
from ..fields import squeezed, standard_key
from ..raw_data import RawData
from ..words.keys import PointLabel, key_of
from ..words.numbers import is_numeric
from ..words.rates import rate_in
from ..words.units import split_unit, unit_or_none

PLACES = ("q2", "-q2", "w", "E")
SAMPLE_KINDS = {
    "jk": "jackknife",
    "jack": "jackknife",
    "jackknife": "jackknife",
    "boot": "bootstrap",
}
SAMPLE_KINDS |= {"bs": "bootstrap", "bootstrap": "bootstrap"}
_SAMPLE = re.compile(rf"({'|'.join(SAMPLE_KINDS)})?(?:i?samples?|resample|replica)?([0-9]+)?")
_OF_BINS = re.compile(r"(?:bins?|range|interval)(?:in|of)?|(?:bins?|range|interval|region)$")


class Heading(NamedTuple):
    """
    Attributes:
        role: A native key, "-q2", "uncertainty", "sample", "named value" for a form factor's name,
            "rate" for such as BR, "range" for bins, or "" if unknown.
        position: The number of a matrix's column, or of a sample.
    """

    role: str
    unit: str = ""
    meaning: Meaning | None = None
    position: int | None = None
    sample_kind: str | None = None


def names_form_factor(text: str) -> bool:
    return all(is_form_factor(split_name(part)[1]) for part in split_ratio(text))


def form_factor_key(text: str) -> PointLabel | None:
    key = key_of(text)
    return key if key and names_form_factor(key.name) else None


def variable_of_bins(text: str) -> str | None:
    """For a heading such as `q2`, `w bin` or `range`. It is empty if it names none."""
    name, unit = split_unit(text)
    whole = bare(name if unit_or_none(unit) or "[" in text else text)
    if not (rest := _OF_BINS.sub("", whole)):
        return "" if whole else None
    try:
        return variable_name(rest)
    except InputError:
        return None


def variable_of(keys: Sequence[PointLabel], stated: str | None, raw: RawData) -> str:
    """Whether the number in a key such as `g(1.03)` is q2 or w."""
    said = {key.variable for key in keys} - {None} | ({stated} if stated else set())
    if not said <= {"q2", "w"} or len(said) > 1:
        raise raw.refusal("all keys must be in q2, or all in w (FILE#q2 or FILE#w says which).")
    if said:
        return str(said.pop())
    example = f"{keys[0].name}({keys[0].at:g})"
    like_recoil = all(1 <= key.at <= 2 for key in keys)
    of_vector = (*VECTOR, *TENSOR[1:], "F", "G")
    if like_recoil and not all(split_name(key.name)[1] in of_vector for key in keys):
        raise raw.refusal(
            f"the number in {example} may be q2 or w. Say which: FILE#w, or keys like 'f+(w=1.1)'."
        )
    variable = "w" if like_recoil else "q2"
    raw.notes.append(f"the number in a key such as {example} is read as {variable}.")
    return variable


def _without_unit(text: str) -> Heading:
    key = standard_key(text)
    name = squeezed(text)
    if key and key not in ("error", "correlation", "covariance", "samples", "names"):
        return Heading(key)
    if name.startswith("-") and standard_key(name[1:]) == "q2":
        return Heading("-q2")
    if numbered := re.fullmatch(r"c?\[?([0-9]+)\]?", name):
        return Heading("uncertainty", meaning=Meaning("correlation"), position=int(numbered[1]))
    if names_form_factor(text):
        return Heading("named value")
    if (sample := _SAMPLE.fullmatch(name)) and name:
        position = sample[2] and int(sample[2])
        return Heading("sample", position=position, sample_kind=SAMPLE_KINDS.get(sample[1]))  # type: ignore[arg-type]
    numbered = re.fullmatch(r"(.*?)[\W_]*([0-9]+)\W*", text)
    if numbered and (meaning := meaning_of(numbered[1])) and meaning.kind != "error":
        return Heading("uncertainty", meaning=meaning, position=int(numbered[2]))
    if name in ("dq2", "dw"):
        return Heading("uncertainty", meaning=Meaning(of=name[1:]))
    meaning = meaning_of(text)
    if meaning:
        return Heading("uncertainty", meaning=meaning)
    if variable_of_bins(text) is not None:
        return Heading("range")
    return Heading("rate" if rate_in(text) else "")


def heading(text: str) -> Heading:
    name, unit = split_unit(text := text[:200])
    if unit and (found := _without_unit(name)).role:
        # The brackets after an error may hold its kind, as in "error (stat)" and "error (%)", or a
        # matrix's column. Those after a form factor may hold its place.
        is_unit = "%" not in unit and not re.fullmatch(r"[0-9.]+", unit) and unit_or_none(unit)
        if is_unit or found.role not in ("named value", "uncertainty", "rate"):
            return found._replace(unit=unit)
    return _without_unit(text)


def _lists_places(cells: list[str]) -> bool:
    """Whether they are a variable and numbers, as above a row for each form factor."""
    if len(cells) < 2 or heading(cells[0]).role not in PLACES[:3]:
        return False
    return all(is_numeric(cell, False) for cell in cells[1:] if cell)


def is_header(cells: list[str], in_words: bool, has_row_labels: bool = False) -> bool:
    """Whether these cells name a table's columns. A title `in_words` could pass for some, so all
    must then be known.
    """
    if _lists_places(cells):
        return any(cells[1:])
    cells = [cell for cell in cells[:200] if cell]
    if any(re.match(r"-?[0-9]+\.[0-9]", cell) for cell in cells):
        return False
    by_cell = {cell: heading(cell).role for cell in cells}
    roles = set(by_cell.values())
    unknown_cells = [cell for cell, role in by_cell.items() if not role]
    has_place = not roles.isdisjoint({*PLACES, "q2_min", "w_min", "low"})
    has_bins = any(variable_of_bins(cell) is not None for cell in cells)

    # A row for each value.
    if (has_place or has_bins) and roles & {"value", "rate"} and not (in_words and unknown_cells):
        return True
    if "value" in roles and has_row_labels:
        return not in_words or all(map(form_factor_key, unknown_cells))
    if "value" in roles and (has_place or (not in_words and roles & {"channel", "observable"})):
        return True
    # A column for each form factor or sample. Those of errors look like f0_err, err(f0) or df0.
    if has_place and roles & {"named value", "sample"}:
        return not in_words or all(re.search("[_(]|^d", cell) for cell in unknown_cells)
    # A column for each point, such as f+(18).
    keys = [key_of(cell) for cell, role in by_cell.items() if role not in ("sample", "ignore")]
    return bool(keys) and all(key and names_form_factor(key.name) for key in keys)
