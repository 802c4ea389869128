"""An analysis file: the data, channels and options of a fit, in YAML or TOML (docs/analyses.md)."""

import itertools
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..._base.errors import InputError, unknown
from ..._expansion.constants import CHANNELS
from ..._expansion.names import channel_name
from ..definitions import versioned
from ..documents import SUFFIXES, parse_all
from ..loading import Inline, is_bundled
from ..statements import split_source
from ..text import read_text
from .eos import is_eos_analysis, translated
from .eos_series import Ranges
from .settings import READERS, Settings, items_of, text_of

_HINT_OF_ANALYSIS = re.compile(r"""\b(data|posteriors)["']?\s*(:|=|]])""", re.I)
_KEYS_OF_DATA = ("value", "datasets", "dependent_variables")


def is_analysis(source: Any) -> bool:
    """Whether a source is EOS's analysis file, or has the key `data`, which no data format has."""
    if not isinstance(source, str) or source.startswith("eos:"):
        return False
    name, _ = split_source(source)
    path = Path(os.path.expanduser(name))
    syntax = SUFFIXES.get(path.suffix.lower())
    if syntax is None or not os.path.isfile(path):
        return False
    text = read_text(path)
    if not _HINT_OF_ANALYSIS.search(text):  # which spares large data files a second parsing
        return False
    documents = parse_all(text, syntax, str(path))
    if len(documents) != 1 or not isinstance(documents[0], dict):  # HEPData's files have several
        return False
    keys = {key.lower() for key in documents[0]}
    return is_eos_analysis(keys) or ("data" in keys and keys.isdisjoint(_KEYS_OF_DATA))


def in_our_format(source: str) -> tuple[Path, dict[str, Any], Ranges | None]:
    """The file, its keys, and the ranges of the coefficients if it is one of EOS."""
    name, statements = split_source(source)
    document = versioned(path := Path(os.path.expanduser(name)))
    if is_eos_analysis(document):
        return path, *translated(document, statements)
    statements.require_used()
    return path, document, None


def _by_key(path: Path, document: Mapping[str, Any]) -> dict[str, Any]:
    items: dict[str, Any] = {}
    for given, item in document.items():
        key = given.lower().replace("-", "_")
        if key in ("note", "version"):
            continue
        if key not in READERS:
            hint = "Outputs are named on the command line."
            raise unknown(f"key in {path.name}:", given, READERS, hint)
        if key in items or item is None:
            fault = "no value" if item is None else "twice"
            raise InputError(f"{path.name} gives {key} {fault}. Give it once.")
        items[key] = item
    return items


def _beside(path: Path, name: str) -> str:
    return os.path.join(path.parent, os.path.expanduser(name))


def _data_set(path: Path, number: int, item: Any) -> str | Inline:
    if isinstance(item, Mapping):
        return Inline(item, f"{path.name}, set {number}")
    name = text_of(item, f"{path.name}: data")
    file = _beside(path, name)
    is_built_in = is_bundled(name.partition("#")[0]) and not os.path.isfile(file)
    return name if name.startswith("eos:") or is_built_in else file


def _channel(path: Path, item: Any) -> str | Inline:
    if isinstance(item, Mapping):
        return Inline(item, f"a channel of {path.name}")
    name = text_of(item, f"{path.name}: channels")
    file = _beside(path, name)
    return file if channel_name(name) not in CHANNELS and os.path.isfile(file) else name


def read_analysis(source: str) -> Settings:
    """Paths count from the file's folder."""
    path, document, ranges = in_our_format(source)
    items = _by_key(path, document)
    if "data" not in items:
        raise InputError(f"{path.name} is no analysis file: it lacks the key `data`.")
    sets = items_of(items["data"], f"{path.name}: data")
    items["data"] = [_data_set(path, number, item) for number, item in enumerate(sets, 1)]
    if "channels" in items:
        channels = items_of(items["channels"], f"{path.name}: channels")
        items["channels"] = [_channel(path, item) for item in channels]
    if "prior" in items:
        items["prior"] = _beside(path, text_of(items["prior"], f"{path.name}: prior"))
    fields = {key: READERS[key](item, f"{path.name}: {key}") for key, item in items.items()}
    return Settings(**fields, file=path, ranges=ranges)


def settings_from(fields: Mapping[str, Any]) -> Settings:
    """From typed fields. An analysis file among their data gives all the others."""
    sources = fields.get("data", ())
    is_file = [is_analysis(source) for source in sources]
    files = list(itertools.compress(sources, is_file))
    if len(files) > 1:
        raise InputError(f"{files[0]} and {files[1]} are both analysis files. Give one.")
    others = tuple(source for source, skip in zip(sources, is_file, strict=True) if not skip)
    start = read_analysis(files[0]) if files else Settings()
    return start.with_flags({**fields, "data": others})
