"""Legends that lie off the data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib import rc_context
from matplotlib.axes import Axes

# which importing EOS turns on, and which would run a user's label
NO_LATEX: Any = {"text.usetex": False}
_SAFETY = 1.12  # a layout engine may yet shrink the axes


def _drawn(ax: Axes) -> Float[np.ndarray, "points 2"]:
    """Points along all that is drawn, as fractions of the axes."""
    ax.get_xlim(), ax.get_ylim()  # which brings the scales up to date
    outlines: list[Any] = [*ax.lines, *ax.patches]
    shapes = [(each.get_path(), each.get_transform()) for each in outlines]
    shapes += [(path, each.get_transform()) for each in ax.collections for path in each.get_paths()]
    joined = [path.interpolated(10) if len(path) < 12 else path for path, _ in shapes]
    points = [
        transform.transform(path.vertices)
        for path, (_, transform) in zip(joined, shapes, strict=True)
    ]
    return ax.transAxes.inverted().transform(np.vstack([np.zeros((0, 2)), *points]))


def legend(ax: Axes) -> Axes:
    """In the corner with the most room. Where that is too little, the y axis grows, unless the user
    has fixed it.
    """
    if not (entries := len(ax.get_legend_handles_labels()[0])):
        return ax
    with rc_context(NO_LATEX):
        box = ax.legend(
            frameon=False,
            loc="upper left",
            fontsize="x-small" if entries > 2 else "small",
            labelspacing=0.35,
        )
    width, height = _SAFETY * np.array(box.get_window_extent().size) / ax.bbox.size + 0.04
    x, y = _drawn(ax).T
    sides = {"left": x < width, "right": x > 1 - width}
    reach = {f"upper {side}": np.nanmax(y[under], initial=0) for side, under in sides.items()}
    reach |= {
        f"lower {side}": np.nanmax(1 - y[over], initial=0) + 0.05 for side, over in sides.items()
    }
    corner: Any = min(reach, key=reach.__getitem__)
    box.set_loc(corner)
    if (growth := reach[corner] / max(1 - height, 0.35)) > 1 and ax.get_autoscaley_on():
        low, high = ax.get_ylim()
        span = growth * (high - low)
        ax.set_ylim(
            (low, low + span) if corner.startswith("upper") else (high - span, high), auto=None
        )
    return ax


def shared_legend(figure: Any, panels: Sequence[Axes]) -> None:
    """One legend below a figure, in place of those of its panels."""
    shown: dict[str, Any] = {}
    for ax in panels:
        handles, labels = ax.get_legend_handles_labels()
        own = ax.get_ylabel().partition(" [")[0]
        shown |= {name: handle for handle, name in zip(handles, labels, strict=True) if name != own}
        if box := ax.get_legend():
            box.remove()
            ax.autoscale_view(scalex=False)
    figure.legends.clear()
    if shown:
        place = "outside lower center" if figure.get_constrained_layout() else "lower center"
        columns = max(int(figure.get_figwidth() / 3.4), 1)
        with rc_context(NO_LATEX):
            figure.legend(
                shown.values(), shown, loc=place, ncols=columns, frameon=False, fontsize=9
            )
