"""What a user states after a file's name: `FILE#ENTRY#lepton=mu#parent=B+`."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, field

from .._base.errors import InputError, unknown
from .draft import Draft
from .fields import SETTINGS, standard_key


@dataclass
class Statements:
    """A reader takes those that are its own. The rest go to the draft, so none is passed over."""

    label: str
    entry: str | None = None
    given: dict[str, str] = field(default_factory=dict)
    channel: str | None = None  # of the whole call, for a reader that cannot wait for it

    def take(self, key: str) -> str | None:
        return self.given.pop(key, None)

    def take_entry(self) -> str | None:
        entry, self.entry = self.entry, None
        return entry

    def take_list(self, key: str) -> list[str]:
        return [item.strip() for item in (self.take(key) or "").split(",") if item.strip()]

    def require_no_entry(self) -> None:
        if self.entry is not None:
            raise InputError(f"{self.label}: it has no entries. Leave out #{self.entry}.")

    def require_used(self, known: Iterable[str] = ()) -> None:
        self.require_no_entry()
        for key in self.given:
            if key not in known:
                raise unknown(f"statement on {self.label}:", key, known or ["none"], "docs/data.md lists the others.")

    def apply(self, draft: Draft) -> Draft:
        self.require_used(SETTINGS)
        draft.spell_out_reactions()
        said = Draft(draft.remarks, dict(self.given) | ({"low": None} if draft.is_binned else {}))
        said.spell_out_reactions()
        for key, value in said.fields.items():
            if value is not None:
                draft.state(key, value)
        return draft


def split_source(text: str) -> tuple[str, Statements]:
    """The name before the statements. A # in the name of an existing file is part of that name."""
    parts = text.split("#")
    count = next((n for n in range(len(parts), 1, -1) if os.path.exists(os.path.expanduser("#".join(parts[:n])))), 1)
    name = "#".join(parts[:count])
    found = Statements(os.path.basename(os.path.normpath(name)))
    for part in parts[count:]:
        key, equals, value = (f"form={part}" if part in ("integral", "density") else part).partition("=")
        key = standard_key(key) or key.strip().lower()
        if (key in found.given) if equals else found.entry is not None:
            raise InputError(f"{text} states {key if equals else 'an entry'} twice. Keep one.")
        if equals:
            found.given[key] = value.strip()
        elif part:
            found.entry = part
            found.label += f"#{part}"
    return name, found
