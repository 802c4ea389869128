"""Channels and priors from names and small files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._base.errors import InputError, unknown
from .._base.shell import shell
from .._expansion.catalogue import LATTICE_CHI, ROWS, built_in
from .._expansion.decay import ARGUMENTS, Decay
from .._expansion.names import channel_name
from .._inputs.channel import Channel
from .documents import read_document
from .fields import numbers, scalar, with_error
from .numbers import number

VERSION = 1


def channel(name: str | os.PathLike[str], **changes: Any) -> Channel:
    """A built-in channel ("Bs->K", or "Bs_K" for a shell), or one from a channel file.

    Keywords change constants, as in `channel("Bs->K", t0=0.0)`; they are the arguments of `Channel`.
    `chi="lattice"` selects the lattice susceptibilities of the paper's cross-check.
    """
    text = str(name)
    found = _from_file(Path(text)) if channel_name(text) not in ROWS and os.path.isfile(text) else built_in(text)
    return shell(Channel, changed(found, changes))


def changed(original: Decay, changes: Mapping[str, Any]) -> Decay:
    if isinstance(changes.get("chi"), str) and changes["chi"] == "lattice":
        if original.transition not in LATTICE_CHI:
            raise InputError(f"Lattice susceptibilities are built in for b->u only. Give those of {original.name}.")
        changes = {**changes, "chi": LATTICE_CHI[original.transition]}
    return original.replace(**changes) if changes else original


def typed(key: str, value: Any) -> Any:
    """A channel's setting, from the text that a file or the command line gives."""
    if key in ("name", "transition", "source", "form_factors"):
        return value
    if key in ("eta_EW", "lifetime") and value is not None:
        return with_error(value, key)
    if isinstance(value, Mapping):
        return {k: typed(k, v) for k, v in value.items()}
    if isinstance(value, list):
        return [typed("", item) for item in value]
    if key == "kinematic":
        if str(value).lower() not in ("true", "false"):
            raise InputError(f"kinematic must be true or false, not {value!r}.")
        return str(value).lower() == "true"
    try:
        return number(value) if isinstance(value, str) else value
    except ValueError:
        return value


def _versioned(path: Path) -> dict[str, Any]:
    document = read_document(path)
    if not isinstance(document, dict):
        raise InputError(f"{path} must hold keys and values. See docs/channels.md.")
    if scalar(document.pop("version", VERSION), f"{path}: version") != VERSION:
        raise InputError(f"{path} has a later format version than {VERSION}, which this release reads. Upgrade bffjax.")
    return document


def _from_file(path: Path) -> Decay:
    document = _versioned(path)
    base = document.pop("base", None)
    # Only M and m differ by their case alone.
    spellings = {key.lower(): key for key in ARGUMENTS} | {"M": "M", "m": "m"}
    settings = {}
    for given, value in document.items():
        if (key := spellings.get(given, spellings.get(given.lower()))) is None:
            raise unknown(f"key in {path.name}:", given, ["base", *ARGUMENTS])
        settings[key] = typed(key, value)
    if base is not None:
        return changed(built_in(str(base)), settings)
    if missing := [key for key in ("name", "M", "m", "form_factors", "chi") if settings.get(key) is None]:
        raise InputError(f"{path.name} lacks {', '.join(missing)}. Give them, or start from a built-in `base`.")
    return Decay(**settings)


def read_prior(path: Path) -> dict[str, Any]:
    """The model's `prior_mean` and `prior_metric`, from a file with the keys `mean` and `metric`."""
    document = _versioned(path)
    if set(document) != {"mean", "metric"}:
        raise InputError(f"{path.name} must hold the keys mean and metric, and no others.")
    mean = document["mean"]
    if isinstance(mean, Mapping):
        mean = {name: numbers(part, f"{path.name}: {name}") for name, part in mean.items()}
    return {"prior_mean": typed("", mean), "prior_metric": typed("", document["metric"])}
