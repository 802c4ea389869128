"""Figures of a posterior's shape, and of its dependence on the order."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, MaxNLocator, NullLocator

from ..._analysis.limits.orders import on_whole_circle, settled
from ..._analysis.predictions import all_observables
from ..._analysis.scan import Scan, order_label
from ..._base.errors import InputError, unknown
from ..._fitting.posterior import Posterior
from ..._fitting.posterior_core import PosteriorCore
from . import style
from .legends import NO_LATEX, legend
from .limits import limits_label

# inches beside a corner plot: for its slanted numbers, and for each line of its labels
_NUMBERS = 0.85
_LINE = 0.3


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

    Examples:
        >>> ax = bff.plot.convergence(bff.scan(key, model, data, range(3, 7)), observable="f(0)")
    """
    known = scan.fits[0]["observables"]
    observable = observable or next(iter(known))
    if observable not in known:
        raise unknown("observable", observable, known)
    ax = style.axes(ax, "$K$", style.with_unit(observable))
    few = style.few_draws(scan.posterior)
    style.add_title(ax, style.decays_text(few))
    shade = len(ax.containers) // 2
    orders = [order_label(fit["order"]) for fit in scan.fits]
    if all(order.isdigit() for order in orders):
        x = np.array(orders, float) + 0.25 * shade
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        x = np.arange(len(orders)) + 0.15 * shade
        ax.set_xticks(range(len(orders)), orders, rotation=90 * (len(orders) > 8))
    ax.xaxis.set_minor_locator(NullLocator())
    mean, std = (
        np.array([fit["observables"][observable][key] for fit in scan.fits])
        for key in ("mean", "std")
    )
    stable = np.isin(np.arange(len(x)), scan.stable)
    name = f"{style.text(label)}, " if label else ""
    color = style.colour(shade) if color is None else color
    inside = f"{name}stable range" if stable.any() else None
    style.points(ax, x[stable], mean[stable], std[stable], shade, inside, color=color)
    others = f"{name}other orders" if not stable.all() else None
    style.points(
        ax,
        x[~stable],
        mean[~stable],
        std[~stable],
        shade,
        others,
        color=color,
        markerfacecolor="white",
    )
    if limits:
        found = settled(
            on_whole_circle(few.model),
            few.data,
            1.0,
            lambda each: {"": each.of_observable(observable)},
        )
        shown = (
            name + limits_label(few, found, 1.0) + ", LHCb's data fixed" * ("Vub_" in observable)
        )
        sides = [side for side in found.limits[""][:2] if np.isfinite(side)]
        ax.hlines(
            sides,
            x[0] - 0.3,
            x[-1] + 0.3,
            color=color,
            linewidth=0.9,
            linestyles="dotted",
            label=shown,
        )
    return legend(ax)


def saturation(
    fit: Posterior, ax: Axes | None = None, *, label: str | None = None, color: Any = None
) -> Axes:
    """The distribution of each bound's unitarity sum.

    Examples:
        >>> ax = bff.plot.saturation(fit)
    """
    ax = style.axes(ax, "saturation of the bound", "probability density")
    few = style.few_draws(fit)
    style.add_title(ax, style.decays_text(few), style.order_text(few))
    sums = few.saturation()
    edges = np.arange(np.ceil(50 * max(1.0, *(draws.max() for draws in sums.values()))) + 1) / 50
    for shade, (name, draws) in enumerate(sums.items(), len(ax.patches)):
        look: dict[str, Any] = {
            "color": style.colour(shade) if color is None else color,
            "linestyle": style.line(shade),
        }
        shown = style.text(f"bound {name}" + (f", {label}" if label else ""))
        ax.hist(
            draws, edges.tolist(), density=True, histtype="step", label=shown, linewidth=1.4, **look
        )
    ax.set_xlim(0, edges[-1])
    return legend(ax)


def leading_coefficients(fit: PosteriorCore) -> list[str]:
    depth = max(1, 6 // len(fit.model.names))
    return [
        f"{name}[{k}]" for name, order in fit.model.order.items() for k in range(min(order, depth))
    ][:6]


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

    Examples:
        >>> axes = bff.plot.corner(fit, names=["f+[0]", "f+[1]", "R"])
    """
    import corner as library

    few = style.few_draws(fit)
    columns = {
        f"{name}[{k}]": draws
        for name, part in few.coefficients().items()
        for k, draws in enumerate(part.T)
    }
    names = names or leading_coefficients(few)
    columns |= all_observables(few) if set(names) - set(columns) else {}
    for name in names:
        if name not in columns:
            raise unknown("quantity", name, columns)
    if few.n < 100 or (axes is not None and np.shape(axes) != (len(names), len(names))):
        raise InputError(
            f"A corner plot needs 100 draws or more, and a grid of {len(names)} x {len(names)}"
            " axes."
        )
    figure = None if axes is None else axes.flat[0].figure
    earlier = [] if figure is None or not figure.legends else list(figure.legends.pop().get_lines())
    color = style.colour(len(earlier)) if color is None else color
    labels = [
        style.with_unit(name, len({n.rpartition(":")[0] for n in names}) == 1) for name in names
    ]
    figure = library.corner(
        np.column_stack([columns[name] for name in names]),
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
    grid = np.array(figure.axes).reshape(len(names), len(names))
    size = figure.get_figwidth()
    margin = _NUMBERS + _LINE * max(len(each.splitlines()) for each in labels)
    figure.subplots_adjust(
        left=margin / size, bottom=margin / size, right=1 - 0.4 / size, top=1 - 0.4 / size
    )
    offset = -_NUMBERS / (grid[-1, 0].get_position().width * size)
    for left, below in zip(grid[:, 0], grid[-1], strict=True):
        left.yaxis.set_label_coords(offset, 0.5)
        below.xaxis.set_label_coords(0.5, offset)
    for axis in (
        *(ax.xaxis for ax in grid.flat),
        *(ax.yaxis for ax in grid[np.tril_indices(len(grid), -1)]),
    ):
        low, high = axis.get_view_interval()  # a number at the edge would run into its neighbour's
        axis.set_major_locator(
            FixedLocator([x for x in axis.get_ticklocs() if 0.08 < (x - low) / (high - low) < 0.92])
        )
    channels = {
        index
        for index, each in enumerate(few.model.channels)
        if any(n.startswith(f"{each.name}:") for n in names)
    }
    shown = (
        style.text(label)
        if label
        else f"{style.decays_text(few, channels or None)},  {style.order_text(few)}"
    )
    with rc_context(NO_LATEX):
        figure.legend(
            handles=[*earlier, Line2D([], [], color=color, label=shown)], frameon=False, fontsize=13
        )
    return grid
