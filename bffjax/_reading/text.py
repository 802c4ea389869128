"""Reading a user's file as text."""

import codecs
import re
from pathlib import Path

from .._base.errors import InputError, warn

MAX_BYTES = 256 * 2**20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def check_size(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"{path} is not a file.")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(
            f"{path} is larger than the limit of {MAX_BYTES // 2**20} MiB. Is it the right file?"
        )


def _evident_encoding(raw: bytes) -> str | None:
    """From a byte-order mark, or from the zeros that UTF-16 has in every other byte."""
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    start = raw[:200]
    if start.count(0) <= len(start) // 4:
        return None
    return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"


def _from_code_page(raw: bytes, name: str) -> str:
    # Code pages agree on all that a number can hold but the plus-minus sign: 0xF1 in those of DOS.
    raw = re.sub(rb"(?<=[0-9 ])\xf1(?=[0-9 .])", b"\xb1", raw)
    text = raw.decode("cp1252", errors="replace")
    text = text.replace("Â±", "±")  # where only a stray byte kept the file from being UTF-8
    foreign_name = r"(?im)^.{0,9}(?:name|label|source|channel)\W{0,3}[:=].*[^\x00-\x7f].*"
    if match := re.search(foreign_name, text):
        doubt = f"{name} is not UTF-8, and is read as Western European."
        warn([f"{doubt} Check this text: {match[0][:80]}"])
    return text


def read_text(path: Path) -> str:
    """The file's text, whatever its encoding, with plain newlines."""
    check_size(path)
    raw = path.read_bytes()
    encoding = _evident_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(
                f"{path} is not valid {encoding} text. Save it again as UTF-8."
            ) from None
        text = _from_code_page(raw, path.name)
    text = text.rstrip("\x00\x1a").lstrip("\ufeff")
    if "\x00" in text:
        raise InputError(
            f"{path} is a binary file of no known format. See docs/data.md for the formats."
        )
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    # A table pasted from Markdown may bring its fences.
    return re.sub(r"(?m)^```\w*$", "", text) if "```" in text else text
