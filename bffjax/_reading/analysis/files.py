"""An analysis file: the data, channels and options of a fit, in YAML or TOML (docs/analyses.md)."""

import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ..._base.errors import InputError, unknown
from ..._expansion.constants import CHANNELS
from ..._expansion.names import channel_name
from ..definitions import versioned
from ..documents import SUFFIXES, parse_all
from ..fields import scalar, truth
from ..loading import Inline, is_bundled
from ..statements import split_source
from ..text import read_text
from .eos import is_eos_analysis, translated
from .eos_series import Ranges

_MOST_ITEMS = 1000


def is_analysis(source: str) -> bool:
    """Whether a source is a document with the key `data`, which no data format has; or an analysis
    file of EOS.
    """
    if source.startswith("eos:"):
        return False
    path = Path(os.path.expanduser(split_source(source)[0]))
    if path.suffix.lower() not in SUFFIXES or not os.path.isfile(path):
        return False
    if not re.search(r"""\b(data|posteriors)["']?\s*(:|=|]])""", text := read_text(path), re.I):
        return False
    # HEPData's files have several
    documents = parse_all(text, SUFFIXES[path.suffix.lower()], str(path))
    keys = (
        set(map(str.lower, documents[0]))
        if len(documents) == 1 and isinstance(documents[0], dict)
        else set()
    )
    return is_eos_analysis(keys) or (
        "data" in keys and keys.isdisjoint(("value", "datasets", "dependent_variables"))
    )


def in_our_format(source: str) -> tuple[Path, dict[str, Any], Ranges | None]:
    """The file, its keys, and the ranges of the coefficients if it is one of EOS."""
    name, statements = split_source(source)
    document = versioned(path := Path(os.path.expanduser(name)))
    if is_eos_analysis(document):
        return path, *translated(document, statements)
    statements.require_used()
    return path, document, None


def _text(item: Any, what: str) -> str:
    if not isinstance(item, str | int | float) or isinstance(item, bool):
        raise InputError(f"{what} must be one word or number, not {str(item)[:100]!r}.")
    return str(item)


def _items(item: Any, what: str) -> list[Any]:
    items = item if isinstance(item, list) else [item]
    if not 0 < len(items) <= _MOST_ITEMS:
        raise InputError(f"{what} must list from 1 to {_MOST_ITEMS} items.")
    return items


def _texts(item: Any, what: str) -> list[str]:
    return [_text(each, what) for each in _items(item, what)]


def _joined(item: Any, what: str) -> str:
    return ",".join(_texts(item, what))


def _assignments(item: Any, what: str) -> list[str]:
    if not isinstance(item, Mapping):
        return _texts(item, what)
    return [
        f"{key}={_joined(value, f'{what}: {key}') if value != [] else ''}"
        for key, value in item.items()
    ]


def _seed(item: Any, what: str) -> int:
    if not re.fullmatch(r"[0-9]{1,20}", _text(item, what)):
        raise InputError(f"{what} must be a whole number, not {item!r}.")
    return int(item)


_OPTIONS: dict[str, Callable[[Any, str], Any]] = {
    **dict.fromkeys(
        ("tensor", "full_circle", "strict", "coulomb", "asymptotic", "experimental_errors"), truth
    ),
    **dict.fromkeys(("svd_cut", "sigma"), scalar),
    **dict.fromkeys(
        ("expansion", "t0", "parent", "lepton", "draws", "method", "precision", "prior"), _text
    ),
    **dict.fromkeys(("chi", "set", "bounds", "scale_errors"), _assignments),
    **dict.fromkeys(("data", "channels"), _items),
    **dict.fromkeys(("form_factors", "leave_out", "positive"), _texts),
    "soft": lambda item, what: ";".join(_assignments(item, what)),
    "order": _joined,
    "orders": lambda item, what: [_joined(each, what) for each in _items(item, what)],
    "seed": _seed,
}


def read_analysis(source: str) -> dict[str, Any]:
    """The settings by their keys, typed as the command line types them. Paths count from the file's
    folder.
    """
    path, document, ranges = in_our_format(source)
    found: dict[str, Any] = {"analysis": path, "ranges": ranges}
    for given, item in document.items():
        if (key := given.lower().replace("-", "_")) in ("note", "version"):
            continue
        if key not in _OPTIONS:
            raise unknown(
                f"key in {path.name}:", given, _OPTIONS, "Outputs are named on the command line."
            )
        if key in found or item is None:
            raise InputError(
                f"{path.name} gives {key} {'no value' if item is None else 'twice'}. Give it once."
            )
        found[key] = _OPTIONS[key](item, f"{path.name}: {key}")

    def beside(name: str) -> str:
        return os.path.join(path.parent, os.path.expanduser(name))

    def data_set(number: int, item: Any) -> str | Inline:
        if isinstance(item, Mapping):
            return Inline(item, f"{path.name}, set {number}")
        name = _text(item, f"{path.name}: data")
        built_in = is_bundled(name.partition("#")[0]) and not os.path.isfile(beside(name))
        return name if name.startswith("eos:") or built_in else beside(name)

    def channel(item: Any) -> str | Inline:
        if isinstance(item, Mapping):
            return Inline(item, f"a channel of {path.name}")
        name = _text(item, f"{path.name}: channels")
        return (
            beside(name)
            if channel_name(name) not in CHANNELS and os.path.isfile(beside(name))
            else name
        )

    found["data"] = [data_set(number, item) for number, item in enumerate(found["data"], 1)]
    found |= (
        {"channels": [channel(item) for item in found["channels"]]} if "channels" in found else {}
    )
    return found | ({"prior": Path(beside(found["prior"]))} if "prior" in found else {})
