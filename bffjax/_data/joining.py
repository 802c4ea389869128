"""Two measurements as one, independent or correlated."""

from typing import Any

import numpy as np
from jaxtyping import Float

from .._base.arrays import Array, block_diagonal, floats, namespace
from .._base.errors import InputError
from .._base.struct import altered
from .covariance import MAX_POINTS
from .dataset_core import DatasetCore
from .origin import Origin
from .rows import Bin


def _points_first(first: DatasetCore, second: DatasetCore, covariance: Array) -> DatasetCore:
    """Both measurements, with the points of both before the bins of both."""
    xp = namespace(first, second, covariance)
    rows = first.rows + second.rows
    order = np.argsort([isinstance(row, Bin) for row in rows], kind="stable")
    of_points: list[Origin] = []
    of_bins: list[Origin] = []
    for data in (first, second):
        for origin, span in data.spans():
            holds_bins = span.start >= len(data.point_rows)
            (of_bins if holds_bins else of_points).append(origin)
    at = xp.concatenate([floats(first.at), floats(second.at)])
    value = xp.concatenate([floats(first.value), floats(second.value)])
    return DatasetCore(
        rows=tuple(rows[i] for i in order),
        at=at[order],
        value=value[order],
        covariance=covariance[np.ix_(order, order)],
        origins=(*of_points, *of_bins),
    )


def join(first: DatasetCore, second: DatasetCore, correlation: Any = None) -> DatasetCore:
    size = len(first) + len(second)
    if size > MAX_POINTS:
        raise InputError(f"Together the sets have {size} points; the limit is {MAX_POINTS}.")
    covariance = block_diagonal([floats(first.covariance), floats(second.covariance)])
    if correlation is None:
        return _points_first(first, second, covariance)

    block = _cross_covariance(first, second, correlation)
    upper_right = namespace(block).pad(block, ((0, len(second)), (len(first), 0)))
    joined = _points_first(first, second, covariance + upper_right + upper_right.T)
    *others, last = joined.origins
    note = f"{first.label} and {second.label} are joined with a correlation."
    joined = altered(joined, origins=(*others, altered(last, notes=(*last.notes, note))))
    return joined.with_covariance(joined.covariance)


def _loadings(data: DatasetCore) -> Float[Array, "rows entries"]:
    """The change of each row for one standard deviation of each point, and of each
    bin as given.
    """
    xp = namespace(data)
    blocks = [
        xp.diag(data.error[span]) if o.loadings is None else o.loadings for o, span in data.spans()
    ]
    return block_diagonal([np.zeros((0, 0)), *blocks])


def _cross_covariance(first: DatasetCore, second: DatasetCore, correlation: Any) -> Array:
    """A block is between all entries, or the points alone, or the bins alone. A number is between
    like entries.
    """
    block = floats(correlation, "The correlation")
    left = _loadings(first)
    right = _loadings(second)
    xp = namespace(block, left, right)
    # The shapes of the three blocks.
    points = len(first.point_rows), len(second.point_rows)
    bins = left.shape[1] - points[0], right.shape[1] - points[1]
    whole = left.shape[1], right.shape[1]
    if block.shape == () and (min(points) or min(bins)):
        block = block * block_diagonal([np.ones(points), np.ones(bins)])
    elif block.shape == points:
        block = xp.pad(block, ((0, bins[0]), (0, bins[1])))
    elif block.shape == bins:
        block = xp.pad(block, ((points[0], 0), (points[1], 0)))
    if block.shape != whole:
        possible = [shape for shape in (points, bins, whole) if min(shape)]
        shapes = " or ".join(map(str, dict.fromkeys(possible)))
        raise InputError(
            f"The correlation between the sets must have shape {shapes or whole}. One number"
            " correlates points with points, and bins with bins."
        )
    return left @ block @ right.T
