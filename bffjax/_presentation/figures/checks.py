"""The figures of a fit's checks."""

import numpy as np
from matplotlib.axes import Axes

from ..._analysis.results import CheckSummary
from ..citations import readable
from . import style
from .legends import legend


def _name(label: str) -> str:
    return style.text(readable(label))


def pulls(check: CheckSummary, ax: Axes, channel: str) -> Axes:
    """Those of one channel, against q2."""
    style.axes(ax, style.Q2, "pull")
    ax.axhspan(-2, 2, color="0.93", linewidth=0)
    ax.axhline(0, color="0.5", linewidth=0.8)
    shown = [
        (row["set"], row["form_factor"], row["q2"], row["pull"])
        for row in check["pulls"]
        if row["channel"] == channel and row["q2"] is not None and row["pull"] is not None
    ]
    for index, label in enumerate(check["sets"]):
        if places := [(q2, pull) for of_set, _, q2, pull in shown if of_set == label]:
            x, y = np.transpose(places)
            style.points(ax, x, y, None, index, _name(label))
    for _, form_factor, q2, pull in shown:
        if abs(pull) > 2:
            ax.annotate(
                style.label(form_factor),
                (q2, pull),
                xytext=(5, 0),
                textcoords="offset points",
                va="center",
                fontsize="small",
                usetex=False,
            )
    style.add_title(ax, style.decay_text(channel))
    return legend(ax)


def forest(check: CheckSummary, ax: Axes, name: str, labelled: bool) -> Axes:
    """One result without each set, over the band of the whole fit."""
    style.axes(ax, style.label(name), "")
    whole = check["results"][name]
    ax.axvspan(
        whole["mean"] - whole["std"], whole["mean"] + whole["std"], color="0.88", linewidth=0
    )
    ax.axvline(whole["mean"], color="0.5", linewidth=0.8)
    for index, entry in enumerate(check["sets"].values()):
        if each := entry["without"].get(name):
            style.points(ax, each["mean"], index, None, index, None, xerr=each["std"])
    labels = [f"without {_name(label)}" if labelled else "" for label in check["sets"]]
    ax.set_yticks(range(len(labels)), labels, usetex=False)
    ax.set_yticks([], minor=True)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=4)
    return ax
