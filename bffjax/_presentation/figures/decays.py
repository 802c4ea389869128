"""Figures of rates, asymmetries and measured spectra."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..._analysis.by_bin import ckm_name, lattice_only, predicted
from ..._analysis.differential import differential
from ..._analysis.predictions import all_observables
from ..._base.errors import InputError
from ..._base.shell import shell
from ..._data.bins.angular import INDICES
from ..._data.rows import ANGLES
from ..._expansion.names import channel_name
from ..._fitting.posterior import Posterior
from ..._observables.quantities import RATES
from ..._observables.rates import lepton_mass, require_current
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

    Examples:
        >>> ax = bff.plot.rate(fit, lepton="tau", ckm=(3.7e-3, 1e-4))
    """
    few = style.few_draws(fit)
    index = few.model.layout.channel_index(channel and channel_name(channel), quantity)
    decay = few.model.channels[index]
    low = lepton_mass(lepton) ** 2
    high = (decay.mode().M - decay.mode().m) ** 2
    if low >= high:
        raise InputError(f"{decay.name} cannot decay to a {lepton}.")
    # With a light lepton and a pseudoscalar daughter, A_FB is a spike at the lepton's threshold.
    spike = (
        quantity in ("AFB", "I_AFB", "AFB_exp")
        and lepton != "tau"
        and not require_current(decay).transverse
    )
    steps = (1 - np.cos(np.linspace(0.01, np.pi - 0.01, 100))) / 2
    q2 = low * (high / low) ** steps if spike else low + (high - low) * steps
    draws = differential(shell(Posterior, few), q2, quantity, lepton=lepton, channel=decay.name)
    symbol = _SYMBOLS[quantity.removeprefix("I_")] % LEPTONS[lepton]
    element = style.label(str(decay.ckm))
    if ckm is not None:
        own: Any = np.random.default_rng(0).normal(*ckm, few.n)
    else:
        values = all_observables(few)
        own = values.get(str(decay.ckm), values.get(f"{few.model.layout.prefix(index)}Vub_full"))
    is_rate = quantity in RATES
    unit = (
        r" [ps$^{-1}$ GeV$^{-2}$]"
        if own is not None
        else rf" / {element}$^2$ [ps$^{{-1}}$ GeV$^{{-2}}$]"
    )
    ax = style.axes(
        ax,
        style.Q2,
        f"${symbol}$"
        + (unit if is_rate else ", normalised" * (quantity in ("AFB", "Apol")))
        + style.sign_note(quantity),
    )
    ax.set_xscale("log" if spike else "linear")
    style.add_title(ax, style.decay_text(decay.name, lepton), style.order_text(few))
    shade = style.bands_on(ax)
    name = label and style.text(label)
    prefix = f"{name}, " if name else ""
    if not is_rate or own is None:
        style.band(ax, q2, *style.spread(draws), shade, name, color=color)
    elif ckm is None and str(decay.ckm) in few.parameters:
        # A fitted |V| is anticorrelated with the form factors, so their band alone would be wider
        # than the true one.
        shown = f"{prefix}joint fit with {element}"
        style.band(ax, q2, *style.spread(draws * own[:, None] ** 2), shade, shown, color=color)
    else:
        # As in the paper, the |V| of LHCb's bins counts as independent of the form factors.
        mean, without = style.spread(draws * np.mean(own) ** 2)
        total = (draws * np.roll(own, 1)[:, None] ** 2).std(axis=0)
        look: dict[str, Any] = {
            "color": style.colour(shade) if color is None else color,
            "alpha": 0.2,
            "linewidth": 0,
        }
        ax.fill_between(
            q2, mean - total, mean + total, label=f"{prefix}with the error of {element}", **look
        )
        style.band(
            ax, q2, mean, without, shade, f"{prefix}form factors only", alpha=0.4, color=color
        )
    return legend(ax)


def _per_bin(kind: str, variable: str) -> str:
    """What follows a spectrum's symbol on its axis."""
    if kind == "R":
        return ""
    power = (kind == "width") - 2 * (variable == "q2")
    unit = {0: "", 1: " [GeV]"}.get(power, f" [GeV$^{{{power}}}$]")
    return rf"$\,/\,\Delta${_AXES[variable].partition(' ')[0]}{unit}"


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
    variables = [row.variable for row in measured.bins]
    variable = variable or min(
        variables, key=lambda name: (name in ANGLES, variables.count(name) == 1)
    )
    layouts = [(row.variable, row.kind) for row in measured.bins]
    kind = next((kind for name, kind in layouts if name == variable), None)
    rows = np.flatnonzero([pair == (variable, kind) for pair in layouts])
    if not len(rows):
        raise InputError(f"{measured.label} has no bins in {variable}.")
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(
            2, sharex=True, height_ratios=(3, 1), figsize=(4.6, 4.2), layout="constrained"
        )[1]
    low, high = np.array([measured.bins[i].edges for i in rows]).T
    first = measured.bins[rows[0]]
    if variable == "q2":
        M, m, *_ = few.model.channel_of(first.channel, measured.label).mode(first.parent)
        high = np.minimum(high, (M - m) ** 2)
    kind = first.kind
    width = np.ones(len(rows)) if first.kind == "R" else high - low
    name = {
        "branching_fraction": r"$\Delta\mathcal{B}$",
        "width": r"$\Delta\Gamma$",
        "fraction": r"$\Delta\Gamma/\Gamma$",
        "R": "$R$",
    }
    top = style.axes(axes[0], "", name[kind] + _per_bin(kind, variable))
    bottom = style.axes(axes[1], _AXES[variable], "pull")
    element = few.parameters[ckm_name(few, measured)] if first.absolute else np.ones(1)
    joint = predicted(few, measured)[:, rows] * element[:, None] ** 2
    lattice = (
        predicted(lattice_only(few.key, few.model, few.data), measured)[:, rows]
        * element.mean() ** 2
    )
    for shade, draws, shown, hatch in (
        (1, lattice, "form-factor data alone", "////"),
        (0, joint, "joint fit", None),
    ):
        lower, upper = np.quantile(draws, [0.16, 0.84], axis=0) / width
        look: dict[str, Any] = {
            "facecolor": "none" if hatch else style.colour(shade),
            "edgecolor": style.colour(shade),
            "hatch": hatch,
        }
        top.bar(
            low,
            upper - lower,
            high - low,
            lower,
            align="edge",
            alpha=0.55,
            linewidth=0,
            label=shown,
            **look,
        )
    value = measured.value[rows]
    error = np.sqrt(np.diagonal(measured.covariance))[rows]
    centre = (low + high) / 2
    shown = style.text(cited(measured.label, measured.source))
    style.points(
        top,
        centre,
        value / width,
        error / width,
        0,
        shown,
        color="black",
        xerr=(high - low) / 2,
        capsize=0,
    )
    top.update_datalim([(low[0], 0)])
    decay = few.model.channel_of(first.channel, measured.label).name
    style.add_title(top, style.decay_text(decay, first.lepton), style.order_text(few))
    pulls = (value - joint.mean(axis=0)) / error
    bottom.bar(centre, pulls, 0.8 * (high - low), color="0.4")
    bottom.axhline(0, color="black", linewidth=0.6)
    bottom.set_ylim(np.array([-1, 1]) * max(2.8, 1.1 * np.abs(pulls).max()))
    legend(top)
    return axes
