"""From a model and its data to the space in which limits are sought."""

import numpy as np

from ..._base.arrays import floats, is_traced
from ..._base.errors import InputError, SamplingError
from ..._base.memo import memoised
from ..._data.dataset_core import DatasetCore
from ..._expansion.bgl_core import BGLCore
from ..._fitting.joint.building import checked_target
from ..._fitting.joint.modes import highest_peak
from ..._fitting.joint.target import Target, derivative
from ..._fitting.likelihood import problem_of, whitened
from ..._sampling.status import input_status
from .allowed import Allowed, allowed_set
from .search import Function, Space, climb

DELTAS = (1e-3, 1e4)
_ROUNDS = 12


def require_no_prior(model: BGLCore) -> None:
    if model.soft is not None or model.prior is not None:
        if model.soft is not None:
            what, option = ("a soft bound", "soft")
        else:
            what, option = ("a Gaussian prior", "the prior")
        raise InputError(
            f"Limits assume hard bounds and no prior, and this model has {what}, which is one."
            f" Leave out {option}."
        )


def _room(target: Target, allowed: Allowed, least: float, delta: float) -> Function:
    """1 at the least chi^2, and 0 where chi^2 is `delta` above it."""

    def room(y: np.ndarray) -> np.ndarray:
        residuals = target.residuals(allowed.centre[:, None] + allowed.axes @ y)
        chi2 = np.sum(residuals**2, axis=0)
        return 1 - (chi2 - least) / delta

    return room


def _joint_space(model: BGLCore, data: DatasetCore, delta: float) -> Space:
    region = model.region()
    target, _ = checked_target(model, data)
    theta = highest_peak(region, target)
    least = np.inf
    for _ in range(_ROUNDS):
        # The linearised chi^2 gives coordinates.
        slope = derivative(target.residuals, theta)
        residuals = target.residuals(theta[:, None])[:, 0]
        allowed = allowed_set(slope, slope @ theta - residuals, region, delta)

        # The true one is minimised in them: at first from their centre, and then from theta.
        start = np.linalg.lstsq(allowed.axes, theta - allowed.centre)[0] * np.isfinite(least)
        room = _room(target, allowed, allowed.chi2, delta)
        best = climb(Space(allowed, None), room, start, with_chi2=False)
        chi2 = allowed.chi2 + (1 - best.value) * delta
        if abs(least - chi2) < 1e-5 * delta:
            return Space(allowed._replace(chi2=max(chi2, 0.0)), _room(target, allowed, chi2, delta))
        theta = allowed.centre + allowed.axes @ best.point
        least = chi2
    raise SamplingError(
        "The least chi2 of these spectra was not found. Check that `sample` fits them without"
        " tension."
    )


def space_of(model: BGLCore, data: DatasetCore, delta: float) -> Space:
    if is_traced(model, data, delta):
        raise InputError(
            "Limits are found by searches that Python drives. Call this outside jit, vmap and grad."
        )
    require_no_prior(model)
    width = floats(delta, "delta_chi2")
    if width.shape or not DELTAS[0] <= width <= DELTAS[1]:
        raise InputError(
            f"delta_chi2 must be a number from {DELTAS[0]:g} to {DELTAS[1]:g}, such as 1; not"
            f" {delta!r}."
        )
    return _space(model, data, float(width))


@memoised
def _space(model: BGLCore, data: DatasetCore, delta: float) -> Space:
    if not data.is_linear:
        return _joint_space(model, data, delta)
    problem = problem_of(model, whitened(model, data))
    input_status(problem)
    return Space(allowed_set(problem.matrix, problem.target, problem.region, delta), None)
