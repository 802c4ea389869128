"""The look that all figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import ScalarFormatter

from ..._analysis.scan import order_label
from ..._fitting.fit import Fit
from ..._fitting.posterior import Posterior, finished_fit
from ..glossary import sign_of
from ..notation import LEPTONS, decay_symbol, symbol
from ..render import printable

# Okabe and Ito's colours, which stay apart under every common colour blindness. Lines and markers differ too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_LINES = ("-", "--", "-.", ":")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X")
_DRAWS = 20_000

SIZE = (4.6, 3.4)
Q2 = r"$q^2$ [GeV$^2$]"


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def line(index: int) -> str:
    return _LINES[index % len(_LINES)]


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def text(value: str) -> str:
    """A user's text, safe from matplotlib's mathematics and from its rule that hides a leading underscore."""
    escaped = printable(value).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def label(name: str) -> str:
    words, mathematics = symbol(name)
    return text(words) + (f"${mathematics}$" if mathematics else "") + sign_note(name)


def sign_note(name: str) -> str:
    """What an axis says of an asymmetry's convention."""
    if not sign_of(name):
        return ""
    return "\n(the experiments' sign)" if name == "AFB_exp" else "\n(sign of arXiv:2303.11285)"


def decay_text(channel: str, lepton: str | None = None) -> str:
    leptons = rf"\,{LEPTONS[lepton]}\,\nu" if lepton else ""
    mathematics = decay_symbol(channel)
    return f"${mathematics}{leptons}$" if mathematics else text(channel) + f" ${leptons}$" * bool(lepton)


def order_text(fit: Fit) -> str:
    return f"$K$ = {order_label(fit.model.order)}"


def axes(ax: Axes | None, x: str, y: str) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=SIZE, layout="constrained")[1]
    ax.set(xlabel=x, ylabel=y)
    ax.minorticks_on()
    ax.tick_params(which="both", direction="in", top=True, right=True)
    if isinstance(ax.yaxis.get_major_formatter(), ScalarFormatter):
        ax.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
    return ax


def legend(ax: Axes, place: Any = "best") -> Axes:
    if entries := len(ax.get_legend_handles_labels()[0]):
        ax.legend(frameon=False, loc=place, fontsize="x-small" if entries > 3 else "small")
    return ax


def shared_legend(figure: Any, panels: Sequence[Axes]) -> None:
    """One legend below a figure, in place of those of its panels."""
    shown: dict[str, Any] = {}
    for ax in panels:
        handles, labels = ax.get_legend_handles_labels()
        shown |= {name: handle for handle, name in zip(handles, labels, strict=True) if name != ax.get_ylabel()}
        if own := ax.get_legend():
            own.remove()
    figure.legends.clear()
    if shown:
        place = "outside lower center" if figure.get_constrained_layout() else "lower center"
        figure.legend(shown.values(), shown, loc=place, ncols=min(len(panels), 3), frameon=False, fontsize=9)


def bands_on(ax: Axes) -> int:
    """How many bands the axes hold, so that the next can look different."""
    return sum(each.get_gid() == "band" for each in ax.lines)


def band(
    ax: Axes, x: Any, mean: Any, std: Any, index: int, name: str | None, alpha: float = 0.3, color: Any = None
) -> None:
    color = colour(index) if color is None else color
    ax.fill_between(x, mean - std, mean + std, color=color, alpha=alpha, linewidth=0)
    ax.plot(x, mean, color=color, linestyle=line(index), linewidth=1.2, label=name, gid="band")


def points(ax: Axes, x: Any, y: Any, error: Any, index: int, name: str | None, **options: Any) -> None:
    style: dict[str, Any] = {
        "color": colour(index),
        "marker": marker(index),
        "markersize": 4,
        "linestyle": "none",
        "capsize": 2,
    }
    ax.errorbar(x, y, error, label=name, elinewidth=1, **(style | options))


def few_draws(posterior: Posterior) -> Fit:
    """The first draws: more would not change a figure."""
    return finished_fit(posterior, "A figure").take(slice(_DRAWS))


def spread(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return draws.mean(axis=0), draws.std(axis=0)
