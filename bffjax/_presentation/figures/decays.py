"""Figures of rates, asymmetries and measured spectra."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..._analysis.by_bin import ckm_name, lattice_only, predicted
from ..._analysis.differential import differential
from ..._analysis.predictions import all_observables
from ..._base.arrays import Array
from ..._base.errors import InputError
from ..._base.shell import shell
from ..._data.bins.angular import INDICES
from ..._data.dataset_core import Spectrum
from ..._data.rows import ANGLES
from ..._expansion.channel_core import ChannelCore
from ..._expansion.names import channel_name
from ..._fitting.posterior import Posterior
from ..._fitting.posterior_core import PosteriorCore
from ..._observables.quantities import RATES
from ..._observables.rates import lepton_mass, require_current
from ..._observables.table import names_of_element
from ..citations import cited
from ..symbols import LEPTONS
from . import style
from .legends import legend

_SYMBOLS = {
    "Gamma": r"d\Gamma^{%s}/dq^2",
    "AFB": r"\mathcal{A}_\mathrm{FB}^{%s}",
    "Apol": r"\mathcal{A}_\mathrm{pol}^{%s}",
    "FL": "F_L^{%s}",
    "AFB_exp": r"A_\mathrm{FB}^{%s}",
    "Ftilde_L": r"\tilde F_L^{%s}",
    **{f"J{i}": f"dJ_{{{i}}}^{{%s}}/dq^2" for i in INDICES},
    **{f"S{i}": f"S_{{{i}}}^{{%s}}" for i in INDICES},
}
_AXES = {
    "q2": style.Q2,
    "w": "$w$",
    "cos_theta_l": r"$\cos\theta_\ell$ (the experiments' sign)",
    "cos_theta_v": r"$\cos\theta_V$",
    "chi": r"$\chi$",
}


def _q2_grid(decay: ChannelCore, lepton: str, is_logarithmic: bool) -> np.ndarray:
    mode = decay.mode()
    low = lepton_mass(lepton) ** 2
    high = float(mode.M - mode.m) ** 2
    if low >= high:
        raise InputError(f"{decay.name} cannot decay to a {lepton}.")
    steps = (1 - np.cos(np.linspace(0.01, np.pi - 0.01, 100))) / 2  # closer near both ends
    return low * (high / low) ** steps if is_logarithmic else low + (high - low) * steps


def _draws_of_element(
    fit: PosteriorCore, index: int, ckm: tuple[float, float] | None
) -> Array | None:
    """|V| for each draw: the one given, or else the fit's own, if it has one."""
    if ckm is not None:
        return np.random.default_rng(0).normal(*ckm, fit.n)
    values = all_observables(fit)
    prefix = fit.model.layout.prefix(index)
    for name in names_of_element(fit.model.channels[index].ckm):
        for key in (name, prefix + name):
            if key in values:
                return values[key]
    return None


def _rate_label(quantity: str, lepton: str, over: str | None) -> str:
    """`over` is the symbol of a |V| that a rate is divided by."""
    symbol = _SYMBOLS[quantity.removeprefix("I_")] % LEPTONS[lepton]
    label = f"${symbol}$"
    if quantity in RATES:
        label += f" / {over}$^2$" if over else ""
        label += " [ps$^{-1}$ GeV$^{-2}$]"
    elif quantity in ("AFB", "Apol"):
        label += ", normalised"
    return label + style.sign_note(quantity)


def rate(
    fit: Posterior,
    ax: Axes | None = None,
    *,
    quantity: str = "Gamma",
    lepton: str = "mu",
    channel: str | None = None,
    ckm: tuple[float, float] | None = None,
    label: str | None = None,
    color: Any = None,
) -> Axes:
    """A quantity of `differential` against q2, with a band of one standard deviation.

    Rates need |V|. A joint fit has its own in each draw, and its one band has all errors. Otherwise
    it is `ckm`, as (value, error), or for Bs->K the fit's `Vub_full`: the dark band then leaves out
    its error, and the light one has it. With no |V|, rates are over |V|^2. Call it again on the
    same axes to compare fits, or values of |V|.

    Returns:
        The axes.

    Raises:
        InputError: If the channel has no such quantity, or cannot decay to this lepton.

    Examples:
        >>> ax = bff.plot.rate(fit, lepton="tau", ckm=(3.7e-3, 1e-4))
    """
    few = style.few_draws(fit)
    index = few.model.layout.channel_index(channel and channel_name(channel), quantity)
    decay = few.model.channels[index]
    # With a light lepton and a pseudoscalar daughter, A_FB is a spike at the lepton's threshold.
    is_forward = quantity in ("AFB", "I_AFB", "AFB_exp")
    has_spike = is_forward and lepton != "tau" and not require_current(decay).transverse
    q2 = _q2_grid(decay, lepton, has_spike)
    draws = differential(shell(Posterior, few), q2, quantity, lepton=lepton, channel=decay.name)
    V = _draws_of_element(few, index, ckm)
    element = style.label(str(decay.ckm))

    ax = style.axes(ax, style.Q2, _rate_label(quantity, lepton, element if V is None else None))
    ax.set_xscale("log" if has_spike else "linear")
    style.add_title(ax, style.decay_text(decay.name, lepton), style.order_text(few))
    shade = style.bands_on(ax)
    name = label and style.text(label)
    prefix = f"{name}, " if name else ""
    if quantity not in RATES or V is None:
        style.band(ax, q2, *style.spread(draws), shade, name, color=color)
    elif ckm is None and str(decay.ckm) in few.parameters:
        # A fitted |V| is anticorrelated with the form factors, so their band alone would be wider
        # than the true one.
        mean, error = style.spread(draws * V[:, None] ** 2)
        style.band(ax, q2, mean, error, shade, f"{prefix}joint fit with {element}", color=color)
    else:
        # As in the paper, the |V| of LHCb's bins counts as independent of the form factors: each
        # draw takes that of its neighbour.
        mean, error = style.spread(draws * np.mean(V) ** 2)
        total = (draws * np.roll(V, 1)[:, None] ** 2).std(axis=0)
        light: dict[str, Any] = {
            "color": style.colour_or(color, shade),
            "alpha": 0.2,
            "linewidth": 0,
        }
        shown = f"{prefix}with the error of {element}"
        ax.fill_between(q2, mean - total, mean + total, label=shown, **light)
        style.band(ax, q2, mean, error, shade, f"{prefix}form factors only", alpha=0.4, color=color)
    return legend(ax)


def _spectrum_label(kind: str, variable: str) -> str:
    if kind == "R":
        return "$R$"
    symbols = {
        "branching_fraction": r"$\Delta\mathcal{B}$",
        "width": r"$\Delta\Gamma$",
        "fraction": r"$\Delta\Gamma/\Gamma$",
    }
    power = (1 if kind == "width" else 0) - (2 if variable == "q2" else 0)
    unit = {0: "", 1: " [GeV]"}.get(power, f" [GeV$^{{{power}}}$]")
    below, _, _ = _AXES[variable].partition(" ")
    return rf"{symbols[kind]}$\,/\,\Delta${below}{unit}"


def _rows_shown(measured: Spectrum, variable: str | None) -> np.ndarray:
    """The bins in one variable that have the normalisation of its first.

    By default the variable is q2 or w before an angle, and one with several bins before a total.
    """
    variables = [row.variable for row in measured.bins]
    if not variable:
        variable = min(variables, key=lambda name: (name in ANGLES, variables.count(name) == 1))
    if variable not in variables:
        raise InputError(f"{measured.label} has no bins in {variable}.")
    kind = measured.bins[variables.index(variable)].kind
    return np.flatnonzero([(row.variable, row.kind) == (variable, kind) for row in measured.bins])


def _boxes(
    ax: Axes,
    low: Array,
    high: Array,
    draws: Array,
    shade: int,
    label: str,
    hatch: str | None = None,
) -> None:
    """The central 68 % of the draws in each bin."""
    lower, upper = np.quantile(draws, [0.16, 0.84], axis=0)
    colour = style.colour(shade)
    look: dict[str, Any] = {
        "facecolor": "none" if hatch else colour,
        "edgecolor": colour,
        "hatch": hatch,
        "alpha": 0.55,
        "linewidth": 0,
    }
    ax.bar(low, upper - lower, high - low, lower, align="edge", label=label, **look)


def _pulls(ax: Axes, low: Array, high: Array, pulls: Array) -> None:
    ax.bar((low + high) / 2, pulls, 0.8 * (high - low), color="0.4")
    ax.axhline(0, color="black", linewidth=0.6)
    reach = max(2.8, 1.1 * float(np.abs(pulls).max()))
    ax.set_ylim(-reach, reach)


def spectrum(
    fit: Posterior,
    axes: Sequence[Axes] | None = None,
    *,
    index: int = 0,
    variable: str | None = None,
) -> Sequence[Axes]:
    """A joint fit's spectrum number `index`, in one variable: data, the joint and lattice-only
    bands, and pulls.

    It takes and returns two axes: the spectrum's, and the pulls'. The lattice-only band uses the
    fitted |V|.

    Raises:
        InputError: If the fit has no such spectrum, or that has no bins in the variable.

    Examples:
        >>> bins = bff.Dataset.binned(
        ...     "BR", "q2", [0, 7], [7, 24], [4e-5, 8e-5], error=[5e-6, 8e-6], lepton="mu"
        ... )
        >>> axes = bff.plot.spectrum(bff.sample(key, model, data + bins))
    """
    few = style.few_draws(fit)
    spectra = few.data.spectra()
    if not 0 <= index < len(spectra):
        raise InputError(f"This fit has {len(spectra)} spectra, so none has the index {index}.")
    measured = spectra[index]
    rows = _rows_shown(measured, variable)
    first = measured.bins[rows[0]]
    decay = few.model.channel_of(first.channel, measured.label)
    low, high = np.array([measured.bins[i].edges for i in rows]).T
    if first.variable == "q2":
        mode = decay.mode(first.parent)
        high = np.minimum(high, (mode.M - mode.m) ** 2)
    width = np.ones(len(rows)) if first.kind == "R" else high - low

    V = few.parameters[ckm_name(few, measured)] if first.absolute else np.ones(1)
    joint = predicted(few, measured)[:, rows] * V[:, None] ** 2
    without_spectra = lattice_only(few.key, few.model, few.data)
    lattice = predicted(without_spectra, measured)[:, rows] * V.mean() ** 2
    value = measured.value[rows]
    error = np.sqrt(np.diagonal(measured.covariance))[rows]

    if axes is None:
        import matplotlib.pyplot as plt

        _, axes = plt.subplots(
            2, sharex=True, height_ratios=(3, 1), figsize=(4.6, 4.2), layout="constrained"
        )
    top = style.axes(axes[0], "", _spectrum_label(first.kind, first.variable))
    bottom = style.axes(axes[1], _AXES[first.variable], "pull")
    _boxes(top, low, high, lattice / width, 1, "form-factor data alone", hatch="////")
    _boxes(top, low, high, joint / width, 0, "joint fit")
    name = style.text(cited(measured.label, measured.source))
    look = {"color": "black", "xerr": (high - low) / 2, "capsize": 0}
    style.points(top, (low + high) / 2, value / width, error / width, 0, name, **look)
    top.update_datalim([(low[0], 0)])
    style.add_title(top, style.decay_text(decay.name, first.lepton), style.order_text(few))
    _pulls(bottom, low, high, (value - joint.mean(axis=0)) / error)
    legend(top)
    return axes
