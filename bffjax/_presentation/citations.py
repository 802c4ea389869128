"""The names of data sets as a figure gives them."""

import re

_BUNDLED = {
    "hpqcd14": "HPQCD 14",
    "fnalmilc19": "FNAL/MILC 19",
    "rbcukqcd23": "RBC/UKQCD 23",
    "khodjamirian17": "Khodjamirian 17",
}
_EOS_ENTRY = re.compile(r".+::.+@([\w+-]+):\d\d(\d\d)[A-Z]( \(.*\))?")
_ARXIV = re.compile(r"arXiv:\s*(\d{4}\.\d{4,5}|[a-z-]+/\d{7})", re.I)


def readable(label: str) -> str:
    """A bundled name or an EOS entry in the field's style, as in "HPQCD 14". Any other label is the
    user's own.
    """
    if entry := _EOS_ENTRY.fullmatch(label):
        return (
            f"{entry[1].replace('+', '/').replace('FNALMILC', 'FNAL/MILC')}"
            f" {entry[2]}{entry[3] or ''}"
        )
    return _BUNDLED.get(label, label)


def cited(label: str, source: str) -> str:
    """With the arXiv number, where the source has just one."""
    numbers = _ARXIV.findall(source)
    if len(numbers) == 1 and numbers[0] not in label:
        return f"{readable(label)} [{numbers[0]}]"
    return readable(label)
