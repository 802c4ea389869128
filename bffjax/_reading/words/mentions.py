"""The decays, leptons and lists of rows that stand in a title, a caption or a comment."""

import re
from typing import NamedTuple

from ..._base.errors import InputError
from ..._data.bins.reactions import Reaction, lepton_name, reaction
from ..._expansion.names import bare, form_factor_name
from ..._expansion.spins.lookup import is_form_factor

_LONGEST = 2000
_ARROW = re.compile(r"-+>|→|\\(?:long)?rightarrow|\\to(?![a-z])|(?<=\s)to(?=\s)")
_SPACE = re.compile(r"\\[,;! ]|[\s$~&]+")
_LEPTON = re.compile(
    r"\b(electron|muon)s?\b|\b(e|mu|tau)\b\W{0,3}(?:mode|channel|lepton)s?\b", re.IGNORECASE
)
_NAME = r"[A-Za-z][\w{}^+\\]{0,12}"
_ROW = rf"\$?{_NAME}(?:\([^()]{{1,30}}\))?\$?"
_LIST = re.compile(rf"(?<![\w\\$]){_ROW}(?:(?:\s*[,;&]\s*|\s+){_ROW})+")


class Mentions(NamedTuple):
    """By the keys of a native file."""

    values: dict[str, set[str]]
    is_whole: bool  # the text says nothing else


def _words_before(text: str) -> list[str]:
    """Back to an open bracket, as in BR(B+ -> ...)."""
    inside = re.split(r"[(\[](?![^()\[\]]*[)\]])|[,;:]", text)[-1]
    return [word for word in _SPACE.split(inside) if word][-2:]


def _words_after(text: str) -> list[str]:
    words = []
    for word in filter(None, _SPACE.split(text[:200])):
        if not re.search(r"[^\W\d]|[_^*]", word):  # a lone dash or number is no charge
            break
        trimmed = word.rstrip(",;:.]")
        while trimmed.count(")") > trimmed.count("("):
            trimmed = trimmed[: trimmed.rindex(")")]
        words.append(trimmed)
        if trimmed != word:
            break
    return words[:6]


def _decay_at(before: list[str], after: list[str]) -> Reaction | None:
    """The longest that these words make about an arrow."""
    for parent in (" ".join(before[start:]) for start in range(len(before))):
        # b -> d is a quark's transition, and B(s) stands for two parents.
        if not re.search("[BDLΛ]", parent) or "(s)" in bare(parent):
            continue
        for count in range(len(after), 0, -1):
            if not (found := reaction(f"{parent}->{' '.join(after[:count])}")):
                continue
            has_another_hadron = count < len(after) and reaction(f"Bs->{after[count]}")
            return None if has_another_hadron and not found.lepton else found
    return None


def _whole(words: str) -> dict[str, str | None] | None:
    if found := reaction(words):
        return found._asdict()
    if is_form_factor(name := form_factor_name(words)):
        return {"form_factor": name}
    try:
        return {"lepton": lepton_name(words)}
    except InputError:
        return None


def mentions_in(words: str) -> Mentions:
    words = words[:_LONGEST]
    whole = _whole(words.strip(" :."))
    found = [whole] if whole else []
    for arrow in () if whole else _ARROW.finditer(words):
        before = _words_before(words[: arrow.start()])
        after = _words_after(words[arrow.end() :])
        if decay := _decay_at(before, after):
            found.append(decay._asdict())
    found += [{"lepton": lepton_name(long or short)} for long, short in _LEPTON.findall(words)]

    values: dict[str, set[str]] = {}
    for key, value in (pair for each in found for pair in each.items()):
        # The lepton l may be any, and a parent without a charge follows from the channel.
        if value and value != "l" and (key != "parent" or value[-1] in "0+"):
            values.setdefault(key, set()).add(value)
    return Mentions(values, bool(whole and values))


def listed_rows(words: str) -> list[str]:
    """The longest list of two or more form factors, such as `f0(21), f+(18)` or `f0, f+`."""
    longest: list[str] = []
    for match in _LIST.finditer(re.sub(r"(?<=\)),? and ", ", ", words[:_LONGEST])):
        run: list[str] = []
        for item in re.findall(_ROW, match[0]):
            name = item.strip("$").partition("(")[0]
            run = [*run, item] if is_form_factor(form_factor_name(name)) else []
            longest = max(longest, run, key=len)
    return longest if len(longest) > 1 else []
