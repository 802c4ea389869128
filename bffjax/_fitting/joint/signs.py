"""The signs of the form factors, which rates do not see, and by which the peaks of a fit differ."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ..._base.arrays import Array, floats, joined
from ..._data.dataset_core import DatasetCore
from ..._data.rows import Point, Ratio, points_in
from ..._data.selection import terms_of_points
from ..._expansion.bgl_core import BGLCore
from ..._expansion.names import split_name
from ..._observables.rates import terms_of_rates

NODES = np.linspace(0, 1, 4)
"""Where signs are looked at, as fractions of a channel's range of q2."""

_THROUGHOUT = np.linspace(0, 1, 25)


class Signs(NamedTuple):
    names: tuple[str, ...]  # the form factors in the curved rows
    at_nodes: Float[Array, "names_by_NODES coefficients"]
    positive: Float[Array, "rows coefficients"]  # the combinations that must be positive
    conventions: int  # how many of those are no choice of the user's, but fix an arbitrary sign


def _in_curved_rows(model: BGLCore, data: DatasetCore) -> tuple[str, ...]:
    curved = [row for row in data.rows if not isinstance(row, Point)]
    seen = terms_of_points(model, curved) | terms_of_rates(model, data)
    return tuple(name for name in model.names if name in seen)


def _channel_of(model: BGLCore, name: str) -> int:
    return model.layout.channel_index(*split_name(name))


def _rows(
    model: BGLCore, name: str, fractions: Float[np.ndarray, " points"], monomial: bool
) -> Float[Array, "points size"]:
    top = floats(model.channels[_channel_of(model, name)].t_minus)
    return model.rows(name, top * fractions, monomial)


def _with_a_sign(model: BGLCore, data: DatasetCore, positive: Sequence[str]) -> set[int]:
    """The channels whose overall sign makes a difference."""
    if model.prior is not None:
        return set(range(len(model.channels)))
    signed = {_channel_of(model, name) for name in positive}
    for row in set(data.rows):
        sides = {model.layout.channel_index(p.channel, p.name) for p in points_in(row)}
        if isinstance(row, Point) or (isinstance(row, Ratio) and len(sides) > 1):
            signed |= sides
    return signed


def signs_of(model: BGLCore, data: DatasetCore, positive: Sequence[str], monomial: bool) -> Signs:
    """A channel that is seen only through squares and ratios is given a sign: its leading form
    factor is positive at zero recoil.
    """
    names = _in_curved_rows(model, data)
    none = np.zeros((0, model.layout.size))
    required = [_rows(model, name, _THROUGHOUT, monomial) for name in positive]
    unsigned = {_channel_of(model, name) for name in names} - _with_a_sign(model, data, positive)
    for index in sorted(unsigned):
        own = [name for name in names if _channel_of(model, name) == index]
        leading = next((name for name in own if split_name(name)[1] == "f"), own[0])
        required.append(_rows(model, leading, np.ones(1), monomial))
    at_nodes = joined([_rows(model, name, NODES, monomial) for name in names])
    return Signs(names, at_nodes, joined([none, *required]), len(unsigned))


def pattern_of(values: Float[Array, "nodes draws"]) -> Float[Array, " draws"]:
    """One number for each column, which is equal for columns whose entries have the same signs."""
    codes = np.random.default_rng(0).integers(1, 2**40, len(values)).astype(float)
    return codes @ (1.0 * (values > 0))
