"""Where a set of rows came from, and what was noticed in reading it."""

import dataclasses
from typing import NamedTuple

from .._base.arrays import Array
from .._base.struct import Struct, static
from .repeats import WithRepeats
from .rows import Point


class Conversion(NamedTuple):
    """Other rows, as linear combinations of a set's. It holds tuples, so that it can be part of a
    tree's structure.
    """

    rows: tuple[Point, ...]
    at: tuple[float, ...]
    weights: tuple[tuple[float, ...], ...]
    note: str


class Origin(Struct):
    """
    Attributes:
        size: How many rows the set has now.
        readings: What each column, label or table of its file became.
        changes: What the user has scaled or left out, in this set or in those that it is joined
            with.
        components: Named parts of its covariance, which add.
        loadings: Where bins were normalised or dropped: (rows, bins given), the change of each row
            for one standard deviation of each bin.
        with_repeats: Where rows were dropped as repeats, the set as it was before.
        with_tensors: The form in which a model with tensor form factors takes the set, where that
            differs.
    """

    label: str = static()
    source: str = static()
    size: int = static()
    notes: tuple[str, ...] = static(default=())
    warnings: tuple[str, ...] = static(default=())
    readings: tuple[str, ...] = static(default=())
    changes: tuple[str, ...] = static(default=())
    components: dict[str, Array] = dataclasses.field(default_factory=dict)
    loadings: Array | None = None
    with_repeats: WithRepeats | None = static(default=None)
    with_tensors: Conversion | None = static(default=None)
