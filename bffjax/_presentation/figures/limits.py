"""The figure of the limits around a posterior's band."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..._analysis.limits.limiter import Limiter, Limits
from ..._analysis.limits.orders import Settled, on_arc, on_whole_circle, settled
from ..._base.arrays import Array
from ..._base.errors import unknown
from ..._fitting.posterior import Posterior
from ..._fitting.posterior_core import PosteriorCore
from . import style
from .form_factors import chosen, form_factors, locate, lowest_q2, placer
from .legends import legend

# How many values of q2 get limits.
_FINE = 41
_COARSE = 9
_FEW = 8  # form factors
_DOTTED: dict[str, Any] = {"linewidth": 0.9, "linestyle": (0, (1.5, 1.2))}


def limits_label(fit: PosteriorCore, found: Settled, delta: float) -> str:
    """It says where the limits' model is not the fit's."""
    words = ["limits", rf"$\Delta\chi^2$ = {delta:g}"]
    if on_arc(fit.model):
        words.append("full circle")
    if fit.model.soft is not None or fit.model.prior is not None:
        words.append("no prior")
    if not found.converged:
        words.append("not converged")
    return ", ".join(words)


def bands_of_limits(
    fit: PosteriorCore, names: Sequence[str], delta: float
) -> tuple[dict[str, np.ndarray], Settled]:
    """The q2 of each form factor, and its converged limits there."""
    steps = np.linspace(0, 1, _FINE if fit.data.is_linear and len(names) <= _FEW else _COARSE)
    grids = {}
    for name in names:
        index, _ = locate(fit.model, name)
        low = lowest_q2(fit, index)
        high = float(fit.model.channels[index].t_minus)
        grids[name] = low + (high - low) * steps

    def wanted(limiter: Limiter) -> dict[str, Limits]:
        return {name: limiter.of_form_factor(name, q2) for name, q2 in grids.items()}

    return grids, settled(on_whole_circle(fit.model), fit.data, delta, wanted)


def _interpolated(
    fit: PosteriorCore, name: str, q2: np.ndarray, limit: Array, fine: np.ndarray
) -> Array:
    """Its distance from the fit's own curve is smooth, since that takes out the pole."""
    from scipy.interpolate import CubicSpline

    few = fit.take(slice(500))
    distance = limit - few.form_factor(name, q2).mean(axis=0)
    return few.form_factor(name, fine).mean(axis=0) + CubicSpline(q2, distance)(fine)


def draw_limits(
    ax: Axes,
    fit: PosteriorCore,
    name: str,
    q2: np.ndarray,
    found: Limits,
    against: str,
    colour: Any,
    shown: str,
) -> None:
    index, bare = locate(fit.model, name)
    is_coarse = len(q2) < _FINE
    at = np.linspace(q2[0], q2[-1], 121) if is_coarse else q2
    x, _ = placer(fit.model.channels[index], bare, against)(at)
    for limit in (found.lower, found.upper):
        curve = _interpolated(fit, name, q2, limit, at) if is_coarse else limit
        ax.plot(x, curve, color=colour, **_DOTTED)
    _, in_legend = ax.get_legend_handles_labels()
    if shown not in in_legend:
        ax.plot([], [], color="black", label=shown, **_DOTTED)


def limits(
    fit: Posterior,
    ax: Axes | None = None,
    *,
    names: Sequence[str] | None = None,
    against: str = "q2",
    delta_chi2: float = 1.0,
    label: str | None = None,
    color: Any = None,
) -> Axes:
    """The bands of `form_factors` against "q2" or "w", inside the limits at the order where those
    have converged.

    An arc has no limits, so the full circle stands in for it. Any soft edge or Gaussian prior is
    left out of them. The legend says so. In a joint fit, or for more than eight form factors, they
    are interpolated between nine q2.

    Returns:
        The axes.

    Raises:
        InputError: If a name or the variable is unknown.

    Examples:
        >>> ax = bff.plot.limits(fit, names=["f0"])
    """
    if against not in ("q2", "w"):
        raise unknown("axis", against, ["q2", "w"])
    few = style.few_draws(fit)
    names = chosen(fit, names)
    grids, found = bands_of_limits(few, names, delta_chi2)
    ax = form_factors(fit, ax, names=names, against=against, label=label, color=color)
    shown = limits_label(few, found, delta_chi2)
    for shade, name in enumerate(names, style.bands_on(ax) - len(names)):
        colour = style.colour_or(color, shade)
        draw_limits(ax, few, name, grids[name], found.limits[name], against, colour, shown)
    return legend(ax)
