"""The rows that are not linear in the coefficients, as functions of a few combinations of them."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from jaxtyping import Float, Inexact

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
    matrix: Float[Array, "combinations inputs"]
    offset: Float[Array, " combinations"]
    rows: tuple[int, ...] = static()

    def __call__(self, x: Inexact[Array, "inputs draws"]) -> Inexact[Array, "rows draws"]:
        return self.function(self.constants, self.matrix @ x + self.offset[:, None])

    def through(self, offset: Array, transform: Array) -> "Predictor":
        return altered(
            self, matrix=self.matrix @ transform, offset=self.offset + self.matrix @ offset
        )


def _ratios(_: None, sides: Array) -> Array:
    count = len(sides) // 2
    return sides[:count] / sides[count:]


def _norms(weights: Float[Array, "parts rows"], parts: Array) -> Array:
    by_part = parts.reshape(*weights.shape, parts.shape[-1])
    return (weights[:, :, None] * by_part**2).sum(axis=0) ** 0.5


def _predictor(
    function: Callable[[Any, Array], Array],
    constants: Any,
    blocks: list[Array],
    rows: Iterable[int],
) -> Predictor:
    matrix = namespace(blocks).concatenate(blocks)
    return Predictor(function, constants, matrix, np.zeros(len(matrix)), tuple(rows))


def _of_norms(model: BGLCore, norms: DatasetCore, rows: list[int], monomial: bool) -> Predictor:
    xp = namespace(model, norms)
    channels = [model.channel_of(row.channel, norms.label) for row in norms.rows]
    M, m = xp.asarray([[floats(each.M), floats(each.m)] for each in channels]).T
    weights = xp.stack(weights_in_f(M, m, norms.q2_in(model)))
    parts = [norms.design(model, monomial, side) for side in range(len(IN_F))]
    return _predictor(_norms, weights, parts, rows)


def _rates(bins: Bins, series: Array) -> Array:
    return bins.from_integrals(bins.forms.of_series(series))


def _ratios_of_rates(sides: tuple[Bins, Bins], series: Array) -> Array:
    split = len(sides[0].forms.offset)
    return _rates(sides[0], series[:split]) / _rates(sides[1], series[split:])


def _of_bins(model: BGLCore, rows: dict[int, Bin], label: str, monomial: bool) -> Predictor:
    """For bins of one channel, or their ratios to one other."""
    by_side = zip(*(row.rates for row in rows.values()), strict=True)
    sides = tuple(bins_of(model, rates, label, monomial) for rates in by_side)
    blocks = [side.forms.matrix for side in sides]
    if len(sides) == 1:
        return _predictor(_rates, sides[0], blocks, rows)
    return _predictor(_ratios_of_rates, sides, blocks, rows)


def predictors_of(model: BGLCore, data: DatasetCore, monomial: bool) -> list[Predictor]:
    """Those of bins come last."""
    ratios = []
    norms = []
    spectra: dict[tuple[int, str | None], dict[int, Bin]] = {}
    for i, row in enumerate(data.rows):
        if isinstance(row, Ratio):
            ratios.append(i)
        elif isinstance(row, Norm):
            norms.append(i)
        elif isinstance(row, Bin):
            channel = model.layout.channel_index(row.channel, "a spectrum")
            spectra.setdefault((channel, row.over), {})[i] = row

    predictors = []
    if ratios:
        sides = [data.of_type(Ratio).design(model, monomial, side) for side in (0, -1)]
        predictors.append(_predictor(_ratios, None, sides, ratios))
    if norms:
        predictors.append(_of_norms(model, data.of_type(Norm), norms, monomial))
    labels = data.labels
    for bins in spectra.values():
        label = " + ".join(dict.fromkeys(labels[i] for i in bins))
        predictors.append(_of_bins(model, bins, label, monomial))
    return predictors
