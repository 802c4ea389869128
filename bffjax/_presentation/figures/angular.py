"""The figure of the twelve angular coefficients."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes

from ..._analysis.by_bin import predicted
from ..._analysis.differential import binned, differential
from ..._base.arrays import Array
from ..._base.errors import InputError
from ..._base.shell import shell
from ..._data.bins.angular import INDICES
from ..._data.dataset_core import DatasetCore, Spectrum
from ..._data.rows import EVERYWHERE, Bin
from ..._expansion.modes import Mode
from ..._expansion.names import channel_name
from ..._expansion.spins.recoil import ratio_and_recoil
from ..._fitting.posterior import Posterior
from ..._fitting.posterior_core import PosteriorCore
from ..._inputs.dataset import Dataset, dataset_core
from ..._observables.rates import lepton_mass
from ..citations import cited
from . import style
from .legends import shared_legend

GRID = (3, 4)
SIZE = (11.5, 7.5)
_DRAWS = 4000


def _measured(
    fit: PosteriorCore, data: DatasetCore, index: int, lepton: str | None
) -> dict[str, dict[int, Bin]]:
    """By label, the rows that are a J_i or an S_i of this channel. A light lepton shows both light
    ones.
    """
    found: dict[str, dict[int, Bin]] = {}
    for origin, span in data.spans():
        for i, row in enumerate(data.rows[span], span.start):
            if not isinstance(row, Bin) or row.quantity[1:] not in INDICES:
                continue
            if (row.lepton == "tau") != (lepton == "tau"):
                continue
            if fit.model.layout.channel_index(row.channel, origin.label) == index:
                label = f"{cited(origin.label, origin.source)}, {row.lepton}"
                found.setdefault(label, {})[i] = row
    return found


def _recoil(mode: Mode, q2: Any) -> Array:
    _, w = ratio_and_recoil(mode.M, mode.m, q2)
    return w


def _edges_in_w(row: Bin, mode: Mode) -> Float[np.ndarray, " 2"]:
    """Within the physical range."""
    edges = np.array(row.edges)
    w = edges if row.variable == "w" else _recoil(mode, edges[::-1])
    return np.clip(w, 1, _recoil(mode, lepton_mass(row.lepton) ** 2))


def _as_density(fit: PosteriorCore, rows: list[Bin], label: str) -> tuple[np.ndarray, np.ndarray]:
    """The edges in w, and the factors that turn these rows into means of dJ/dw over the
    whole rate.
    """
    channel = fit.model.channel_of(rows[0].channel, label)
    if any(row.absolute for row in rows) and channel.ckm not in fit.parameters:
        raise InputError(
            f"{label} is not normalised, so the figure needs a joint fit, which has"
            f" |{channel.ckm}|."
        )
    V_squared = fit.parameters.get(str(channel.ckm), np.ones(1))[:, None] ** 2

    def mean(bins: list[Bin]) -> np.ndarray:
        rates = predicted(fit, Spectrum(label, tuple(bins), np.zeros(0), np.zeros((0, 0))))
        return np.mean(rates * np.where([row.absolute for row in bins], V_squared, 1), axis=0)

    # The rate in each bin, once normalised as its row is, and once as a share of the whole.
    rates = [dataclasses.replace(row, quantity="Gamma") for row in rows]
    shares = [dataclasses.replace(row, kind="fraction", whole=EVERYWHERE) for row in rates]
    edges = np.array([_edges_in_w(row, channel.mode(row.parent)) for row in rows])
    to_J = np.array([4 / 3 if row.quantity[0] == "S" else 1 for row in rows])
    return edges, to_J * mean(shares) / mean(rates) / np.diff(edges)[:, 0]


def _draw_set(
    panels: dict[str, Axes],
    fit: PosteriorCore,
    data: DatasetCore,
    name: str,
    rows: dict[int, Bin],
    shape: int,
) -> None:
    edges, factor = _as_density(fit, list(rows.values()), name)
    places = np.array(list(rows))
    value = data.value[places] * factor
    error = data.error[places] * factor
    x = edges.mean(axis=1) + 0.006 * shape  # so that sets do not hide each other
    look = {"color": "black", "markerfacecolor": "white" if shape % 2 else "black", "capsize": 0}
    for i, ax in panels.items():
        own = np.array([row.quantity[1:] == i for row in rows.values()])
        if own.any():
            reach = np.abs(edges[own] - x[own, None]).T
            style.points(
                ax, x[own], value[own], error[own], shape, style.text(name), xerr=reach, **look
            )


def angular(
    fit: Posterior,
    axes: np.ndarray | None = None,
    *,
    data: Dataset | None = None,
    lepton: str = "mu",
    channel: str | None = None,
    couplings: Any = None,
    label: str | None = None,
    color: Any = None,
) -> np.ndarray:
    """The twelve J_i of a vector daughter against w, as dJ/dw over the whole rate, on a 3 x 4 grid
    of axes.

    The points are the measured J_i and S_i of `data`, by default the fit's own. The fit's mean
    rates put them on this scale. Each is a mean over its bin. The signs are the experiments'.

    Returns:
        The grid of axes.

    Raises:
        InputError: If the daughter is no vector meson, or there are not twelve axes.

    Examples:
        >>> lattice = bff.load("eos:B->D^*::FormFactors@FNAL+MILC:2021A")
        >>> axes = bff.plot.angular(bff.sample(key, bff.BGL("B->D*", 3), lattice), lepton="tau")
    """
    few = style.few_draws(fit).take(slice(_DRAWS))
    index = few.model.layout.channel_index(
        channel and channel_name(channel), "the angular coefficients"
    )
    decay = few.model.channels[index]
    mode = decay.mode()
    if decay.spin != "1" or lepton_mass(lepton) >= mode.M - mode.m:
        raise InputError(
            f"The twelve J_i need a decay to a vector meson and a {lepton}, and {decay.name} is"
            " none."
        )
    if axes is None:
        import matplotlib.pyplot as plt

        _, axes = plt.subplots(*GRID, figsize=SIZE, sharex=True, layout="constrained")
    if np.size(axes) != len(INDICES):
        raise InputError(f"The figure needs {len(INDICES)} axes, such as a 3 x 4 grid.")
    panels: dict[str, Axes] = dict(zip(INDICES, np.ravel(axes), strict=True))

    t_minus = (mode.M - mode.m) ** 2
    start = max(lepton_mass(lepton) ** 2 * 1.0001, 0.01 * t_minus)
    steps = np.sin(np.linspace(0, np.pi / 2, 60)[:-1]) ** 2  # closer near both ends
    q2 = start + (t_minus - start) * steps
    posterior = shell(Posterior, few)
    options = {"lepton": lepton, "channel": decay.name, "couplings": couplings}
    whole_rate = binned(posterior, [0, 100], **options)
    scale = 2 * mode.M * mode.m / whole_rate  # |dq2/dw| = 2 M m
    shade = style.bands_on(panels["1s"])
    name = style.text(label) if label else f"fit, {style.order_text(few)}"
    lowest_row = INDICES[-GRID[1] :]
    for i, ax in panels.items():
        style.axes(ax, "$w$" if i in lowest_row else "", rf"$(dJ_{{{i}}}/dw)\,/\,\Gamma$")
        mean, error = style.spread(differential(posterior, q2, f"J{i}", **options) * scale)
        style.band(ax, _recoil(mode, q2), mean, error, shade, name, color=color)

    measured = few.data if data is None else dataset_core(data)
    for shape, (name, rows) in enumerate(_measured(few, measured, index, lepton).items()):
        _draw_set(panels, few, measured, name, rows, shape)
    figure = panels["1s"].figure
    title = f"{style.decay_text(decay.name, lepton)}, with the experiments' signs"
    figure.suptitle(title, fontsize="medium")
    shared_legend(figure, list(panels.values()))
    return axes
