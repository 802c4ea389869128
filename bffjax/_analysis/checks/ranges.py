"""Uniform ranges on parameters, which other codes need for their samplers. bffjax shows that they
do not matter.
"""

from collections.abc import Mapping

import numpy as np

from ..._base.errors import InputError
from ..._data.dataset_core import DatasetCore
from ..._expansion.bgl_core import BGLCore
from ..._fitting.sample import fitted

_DRAWS = 20_000
# of a mean, in standard deviations; and of a standard deviation
_MOST_SHIFT = 0.1
_MOST_CHANGE = 0.1


def effect_of_ranges(
    model: BGLCore, data: DatasetCore, ranges: Mapping[str, Mapping[int, tuple[float, float]]]
) -> str:
    """What cutting the posterior to these ranges would do. If that is more than a little, it
    raises.
    """
    fit = fitted(np.zeros(2, np.uint32), model, data, _DRAWS)
    coefficients = fit.orthonormal_coefficients()

    def drawn(name: str, power: int) -> tuple[str, np.ndarray]:
        if name in fit.parameters:
            return f"|{name}|", fit.parameters[name]
        return (
            f"a_{power} of {name}",
            np.asarray(coefficients[model.layout.term(name).name])[:, power],
        )

    known = {name: own for name, own in ranges.items() if ":" in name or name in fit.parameters}
    names, columns, ends = zip(
        *((*drawn(n, k), x) for n, own in known.items() for k, x in own.items()), strict=True
    )
    draws = np.stack(columns, axis=1)
    low, high = np.transpose(ends)
    outside = (draws < low) | (draws > high)
    kept = draws[~outside.any(axis=1)]
    found = f"The uniform ranges would cut {1 - len(kept) / len(draws):.1%} of {len(draws):,} draws"
    if len(kept) > len(draws) / 2:
        shift = np.max(np.abs(kept.mean(axis=0) - draws.mean(axis=0)) / draws.std(axis=0))
        change = np.max(np.abs(kept.std(axis=0) / draws.std(axis=0) - 1))
        found += (
            f", and move a parameter by at most {shift:.2f} of its error and an error by"
            f" {change:.1%}"
        )
        if shift < _MOST_SHIFT and change < _MOST_CHANGE:
            return f"{found}. They are not applied, so the evidence is not that of EOS."
    raise InputError(
        f"{found}, mostly by {names[outside.sum(axis=0).argmax()]}. bffjax cannot apply them. Widen"
        " them; or fit without them, from the file that `bffjax show --as-analysis` prints."
    )
