"""The least chi^2 inside the bounds, of any fit: concrete, traced or a batch."""

import jax

from ..._base.arrays import Array, Scalar, forbid_gradient, is_traced
from ..._base.tracing import constant, in_float64, with_derivatives_of
from ..._device.execute import staged
from ..._sampling.nearest import Nearest, nearest
from ..._sampling.problem import Problem, Region
from ..joint.building import joint_target
from ..joint.minimum import joint_nearest
from ..joint.target import Target
from ..likelihood import whitened
from ..posterior_core import PosteriorCore, each_fit

_joint_nearest_traced = staged(joint_nearest)


def _search(likelihood: Problem | Target, region: Region) -> Nearest:
    if isinstance(likelihood, Problem):
        return nearest(likelihood)
    if is_traced(likelihood, region):
        return in_float64(_joint_nearest_traced, region, likelihood)
    return joint_nearest(region, likelihood)


@jax.custom_jvp
def _first_order_only(value: Array) -> Array:
    return value


@_first_order_only.defjvp
def _passed_on(values: tuple[Array], changes: tuple[Array]) -> tuple[Array, Array]:
    refusal = "`chi2` has a first derivative only. For second ones, use the log evidence."
    return forbid_gradient(values[0], refusal), changes[0]


def _at_fixed_point(likelihood: Problem | Target, best: Nearest) -> Scalar:
    """At a minimum, the point's own motion changes chi^2 only at second order."""
    return _first_order_only((likelihood.residuals(best.point[:, None]) ** 2).sum())


@each_fit
def least_chi2(fit: PosteriorCore) -> Scalar:
    region = fit.model.region()
    likelihood: Problem | Target
    if fit.data.is_linear:
        likelihood = Problem(*whitened(fit.model, fit.data)[:2], region)
    else:
        likelihood = joint_target(fit.model, fit.data)
    best = _search(constant(likelihood), constant(region))
    return with_derivatives_of(_at_fixed_point, lambda _, best: best.misfit, likelihood, best)
