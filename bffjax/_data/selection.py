"""Matching data to a model: which channels they name, and which rows the model can predict."""

import numpy as np

from .._base.arrays import block_diagonal, floats, is_traced, namespace
from .._base.errors import InputError, unknown
from .._base.struct import altered
from .._expansion.catalogue import ROWS
from .._expansion.expansion import Expansion
from .._expansion.form_factors import DERIVED
from .._expansion.names import STANDARD, TENSOR, VECTOR
from .measurements import Measurements
from .origin import Origin
from .repeats import Choice
from .rows import Bin, Point, Row, channels_in, points_in


def named_channels(data: Measurements) -> tuple[list[str], list[str]]:
    """The built-in channels that the data name, and any warning about a guess."""
    given = dict.fromkeys(name for row in data.rows for name in channels_in(row))
    named = [name for name in given if name]
    if known := [name for name in named if name in ROWS]:
        guessed = len(known) == 1 and None in given
        return known, [f"Some data name no channel, and are taken as {known[0]}. Confirm it with --channel."] * guessed
    form_factors = {point.name for row in data.rows for point in points_in(row)}
    if not named and form_factors and form_factors <= set(VECTOR + TENSOR):
        return ["B->D*"], ["The data name no channel. Their form factors suggest B->D*; confirm it with --channel."]
    cause = f"name only {', '.join(named)}, which is not built in" if named else "do not name their channel"
    raise InputError(f"The data {cause}. Give --channel with one of {', '.join(ROWS)}, or a channel file.")


def _lacks_point(model: Expansion, point: Point) -> bool:
    index = model.layout.channel_index(point.channel, point.name)
    if model.can_predict(index, point.name):
        return False
    own = model.channels[index].form_factors
    family = (*VECTOR, *DERIVED) if set(own) & set(VECTOR) else ("f+", "f0")
    return point.name in STANDARD and point.name in (*family, *TENSOR)


def _lacks(model: Expansion, row: Row) -> bool:
    """Whether a row is meaningful but outside the model. A name that is merely wrong is an error later."""
    if any(name is not None and name not in model.layout.channels for name in channels_in(row)):
        return True
    return any(_lacks_point(model, point) for point in points_in(row))


def _chosen(model: Expansion, data: Measurements, origin: Origin, span: slice) -> tuple[Choice, Origin]:
    """What stays of one set. Rows that the model lacks leave first, and repeats are sought among the rest."""
    given = origin.with_repeats.rows if origin.with_repeats else data.rows[span]
    lacked = {row: _lacks(model, row) for row in dict.fromkeys(given)}
    wanted = np.flatnonzero([not lacked[row] for row in given])
    lost = ", ".join(dict.fromkeys(str(row) for row in lacked if lacked[row]))
    if not len(wanted) and isinstance(given[0], Bin):
        hint = f"{origin.label} is a spectrum of it. Leave the set out, or add that channel."
        raise unknown("channel for this model:", given[0].channel, model.layout.channels, hint)
    if not len(wanted):
        raise InputError(
            f"{origin.label} holds only {lost}, which the model of {', '.join(model.layout.channels)} "
            "lacks. Leave the set out, or use a channel of that name which has them."
        )
    if origin.with_repeats and lost:
        choice, rest = origin.with_repeats.among(wanted, origin.label)
        notes = tuple(note for note in origin.notes if note not in origin.with_repeats.notes) + rest.notes
        origin = altered(origin, notes=notes, with_repeats=rest if rest.notes else None)
    else:
        kept = wanted if lost else np.arange(origin.size)
        rows = tuple(data.rows[span][i] for i in kept)
        choice = Choice(rows, data.at[span][kept], np.eye(origin.size)[kept], np.zeros(len(kept)))
    if not lost:
        return choice, origin
    what = "bins" if isinstance(given[0], Bin) else "points"
    warning = f"{origin.label}: left out {len(given) - len(wanted)} {what} that the model lacks ({lost})."
    return choice, altered(
        origin,
        size=len(choice.rows),
        warnings=(*origin.warnings, warning),
        components={name: choice.weights @ part @ choice.weights.T for name, part in origin.components.items()},
        loadings=None if origin.loadings is None else choice.weights @ origin.loadings,
    )


def usable(model: Expansion, data: Measurements) -> Measurements:
    """The data without rows that the model lacks. Dropping them marginalises them; a warning says so."""
    if np.shape(data.value) != (len(data),):
        raise InputError(
            f"The data hold values of shape {np.shape(data.value)}. Fit a batch of data sets with jax.vmap."
        )
    if not any(_lacks(model, row) for row in set(data.rows)):
        return data
    choices, origins = zip(*(_chosen(model, data, origin, span) for origin, span in data.spans()), strict=True)
    weights = block_diagonal([choice.weights for choice in choices])
    covariance = weights @ floats(data.covariance) @ weights.T
    return Measurements(
        rows=tuple(row for choice in choices for row in choice.rows),
        at=namespace(data.at).concatenate([choice.at for choice in choices]),
        value=np.concatenate([choice.offset for choice in choices]) + weights @ floats(data.value),
        covariance=(covariance + covariance.T) / 2,
        origins=origins,
    )


def counted_twice(data: Measurements) -> list[str]:
    """Warnings about information that seems to enter twice."""
    if is_traced(data):
        return []
    sets = [(origin.label, data.value[span]) for origin, span in data.spans()]
    found = [
        f"{label} and {earlier} hold the same values, which now count twice. Give each set once."
        for i, (label, value) in enumerate(sets)
        for earlier, other in sets[:i]
        if np.shape(value) == np.shape(other) and np.allclose(value, other, rtol=1e-5, atol=0)
    ]
    absolute = [each for each in data.spectra() if each.absolute]
    return found + [
        f"{each.label} projects on an angle. If it shares its events with another spectrum here, their "
        "rate counts twice: load the projections together, with their correlations."
        for each in absolute
        if len(absolute) > 1 and not {"q2", "w"} & {row.variable for row in each.bins}
    ]
