"""What a user states after a file's name: `FILE#ENTRY#lepton=mu#parent=B+`."""

import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from .._base.errors import InputError, unknown
from .decays import heed_decays
from .documents import comments_in
from .fields import SETTINGS, standard_key
from .raw_data import RawData
from .row_order import lists_another_order
from .words.prose import Text
from .words.units import split_unit


@dataclass
class Statements:
    """A reader takes those that are its own. The rest go to the raw data, so none is
    passed over.
    """

    label: str
    entry: str | None = None
    given: dict[str, str] = field(default_factory=dict)
    channel: str | None = None  # of the whole call, for a reader that cannot wait for it
    texts: list[Text] = field(default_factory=list)  # of the file, around its numbers
    warnings: list[str] = field(default_factory=list)
    waives_text: bool = False
    entries_text: str = (
        ""  # of a file of EOS or flavio, whose comments belong to one entry or another
    )

    @property
    def ignores_text(self) -> bool:
        """By FILE#text=ignore, or by `text: ignore` in the file."""
        return self.waives_text or any(text.is_waiver for text in self.texts)

    def take(self, key: str) -> str | None:
        return self.given.pop(key, None)

    def take_entry(self) -> str | None:
        entry = self.entry
        self.entry = None
        return entry

    def pick(self, entries: Collection[str], what: str, hint: str = "") -> str:
        """The entry that is named, or the only one."""
        name = self.take_entry() or (next(iter(entries)) if len(entries) == 1 else None)
        if name is None:
            raise InputError(
                f"{self.label} holds more than one {what}: {', '.join(list(entries)[:8])}"
                f"{', ...' * (len(entries) > 8)}. Pick one, as 'FILE#{next(iter(entries))}'."
            )
        if name not in entries:
            raise unknown(f"{what} in {self.label.partition('#')[0]}:", name, entries, hint)
        return name

    def with_plain_q2(self, names: list[str]) -> list[str]:
        """Lattice papers write Q^2 for -q^2. Only where no name is in lower case is it
        plainly q^2.
        """
        starts = [name.lstrip("$\\")[:1] for name in names]
        capitals = [
            name
            for name, start in zip(names, starts, strict=True)
            if start == "Q" and standard_key(split_unit(name)[0]) == "q2"
        ]
        if capitals and self.given.get("q2") in ("q2", "-q2"):
            sign = str(self.take("q2"))[:-2]
            return [
                sign + name.lstrip("$\\").replace("Q", "q", 1) if name in capitals else name
                for name in names
            ]
        if capitals and any(map(str.islower, starts)):
            raise InputError(
                f"{self.label}: {capitals[0]} may be q2, or its negative as on the lattice. Say"
                " which: rename it q2 or -q2; or state FILE#Q2=q2 or FILE#Q2=-q2."
            )
        return names

    def take_list(self, key: str) -> list[str]:
        return [item.strip() for item in (self.take(key) or "").split(",") if item.strip()]

    def require_no_entry(self) -> None:
        if self.entry is not None:
            raise InputError(f"{self.label}: it has no entries. Leave out #{self.entry}.")

    def require_used(self, known: Iterable[str] = ()) -> None:
        self.require_no_entry()
        for key in self.given:
            if key not in known:
                raise unknown(
                    f"statement on {self.label}:",
                    key,
                    known or ["none"],
                    "docs/data.md lists the others.",
                )

    def heed_entry(self, raw: RawData, entry: Mapping[str, Any]) -> None:
        """In EOS and flavio the format fixes the units. So a text may tell how its authors rescaled
        the numbers.
        """
        described = [
            Text(f"`{key}`", str(entry[key]))
            for key in ("comment", "description")
            if entry.get(key)
        ]
        texts = comments_in(self.entries_text, raw.label) + described
        is_waived = self.ignores_text or any(text.is_waiver for text in texts)
        for text in texts:
            if not is_waived:
                text.require_known(
                    raw.label,
                    [1],
                    ["a scale"],
                    "This format takes plain numbers, in powers of GeV.",
                )
            raw.pass_over(text, is_waived)

    def apply(self, raw: RawData) -> RawData:
        self.require_used(SETTINGS)
        raw.spell_out_reactions()
        said = RawData(raw.label, dict(self.given) | ({"low": None} if raw.is_binned else {}))
        said.spell_out_reactions()
        for key, value in said.fields.items():
            if value is not None:
                raw.state(key, value)
        raw.warnings += self.warnings
        if self.ignores_text:
            for text in self.texts:
                raw.pass_over(text, is_waived=True)
            return raw
        for text in heed_decays(raw, self.texts, self.channel):
            raw.heed(text)
            if lists_another_order(text, raw):
                raw.listing = text
        return raw


def _name_and_parts(text: str) -> tuple[str, list[str]]:
    """A # in the name of an existing file is part of that name."""
    parts = text.split("#")
    for count in range(len(parts), 1, -1):
        name = "#".join(parts[:count])
        if os.path.exists(os.path.expanduser(name)):
            return name, parts[count:]
    return parts[0], parts[1:]


def split_source(text: str) -> tuple[str, Statements]:
    """The name in NAME#entry#key=value, and what is stated after it."""
    name, parts = _name_and_parts(text)
    statements = Statements(os.path.basename(os.path.normpath(name)))
    for part in parts:
        if part in ("integral", "density"):
            part = f"form={part}"
        key, equals, value = part.partition("=")
        key = standard_key(key) or key.strip().lower()
        is_repeated = key in statements.given if equals else statements.entry is not None
        if is_repeated:
            raise InputError(f"{text} states {key if equals else 'an entry'} twice. Keep one.")
        if equals:
            statements.given[key] = value.strip()
        elif part:
            statements.entry = part
            statements.label += f"#{part}"
    waiver = statements.take("text")
    if waiver not in (None, "ignore"):
        raise unknown("statement on the text:", waiver, ["ignore"])
    statements.waives_text = bool(waiver)
    return name, statements
