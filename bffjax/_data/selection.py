"""Matching data to a model: which channels they name, and which rows the model can predict."""

import numpy as np

from .._base.arrays import is_traced
from .._base.errors import InputError
from .._base.struct import altered
from .._expansion.catalogue import ROWS
from .._expansion.expansion import Expansion
from .._expansion.form_factors import DERIVED
from .._expansion.names import STANDARD, TENSOR, VECTOR
from .measurements import Measurements


def named_channels(data: Measurements) -> tuple[list[str], list[str]]:
    """The built-in channels that the data name, and any warning about a guess."""
    named = list(dict.fromkeys(name for name in (*data.channel, *(s.channel for s in data.spectra)) if name))
    if known := [name for name in named if name in ROWS]:
        guessed = len(known) == 1 and None in (*data.channel, *(each.channel for each in data.spectra))
        return known, [f"Some data name no channel, and are taken as {known[0]}. Confirm it with --channel."] * guessed
    if not named and len(data) and set(data.form_factor) <= set(VECTOR + TENSOR):
        return ["B->D*"], ["The data name no channel. Their form factors suggest B->D*; confirm it with --channel."]
    cause = f"name only {', '.join(named)}, which is not built in" if named else "do not name their channel"
    raise InputError(f"The data {cause}. Give --channel with one of {', '.join(ROWS)}, or a channel file.")


def _foreign(model: Expansion, channel: str | None, name: str) -> bool:
    """Whether a row is meaningful but outside the model. A name that is merely wrong is an error later."""
    if channel is not None and channel not in model.layout.channels:
        return True
    index = model.layout.channel_index(channel, name)
    if model.can_predict(index, name):
        return False
    own = model.channels[index].form_factors
    family = (*VECTOR, *DERIVED) if set(own) & set(VECTOR) else ("f+", "f0")
    return name in STANDARD and name in (*family, *TENSOR)


def usable(model: Expansion, data: Measurements) -> Measurements:
    """The data without rows that the model lacks. Dropping them marginalises them; a note says so."""
    pairs = list(zip(data.channel, data.form_factor, strict=True))
    foreign = {pair: _foreign(model, *pair) for pair in dict.fromkeys(pairs)}
    keep = np.array([not foreign[pair] for pair in pairs], bool)
    if keep.all():
        return data
    subset, origins = data.subset(keep), []
    for (_, span), origin in zip(data.spans(), subset.origins, strict=True):
        lost = [f"{c}:{name}" if c else name for c, name in pairs[span] if foreign[c, name]]
        listed = ", ".join(dict.fromkeys(lost))
        if not origin.size:
            raise InputError(
                f"{origin.label} holds only {listed}, which the model of {', '.join(model.layout.channels)} "
                "lacks. Leave the set out, or use a channel of that name which has them."
            )
        note = f"{origin.label}: left out {len(lost)} points that the model lacks ({listed})."
        origins.append(altered(origin, warnings=(*origin.warnings, note)) if lost else origin)
    return altered(subset, origins=tuple(origins))


def repeats(data: Measurements) -> list[str]:
    """Warnings about information that seems to enter twice."""
    if is_traced(data):
        return []
    sets = [(origin.label, data.value[span]) for origin, span in data.spans()]
    sets += [(each.origin.label, each.value) for each in data.spectra]
    found = [
        f"{label} and {earlier} hold the same values, which now count twice. Give each set once."
        for i, (label, value) in enumerate(sets)
        for earlier, other in sets[:i]
        if np.shape(value) == np.shape(other) and np.allclose(value, other, rtol=1e-5, atol=0)
    ]
    absolute = [each for each in data.spectra if each.absolute]
    return found + [
        f"{each.origin.label} projects on an angle. If it shares its events with another spectrum here, their "
        "rate counts twice: load the projections together, with their correlations."
        for each in absolute
        if len(absolute) > 1 and not {"q2", "w"} & set(each.variable)
    ]
