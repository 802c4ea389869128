"""The figures of a fit's checks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..citations import readable
from . import style
from .legends import legend

Summary = Mapping[str, Any]


def _name(label: str) -> str:
    return style.text(readable(label))


def pulls(check: Summary, ax: Axes, channel: str) -> Axes:
    """Those of one channel, against q2."""
    style.axes(ax, style.Q2, "pull")
    ax.axhspan(-2, 2, color="0.93", linewidth=0)
    ax.axhline(0, color="0.5", linewidth=0.8)
    for index, label in enumerate(check["sets"]):
        rows = [
            (x["q2"], x["pull"])
            for x in check["pulls"]
            if (x["set"], x["channel"]) == (label, channel)
        ]
        if rows := [row for row in rows if None not in row]:
            q2, values = np.transpose(rows)
            style.points(ax, q2, values, None, index, _name(label))
    for x in check["pulls"]:
        if x["channel"] == channel and x["q2"] is not None and abs(x["pull"] or 0) > 2:
            place: dict[str, Any] = {
                "xytext": (5, 0),
                "textcoords": "offset points",
                "va": "center",
            }
            ax.annotate(
                style.label(x["form_factor"]),
                (x["q2"], x["pull"]),
                fontsize="small",
                usetex=False,
                **place,
            )
    style.add_title(ax, style.decay_text(channel))
    return legend(ax)


def forest(check: Summary, ax: Axes, name: str, labelled: bool) -> Axes:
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
    labels = [f"without {_name(label)}" * labelled for label in check["sets"]]
    ax.set_yticks(range(len(labels)), labels, usetex=False)
    ax.set_yticks([], minor=True)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.locator_params(axis="x", nbins=4)
    return ax
