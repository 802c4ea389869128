"""Labels such as f+(18) or 0-12, matched to the rows of a set."""

import numpy as np

from .._expansion.names import split_name
from .fields import listed, numbers
from .raw_data import RawData
from .words.keys import key_of
from .words.mentions import listed_rows
from .words.prose import Text
from .words.rates import edges_in


def _names(raw: RawData) -> list[str]:
    given = raw.fields.get("form_factor", "")
    size = len(raw.fields.get("value", ()))
    return [split_name(str(name))[1] for name in np.resize(listed(given), size)]


def _of_bins(labels: list[str], raw: RawData) -> list[list[int]]:
    lower = next((key for key in ("q2_min", "w_min", "low") if key in raw.fields), None)
    edges = [edges_in(label) for label in labels]
    starts = [float(each[0].replace(",", ".")) if each else np.nan for each in edges]
    own = numbers(raw.fields[lower], raw.label) if lower else ()
    return [list(np.flatnonzero(np.isclose(starts, start, 1e-3))) for start in own]


def _of_points(labels: list[str], raw: RawData) -> list[list[int]]:
    def is_label_of(label: str, name: str, at: float) -> bool:
        if key := key_of(label):
            return split_name(key.name)[1] == name and bool(np.isclose(key.at, at, 1e-3))
        return split_name(label.strip("$"))[1] == name

    places = numbers(raw.fields.get("q2", raw.fields.get("w", [])), raw.label)
    return [
        [index for index, label in enumerate(labels) if is_label_of(label, name, at)]
        for name, at in zip(_names(raw), places, strict=False)
    ]


def places_among(labels: list[str], raw: RawData) -> np.ndarray | None:
    """For each row, the place of its label. None unless labels and rows match one to one."""
    if "names" in raw.fields:
        matches = [[i for i, x in enumerate(labels) if x == name] for name in raw.fields["names"]]
    elif raw.is_binned:
        matches = _of_bins(labels, raw)
    elif [split_name(x.strip("$"))[1] for x in labels] == _names(raw) and raw.other_order is None:
        return np.arange(len(labels))
    else:
        matches = _of_points(labels, raw)
    return np.ravel(matches) if sorted(matches) == [[i] for i in range(len(labels))] else None


def lists_another_order(text: Text, raw: RawData) -> bool:
    """Whether it lists all the rows, or all their form factors, and not in the order that they
    have.
    """
    if raw.is_binned or "names" in raw.fields or not (labels := listed_rows(text.words)):
        return False
    if (places := places_among(labels, raw)) is not None:
        return bool(np.any(places != np.arange(len(places))))
    said = [split_name(label.strip("$"))[1] for label in labels]
    own = list(dict.fromkeys(_names(raw))) if len(set(said)) == len(said) else _names(raw)
    return sorted(said) == sorted(own) and said != own
