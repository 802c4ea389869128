"""The rows that are not linear in the coefficients. Each kind is one function of a few linear
combinations of them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._base.arrays import Array, floats, namespace
from ..._base.struct import Struct, altered, static
from ..._data.dataset_core import DatasetCore
from ..._data.rows import Bin, Norm, Ratio
from ..._expansion.bgl_core import BGLCore
from ..._expansion.spins.vector import IN_F, weights_in_f
from ..._observables.bins import Bins, bins_of


class Predictor(Struct):
    """function(constants, matrix @ x + offset) predicts `rows` of the data, but for any |V|^2,
    eta_EW and lifetime.

    The function takes draws in columns, in either namespace, and complex ones too: its derivatives
    are complex steps.
    """

    function: Callable[[Any, Array], Array] = static()
    constants: Any
    matrix: Array
    offset: Array
    rows: tuple[int, ...] = static()

    def __call__(self, x: Array) -> Array:
        return self.function(self.constants, self.matrix @ x + self.offset[:, None])

    def through(self, offset: Array, transform: Array) -> "Predictor":
        return altered(
            self, matrix=self.matrix @ transform, offset=self.offset + self.matrix @ offset
        )


def _ratios(_: None, sides: Array) -> Array:
    return sides[: len(sides) // 2] / sides[len(sides) // 2 :]


def _norms(weights: Array, parts: Array) -> Array:
    return (weights[:, :, None] * parts.reshape(*weights.shape, parts.shape[-1]) ** 2).sum(
        axis=0
    ) ** 0.5


def _of_norms(
    model: BGLCore, norms: DatasetCore, rows: tuple[int, ...], monomial: bool
) -> Predictor:
    xp = namespace(model, norms)
    channels = [model.channel_of(row.channel, norms.label) for row in norms.rows]
    M, m = xp.asarray([[floats(each.M), floats(each.m)] for each in channels]).T
    parts = xp.concatenate([norms.design(model, monomial, side) for side in range(len(IN_F))])
    return Predictor(
        _norms, xp.stack(weights_in_f(M, m, norms.q2_in(model))), parts, np.zeros(len(parts)), rows
    )


def _rates(bins: Bins, series: Array) -> Array:
    return bins.from_integrals(bins.forms.of_series(series))


def _ratios_of_rates(sides: tuple[Bins, Bins], series: Array) -> Array:
    split = len(sides[0].forms.offset)
    return _rates(sides[0], series[:split]) / _rates(sides[1], series[split:])


def _of_bins(model: BGLCore, rows: dict[int, Bin], label: str, monomial: bool) -> Predictor:
    """For bins of one channel, or their ratios to one other."""
    sides = tuple(
        bins_of(model, each, label, monomial)
        for each in zip(*(x.rates for x in rows.values()), strict=True)
    )
    matrix = namespace(sides).concatenate([each.forms.matrix for each in sides])
    function, constants = (_rates, sides[0]) if len(sides) == 1 else (_ratios_of_rates, sides)
    return Predictor(function, constants, matrix, np.zeros(len(matrix)), tuple(rows))


def predictors_of(model: BGLCore, data: DatasetCore, monomial: bool) -> list[Predictor]:
    found = []
    if rows := tuple(i for i, row in enumerate(data.rows) if isinstance(row, Ratio)):
        sides = [data.of_type(Ratio).design(model, monomial, side) for side in (0, -1)]
        found.append(
            Predictor(
                _ratios, None, namespace(sides).concatenate(sides), np.zeros(2 * len(rows)), rows
            )
        )
    if rows := tuple(i for i, row in enumerate(data.rows) if isinstance(row, Norm)):
        found.append(_of_norms(model, data.of_type(Norm), rows, monomial))
    groups: dict[tuple[int, str | None], dict[int, Bin]] = {}
    for i, row in enumerate(data.rows):
        if isinstance(row, Bin):
            groups.setdefault(
                (model.layout.channel_index(row.channel, "a spectrum"), row.over), {}
            )[i] = row
    labels = data.labels
    for own in groups.values():
        found.append(
            _of_bins(model, own, " + ".join(dict.fromkeys(labels[i] for i in own)), monomial)
        )
    return found
