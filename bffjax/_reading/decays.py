"""A decay or a lepton in the text around the numbers is used, or its contradiction is refused.

A title speaks for all rows. A line between the rows speaks for those below it, and a note in a row
for that row.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._data.bins.reactions import lepton_name, parent_name
from .._expansion.constants import CHANNELS
from .._expansion.names import channel_name, split_name, split_ratio
from .raw_data import RawData
from .words.mentions import mentions_in
from .words.prose import Text


class _Claim(NamedTuple):
    text: Text
    values: set[str]


def _column(raw: RawData, key: str) -> list[str | None]:
    given = raw.fields.get(key)
    size = max(len(raw.lines), 1)
    items = list(given) if isinstance(given, list | np.ndarray) else [given] * size
    return [str(item) if item else None for item in items]


def _standard(key: str, value: str) -> set[str]:
    if key == "lepton":  # which may be the tau/mu of an R
        return {lepton_name(side) for side in value.split("/")}
    if key == "form_factor":
        return {split_name(side)[1] for side in split_ratio(value)}
    return {parent_name(value) if key == "parent" else channel_name(value)}


def _agree(own: set[str], said: set[str]) -> bool:
    return bool(own & said) or ("l" in own and bool(said & {"e", "mu"}))


def _channels_of(raw: RawData) -> set[str]:
    """Wherever the file names them."""
    names = filter(None, _column(raw, "form_factor"))
    prefixes = [split_name(side)[0] for name in names for side in split_ratio(name)]
    stated = [*_column(raw, "channel"), *_column(raw, "over"), *prefixes]
    return {channel_name(name) for name in stated if name}


def _refuse(raw: RawData, key: str, claim: _Claim, own: set[str]) -> None:
    raise raw.refusal(
        f"{claim.text}, names the {key} {' or '.join(sorted(claim.values))}, but it is given as"
        f" {', '.join(sorted(own))}. Correct one of them. If that text is not about these numbers,"
        " state FILE#text=ignore."
    )


def _claim_on(line: int, in_rows: dict[int, _Claim], headings: list[_Claim]) -> _Claim | None:
    above = [claim for claim in headings if claim.text.line < line]
    return in_rows.get(line) or (above[-1] if above else None)


def _heed_by_row(raw: RawData, key: str, claims: list[_Claim]) -> None:
    in_rows = {claim.text.line: claim for claim in claims if claim.text.is_in_row}
    headings = sorted((c for c in claims if not c.text.is_in_row), key=lambda c: c.text.line)
    column = _column(raw, key)
    for index, line in enumerate(raw.lines):
        claim = _claim_on(line, in_rows, headings)
        own = column[index]
        if claim and own and not _agree(_standard(key, own), claim.values):
            _refuse(raw, key, claim, {own})
        if claim and len(claim.values) == 1 and (not own or _standard(key, own) == {"l"}):
            column[index] = min(claim.values)
    if None in column and key != "parent":
        raise raw.refusal(
            f"{claims[-1].text}, names the {key} of some rows, but none is named for line"
            f" {raw.lines[column.index(None)]}. Give the table a column `{key}`."
        )
    raw.fields[key] = column


def _heed_for_all(raw: RawData, key: str, claims: list[_Claim], called: set[str]) -> None:
    claim = _Claim(claims[0].text, set().union(*(each.values for each in claims)))
    column = _column(raw, key)
    own = {name for value in column if value for name in _standard(key, value)}
    if key == "channel":
        own = _channels_of(raw) or called
    if own and not _agree(own, claim.values):
        _refuse(raw, key, claim, own)
    if len(claim.values) == 1 and own <= {"l"}:
        raw.fields[key] = min(claim.values)
        raw.notes.append(f"by {claim.text}, the {key} is {raw.fields[key]}.")


def _keys_to_heed(raw: RawData) -> list[str]:
    if not raw.is_binned:
        return ["channel", "form_factor"] if raw.lines else ["channel"]
    is_r = any(str(name).lower() == "r" for name in _column(raw, "observable"))
    return ["channel", "parent"] if is_r else ["channel", "parent", "lepton"]


def heed_decays(raw: RawData, texts: Sequence[Text], called: str | None) -> list[Text]:
    """`called` is the channel of the whole call. It returns the texts that say something else."""
    of_call = {channel_name(called)} if called else set()
    if not (_channels_of(raw) or of_call) <= set(CHANNELS):  # the user's own may be any decay
        return list(texts)
    lines = set(raw.lines)
    of_rows_left_out = {text for text in texts if text.is_in_row and text.line not in lines}
    heard = (text for text in texts if not text.is_name and text not in of_rows_left_out)
    mentions = {text: mentions_in(text.words) for text in heard}
    first = min(lines, default=0)
    last = max(lines, default=0)
    used = set[Text]()
    for key in _keys_to_heed(raw):
        claims = [
            _Claim(text, said.values[key]) for text, said in mentions.items() if key in said.values
        ]
        if lines and any(first <= claim.text.line <= last for claim in claims):
            placed = [claim for claim in claims if 0 < claim.text.line <= last]
            claims = [claim for claim in claims if not 0 < claim.text.line <= last]
            _heed_by_row(raw, key, placed)
            used |= {claim.text for claim in placed}
        if claims and (key == "channel" or len(_channels_of(raw)) < 2):
            _heed_for_all(raw, key, claims, of_call)
            # Titles that differ settle nothing.
            if all(claim.values == claims[0].values for claim in claims):
                used |= {claim.text for claim in claims}
    return [text for text in texts if not (text in used and mentions[text].is_whole)]
