"""A set as a reader found it. Every format becomes raw data, which are then all finished in the
same way.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import InputError
from .._data.bins.reactions import lepton_name, parent_name, reaction
from .._data.bins.spellings import normalisation_name, observable_name, variable_name
from .._data.origin import Conversion
from .._data.vocabulary import Meaning, component_name, meaning_of
from .._expansion.names import channel_name, split_name
from .fields import matrix, measurements, numbers
from .words.numbers import Typed
from .words.prose import Text, claims_of, is_about_the_values
from .words.units import Unit, unit_of

EDGES = ("low", "high", "q2_min", "q2_max", "w_min", "w_max")
_STANDARD: dict[str, Callable[[Any], Any]] = {
    "channel": channel_name,
    "over": channel_name,
    "lepton": lambda text: "/".join(map(lepton_name, text.split("/"))),
    "parent": parent_name,
    "observable": observable_name,
    "variable": variable_name,
    "normalisation": normalisation_name,
    "form_factor": split_name,
    "unit": lambda text: unit_of(text, "The data"),
}


class Uncertainty(NamedTuple):
    """One error for each row, or a matrix. `component` names it in an error budget."""

    heading: str
    meaning: Meaning
    values: np.ndarray
    component: str = ""


@contextlib.contextmanager
def as_whole(label: str, what: str) -> Iterator[None]:
    """Around the reading of nested values, any of which may be missing or of a wrong kind."""
    try:
        yield
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(f"{label} is not {what}: it lacks or garbles {error}.") from None


@dataclass
class RawData:
    """
    Attributes:
        fields: The keys of a native file, but for the uncertainties. A list may hold None where a
            row leaves it open.
        notes, warnings: They go with every result.
        readings: What each column became. Only `show` prints them.
        unused: The text that was not used, which every result quotes.
        lines: Of a table, the line of each row.
        listing: Text that lists the rows in another order than they have.
        samples: (samples, rows), in place of errors.
        other_order: In a wide table, the rows as they would come point by point, where that
            differs.
        when_stated: Called once the user has stated all, to settle what is still open.
        with_tensors: As in `Origin`.
    """

    label: str
    fields: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    readings: list[str] = field(default_factory=list)
    unused: dict[str, Text] = field(default_factory=dict)
    lines: list[int] = field(default_factory=list)
    listing: Text | None = None
    errors: list[Uncertainty] = field(default_factory=list)
    matrices: list[Uncertainty] = field(default_factory=list)
    samples: np.ndarray | None = None
    other_order: np.ndarray | None = None
    when_stated: Callable[["RawData"], None] | None = None
    with_tensors: Conversion | None = None

    @property
    def is_binned(self) -> bool:
        return not {"observable", *EDGES}.isdisjoint(self.fields)

    @property
    def units(self) -> set[Unit]:
        return {unit_of(each or 1, self.label) for each in np.ravel(self.fields.get("unit", 1))}

    def refusal(self, cause: str) -> InputError:
        return InputError(f"{self.label}: {cause}")

    def add(self, heading: str, meaning: Meaning, item: Any, component: str = "") -> None:
        """An error for each value, or their matrix, as a file has it."""
        what = f"{self.label}: {heading}"
        if meaning.kind == "error":
            self.errors.append(Uncertainty(heading, meaning, numbers(item, what), component))
        else:
            values = matrix(item, len(self.fields.get("value", ())), what, meaning)
            self.matrices.append(Uncertainty(heading, meaning, values, component))

    def take_bins(self, rows: Iterable[tuple[Any, ...]]) -> None:
        keys = ("observable", "variable", "low", "high", "lepton", "channel", "parent")
        self.fields |= dict(zip(keys, map(list, zip(*rows, strict=True)), strict=True))

    def take_values(self, items: Any) -> None:
        """The values, with any errors that are written beside them."""
        found = measurements(items, f"{self.label}: value")
        self.fields["value"] = found.value
        if found.error is not None:
            self.add_errors_beside(found.typed, found.error)
        if found.lopsided:
            self.notes.append("of an upper and a lower error, the larger is taken for both sides.")

    def add_errors_beside(self, typed: list[Typed], totals: np.ndarray) -> None:
        """Those in the cells of the values. Labels, as in 0.68(2)_{stat}(5)_{sys},
        make components.
        """
        by_label = [dict(each.parts) for each in typed]
        if not any(by_label):
            self.errors.append(Uncertainty("the error beside each value", Meaning(), totals))
            return
        if not all(by_label):
            raise self.refusal(
                "the errors of some values have labels, and some none. Use one form."
            )
        for label in dict.fromkeys(label for each in by_label for label in each):
            if (meaning := meaning_of(label, is_error=True)) is None or meaning.per_value:
                raise self.refusal(f"the label {label!r} of an error is not understood. Rename it.")
            errors = np.array([each.get(label, 0.0) for each in by_label])
            heading = f"the error {label!r} beside each value"
            self.errors.append(Uncertainty(heading, meaning, errors, component_name(label)))

    def state_reaction(self, text: str) -> None:
        if not (found := reaction(text)):
            raise self.refusal(f"{text!r} is not understood as one semileptonic decay. Remove it.")
        self.spell_out_reactions()
        for key, value in found._asdict().items():
            if value and (key, value) != ("lepton", "l"):
                self.state(key, value)

    def fill(self, key: str, value: Any) -> None:
        """Set a field wherever it is open."""
        old = self.fields.get(key)
        if isinstance(old, list):
            self.fields[key] = [value if each is None else each for each in old]
        else:
            self.fields[key] = old or value

    def state(self, key: str, value: Any) -> None:
        """Set a field wherever it is open. It must agree with what the file says elsewhere."""
        standard = _STANDARD.get(key, lambda text: text.lower())
        old = self.fields.get(key)
        wanted = standard(str(value))
        items = old if isinstance(old, list) else [old]
        said = [None if each is None else standard(str(each)) for each in items]
        # A light lepton is open between e and mu.
        said = [
            None if key == "lepton" and each == "l" and wanted in ("e", "mu") else each
            for each in said
        ]
        if key not in ("label", "source") and (others := set(said) - {None, wanted}):
            raise self.refusal(
                f"the {key} is given as {value}, but also as {others.pop()}. Keep one."
            )
        self.fields[key] = value

    def pass_over(self, text: Text, is_waived: bool = False) -> None:
        if text.is_name or text.is_waiver or str(text) in self.unused:
            return
        self.readings.append(f"{text}: passed over")
        if not is_waived:
            self.unused[str(text)] = text

    def heed(self, text: Text) -> None:
        """Text around the numbers may repeat what the file says, or give the unit of all values.
        Else it is refused.
        """
        claims = claims_of(text)
        unit = claims.unit
        if unit and is_about_the_values(claims) and not claims.topics and "unit" not in self.fields:
            self.fields["unit"] = f"{unit.factor:.15g} GeV^{unit.power:g}"
            self.notes.append(
                f"by {text}, the values and their errors are multiplied by {unit.factor:g}."
            )
            return
        factors = [each.factor for each in self.units]
        text.require_known(self.label, factors, self._settled_topics(claims.rest))
        self.pass_over(text)

    def _settled_topics(self, words: str) -> list[str]:
        """Those on which the file's headings and settings have spoken already."""
        units = self.units
        shares = {each.meaning.per_value for each in (*self.errors, *self.matrices)}
        is_per_unit = any(unit.power < 0 for unit in units)
        has_unit = any(unit.power and unit.factor != 1 for unit in units)
        settled = {
            "percentages": 0.01 in shares or Unit(0.01) in units,
            "relative errors": bool(shares - {None}),
            "a density": not self.is_binned or "density" in self.fields or is_per_unit,
            "a unit": has_unit and "lattice" not in words,
            "a sign": "signs" in self.fields,
        }
        return [topic for topic, is_settled in settled.items() if is_settled]

    def spell_out_reactions(self) -> None:
        """A spectrum's channel may be a whole reaction, such as `B+ -> pi0 e+ nu`."""
        given = self.fields.get("channel")
        if not self.is_binned or given is None:
            return
        names = given if isinstance(given, list) else [given]
        found = [reaction(str(name)) if name else None for name in names]
        channels = [each.channel if each else name for each, name in zip(found, names, strict=True)]
        self.fields["channel"] = channels if isinstance(given, list) else channels[0]
        for key in ("parent", "lepton"):
            own = [getattr(each, key, None) for each in found]
            if key == "parent":  # which the name of a channel such as Bs->K gives by itself
                own = [each if each and each[-1] in "0+" else None for each in own]
            if not any(own):
                continue
            if isinstance(old := self.fields.get(key), list):
                raise self.refusal(
                    f"the {key} is given in the channel, and again for each row. Keep one."
                )
            self.fields[key] = own if isinstance(given, list) else own[0]
            if old is not None:
                self.state(key, old)
