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
    return len(a) > 1 or _same_rows(data, one, other)


def _same_rows(data: DatasetCore, one: slice, other: slice) -> bool:
    return data.rows[one] == data.rows[other] and np.allclose(data.at[one], data.at[other])


def _are_versions(data: DatasetCore, one: slice, other: slice, same_source: bool) -> bool:
    """Whether two sets give the same points, either from one paper or in a fixed proportion."""
    rows = data.rows[one]
    if len(rows) <= 3 or isinstance(rows[0], Bin) or not _same_rows(data, one, other):
        return False
    a = data.value[one]
    b = data.value[other]
    return same_source or np.allclose(a * (b @ b), b * (a @ b), rtol=1e-3, atol=0)


def _repeated_sets(data: DatasetCore) -> list[str]:
    copies = []
    versions = []
    for (one, here), (other, there) in itertools.combinations(data.spans(), 2):
        if _are_copies(data, here, there):
            copies.append(
                f"{other.label} and {one.label} hold the same values, which now count twice. Give"
                " each set once."
            )
        elif _are_versions(data, here, there, same_source=one.source == other.source != ""):
            versions.append(
                f"{one.label} and {other.label} seem to be two versions of one calculation, which"
                " now counts twice. Keep one."
            )
    return copies or versions


def _repeated_rates(data: DatasetCore) -> list[str]:
    absolute = [spectrum for spectrum in data.spectra() if spectrum.absolute]
    if len(absolute) < 2:
        return []
    return [
        f"{spectrum.label} projects on an angle. If it shares its events with another spectrum"
        " here, their rate counts twice: load the projections together, with their correlations."
        for spectrum in absolute
        if all(row.variable not in ("q2", "w") for row in spectrum.bins)
    ]


def counted_twice(data: DatasetCore) -> list[str]:
    """Warnings about information that seems to enter twice."""
    return [] if is_traced(data) else _repeated_sets(data) + _repeated_rates(data)
