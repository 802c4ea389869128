"""Finding the tables of a record: in files of their own, in a folder, or all in one file."""

import copy
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...._base.errors import InputError, unknown
from ...documents import comments_in, parse, parse_all
from ...statements import Statements
from ...text import read_text
from ...words.prose import name_of_file

_RANGE = re.compile(r"[1-9][0-9]*-[0-9]+")


class RecordTable(NamedTuple):
    """
    Attributes:
        document: Its variables, with any `description` and `keywords` that the submission gives it.
        rank: Where it comes among the tables of its measurement.
        statements: Any entry is a range of a matrix's bins. The texts are the name and the comments
            of its file.
    """

    label: str
    document: Mapping[str, Any]
    rank: tuple[int | str, ...]
    statements: Statements


def _lowered(node: Any) -> Any:
    if isinstance(node, Mapping):
        return {key.lower(): _lowered(item) for key, item in node.items()}
    return [_lowered(item) for item in node] if isinstance(node, list) else node


def _having(key: str, documents: Sequence[Any]) -> list[dict[str, Any]]:
    return [
        _lowered(each)
        for each in documents
        if isinstance(each, Mapping) and key in map(str.lower, each)
    ]


def _by_name(name: str) -> tuple[int | str, ...]:
    return tuple(int(part) if part.isdigit() else part for part in re.split(r"([0-9]+)", name))


def _submission(folder: Path) -> dict[str, dict[str, Any]]:
    """What submission.yaml says of each file, in its order."""
    path = next((each for each in folder.glob("submission.y*ml") if each.is_file()), None)
    entries = _having("data_file", parse_all(read_text(path), "yaml", path.name)) if path else []
    return {str(entry["data_file"]): entry for entry in entries}


def _picked(
    found: list[tuple[str, dict[str, Any]]], record: str, statements: Statements
) -> list[RecordTable]:
    """The tables that an entry such as `Table 1,Table 5` names, or else all."""
    if statements.entry is not None and not _RANGE.fullmatch(statements.entry):
        # A table goes by its name, or by that of its file.
        names = [str(document.get("name", label)) for label, document in found]
        aliases = [
            {name.lower(), label.lower()} for name, (label, _) in zip(names, found, strict=True)
        ]
        wanted = [name.strip().lower() for name in str(statements.take_entry()).split(",")]
        for name in wanted:
            if not any(name in own for own in aliases):
                raise unknown(f"table of {record}:", name, names)
        found = [table for table, own in zip(found, aliases, strict=True) if own & set(wanted)]
    return [
        RecordTable(label, document, (*_by_name(record), i), copy.deepcopy(statements))
        for i, (label, document) in enumerate(found)
    ]


def tables_in(
    path: Path, documents: Sequence[Any], text: str, statements: Statements
) -> list[RecordTable]:
    """The tables that a file holds, or that it lists as a submission; none if it is
    not HEPData's.
    """
    if _having("data_file", documents) and not _having("dependent_variables", documents):
        return tables_of_folder(path.parent, statements)
    found = _having("dependent_variables", documents)
    statements.texts += comments_in(text) if found else []
    if len(documents) == 1 and found:
        described = _submission(path.parent).get(path.name, {}) | found[0]
        return _picked([(path.name, described)], path.name, statements)
    labelled = [(f"{path.name}#{each.get('name', i)}", each) for i, each in enumerate(found, 1)]
    return _picked(labelled, path.name, statements) if found else []


def tables_of_folder(folder: Path, statements: Statements) -> list[RecordTable]:
    listed = _submission(folder)
    files = {
        file.name: file for file in folder.iterdir() if file.suffix.lower() in (".yaml", ".yml")
    }
    if missing := [name for name in listed if name not in files and statements.entry is None]:
        raise InputError(
            f"{folder} lacks {missing[0]}, which its submission lists. Pick tables, as"
            " 'FOLDER#Table 1,Table 2'."
        )
    names = [name for name in listed if name in files]
    names += sorted(set(files) - set(listed), key=_by_name)
    texts = {
        name: read_text(files[name]) for name in names if not name.startswith(("submission.", "._"))
    }
    found = []
    for name, text in texts.items():
        document = parse(text, "yaml", str(files[name]))
        found += [
            (name, listed.get(name, {}) | each)
            for each in _having("dependent_variables", [document])
        ]
    if not found:
        raise InputError(
            f"{folder} is a folder with no HEPData tables. Give the path of a data file."
        )
    tables = _picked(found, folder.name, statements)
    for table in tables:
        table.statements.texts = [name_of_file(table.label), *comments_in(texts[table.label])]
    return tables
