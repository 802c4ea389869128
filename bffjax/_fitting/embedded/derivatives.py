"""The derivatives of a fit's results by its data and its prior.

`sample` makes draws that have none. Each result gets its own when it is read, from the data that
the posterior carries. So a program pays only for the derivatives that it uses.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import Array, Scalar, block_diagonal, is_traced, pad_to
from ..._base.struct import altered
from ..._base.tracing import constant, with_derivatives_of
from ..._sampling.gradients.evidence import log_mass_change, plain_log_mass_change
from ..._sampling.gradients.motion import motion, no_motion
from ..._sampling.gradients.sample import Sample, weighted_means
from ..._sampling.kernel.batch import MovingDraws
from ..exact import prior_draws
from ..joint.building import checked_target
from ..joint.target import Target
from ..likelihood import problem_of, whitened
from ..posterior_core import PosteriorCore, each_fit


def _sample_of(fit: PosteriorCore) -> tuple[Sample, Scalar]:
    """The draws with their density, and the log normalisation of the likelihood."""
    region = fit.model.region()
    if fit.data.is_linear:
        likelihood = whitened(fit.model, fit.data)
        problem = problem_of(fit.model, likelihood)
        return Sample(problem, region, fit.latent, fit.offset, fit.transform), likelihood.log_norm

    # The levels and pulls of a joint fit are further latent draws.
    target, _ = checked_target(fit.model, fit.data, fit.positive)
    z = jnp.asarray(fit.latent, float)
    b = fit.offset[:, None] + fit.transform @ z
    extras = constant(target).theta_at(b, fit.parameters)[len(b) :]
    offset = pad_to(fit.offset, len(b) + len(extras))
    transform = block_diagonal([fit.transform, np.eye(len(extras))])
    sample = Sample(target, region, jnp.concatenate([z, extras]), offset, transform)
    return sample, target.linear.log_norm


def _still(fit: PosteriorCore) -> tuple[Array, dict[str, Array]]:
    return no_motion(fit.latent), fit.parameters


def _in_motion(fit: PosteriorCore) -> tuple[Array, dict[str, Array]]:
    sample, _ = _sample_of(fit)
    moved = motion(sample, fit.key)
    if not isinstance(sample.density, Target):
        return moved, {}
    theta = sample.theta + sample.transform @ moved
    return moved[: len(fit.latent)], sample.density.parameters_at(theta)


@each_fit
def _motion_and_parameters(fit: PosteriorCore) -> tuple[Array, dict[str, Array]]:
    return with_derivatives_of(_in_motion, _still, fit)


def with_moving_draws(fit: PosteriorCore) -> PosteriorCore:
    """The same fit, in which the mean of a continuous function of the draws has its derivative."""
    moved, parameters = _motion_and_parameters(fit)
    in_order = {name: parameters[name] for name in fit.parameters}
    return altered(fit, latent=MovingDraws(fit.latent, moved), parameters=in_order)


def _log_evidence_change(fit: PosteriorCore) -> Scalar:
    sample, log_norm = _sample_of(fit)
    has_further_walls = isinstance(sample.density, Target) and len(sample.density.positive) > 0
    change = (plain_log_mass_change if has_further_walls else log_mass_change)(sample) + log_norm
    if not is_traced(fit.model.prior):
        return change
    prior = prior_draws(fit.model, fit.key)
    density = problem_of(fit.model)
    of_prior = Sample(density, sample.region, prior.latent, prior.offset, prior.transform)
    return change - log_mass_change(of_prior)


@each_fit
def log_evidence(fit: PosteriorCore) -> Scalar:
    return with_derivatives_of(_log_evidence_change, lambda fit: fit.log_evidence, fit)


def means(fit: PosteriorCore, values: Any) -> Any:
    """Of a tree of (n, ...) values at the draws of one fit, with derivatives of any order."""
    return with_derivatives_of(
        lambda fit, values: weighted_means(_sample_of(fit)[0], values),
        lambda _, values: jax.tree.map(lambda x: x.mean(axis=0), values),
        fit,
        values,
    )
