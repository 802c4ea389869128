"""The look that all figures share."""

from collections.abc import Collection
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import AutoMinorLocator, ScalarFormatter

from ..._analysis.scan import order_label
from ..._base.arrays import Array
from ..._base.display import printable
from ..._data.origin import Origin
from ..._fitting.posterior import Posterior, finished_core
from ..._fitting.posterior_core import PosteriorCore
from ..citations import cited
from ..glossary import sign_of
from ..symbols import LEPTONS, UNITS, decay_symbol, symbol
from .files import Numbers

# Okabe and Ito's colours, which stay apart under every common colour blindness. Lines and markers
# differ too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_LINES = ("-", "--", "-.", ":")
_MARKERS = ("o", "s", "^", "D", "v", "P", "X")
_DRAWS = 20_000
_BETWEEN = ",  "

SIZE = (4.6, 3.4)
Q2 = r"$q^2$ [GeV$^2$]"


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def line(index: int) -> str:
    return _LINES[index % len(_LINES)]


def marker(index: int) -> str:
    return _MARKERS[index % len(_MARKERS)]


def text(value: str) -> str:
    """A user's text, safe from matplotlib's mathematics and from its rule that hides a leading
    underscore.
    """
    escaped = printable(value).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def label(name: str, bare: bool = False) -> str:
    """A quantity's symbol; `bare` leaves out its channel."""
    channel, colon, own = name.rpartition(":") if " / " not in name else ("", "", name)
    words, mathematics = symbol(own)
    prefix = f"{decay_text(channel)}: " if colon and not bare else ""
    return prefix + text(words) + (f"${mathematics}$" if mathematics else "") + sign_note(name)


def with_unit(name: str, bare: bool = False) -> str:
    own = name.rpartition(":")[2]
    unit = UNITS.get(own, "ps$^{-1}$" if own.startswith(("Gamma_", "I_")) else "")
    first, newline, rest = label(name, bare).partition("\n")
    if unit:
        first += f" [{unit}]"
    return first + newline + rest


def set_name(origin: Origin) -> str:
    return text(cited(origin.label, origin.source))


def sign_note(name: str) -> str:
    """What an axis says of an asymmetry's convention."""
    if not sign_of(name):
        return ""
    return "\n(the experiments' sign)" if name == "AFB_exp" else "\n(sign of arXiv:2303.11285)"


def decay_text(channel: str, lepton: str | None = None) -> str:
    leptons = rf"\,{LEPTONS[lepton]}\,\nu" if lepton else ""
    mathematics = decay_symbol(channel)
    if mathematics:
        return f"${mathematics}{leptons}$"
    return text(channel) + (f" ${leptons}$" if lepton else "")


def decays_text(fit: PosteriorCore, indices: Collection[int] | None = None) -> str:
    """Of some of the fit's channels; by default all. Many go by their transitions."""
    channels = [
        each for i, each in enumerate(fit.model.channels) if indices is None or i in indices
    ]
    if len(channels) > 2:
        return text(
            f"{len(channels)} channels of"
            f" {', '.join(dict.fromkeys(each.transition for each in channels))}"
        )
    return ", ".join(decay_text(each.name) for each in channels)


def order_text(fit: PosteriorCore) -> str:
    return f"$K$ = {order_label(fit.model.order)}"


def axes(ax: Axes | None, x: str, y: str) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=SIZE, layout="constrained")[1]
    ax.set_xlabel(x, usetex=False)
    ax.set_ylabel(y, usetex=False)
    for axis in (ax.xaxis, ax.yaxis):
        if axis.get_scale() == "linear":
            axis.set_minor_locator(AutoMinorLocator(2))
    ax.tick_params(which="both", direction="in", top=True, right=True)
    if type(ax.yaxis.get_major_formatter()) is ScalarFormatter:
        ax.yaxis.set_major_formatter(Numbers(useOffset=False))
        ax.ticklabel_format(axis="y", scilimits=(-3, 4))
    return ax


def add_title(ax: Axes, *parts: str) -> None:
    """The decay, the order and the like, after any that the axes name already."""
    known = [*ax.get_title("right").split(_BETWEEN), *parts]
    ax.set_title(
        _BETWEEN.join(dict.fromkeys(filter(None, known))),
        loc="right",
        y=1,
        fontsize="medium",
        usetex=False,
    )


def entry_for_set(ax: Axes, name: str, preferred: int) -> int:
    """The index of a data set's marker. A set that is new to these axes gets a free one, and an
    entry in the legend.
    """
    # The axes remember their sets in the ids of the lines that make the legend.
    taken = {}
    for line in ax.lines:
        kind, _, number = str(line.get_gid()).partition(" ")
        if kind == "set":
            taken[line.get_label()] = int(number)
    if name in taken:
        return taken[name]
    index = max(taken.values()) + 1 if preferred in taken.values() else preferred
    look: dict[str, Any] = {"color": "black", "markerfacecolor": "white", "markersize": 4}
    ax.plot([], [], marker=marker(index), linestyle="none", label=name, gid=f"set {index}", **look)
    return index


def colour_or(chosen: Any, shade: int) -> Any:
    """The user's colour, or else that of a shade."""
    return colour(shade) if chosen is None else chosen


def bands_on(ax: Axes) -> int:
    """How many bands the axes hold, so that the next can look different."""
    return sum(each.get_gid() == "band" for each in ax.lines)


def band(
    ax: Axes,
    x: Any,
    mean: Any,
    std: Any,
    index: int,
    name: str | None,
    alpha: float = 0.3,
    color: Any = None,
) -> None:
    color = colour_or(color, index)
    ax.fill_between(x, mean - std, mean + std, color=color, alpha=alpha, linewidth=0)
    ax.plot(x, mean, color=color, linestyle=line(index), linewidth=1.2, label=name, gid="band")


def points(
    ax: Axes, x: Any, y: Any, error: Any, index: int, name: str | None, **options: Any
) -> None:
    style: dict[str, Any] = {
        "color": colour(index),
        "marker": marker(index),
        "markersize": 4,
        "linestyle": "none",
        "capsize": 2,
    }
    ax.errorbar(x, y, error, label=name, elinewidth=1, **(style | options))


def few_draws(posterior: Posterior) -> PosteriorCore:
    """The first draws: more would not change a figure."""
    return finished_core(posterior, "A figure").take(slice(_DRAWS))


def spread(draws: Array) -> tuple[Array, Array]:
    return draws.mean(axis=0), draws.std(axis=0)
