"""Figures of a posterior's shape, and of its dependence on the order."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from ..._analysis.limits.limiter import Limiter, Limits
from ..._analysis.limits.orders import on_whole_circle, settled
from ..._analysis.predictions import all_observables
from ..._analysis.scan import Scan, order_label
from ..._base.arrays import Array
from ..._base.errors import InputError, unknown
from ..._fitting.posterior import Posterior
from ..._fitting.posterior_core import PosteriorCore
from ..._observables.table import entry_of
from . import style
from .legends import NO_LATEX, legend
from .limits import limits_label

# inches beside a corner plot: for its slanted numbers, and for each line of its labels
_NUMBERS = 0.85
_LINE = 0.3


def _order_axis(ax: Axes, orders: list[str], shade: int) -> np.ndarray:
    """The x of each order. Those of a further scan on the same axes lie a little to the right."""
    ax.xaxis.set_minor_locator(NullLocator())
    if all(order.isdigit() for order in orders):
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        return np.array(orders, float) + 0.25 * shade
    ax.set_xticks(range(len(orders)), orders, rotation=90 if len(orders) > 8 else 0)
    return np.arange(len(orders)) + 0.15 * shade


def _limit_lines(
    ax: Axes, fit: PosteriorCore, observable: str, x: np.ndarray, prefix: str, color: Any
) -> None:
    def wanted(limiter: Limiter) -> dict[str, Limits]:
        return {observable: limiter.of_observable(observable)}

    found = settled(on_whole_circle(fit.model), fit.data, 1.0, wanted)
    limits = found.limits[observable]
    sides = [side for side in (limits.lower, limits.upper) if np.isfinite(side)]
    label = prefix + limits_label(fit, found, 1.0)
    if measurement := entry_of(observable).measurement:
        label += f", {measurement.experiment}'s data fixed"
    ax.hlines(
        sides, x[0] - 0.3, x[-1] + 0.3, color=color, linewidth=0.9, linestyles="dotted", label=label
    )


def convergence(
    scan: Scan,
    ax: Axes | None = None,
    *,
    observable: str | None = None,
    label: str | None = None,
    color: Any = None,
    limits: bool = True,
) -> Axes:
    """An observable against K, by default the first. Filled markers are the stable range.

    Two lines show its converged limits, as in `plot.limits`.

    Returns:
        The axes.

    Raises:
        InputError: If the observable is unknown.

    Examples:
        >>> ax = bff.plot.convergence(bff.scan(key, model, data, range(3, 7)), observable="f(0)")
    """
    known = scan.fits[0]["observables"]
    observable = observable or next(iter(known))
    if observable not in known:
        raise unknown("observable", observable, known)
    mean = np.array([fit["observables"][observable]["mean"] for fit in scan.fits])
    std = np.array([fit["observables"][observable]["std"] for fit in scan.fits])
    stable = np.isin(np.arange(len(mean)), scan.stable)

    ax = style.axes(ax, "$K$", style.with_unit(observable))
    few = style.few_draws(scan.posterior)
    style.add_title(ax, style.decays_text(few))
    shade = len(ax.containers) // 2  # each scan draws two sets of points
    color = style.colour_or(color, shade)
    x = _order_axis(ax, [order_label(fit["order"]) for fit in scan.fits], shade)
    prefix = f"{style.text(label)}, " if label else ""

    def draw(rows: np.ndarray, name: str, **look: Any) -> None:
        shown = prefix + name if rows.any() else None
        style.points(ax, x[rows], mean[rows], std[rows], shade, shown, color=color, **look)

    draw(stable, "stable range")
    draw(~stable, "other orders", markerfacecolor="white")
    if limits:
        _limit_lines(ax, few, observable, x, prefix, color)
    return legend(ax)


def saturation(
    fit: Posterior, ax: Axes | None = None, *, label: str | None = None, color: Any = None
) -> Axes:
    """The distribution of each bound's unitarity sum.

    Returns:
        The axes.

    Examples:
        >>> ax = bff.plot.saturation(fit)
    """
    ax = style.axes(ax, "saturation of the bound", "probability density")
    few = style.few_draws(fit)
    style.add_title(ax, style.decays_text(few), style.order_text(few))
    sums = few.saturation()
    largest = max(1.0, *(float(draws.max()) for draws in sums.values()))  # soft bounds pass 1
    edges = np.arange(np.ceil(50 * largest) + 1) / 50
    for shade, (name, draws) in enumerate(sums.items(), len(ax.patches)):
        look: dict[str, Any] = {
            "color": style.colour_or(color, shade),
            "linestyle": style.line(shade),
        }
        shown = style.text(f"bound {name}" + (f", {label}" if label else ""))
        ax.hist(
            draws, edges.tolist(), density=True, histtype="step", label=shown, linewidth=1.4, **look
        )
    ax.set_xlim(0, edges[-1])
    return legend(ax)


def leading_coefficients(fit: PosteriorCore) -> list[str]:
    """Six at most, shared evenly among the form factors."""
    depth = max(1, 6 // len(fit.model.names))
    orders = fit.model.order
    names = [f"{name}[{k}]" for name in orders for k in range(min(orders[name], depth))]
    return names[:6]


def _draws_by_name(fit: PosteriorCore, names: Sequence[str]) -> Float[np.ndarray, "draws names"]:
    columns: dict[str, Array] = {}
    for name, part in fit.coefficients().items():
        columns |= {f"{name}[{k}]": draws for k, draws in enumerate(part.T)}
    if set(names) - set(columns):
        columns |= all_observables(fit)
    for name in names:
        if name not in columns:
            raise unknown("quantity", name, columns)
    return np.column_stack([columns[name] for name in names])


def _without_outer_ticks(axis: Axis) -> None:
    """A number at the edge would run into its neighbour's."""
    low, high = axis.get_view_interval()
    inner = [x for x in axis.get_ticklocs() if 0.08 < (x - low) / (high - low) < 0.92]
    axis.set_major_locator(FixedLocator(inner))


def _make_room(grid: np.ndarray, label_lines: int) -> None:
    """For the numbers and the labels of a corner plot, whatever its size."""
    figure = grid[0, 0].figure
    size = figure.get_figwidth()
    near = (_NUMBERS + _LINE * label_lines) / size
    far = 1 - 0.4 / size
    figure.subplots_adjust(left=near, bottom=near, right=far, top=far)
    offset = -_NUMBERS / (grid[-1, 0].get_position().width * size)
    for left, below in zip(grid[:, 0], grid[-1], strict=True):
        left.yaxis.set_label_coords(offset, 0.5)
        below.xaxis.set_label_coords(0.5, offset)
    for (row, column), ax in np.ndenumerate(grid):
        _without_outer_ticks(ax.xaxis)
        if column < row:
            _without_outer_ticks(ax.yaxis)


def _about_fit(fit: PosteriorCore, names: Sequence[str]) -> str:
    """The decays that these quantities belong to, and the order."""
    prefixes = {name.rpartition(":")[0] for name in names}
    channels = {i for i, name in enumerate(fit.model.layout.channels) if name in prefixes}
    return f"{style.decays_text(fit, channels or None)},  {style.order_text(fit)}"


def corner(
    fit: Posterior,
    axes: np.ndarray | None = None,
    *,
    names: Sequence[str] | None = None,
    label: str | None = None,
    color: Any = None,
) -> np.ndarray:
    """Pairwise distributions, with 68 % and 95 % contours, on a square grid of axes.

    `names` are coefficients such as "f+[2]", or observables. The default is the leading
    coefficients.

    Returns:
        The grid of axes.

    Raises:
        InputError: If a name is unknown, the draws are fewer than 100, or the grid has another
            size.

    Examples:
        >>> axes = bff.plot.corner(fit, names=["f+[0]", "f+[1]", "R"])
    """
    import corner as library

    few = style.few_draws(fit)
    names = names or leading_coefficients(few)
    draws = _draws_by_name(few, names)
    size = len(names)
    if few.n < 100 or (axes is not None and np.shape(axes) != (size, size)):
        raise InputError(
            f"A corner plot needs 100 draws or more, and a grid of {size} x {size} axes."
        )
    figure = None if axes is None else axes.flat[0].figure
    earlier = list(figure.legends.pop().get_lines()) if figure and figure.legends else []
    color = style.colour_or(color, len(earlier))
    one_channel = len({name.rpartition(":")[0] for name in names}) == 1
    labels = [style.with_unit(name, one_channel) for name in names]
    figure = library.corner(
        draws,
        labels=labels,
        fig=figure,
        color=color,
        levels=(0.68, 0.95),
        bins=30,
        smooth=0.8,
        plot_datapoints=False,
        plot_density=False,
        fill_contours=True,
        max_n_ticks=3,
        label_kwargs={"fontsize": 13, "usetex": False},
        quiet=True,
    )
    grid = np.array(figure.axes).reshape(size, size)
    _make_room(grid, max(len(each.splitlines()) for each in labels))
    entry = Line2D(
        [], [], color=color, label=style.text(label) if label else _about_fit(few, names)
    )
    with rc_context(NO_LATEX):
        figure.legend(handles=[*earlier, entry], frameon=False, fontsize=13)
    return grid
