"""YAML, JSON and TOML as plain nested values, within limits on depth and size."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from .._base.errors import InputError
from .text import read_text
from .words.prose import Text

MAX_DEPTH = 32
MAX_VALUES = 20_000_000
MAX_REPEATED = 1_000_000

SUFFIXES = {".json": "json", ".yaml": "yaml", ".yml": "yaml", ".toml": "toml"}


def syntax_of(path: Path, text: str) -> str | None:
    """ "json", "yaml" or "toml", by the suffix or else by the look of the text; None for
    a table.
    """
    if path.suffix.lower() in SUFFIXES:
        return SUFFIXES[path.suffix.lower()]
    if path.suffix.lower() in (".csv", ".tsv"):
        return None
    if text.lstrip()[:1] == "{":
        return "json"
    key = re.search(
        r"^(?:value|form_factor|dependent_variables|datasets|bcl) *(:|=)",
        text[:100_000],
        re.M | re.I,
    )
    return key and {":": "yaml", "=": "toml"}[key[1]]


def read_document(path: Path) -> Any:
    text = read_text(path)
    return parse(text, syntax_of(path, text) or "yaml", str(path))


def parse(text: str, syntax: str, label: str) -> Any:
    documents = parse_all(text, syntax, label)
    if len(documents) > 1:
        raise InputError(f"{label} holds several documents. Put each in a file of its own.")
    return documents[0] if documents else None


def parse_all(text: str, syntax: str, label: str) -> list[Any]:
    """The documents that are not empty. Only YAML can hold several."""
    try:
        if syntax == "yaml":
            return _yaml(text)
        document = (
            json.loads(text, object_pairs_hook=_unique) if syntax == "json" else tomllib.loads(text)
        )
        _check_depth(document)
    except RecursionError:
        raise InputError(
            f"{label} is nested deeper than the limit of {MAX_DEPTH} levels."
        ) from None
    except ValueError as error:
        raise InputError(
            f"{label} cannot be read as {syntax.upper()}: {' '.join(str(error).split())}"
        ) from None
    return [] if document is None else [document]


def _span_of_entry(text: str, entry: str) -> tuple[int, int]:
    """That of a YAML entry, with the comments above it; or else of the whole text."""
    comments = r"^(?:#.*\n){0,99}"
    key = rf"""["']?{re.escape(entry)}["']? *:.*\n"""
    indented = r"(?:(?:#.*\n|\n)*[ \t-].*\n?)*"
    match = re.search(comments + key + indented, text, re.M)
    return match.span() if match else (0, len(text))


def comments_in(text: str, entry: str | None = None) -> list[Text]:
    """Those of YAML or TOML. For one entry of many, those that stand in it or just above it."""
    start, end = _span_of_entry(text, entry) if entry else (0, len(text))
    comments = []
    for match in re.compile(r"(?m)(?:^|\s)#+(.*\S.*)$").finditer(text, start, end):
        line = text.count("\n", 0, match.start(1)) + 1
        comments.append(Text(f"line {line}", match[1].strip()))
    return comments


def _unique(pairs: list[tuple[Any, Any]]) -> dict[str, Any]:
    mapping: dict[str, Any] = {}
    for key, value in pairs:
        if not isinstance(key, str):
            raise ValueError("a key must be plain text.")
        if key in mapping:
            raise ValueError(f"the key {key!r} appears twice. Keep one.")
        mapping[key] = value
    return mapping


def _check_depth(node: Any, depth: int = 0) -> None:
    if depth > MAX_DEPTH:
        raise RecursionError
    children = node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()
    if not {dict, list}.isdisjoint(map(type, children)):
        for child in children:
            _check_depth(child, depth + 1)


def _yaml(text: str) -> list[Any]:
    """Build from parser events: no tag is ever acted on, scalars stay text, and aliases are
    counted.
    """
    import yaml

    stack: list[tuple[list[Any], str | None, int]] = [([], None, 0)]
    anchors: dict[str, tuple[Any, int]] = {}
    count = repeated = 0
    try:
        for event in yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
            tag = getattr(event, "tag", None)
            anchor = getattr(event, "anchor", None)
            before = count
            node: Any
            plain_tags = r"tag:yaml.org,2002:(str|int|float|seq|map|null|bool)|!"
            if tag and not re.fullmatch(plain_tags, tag):
                raise ValueError(
                    f"line {_line(event)} has the tag {tag}. Only plain data are read."
                )
            if isinstance(event, yaml.ScalarEvent):
                if not event.style and event.value in ("", "~", "null", "Null", "NULL"):
                    node = None
                else:
                    node = event.value
                count += 1
            elif isinstance(event, yaml.CollectionStartEvent):
                stack.append(([], anchor, count))
                count += 1
                if len(stack) > MAX_DEPTH:
                    raise RecursionError
                continue
            elif isinstance(event, yaml.CollectionEndEvent):
                node, anchor, before = stack.pop()
                if isinstance(event, yaml.MappingEndEvent):
                    node = _merged(_unique(list(zip(node[::2], node[1::2], strict=True))))
            elif isinstance(event, yaml.AliasEvent):
                if anchor not in anchors:
                    raise ValueError(f"line {_line(event)} uses *{anchor} before it is defined.")
                node, size = anchors[anchor]
                anchor = None
                count = count + size
                repeated = repeated + size
            else:
                continue
            if count > MAX_VALUES or repeated > MAX_REPEATED:
                raise ValueError(
                    f"it exceeds the limit of {MAX_VALUES:,} values, or {MAX_REPEATED:,} by"
                    " aliases."
                )
            if anchor:
                anchors[anchor] = (node, count - before)
            stack[-1][0].append(node)
    except yaml.YAMLError as error:
        raise ValueError(str(error).replace('in "<unicode string>",', "at")) from None
    documents = [document for document in stack[0][0] if document is not None]
    if anchors:
        _check_depth(documents, -1)
    return documents


def _line(event: Any) -> int:
    return event.start_mark.line + 1


def _merged(mapping: dict[str, Any]) -> dict[str, Any]:
    """Apply YAML's merge key."""
    bases = mapping.pop("<<", [])
    for base in bases if isinstance(bases, list) else [bases]:
        if not isinstance(base, dict):
            raise ValueError("the merge key << needs a mapping.")
        mapping = base | mapping
    return mapping
