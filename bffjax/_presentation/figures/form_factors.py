"""Figures of data and form factors."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..._base.arrays import Array, Scalar
from ..._base.errors import unknown
from ..._data.dataset_core import DatasetCore
from ..._data.rows import Curved, Point
from ..._expansion.bgl_core import BGLCore
from ..._expansion.channel_core import ChannelCore
from ..._expansion.names import split_name
from ..._fitting.dispersive import DispersiveBands
from ..._fitting.posterior import Posterior
from ..._fitting.posterior_core import PosteriorCore
from ..._inputs.dataset import Dataset, dataset_core
from . import style
from .legends import legend

_AXES = {"q2": style.Q2, "w": "$w$", "z": "$z$"}

Place = Callable[[Array], tuple[Array, Scalar]]
"""From q2 to a figure's x, and a factor on the form factor there."""


def data(dataset: Dataset, ax: Axes | None = None, *, names: Sequence[str] | None = None) -> Axes:
    """The form-factor points, or those of `names`: a marker for each set, a colour for each form
    factor.

    Returns:
        The axes.

    Examples:
        >>> ax = bff.plot.data(data, names=["f0"])
    """
    points = dataset_core(dataset).of_type(Point, Curved)
    variables = {row.variable for row in points.rows}
    channels = list(dict.fromkeys(filter(None, dataset.channel)))
    keys = np.array([str(row) if len(channels) > 1 else row.name for row in points.point_rows])
    shown = list(names or dict.fromkeys(keys.tolist()))
    x = " or ".join(_AXES.get(each, "$E$ [GeV]") for each in sorted(variables))
    ax = style.axes(ax, x, style.with_unit(shown[0]) if len(shown) == 1 else "form factor")
    style.add_title(ax, ", ".join(map(style.decay_text, channels)))
    for shade, key in enumerate(shown):
        face = "white" if shade % 2 else style.colour(shade)
        for shape, (origin, span) in enumerate(points.spans()):
            rows = span.start + np.flatnonzero(keys[span] == key)
            if not len(rows):
                continue
            name = f"{style.with_unit(key)}, {style.set_name(origin)}"
            numbers = points.at[rows], points.value[rows], points.error[rows]
            style.points(
                ax, *numbers, shade, name, marker=style.marker(shape), markerfacecolor=face
            )
    return legend(ax)


def _are_proportional(model: BGLCore, index: int, first: str, second: str) -> bool:
    """Such as V and g."""
    parts = model.parts_of(index, first)
    return first == second or (len(parts) == 1 and model.parts_of(index, second) == parts)


def _groups(
    model: BGLCore, points: DatasetCore, span: slice = slice(None)
) -> dict[tuple[int, str], list[int]]:
    rows = points.point_rows[span]
    return model.groups([row.channel for row in rows], [row.name for row in rows])


def _overlay(
    ax: Axes, fit: PosteriorCore, index: int, name: str, place: Place, colour: Any, filled: bool
) -> None:
    """The points that measure `name`, itself or as a multiple. The marker says the set."""
    model = fit.model
    points = fit.data.of_type(Point)
    t = points.q2_in(model)
    labels = [origin.label for origin in points.origins]
    look = {"color": colour, "markerfacecolor": colour if filled else "white", "zorder": 3}

    def size(form_factor: str, q2: Array) -> Array:
        return np.abs(model.channel_rows(index, form_factor, q2)).sum(axis=1)

    for origin, span in points.spans():
        for (owner, given), inside in _groups(model, points, span).items():
            if owner != index or not _are_proportional(model, index, name, given):
                continue
            rows = span.start + np.array(inside)
            x, factor = place(t[rows])
            factor = factor * size(name, t[rows]) / size(given, t[rows])
            value = points.value[rows] * factor
            error = points.error[rows] * np.abs(factor)
            shape = style.entry_for_set(ax, style.set_name(origin), labels.index(origin.label))
            style.points(ax, x, value, error, shape, None, **look)


def locate(model: BGLCore, name: str) -> tuple[int, str]:
    channel, bare = split_name(name)
    return model.layout.channel_index(channel, bare), bare


def placer(channel: ChannelCore, name: str, against: str) -> Place:
    def place(t: Array) -> tuple[Array, Scalar]:
        if against == "q2":
            return t, 1.0
        if against == "w":
            return 1 + (channel.t_minus - t) / (2 * channel.M * channel.m), 1.0
        at_zero = channel.prefactor(name, np.zeros(1))
        return channel.z(t, name), at_zero / channel.prefactor(name, t)

    return place


def lowest_q2(fit: PosteriorCore, index: int) -> float:
    """0, or that of the channel's lowest point."""
    points = fit.data.of_type(Point)
    own = [rows for (owner, _), rows in _groups(fit.model, points).items() if owner == index]
    t = points.q2_in(fit.model)
    return min([0.0, *(float(t[np.array(rows)].min()) for rows in own)])


def chosen(fit: Posterior, names: Sequence[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else list(names or fit.model.names)


def form_factors(
    fit: Posterior,
    ax: Axes | None = None,
    *,
    names: Sequence[str] | None = None,
    against: str = "q2",
    label: str | None = None,
    color: Any = None,
) -> Axes:
    """One-sigma bands with the data, against "q2", "w" or "z".

    Against z the pole and the outer function are divided out, and each series is scaled by their
    value at q2 = 0, so that f+ and f0 meet there. A second fit on the same axes gets other colours;
    `label` names it, and `color` gives all its bands one colour.

    Returns:
        The axes.

    Raises:
        InputError: If a name or the variable is unknown.

    Examples:
        >>> ax = bff.plot.form_factors(fit, against="z")
    """
    if against not in _AXES:
        raise unknown("axis", against, _AXES)
    few = style.few_draws(fit)
    names = chosen(fit, names)
    is_alone = len(names) == 1
    y = style.with_unit(names[0], bare=True) if is_alone else "form factor"
    if against == "z":
        y += r" $\times\;B\phi\,/\,(B\phi)|_{q^2=0}$"
    ax = style.axes(ax, _AXES[against], y)
    located = [locate(few.model, name) for name in names]
    channels = {index for index, _ in located}
    style.add_title(ax, style.decays_text(few, channels), style.order_text(few))
    places = [placer(few.model.channels[index], bare, against) for index, bare in located]
    first = style.bands_on(ax)

    # All bands come before any points, and so they do in the legend.
    for number, name in enumerate(names):
        index, _ = located[number]
        q2 = np.linspace(lowest_q2(few, index), few.model.channels[index].t_minus, 120)
        x, factor = places[number](q2)
        mean, error = style.spread(few.form_factor(name, q2) * factor)
        symbol_of = style.label if is_alone else style.with_unit  # the axis may have the unit
        symbol = symbol_of(name, len(channels) == 1)
        shown = f"{symbol}, {style.text(label)}" if label else symbol
        style.band(ax, x, mean, error, first + number, shown, color=color)
    for number, (index, bare) in enumerate(located):
        colour = "black" if is_alone else style.colour_or(color, first + number)
        filled = not is_alone and number % 2 == 0
        _overlay(ax, few, index, bare, places[number], colour, filled)
    if against == "z":
        ax.locator_params("x", nbins=6)
    return legend(ax)


def dispersive(
    fit: Posterior,
    bands: DispersiveBands,
    ax: Axes | None = None,
    *,
    names: Sequence[str] | None = None,
) -> Axes:
    """The BGL bands, with those of `dispersive_matrix` as error bars.

    Returns:
        The axes.

    Examples:
        >>> bands = bff.dispersive_matrix(key, "Bs->K", bff.load("rbcukqcd23"), [0.0, 10.0])
        >>> ax = bff.plot.dispersive(fit, bands)
    """
    names = names or [name for name in bands.mean if name in fit.model.names]
    ax = form_factors(fit, ax, names=names)
    for shade, name in enumerate(names):
        shown = f"{style.label(name)}, dispersive matrix"
        marker = "x" if shade % 2 else "."
        style.points(ax, bands.q2, bands.mean[name], bands.std[name], shade, shown, marker=marker)
    return legend(ax)
