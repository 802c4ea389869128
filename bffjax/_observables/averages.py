"""An observable that is the average of two others, with weights that come from the posterior.

The weights are 1/variance, which ignore the correlation of the two, as in the paper's section 5.1.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._base.arrays import Array, Scalar, is_traced
from .table import OBSERVABLES

_CHUNK = 2**14


class Average(NamedTuple):
    """Three names, with their channel."""

    first: str
    second: str
    name: str


def average_in(names: Iterable[str]) -> Average | None:
    """The average that these observables allow. The table has one, in one channel."""
    (entry,) = (entry for entry in OBSERVABLES.values() if entry.averages)
    first, second = entry.averages
    for name in names:
        channel, colon, bare = name.rpartition(":")
        if bare == first:
            return Average(name, channel + colon + second, channel + colon + entry.name)
    return None


def weight_of_first(variance_first: Scalar, variance_second: Scalar) -> Scalar:
    total = variance_first + variance_second
    # One draw has no variance, and then both count the same.
    return variance_second / (total + 1e-300) + 0.5 * (total == 0)


def _variance(draws: Float[Array, " draws"]) -> Scalar:
    if is_traced(draws):
        return draws.var()
    # A temporary array as long as the draws would cost more than the arithmetic.
    chunks = np.array_split(draws, 1 + len(draws) // _CHUNK)
    mean = draws.mean()
    return sum(np.square(chunk - mean).sum() for chunk in chunks) / len(draws)


def average_weight(values: Mapping[str, Float[Array, " draws"]]) -> Scalar:
    """The weight of the first part, from these draws."""
    average = average_in(values)
    if average is None:
        return 0.0
    return weight_of_first(_variance(values[average.first]), _variance(values[average.second]))


def with_average(values: Mapping[str, Array], weight: Scalar | None = None) -> dict[str, Array]:
    """`values`, with the average after its two parts. By default the weight is from these draws."""
    average = average_in(values)
    extended = {}
    for name, value in values.items():
        extended[name] = value
        if average and name == average.second:
            share = average_weight(values) if weight is None else weight
            extended[average.name] = (values[average.first] - value) * share + value
    return extended


def names_with_average(names: Iterable[str]) -> list[str]:
    return list(with_average(dict.fromkeys(names, np.zeros(())), 0.0))
