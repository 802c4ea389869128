"""Figures of data and form factors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..._base.errors import unknown
from ..._data.measurements import Measurements
from ..._data.rows import Point, Ratio
from ..._expansion.expansion import Expansion
from ..._expansion.names import split_name
from ..._fitting.dispersive import DispersiveBands
from ..._fitting.fit import Fit
from ..._fitting.posterior import Posterior
from ..._inputs.dataset import Dataset, measurements_of
from . import style


def data(dataset: Dataset, ax: Axes | None = None, *, names: Sequence[str] | None = None) -> Axes:
    """The form-factor points, or those of `names`: a marker for each set, a colour for each form factor."""
    points = measurements_of(dataset).of_type(Point, Ratio)
    variables = {row.variable for row in points.rows}
    ax = style.axes(
        ax, {"q2": style.Q2, "w": "$w$"}[variables.pop()] if len(variables) == 1 else "$q^2$ or $w$", "form factor"
    )
    several = len(set(dataset.channel) - {None}) > 1
    keys = np.array([str(row) if several else row.name for row in points.point_rows])
    for shade, key in enumerate(names or dict.fromkeys(keys.tolist())):
        for shape, (origin, span) in enumerate(points.spans()):
            if len(rows := np.arange(len(points))[span][keys[span] == key]):
                name = f"{style.label(key)}, {style.text(origin.label)}"
                look = {"marker": style.marker(shape), "markerfacecolor": "white" if shade % 2 else style.colour(shade)}
                style.points(ax, points.at[rows], points.value[rows], points.error[rows], shade, name, **look)
    return style.legend(ax)


def _groups(model: Expansion, points: Measurements, span: slice = slice(None)) -> dict[tuple[int, str], list[int]]:
    rows = points.point_rows[span]
    return model.groups([row.channel for row in rows], [row.name for row in rows])


def _overlay(ax: Axes, fit: Fit, index: int, name: str, place: Any) -> None:
    """The points that measure `name`, itself or as a multiple; `place(q2)` gives their x and a factor."""
    model, dataset = fit.model, fit.data.of_type(Point)
    t = dataset.q2_in(model)
    parts = model.parts_of(index, name)
    for shape, (origin, span) in enumerate(dataset.spans()):
        for (owner, given), rows in _groups(model, dataset, span).items():
            if owner != index or not (given == name or (len(parts) == 1 and model.parts_of(index, given) == parts)):
                continue
            at, value, error = (column[span][rows] for column in (t, dataset.value, dataset.error))
            wanted, measured = (np.abs(model.channel_rows(index, n, at)).sum(axis=1) for n in (name, given))
            x, factor = place(at)
            factor = factor * wanted / measured
            shown = style.text(origin.label)
            known = shown in ax.get_legend_handles_labels()[1]
            look = {"color": "black", "markerfacecolor": "white", "zorder": 3}
            style.points(ax, x, value * factor, error * np.abs(factor), shape, None if known else shown, **look)


def _locate(model: Expansion, name: str) -> tuple[int, str]:
    channel, bare = split_name(name)
    return model.layout.channel_index(channel, bare), bare


def form_factors(
    fit: Posterior, ax: Axes | None = None, *, names: Sequence[str] | None = None, against: str = "q2"
) -> Axes:
    """One-sigma bands with the data, against "q2" or "z".

    Against z the pole and the outer function are divided out, and each series is scaled by their value at
    q2 = 0, so that f+ and f0 meet there.
    """
    if against not in ("q2", "z"):
        raise unknown("axis", against, ["q2", "z"])
    few = style.few_draws(fit)
    names = [names] if isinstance(names, str) else names or few.model.names
    if against == "z":
        ax = style.axes(ax, "$z$", r"$f\,B\,\phi\;/\;(B\,\phi)|_{q^2=0}$")
    else:
        ax = style.axes(ax, style.Q2, style.label(names[0]) if len(names) == 1 else "form factor")
    for shade, name in enumerate(names):
        index, bare = _locate(few.model, name)
        channel = few.model.channels[index]

        def place(t: np.ndarray, channel: Any = channel, bare: str = bare) -> tuple[Any, Any]:
            if against == "q2":
                return t, 1.0
            return channel.z(t, bare), channel.prefactor(bare, np.zeros(1)) / channel.prefactor(bare, t)

        points = few.data.of_type(Point)
        own = [rows for (owner, _), rows in _groups(few.model, points).items() if owner == index]
        lowest = min([0.0, *(points.q2_in(few.model)[rows].min() for rows in own)])
        q2 = np.linspace(lowest, channel.t_minus, 120)
        x, factor = place(q2)
        style.band(ax, x, *style.spread(few.form_factor(name, q2) * factor), shade, style.label(name))
        _overlay(ax, few, index, bare, place)
    return style.legend(ax)


def dispersive(
    fit: Posterior, bands: DispersiveBands, ax: Axes | None = None, *, names: Sequence[str] | None = None
) -> Axes:
    """The BGL bands, with those of `dispersive_matrix` as error bars."""
    names = names or [name for name in bands.mean if name in fit.model.names]
    ax = form_factors(fit, ax, names=names)
    for shade, name in enumerate(names):
        shown = f"{style.label(name)}, dispersive matrix"
        style.points(ax, bands.q2, bands.mean[name], bands.std[name], shade, shown, marker="x" if shade % 2 else ".")
    return style.legend(ax)
