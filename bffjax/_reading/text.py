"""Reading a user's file as text, and the numbers in it as people type them."""

import codecs
import math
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
_SIGNATURES = {
    b"PK\x03\x04": "a spreadsheet or zip archive. Save the table as CSV",
    b"\xd0\xcf\x11\xe0": "a spreadsheet. Save the table as CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    **dict.fromkeys(
        (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05", b"(dp0", b"\x93NUMPY"),
        "a pickle or NumPy dump, which can run code and is never loaded. "
        "Pass the objects to bffjax.load in Python, or write gvar's JSON format",
    ),
}
_TYPOGRAPHY = str.maketrans(dict.fromkeys("−–‐‑‒﹣－", "-") | dict.fromkeys("\xa0\u2009\u202f\u2007", " "))
_TYPOGRAPHY |= {0xFEE0 + ord(c): c for c in "0123456789.+"}  # their full-width forms
_DIGITS = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_POWER = r"(?:[eEdD]|\s*(?:×|x|\*|·|\\times|\\cdot)\s*10\^)\{?([+-]?[0-9]{1,3})\}?"
_PLAIN = re.compile(rf"([+-]?{_DIGITS})(?:{_POWER})?")
_BRACKETS = re.compile(rf"([+-]?{_DIGITS})((?:\s*\({_DIGITS}\))+)(?:{_POWER})?")
_SCALED = re.compile(rf"\((.*)\){_POWER}")
PLUS_MINUS = r"±|\+/-|\+-|\\pm"


def check_size(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"{path} is not a file.")
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is larger than the limit of {MAX_BYTES // 2**20} MiB. Is it the right file?")


def read_text(path: Path) -> str:
    """The file's text, whatever its encoding, with plain newlines."""
    check_size(path)
    raw = path.read_bytes()
    for signature, what in _SIGNATURES.items():
        if raw.startswith(signature):
            raise InputError(f"{path} is {what}.")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) // 4:
        encoding = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"{path} is not valid {encoding} text. Save it again as UTF-8.") from None
        # Code pages agree on all that a number can hold but the plus-minus sign: 0xF1 in those of DOS.
        text = re.sub(rb"(?<=[0-9 ])\xf1(?=[0-9 .])", b"\xb1", raw).decode("cp1252", errors="replace")
        if foreign := re.search(r"(?im)^.{0,9}(?:name|label|source|channel)\W{0,3}[:=].*[^\x00-\x7f].*", text):
            warn([f"{path.name} is not UTF-8, and is read as Western European. Check this text: {foreign[0][:80]}"])
    text = text.rstrip("\x00\x1a").lstrip("\ufeff")
    if "\x00" in text:
        raise InputError(f"{path} is a binary file of no known format. See docs/data.md for the formats.")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    return re.sub(r"(?m)^```\w*$", "", text) if "```" in text else text


def plain(text: str) -> str:
    """`text` with ASCII minus signs and spaces."""
    return text if text.isascii() else text.translate(_TYPOGRAPHY).replace("\u200b", "")


def measurement(text: str) -> tuple[float, float | None]:
    """The value and error in `0.988`, `0.988(60)`, `7.0(1.6)e-3` or `0.988 ± 0.060`.

    Several errors add in quadrature. Anything else raises ValueError.
    """
    text = plain(text).strip().strip("$").strip()
    if len(text) > 200:
        raise ValueError(text)
    if match := _PLAIN.fullmatch(text):
        return float(f"{match[1]}e{match[2] or 0}"), None
    if match := _BRACKETS.fullmatch(text):
        power, decimals = int(match[3] or 0), len(match[1].partition(".")[2])
        errors = [float(f"{e}e{power - (0 if '.' in e else decimals)}") for e in re.findall(_DIGITS, match[2])]
        return float(f"{match[1]}e{power}"), math.hypot(*errors)
    scaled = _SCALED.fullmatch(text)
    parts = [_PLAIN.fullmatch(part.strip()) for part in re.split(PLUS_MINUS, scaled[1] if scaled else text)]
    found = [part for part in parts if part]
    # In "1.2 ± 0.3e-3" the power may belong to both numbers or to one.
    if len(parts) < 2 or len(found) < len(parts) or (found[-1][2] and not found[0][2] and "." in found[-1][1]):
        raise ValueError(text)
    value, *errors = (float(f"{p[1]}e{int(p[2] or 0) + int(scaled[2] if scaled else 0)}") for p in found)
    if min(errors) < 0:
        raise ValueError(text)
    return value, math.hypot(*errors)


def number(text: str) -> float:
    value, error = measurement(text)
    if error is not None:
        raise ValueError(text)
    return value
