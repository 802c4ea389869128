"""Adding up the parts of a run.

A pilot sample fixes the coordinates of the sums. Another release, or another kind of processor, can
have another pilot. Its sums then form a part of their own, and are brought to common coordinates
only when a result is read.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._analysis.statistics import Standardisation, rebinned
from .._base.arrays import Array
from .._fitting.joint.reweighted import log_mass_of
from .._sampling.kernel.blocks import Tally
from .job import Calibration, PartialSums, Sums


class Pooled(NamedTuple):
    calibration: Calibration
    sums: Sums
    n: int
    log_evidence: float
    log_evidence_error: float


def added(first: Sums, second: Sums) -> Sums:
    return first | {name: part + first.get(name, 0) for name, part in second.items()}


def _shifts_and_scales(calibration: Calibration) -> np.ndarray:
    numbers = [calibration.shift, calibration.scale]
    if calibration.joint:
        numbers += [calibration.joint.shift, calibration.joint.scale]
    return np.hstack(numbers)


def is_same(one: Calibration, two: Calibration) -> bool:
    """Whether sums under the two simply add."""
    if not np.array_equal(_shifts_and_scales(one), _shifts_and_scales(two)):
        return False
    transform_gap = np.abs(one.transform - two.transform).max() / np.abs(one.transform).max()
    evidence_gap = np.abs(one.log_evidence - two.log_evidence).max()
    return bool(transform_gap < 1e-8 and evidence_gap < 1e-8)


def latent_map(
    offset: Float[Array, " size"], transform: Float[Array, "size dimension"], new: Calibration
) -> Float[np.ndarray, "dimension+1 dimension+1"]:
    """It takes (1, z) to (1, z'), where offset + transform @ z is that of `new` at z'."""
    # Solving for the change alone gives exactly the identity where there is none.
    gap = np.column_stack([offset - new.offset, transform - new.transform])
    change = np.linalg.lstsq(new.transform, gap, 1e-15)[0]
    return np.eye(gap.shape[1]) + np.pad(change, ((1, 0), (0, 0)))


def _moments(
    matrix: Float[np.ndarray, "rows rows"],
    weight: float,
    first: Float[np.ndarray, " values"],
    products: Float[np.ndarray, "values values"],
) -> Float[np.ndarray, "rows rows"]:
    """The sums of products of matrix @ (1, x), from those of x."""
    return matrix @ np.block([[weight, first], [first[:, None], products]]) @ matrix.T


def _powers(
    powers: Float[np.ndarray, "4 values"], weight: float, old: Standardisation, new: Standardisation
) -> Float[np.ndarray, "4 values"]:
    """The sums of (shift + factor x)^k, from those of x^j, by the binomial theorem."""
    shift = (old.shift - new.shift) / new.scale
    factor = old.scale / new.scale
    sums = [weight, *powers]
    rebased = np.zeros(powers.shape)
    for k in range(1, 5):
        for j in range(k + 1):
            rebased[k - 1] += math.comb(k, j) * factor**j * shift ** (k - j) * sums[j]
    return rebased


def _rebased_values(sums: Sums, weight: float, old: Standardisation, new: Standardisation) -> Sums:
    """The sums of the streamed values."""
    last = slice(len(old.shift) - len(sums["products"]), None)  # the values that have products
    matrix = np.diag(np.append(1, (old.scale / new.scale)[last]))
    matrix[1:, 0] = ((old.shift - new.shift) / new.scale)[last]
    products = _moments(matrix, weight, sums["powers"][0, last], sums["products"])
    rebased = {"products": products[1:, 1:], "powers": _powers(sums["powers"], weight, old, new)}
    for name in sums.keys() & {"histogram", "further_repeats"}:
        rebased[name] = rebinned(sums[name], old, new)
    return rebased


def _rebased(part: PartialSums, new: Calibration) -> Sums:
    """All is exact but the histograms, whose counts are shared between neighbouring bins."""
    old = part.calibration
    sums = dict(part.sums)
    weight = float(sums.get("weight", part.n))
    matrix = latent_map(old.offset, old.transform, new)
    moments = _moments(matrix, weight, sums["latent"], sums["latent_products"])
    sums["latent"] = moments[0, 1:]
    sums["latent_products"] = moments[1:, 1:]
    if old.joint and new.joint:
        before = Standardisation(old.joint.shift, old.joint.scale)
        after = Standardisation(new.joint.shift, new.joint.scale)
        sums["parameter_powers"] = _powers(sums["parameter_powers"], weight, before, after)
    if "powers" in sums:
        before = Standardisation(old.shift, old.scale)
        after = Standardisation(new.shift, new.scale)
        sums |= _rebased_values(sums, weight, before, after)
    return sums


def _by_calibration(parts: Sequence[PartialSums]) -> list[PartialSums]:
    """With those added up that have the same."""
    groups: list[PartialSums] = []
    for part in parts:
        for place, group in enumerate(groups):
            if is_same(group.calibration, part.calibration):
                groups[place] = part._replace(sums=added(group.sums, part.sums), n=group.n + part.n)
                break
        else:
            groups.append(part)
    return groups


def _log_evidence(groups: Sequence[PartialSums]) -> tuple[float, float]:
    """With its error. Each calibration gives its own, and those count by their draws."""
    estimates = []
    for calibration, sums, n in groups:
        totals = sums.get("totals", np.full(4, float(n)))
        known_part, prior_error = calibration.log_evidence
        estimates.append([*log_mass_of(known_part, Tally(*sums["tally"]), totals), prior_error])
    log_evidence, errors, prior_errors = np.array(estimates).T
    counts = np.array([group.n for group in groups])
    shares = counts / counts.sum()
    # The error of the prior's mass is common to all, since its draws are the same.
    error = np.hypot(shares @ prior_errors, np.linalg.norm(shares * errors))
    return shares @ log_evidence, error


def pooled(parts: Sequence[PartialSums]) -> Pooled:
    groups = _by_calibration([part for part in parts if part.n])
    calibration, sums, _ = groups[-1]
    for group in groups[:-1]:
        sums = added(sums, _rebased(group, calibration))
    return Pooled(calibration, sums, sum(group.n for group in groups), *_log_evidence(groups))
