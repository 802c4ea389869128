"""Where a set of points came from, and what was noticed in reading it."""

import equinox as eqx

from .._base.arrays import Array


class Origin(eqx.Module):
    label: str = eqx.field(static=True)
    source: str = eqx.field(static=True)
    size: int = eqx.field(static=True)
    notes: tuple[str, ...] = eqx.field(static=True, default=())
    warnings: tuple[str, ...] = eqx.field(static=True, default=())
    components: dict[str, Array] = eqx.field(default_factory=dict)
