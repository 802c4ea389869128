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


def named_channels(data: DatasetCore, plain: bool = False) -> tuple[list[str], list[str]]:
    """The built-in channels that the data name, and any warning about a guess.

    A `plain` command, one that version 0.1 could run, keeps to that version's channels, and so
    keeps its results.
    """
    given = dict.fromkeys(name for row in data.rows for name in channels_in(row))
    named = [name for name in given if name]
    by_set = [
        {name for row in data.rows[span] for name in channels_in(row)} for _, span in data.spans()
    ]
    first_only = (
        plain
        and _FIRST_CHANNELS & set(named)
        and all(own & {None, *_FIRST_CHANNELS} for own in by_set)
    )
    if known := [name for name in named if name in (_FIRST_CHANNELS if first_only else CHANNELS)]:
        guessed = len(known) == 1 and None in given
        return (
            known,
            [f"Some data name no channel, and are taken as {known[0]}. Confirm it with --channel."]
            * guessed,
        )
    form_factors = {point.name for row in data.rows for point in points_in(row)}
    if not named and form_factors and form_factors <= set(VECTOR + TENSOR):
        return ["B->D*"], [
            "The data name no channel. Their form factors suggest B->D*; confirm it with --channel."
        ]
    cause = (
        f"name only {', '.join(named)}, which is not built in"
        if named
        else "do not name their channel"
    )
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
    absent = [
        name
        for row in lacked
        for name in channels_in(row)
        if name and name not in model.layout.channels
    ]
    hints = [
        f"To fit {name} too, list all channels, as with --channel."
        for name in absent
        if name in CHANNELS
    ]
    for point in (
        point for row in lacked for point in points_in(row) if point.channel not in absent
    ):
        hints.append(
            model.tensor_hint(model.layout.channel_index(point.channel, point.name), point.name)
        )
    return "".join(f" {hint}" for hint in dict.fromkeys(hints) if hint)


def _chosen(
    model: BGLCore, data: DatasetCore, origin: Origin, span: slice
) -> tuple[Choice, Origin]:
    """What stays of one set. Rows that the model lacks leave first, and repeats are sought among
    the rest.
    """
    given = origin.with_repeats.rows if origin.with_repeats else data.rows[span]
    lacked = {row: _lacks(model, row) for row in dict.fromkeys(given)}
    wanted = np.flatnonzero([not lacked[row] for row in given])
    lost = ", ".join(dict.fromkeys(str(row) for row in lacked if lacked[row]))
    remedy = _remedy(model, [row for row in lacked if lacked[row]])
    if not len(wanted) and isinstance(given[0], Bin):
        hint = f"{origin.label} is a spectrum of it. Leave the set out, or add that channel."
        absent = next(name for name in channels_in(given[0]) if name not in model.layout.channels)
        raise unknown("channel for this model:", absent, model.layout.channels, hint)
    if not len(wanted):
        raise InputError(
            f"{origin.label} holds only {lost}, which the model of"
            f" {', '.join(model.layout.channels)} lacks. Leave the set out, or use a channel of"
            f" that name which has them.{remedy}"
        )
    if origin.with_repeats and lost:
        choice, rest = origin.with_repeats.among(wanted, origin.label)
        notes = (
            tuple(note for note in origin.notes if note not in origin.with_repeats.notes)
            + rest.notes
        )
        origin = altered(origin, notes=notes, with_repeats=rest if rest.notes else None)
    else:
        kept = wanted if lost else np.arange(origin.size)
        rows = tuple(data.rows[span][i] for i in kept)
        choice = Choice(rows, data.at[span][kept], np.eye(origin.size)[kept], np.zeros(len(kept)))
    if not lost:
        return choice, origin
    what = "bins" if isinstance(given[0], Bin) else "points"
    warning = (
        f"{origin.label}: left out {len(given) - len(wanted)} {what} that the model lacks"
        f" ({lost}).{remedy}"
    )
    return choice, altered(_after(choice, origin), warnings=(*origin.warnings, warning))


def _after(choice: Choice, origin: Origin) -> Origin:
    return altered(
        origin,
        size=len(choice.rows),
        components={
            name: choice.weights @ part @ choice.weights.T
            for name, part in origin.components.items()
        },
        loadings=None if origin.loadings is None else choice.weights @ origin.loadings,
        with_tensors=None,
    )


def _converts(model: BGLCore, origin: Origin) -> bool:
    tensors = {
        (each.name, name) for each in model.channels for name in each.form_factors if name in TENSOR
    }
    return origin.with_tensors is not None and any(
        (p.channel, p.name) in tensors for p in origin.with_tensors.rows
    )


def _converted(
    model: BGLCore, data: DatasetCore, origin: Origin, span: slice
) -> tuple[Choice, Origin]:
    if origin.with_tensors is None or not _converts(model, origin):
        return (
            Choice(data.rows[span], data.at[span], np.eye(origin.size), np.zeros(origin.size)),
            origin,
        )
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
        data = _combined(
            data, [_converted(model, data, origin, span) for origin, span in data.spans()]
        )
    if not any(_lacks(model, row) for row in set(data.rows)):
        return data
    return _combined(data, [_chosen(model, data, origin, span) for origin, span in data.spans()])


def _combined(data: DatasetCore, sets: list[tuple[Choice, Origin]]) -> DatasetCore:
    choices, origins = zip(*sets, strict=True)
    weights = block_diagonal([choice.weights for choice in choices])
    covariance = weights @ floats(data.covariance) @ weights.T
    return DatasetCore(
        rows=tuple(row for choice in choices for row in choice.rows),
        at=namespace(data.at).concatenate([choice.at for choice in choices]),
        value=np.concatenate([choice.offset for choice in choices]) + weights @ floats(data.value),
        covariance=(covariance + covariance.T) / 2,
        origins=origins,
    )


def terms_of_points(model: BGLCore, rows: Iterable[Row]) -> set[str]:
    """The expanded form factors in any point or ratio among `rows`."""
    points = [point for row in set(rows) for point in points_in(row)]
    return {name for point in points for name in model.terms_in(point.channel, point.name)}
