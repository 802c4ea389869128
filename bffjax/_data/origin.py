"""Where a set of points came from, and what was noticed in reading it."""

import dataclasses

from .._base.arrays import Array
from .._base.struct import Struct, static


class Origin(Struct):
    label: str = static()
    source: str = static()
    size: int = static()
    notes: tuple[str, ...] = static(default=())
    warnings: tuple[str, ...] = static(default=())
    components: dict[str, Array] = dataclasses.field(default_factory=dict)
