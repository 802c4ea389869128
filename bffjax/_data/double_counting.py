"""Information that seems to enter a fit twice."""

import itertools

import numpy as np

from .._base.arrays import is_traced
from .dataset_core import DatasetCore
from .rows import Bin


def _are_copies(data: DatasetCore, one: slice, other: slice) -> bool:
    """One value alone may be equal by chance, so its rows must be the same too."""
    a = data.value[one]
    b = data.value[other]
    if np.shape(a) != np.shape(b) or not np.allclose(a, b, rtol=1e-5, atol=0):
        return False
    return len(a) > 1 or (
        data.rows[one] == data.rows[other] and np.allclose(data.at[one], data.at[other])
    )


def _are_versions(data: DatasetCore, one: slice, other: slice, same_source: bool) -> bool:
    """Whether two sets give the same points, either from one paper or in a fixed proportion."""
    rows = data.rows[one]
    if (
        rows != data.rows[other]
        or isinstance(rows[0], Bin)
        or not np.allclose(data.at[one], data.at[other])
    ):
        return False
    a = data.value[one]
    b = data.value[other]
    return len(rows) > 3 and (
        same_source or np.allclose(a * (b @ b), b * (a @ b), rtol=1e-3, atol=0)
    )


def counted_twice(data: DatasetCore) -> list[str]:
    """Warnings about information that seems to enter twice."""
    if is_traced(data):
        return []
    pairs = list(itertools.combinations(data.spans(), 2))
    found = [
        f"{other.label} and {one.label} hold the same values, which now count twice. Give each set"
        " once."
        for (one, here), (other, there) in pairs
        if _are_copies(data, here, there)
    ] or [
        f"{one.label} and {other.label} seem to be two versions of one calculation, which now"
        " counts twice. Keep one."
        for (one, here), (other, there) in pairs
        if _are_versions(data, here, there, same_source=one.source == other.source != "")
    ]
    absolute = [each for each in data.spectra() if each.absolute]
    return found + [
        f"{each.label} projects on an angle. If it shares its events with another spectrum here,"
        " their rate counts twice: load the projections together, with their correlations."
        for each in absolute
        if len(absolute) > 1 and not {"q2", "w"} & {row.variable for row in each.bins}
    ]
