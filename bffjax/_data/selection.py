"""Matching data to a model: which channels they name, and which rows the model can predict."""

from collections.abc import Iterable

import numpy as np

from .._base.arrays import block_diagonal, floats, namespace
from .._base.errors import InputError, unknown
from .._base.struct import altered
from .._expansion.bgl_core import BGLCore
from .._expansion.constants import CHANNELS
from .._expansion.names import TENSOR, VECTOR
from .dataset_core import DatasetCore
from .origin import Origin
from .repeats import Choice
from .rows import Bin, Point, Row, channels_in, points_in

_FIRST_CHANNELS = {"Bs->K", "B->pi", "B->K", "D->K", "B->D", "Bs->Ds", "B->D*"}


def _stays_with_first_channels(data: DatasetCore, named: list[str]) -> bool:
    """Whether version 0.1 had something to fit in every set."""
    for _, span in data.spans():
        own = {name for row in data.rows[span] for name in channels_in(row)}
        if own.isdisjoint({None, *_FIRST_CHANNELS}):
            return False
    return not _FIRST_CHANNELS.isdisjoint(named)


def named_channels(data: DatasetCore, plain: bool = False) -> tuple[list[str], list[str]]:
    """The built-in channels that the data name, and any warning about a guess.

    A `plain` command, one that version 0.1 could run, keeps to that version's channels, and so
    keeps its results.
    """
    given = dict.fromkeys(name for row in data.rows for name in channels_in(row))
    named = [name for name in given if name]
    offered = _FIRST_CHANNELS if plain and _stays_with_first_channels(data, named) else CHANNELS
    known = [name for name in named if name in offered]
    if len(known) == 1 and None in given:
        guess = f"Some data name no channel, and are taken as {known[0]}."
        return known, [f"{guess} Confirm it with --channel."]
    if known:
        return known, []

    form_factors = {point.name for row in data.rows for point in points_in(row)}
    if not named and form_factors and form_factors <= set(VECTOR + TENSOR):
        guess = "The data name no channel. Their form factors suggest B->D*"
        return ["B->D*"], [f"{guess}; confirm it with --channel."]
    cause = "do not name their channel"
    if named:
        cause = f"name only {', '.join(named)}, which is not built in"
    raise InputError(
        f"The data {cause}. Give --channel with one of {', '.join(CHANNELS)}, or a channel file."
    )


def _lacks_point(model: BGLCore, point: Point) -> bool:
    index = model.layout.channel_index(point.channel, point.name)
    if model.can_predict(index, point.name):
        return False
    return model.channels[index].combination(point.name) is not None or point.name in TENSOR


def _lacks(model: BGLCore, row: Row) -> bool:
    """Whether a row is meaningful but outside the model. A name that is merely wrong is an error
    later.
    """
    if any(name is not None and name not in model.layout.channels for name in channels_in(row)):
        return True
    return any(_lacks_point(model, point) for point in points_in(row))


def _remedy(model: BGLCore, lacked: list[Row]) -> str:
    """How to take in rows that the model lacks, where an option does that."""
    named = [name for row in lacked for name in channels_in(row) if name]
    absent = [name for name in named if name not in model.layout.channels]
    hints = [
        f"To fit {name} too, list all channels, as with --channel."
        for name in absent
        if name in CHANNELS
    ]
    for row in lacked:
        for point in points_in(row):
            if point.channel not in absent:
                index = model.layout.channel_index(point.channel, point.name)
                hints.append(model.tensor_hint(index, point.name))
    return "".join(f" {hint}" for hint in dict.fromkeys(hints) if hint)


def _nothing_left(model: BGLCore, origin: Origin, lacked: list[Row]) -> InputError:
    channels = model.layout.channels
    if isinstance(lacked[0], Bin):
        absent = next(name for name in channels_in(lacked[0]) if name not in channels)
        hint = f"{origin.label} is a spectrum of it. Leave the set out, or add that channel."
        return unknown("channel for this model:", absent, channels, hint)
    return InputError(
        f"{origin.label} holds only {_listed(lacked)}, which the model of {', '.join(channels)}"
        " lacks. Leave the set out, or use a channel of that name which has"
        f" them.{_remedy(model, lacked)}"
    )


def _listed(rows: list[Row]) -> str:
    return ", ".join(dict.fromkeys(map(str, rows)))


def _plain_choice(data: DatasetCore, span: slice, kept: np.ndarray) -> Choice:
    """The rows `kept` of one set, as they stand."""
    rows = data.rows[span]
    weights = np.eye(len(rows))[kept]
    return Choice(tuple(rows[i] for i in kept), data.at[span][kept], weights, np.zeros(len(kept)))


def _chosen(
    model: BGLCore, data: DatasetCore, origin: Origin, span: slice
) -> tuple[Choice, Origin]:
    """What stays of one set. Rows that the model lacks leave first, and repeats are sought among
    the rest.
    """
    given = origin.with_repeats.rows if origin.with_repeats else data.rows[span]
    lacked = [row for row in dict.fromkeys(given) if _lacks(model, row)]
    if not lacked:
        return _plain_choice(data, span, np.arange(origin.size)), origin
    unwanted = set(lacked)
    wanted = np.flatnonzero([row not in unwanted for row in given])
    if not len(wanted):
        raise _nothing_left(model, origin, lacked)

    if origin.with_repeats:
        choice, rest = origin.with_repeats.among(wanted, origin.label)
        still_true = [note for note in origin.notes if note not in origin.with_repeats.notes]
        notes = (*still_true, *rest.notes)
        origin = altered(origin, notes=notes, with_repeats=rest if rest.notes else None)
    else:
        choice = _plain_choice(data, span, wanted)
    what = "bins" if isinstance(given[0], Bin) else "points"
    warning = (
        f"{origin.label}: left out {len(given) - len(wanted)} {what} that the model lacks"
        f" ({_listed(lacked)}).{_remedy(model, lacked)}"
    )
    return choice, altered(_after(choice, origin), warnings=(*origin.warnings, warning))


def _after(choice: Choice, origin: Origin) -> Origin:
    weights = choice.weights
    parts = {name: weights @ part @ weights.T for name, part in origin.components.items()}
    loadings = None if origin.loadings is None else weights @ origin.loadings
    return altered(
        origin, size=len(choice.rows), components=parts, loadings=loadings, with_tensors=None
    )


def _converts(model: BGLCore, origin: Origin) -> bool:
    """Whether the set has a second form, with tensor form factors, that this model can use."""
    if origin.with_tensors is None:
        return False
    fitted = {(channel.name, name) for channel in model.channels for name in channel.form_factors}
    tensors = (point for point in origin.with_tensors.rows if point.name in TENSOR)
    return any((point.channel, point.name) in fitted for point in tensors)


def _converted(
    model: BGLCore, data: DatasetCore, origin: Origin, span: slice
) -> tuple[Choice, Origin]:
    if origin.with_tensors is None or not _converts(model, origin):
        return _plain_choice(data, span, np.arange(origin.size)), origin
    rows, at, weights, note = origin.with_tensors
    choice = Choice(rows, np.array(at), np.array(weights), np.zeros(len(rows)))
    return choice, altered(_after(choice, origin), notes=(*origin.notes, f"{origin.label}: {note}"))


def usable(model: BGLCore, data: DatasetCore) -> DatasetCore:
    """The data without rows that the model lacks. Dropping them marginalises them; a warning says
    so.
    """
    if np.shape(data.value) != (len(data),):
        raise InputError(
            f"The data hold values of shape {np.shape(data.value)}. Fit a batch of data sets with"
            " jax.vmap."
        )
    if any(_converts(model, origin) for origin in data.origins):
        sets = [_converted(model, data, origin, span) for origin, span in data.spans()]
        data = _combined(data, sets)
    if not any(_lacks(model, row) for row in set(data.rows)):
        return data
    return _combined(data, [_chosen(model, data, origin, span) for origin, span in data.spans()])


def _combined(data: DatasetCore, sets: list[tuple[Choice, Origin]]) -> DatasetCore:
    choices, origins = zip(*sets, strict=True)
    weights = block_diagonal([choice.weights for choice in choices])
    covariance = weights @ floats(data.covariance) @ weights.T
    offset = np.concatenate([choice.offset for choice in choices])
    return DatasetCore(
        rows=tuple(row for choice in choices for row in choice.rows),
        at=namespace(data.at).concatenate([choice.at for choice in choices]),
        value=offset + weights @ floats(data.value),
        covariance=(covariance + covariance.T) / 2,
        origins=origins,
    )


def terms_of_points(model: BGLCore, rows: Iterable[Row]) -> set[str]:
    """The expanded form factors in any point or ratio among `rows`."""
    points = [point for row in set(rows) for point in points_in(row)]
    return {name for point in points for name in model.terms_in(point.channel, point.name)}
