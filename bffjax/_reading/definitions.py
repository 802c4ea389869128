"""Channels and priors from names and small files."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._base.errors import InputError, unknown
from .._base.shell import shell
from .._expansion.arguments import expansion_name
from .._expansion.catalogue import built_in, strictly
from .._expansion.channel_core import ARGUMENTS, ChannelCore
from .._expansion.constants import CHANNELS, LATTICE_CHI
from .._expansion.names import channel_name
from .._inputs.channel import Channel
from .documents import read_document
from .fields import numbers, require_version, truth, with_error
from .words.numbers import number

VERSION = 1


def channel(
    name: str | os.PathLike[str],
    *,
    tensor: bool | None = None,
    expansion: str | None = None,
    strict: bool = False,
    **changes: Any,
) -> Channel:
    """A built-in channel ("Bs->K", or "Bs_K" for a shell), or one from a channel file.

    Args:
        tensor: Whether it has tensor form factors. By default only the b->s channels and D->K do.
        expansion: "GG" for that of Gopal and Gubernari, with its own constants. The default is
            "BGL".
        strict: Start each cut at the lightest pair of hadrons that its current makes. The default
            cuts are those of the literature.
        changes: Other constants, as in `channel("Bs->K", t0=0.0)`; they are the arguments of
            `Channel`. `chi="lattice"` selects the lattice susceptibilities of the paper's
            cross-check.

    Raises:
        InputError: If the name is unknown, or the file lacks a constant or has a key that is
            unknown.

    Examples:
        >>> bff.channel("B->D", tensor=True).form_factors
        ('f+', 'f0', 'fT')
    """
    if tensor not in (None, True, False):
        raise InputError(f"tensor must be True or False, not {tensor!r}.")
    text = str(name)
    if channel_name(text) not in CHANNELS and os.path.isfile(text):
        found = from_settings(versioned(Path(text)), Path(text).name, tensor, expansion)
    else:
        found = built_in(text, tensor, expansion or "BGL")
    return shell(Channel, changed(found, {"strict": strict} | changes))


def changed(original: ChannelCore, changes: Mapping[str, Any]) -> ChannelCore:
    original = strictly(original) if truth(changes.get("strict"), "strict") else original
    changes = {key: value for key, value in changes.items() if key != "strict"}
    if isinstance(changes.get("chi"), str) and changes["chi"] == "lattice":
        if original.expansion != "BGL":
            raise InputError(
                "The lattice susceptibilities are not those of the GG expansion. Leave them out."
            )
        if original.transition not in LATTICE_CHI:
            raise InputError(
                "Lattice susceptibilities are built in for b->u only. Give those of"
                f" {original.name}."
            )
        changes = {**changes, "chi": LATTICE_CHI[original.transition]}
    return original.replace(**changes) if changes else original


def typed(key: str, value: Any) -> Any:
    """A channel's setting, from the text that a file or the command line gives."""
    if key in ("name", "transition", "source", "form_factors", "spin", "expansion"):
        return value
    if key in ("eta_EW", "lifetime") and value is not None:
        return with_error(value, key)
    if isinstance(value, Mapping):
        return {k: typed(k, v) for k, v in value.items()}
    if isinstance(value, list):
        return [typed("", item) for item in value]
    if key in ("kinematic", "coulomb"):
        if str(value).lower() not in ("true", "false"):
            raise InputError(f"{key} must be true or false, not {value!r}.")
        return str(value).lower() == "true"
    try:
        return number(value) if isinstance(value, str) else value
    except ValueError:
        return value


def versioned(path: Path) -> dict[str, Any]:
    document = read_document(path)
    if not isinstance(document, dict):
        raise InputError(
            f"{path} must hold keys and values. See docs/channels.md and docs/analyses.md."
        )
    require_version(document.pop("version", VERSION), VERSION, str(path))
    return document


def from_settings(
    document: Mapping[str, Any], label: str, tensor: bool | None, expansion: str | None
) -> ChannelCore:
    """From the keys of a channel file. `tensor` and `expansion` are what the caller asks for, if
    anything.
    """
    # Only M and m differ by their case alone.
    keys = ["base", "tensor", "strict", *ARGUMENTS]
    spellings = {key.lower(): key for key in keys} | {"M": "M", "m": "m"}
    settings = {}
    for given, value in document.items():
        if (key := spellings.get(given, spellings.get(given.lower()))) is None:
            raise unknown(f"key in {label}:", given, keys)
        settings[key] = value if key in ("base", "tensor") else typed(key, value)
    base = settings.pop("base", None)
    own = truth(settings.pop("tensor", None), f"{label}: tensor")
    tensor = tensor if own is None else own
    if base is not None:
        found = changed(
            built_in(str(base), tensor, settings.pop("expansion", expansion or "BGL")), settings
        )
    elif missing := [
        key for key in ("name", "M", "m", "form_factors", "chi") if settings.get(key) is None
    ]:
        raise InputError(
            f"{label} lacks {', '.join(missing)}. Give them, or start from a built-in `base`."
        )
    else:
        strict = {"strict": settings.pop("strict", None)}
        found = changed(ChannelCore(**settings), strict)
    if expansion and base is None and found.expansion != expansion_name(expansion):
        raise InputError(
            f"{label} holds constants of the {found.expansion} expansion, and {expansion} is asked"
            " for."
        )
    return found if tensor is None or "form_factors" not in settings else found.with_tensors(tensor)


def read_prior(path: Path) -> dict[str, Any]:
    """The model's `prior_mean` and `prior_metric`, from a file with the keys `mean`
    and `metric`.
    """
    document = versioned(path)
    if set(document) != {"mean", "metric"}:
        raise InputError(f"{path.name} must hold the keys mean and metric, and no others.")
    mean = document["mean"]
    if isinstance(mean, Mapping):
        mean = {name: numbers(part, f"{path.name}: {name}") for name, part in mean.items()}
    return {"prior_mean": typed("", mean), "prior_metric": typed("", document["metric"])}
