"""Figures of a posterior's shape, and of its dependence on the order."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullLocator

from ..._analysis.predictions import all_observables
from ..._analysis.scan import Scan, order_label
from ..._base.errors import InputError, unknown
from ..._fitting.fit import Fit
from ..._fitting.posterior import Posterior
from . import style


def convergence(scan: Scan, ax: Axes | None = None, *, observable: str | None = None, label: str | None = None) -> Axes:
    """An observable against K, by default the first. Filled markers are the stable range."""
    known = scan.fits[0]["observables"]
    observable = observable or next(iter(known))
    if observable not in known:
        raise unknown("observable", observable, known)
    ax = style.axes(ax, "$K$", style.label(observable))
    shade, orders = len(ax.containers) // 2, [order_label(fit["order"]) for fit in scan.fits]
    if all(order.isdigit() for order in orders):
        x = np.array(orders, float) + 0.25 * shade
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        x = np.arange(len(orders)) + 0.15 * shade
        ax.set_xticks(range(len(orders)), orders, rotation=90 * (len(orders) > 8))
    ax.xaxis.set_minor_locator(NullLocator())
    mean, std = (np.array([fit["observables"][observable][key] for fit in scan.fits]) for key in ("mean", "std"))
    stable = np.isin(np.arange(len(x)), scan.stable)
    name = f"{style.text(label)}, " if label else ""
    style.points(ax, x[stable], mean[stable], std[stable], shade, f"{name}stable range" if stable.any() else None)
    others = f"{name}other orders" if not stable.all() else None
    style.points(ax, x[~stable], mean[~stable], std[~stable], shade, others, markerfacecolor="white")
    return style.legend(ax)


def saturation(fit: Posterior, ax: Axes | None = None) -> Axes:
    """The distribution of each bound's unitarity sum."""
    ax = style.axes(ax, "saturation of the bound", "probability density")
    sums = style.few_draws(fit).saturation()
    edges = np.arange(np.ceil(50 * max(1.0, *(draws.max() for draws in sums.values()))) + 1) / 50
    for shade, (name, draws) in enumerate(sums.items()):
        look: dict[str, Any] = {"color": style.colour(shade), "linestyle": style.line(shade), "linewidth": 1.4}
        ax.hist(draws, edges.tolist(), density=True, histtype="step", label=style.text(name), **look)
    ax.set_xlim(0, edges[-1])
    return style.legend(ax)


def leading_coefficients(fit: Fit) -> list[str]:
    depth = max(1, 6 // len(fit.model.names))
    return [f"{name}[{k}]" for name, order in fit.model.order.items() for k in range(min(order, depth))][:6]


def corner(fit: Posterior, axes: np.ndarray | None = None, *, names: Sequence[str] | None = None) -> np.ndarray:
    """Pairwise distributions, with 68 % and 95 % contours, on a square grid of axes.

    `names` are coefficients such as "f+[2]", or observables. The default is the leading coefficients.
    """
    import corner as library

    few = style.few_draws(fit)
    columns = {f"{name}[{k}]": draws for name, part in few.coefficients().items() for k, draws in enumerate(part.T)}
    names = names or leading_coefficients(few)
    columns |= all_observables(few) if set(names) - set(columns) else {}
    for name in names:
        if name not in columns:
            raise unknown("quantity", name, columns)
    if few.n < 100 or (axes is not None and np.shape(axes) != (len(names), len(names))):
        raise InputError(f"A corner plot needs 100 draws or more, and a grid of {len(names)} x {len(names)} axes.")
    figure = library.corner(
        np.column_stack([columns[name] for name in names]),
        labels=[style.label(name) for name in names],
        fig=None if axes is None else axes.flat[0].figure,
        color=style.colour(0),
        levels=(0.68, 0.95),
        bins=30,
        smooth=0.8,
        plot_datapoints=False,
        plot_density=False,
        fill_contours=True,
        max_n_ticks=3,
        label_kwargs={"fontsize": 15},
        labelpad=0.08,
        quiet=True,
    )
    return np.array(figure.axes).reshape(len(names), len(names))
