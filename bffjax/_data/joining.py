"""Two measurements as one, independent or correlated."""

from typing import Any

import numpy as np
from jaxtyping import Float

from .._base.arrays import Array, block_diagonal, floats, namespace
from .._base.errors import InputError
from .._base.struct import altered
from .covariance import MAX_POINTS
from .dataset_core import DatasetCore


def join(first: DatasetCore, second: DatasetCore, correlation: Any = None) -> DatasetCore:
    if len(first) + len(second) > MAX_POINTS:
        raise InputError(
            f"Together the sets have {len(first) + len(second)} points; the limit is {MAX_POINTS}."
        )
    xp = namespace(first, second, correlation)
    covariance = block_diagonal([floats(first.covariance), floats(second.covariance)])
    if correlation is not None:
        cross = xp.pad(
            _cross_covariance(first, second, correlation), ((0, len(second)), (len(first), 0))
        )
        covariance = covariance + cross + cross.T

    rows = first.rows + second.rows
    is_bin = np.concatenate(
        [np.arange(len(each)) >= len(each.point_rows) for each in (first, second)]
    )
    order = np.argsort(is_bin, kind="stable")
    origins = [
        (span.start >= len(each.point_rows), o)
        for each in (first, second)
        for o, span in each.spans()
    ]
    joined = DatasetCore(
        rows=tuple(rows[i] for i in order),
        at=xp.concatenate([floats(first.at), floats(second.at)])[order],
        value=xp.concatenate([floats(first.value), floats(second.value)])[order],
        covariance=covariance[np.ix_(order, order)],
        origins=tuple(origin for _, origin in sorted(origins, key=lambda pair: pair[0])),
    )
    if correlation is None:
        return joined
    last = joined.origins[-1]
    note = f"{first.label} and {second.label} are joined with a correlation."
    joined = altered(
        joined, origins=(*joined.origins[:-1], altered(last, notes=(*last.notes, note)))
    )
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
        shapes = " or ".join(
            str(each) for each in dict.fromkeys((points, bins, whole)) if min(each)
        )
        raise InputError(
            f"The correlation between the sets must have shape {shapes or whole}. One number"
            " correlates points with points, and bins with bins."
        )
    return left @ block @ right.T
