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
_MOST_SHIFT = 0.1  # of a mean, in standard deviations
_MOST_CHANGE = 0.1  # of a standard deviation


def effect_of_ranges(
    model: BGLCore, data: DatasetCore, ranges: Mapping[str, Mapping[int, tuple[float, float]]]
) -> str:
    """What cutting the posterior to these ranges would do. It raises if that is much."""
    fit = fitted(np.zeros(2, np.uint32), model, data, _DRAWS)
    coefficients = fit.orthonormal_coefficients()
    names = []
    columns = []
    ends = []
    for name, by_power in ranges.items():
        for power, interval in by_power.items():
            if name in fit.parameters:
                names.append(f"|{name}|")
                columns.append(fit.parameters[name])
            elif ":" in name:  # a form factor, with its channel
                names.append(f"a_{power} of {name}")
                columns.append(coefficients[model.layout.term(name).name][:, power])
            else:
                continue
            ends.append(interval)

    draws = np.stack(columns, axis=1)
    low, high = np.transpose(ends)
    outside = (draws < low) | (draws > high)
    kept = draws[~outside.any(axis=1)]
    text = f"The uniform ranges would cut {1 - len(kept) / len(draws):.1%} of {len(draws):,} draws"
    if len(kept) > len(draws) / 2:
        std = draws.std(axis=0)
        shift = np.max(np.abs(kept.mean(axis=0) - draws.mean(axis=0)) / std)
        change = np.max(np.abs(kept.std(axis=0) / std - 1))
        text += (
            f", and move a parameter by at most {shift:.2f} of its error and an error by"
            f" {change:.1%}"
        )
        if shift < _MOST_SHIFT and change < _MOST_CHANGE:
            return f"{text}. They are not applied, so the evidence is not that of EOS."
    raise InputError(
        f"{text}, mostly by {names[outside.sum(axis=0).argmax()]}. bffjax cannot apply them. Widen"
        " them; or fit without them, from the file that `bffjax show --as-analysis` prints."
    )
