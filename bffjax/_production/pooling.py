"""Adding up the stints of a run.

A pilot sample fixes the coordinates of the sums. Another release, or another kind of processor, can
have another pilot. Its sums then form a stint of their own, and are brought to common coordinates
only when a result is read.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._analysis.statistics import Standardisation, rebinned
from .._fitting.joint.reweighted import log_mass_of
from .._sampling.kernel.blocks import Tally
from .job import Calibration, Stint, Sums


class Pooled(NamedTuple):
    calibration: Calibration
    sums: Sums
    n: int
    log_evidence: float
    log_evidence_error: float


def added(first: Sums, second: Sums) -> Sums:
    return first | {name: part + first.get(name, 0) for name, part in second.items()}


def is_same(one: Calibration, two: Calibration) -> bool:
    """Whether sums under the two simply add."""

    def exact(each: Calibration) -> np.ndarray:
        return np.hstack(
            [each.shift, each.scale, *((each.joint.shift, each.joint.scale) if each.joint else ())]
        )

    gaps = (
        np.abs(one.transform - two.transform).max() / np.abs(one.transform).max(),
        one.log_evidence - two.log_evidence,
    )
    return np.array_equal(exact(one), exact(two)) and np.abs(np.hstack(gaps)).max() < 1e-8


def latent_map(offset: np.ndarray, transform: np.ndarray, new: Calibration) -> np.ndarray:
    """The matrix that takes (1, z) to (1, z'), where offset + transform @ z is that of `new`
    at z'.
    """
    change = np.column_stack([offset - new.offset, transform - new.transform])
    return np.eye(change.shape[1]) + np.pad(
        np.linalg.lstsq(new.transform, change, 1e-15)[0], ((1, 0), (0, 0))
    )


def _moments(
    matrix: np.ndarray, weight: float, first: np.ndarray, products: np.ndarray
) -> np.ndarray:
    return matrix @ np.block([[weight, first], [first[:, None], products]]) @ matrix.T


def _powers(
    powers: np.ndarray, weight: float, old: Standardisation, new: Standardisation
) -> np.ndarray:
    shift = (old.shift - new.shift) / new.scale
    factor = old.scale / new.scale
    sums = [weight, *powers]
    return np.array(
        [
            sum(math.comb(k, j) * factor**j * shift ** (k - j) * sums[j] for j in range(k + 1))
            for k in (1, 2, 3, 4)
        ]
    )


def _rebased(stint: Stint, new: Calibration) -> Sums:
    """All is exact but the histograms, whose counts are shared between neighbouring bins."""
    old = stint.calibration
    sums = dict(stint.sums)
    weight = float(stint.sums.get("weight", stint.n))
    moments = _moments(
        latent_map(old.offset, old.transform, new), weight, sums["latent"], sums["latent_products"]
    )
    sums |= {"latent": moments[0, 1:], "latent_products": moments[1:, 1:]}
    if old.joint and new.joint:
        pair = (Standardisation(each.shift, each.scale) for each in (old.joint, new.joint))
        sums["parameter_powers"] = _powers(sums["parameter_powers"], weight, *pair)
    if "powers" in sums:
        before, after = (Standardisation(each.shift, each.scale) for each in (old, new))
        scalars = slice(len(old.shift) - len(sums["products"]), None)
        matrix = np.diag(np.append(1, (old.scale / new.scale)[scalars]))
        matrix[1:, 0] = ((old.shift - new.shift) / new.scale)[scalars]
        sums["products"] = _moments(matrix, weight, sums["powers"][0, scalars], sums["products"])[
            1:, 1:
        ]
        sums["powers"] = _powers(sums["powers"], weight, before, after)
        for name in sums.keys() & {"histogram", "further_repeats"}:
            sums[name] = rebinned(sums[name], before, after)
    return sums


def pooled(stints: Sequence[Stint]) -> Pooled:
    """Each calibration gives its own estimate of the evidence. Those are averaged by their numbers
    of draws.
    """
    groups: list[Stint] = []
    for stint in (each for each in stints if each.n):
        place = next(
            (i for i, each in enumerate(groups) if is_same(each.calibration, stint.calibration)),
            None,
        )
        if place is None:
            groups.append(stint)
        else:
            groups[place] = Stint(
                stint.calibration, added(groups[place].sums, stint.sums), groups[place].n + stint.n
            )
    *others, (calibration, sums, _) = groups
    n = sum(each.n for each in groups)
    estimates = []
    for stint in others:
        sums = added(sums, _rebased(stint, calibration))
    for own, own_sums, count in groups:
        totals = own_sums.get("totals", np.full(4, float(count)))
        estimates.append(
            [
                count / n,
                own.log_evidence[1],
                *log_mass_of(own.log_evidence[0], Tally(*own_sums["tally"]), totals),
            ]
        )
    share, of_prior, log_evidence, error = np.transpose(estimates)
    return Pooled(
        calibration,
        sums,
        n,
        share @ log_evidence,
        np.hypot(share @ of_prior, np.linalg.norm(share * error)),
    )
