"""The start of a run: its envelope, and a pilot sample that depends on the seed alone."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from .._analysis.statistics import standardisation_of
from .._base.activity import doing
from .._base.arrays import Array, Scalar
from .._base.errors import SamplingError
from .._fitting.exact import log_prior_mass, require_joint_for
from .._fitting.joint.approximation import Weigher
from .._fitting.joint.building import checked_target
from .._fitting.joint.mixture.blocks import MixtureSampler
from .._fitting.joint.plan import plan_of
from .._fitting.joint.reweighted import draw_on_host
from .._fitting.joint.sampling import mixture_sampler
from .._fitting.likelihood import problem_of, whitened
from .._sampling.draws import draw
from .._sampling.envelope.cover import cover
from .._sampling.envelope.proposal import Envelope
from .._sampling.kernel.blocks import BLOCK
from .._sampling.kernel.random import Stream
from .._sampling.status import input_status
from .job import Job, JointCalibration

_DRAWS = 2**14


class RunStart(NamedTuple):
    envelope: Envelope
    latent: Float[np.ndarray, "dimension draws"]
    parameters: Float[Array, "parameters draws"]
    acceptance: Scalar
    log_evidence: Float[np.ndarray, " 2"]  # as in `Calibration`
    weigher: Weigher | None = None
    joint: JointCalibration | None = None
    mixture: MixtureSampler | None = None  # if one approximation is not enough


def _evidence(job: Job, log_mass: Scalar) -> Float[np.ndarray, " 2"]:
    log_prior, error = log_prior_mass(job.model, job.key)
    return np.array([log_mass - log_prior, error])


def _exact(job: Job) -> RunStart:
    likelihood = whitened(job.model, job.data)
    problem = problem_of(job.model, likelihood)
    input_status(problem)
    sigma = job.sampler.sigma
    dtype = job.sampler.dtype
    pilot = draw(problem, job.key, _DRAWS, sigma=sigma, dtype=dtype, stream=Stream.PILOT)
    envelope = cover(problem, sigma, dtype)
    return RunStart(
        envelope=envelope,
        latent=np.asarray(pilot.latent),
        parameters=np.zeros((0, _DRAWS)),
        acceptance=pilot.acceptance,
        log_evidence=_evidence(job, envelope.log_mass + likelihood.log_norm),
    )


def _joint(job: Job) -> RunStart:
    target, _ = checked_target(job.model, job.data, job.sampler.positive)
    region = job.model.region()
    plan = plan_of(region, target, job.sampler.dtype)
    first = None if plan.needs_mixture else draw_on_host(plan, job.key, BLOCK)
    if first is None or first.are_few:
        mixture = mixture_sampler(region, target, job.key, job.n, job.sampler.dtype)
        approximation = plan.broad
        log_mass: Scalar = mixture.log_mass
        first = mixture._replace(n=BLOCK).all()
    else:
        mixture = None
        approximation = plan.approximation
        log_mass = approximation.log_mass

    parameters = first.values[:, :_DRAWS]
    shift, scale = standardisation_of(parameters)
    nuisances = tuple(parameter.name for parameter in target.nuisances)
    return RunStart(
        envelope=approximation.envelope,
        latent=np.asarray(first.draws.latent)[:, :_DRAWS],
        parameters=parameters,
        acceptance=first.draws.acceptance,
        log_evidence=_evidence(job, log_mass + target.linear.log_norm),
        weigher=approximation.weigher,
        joint=JointCalibration(target.ckm, nuisances, shift, scale, first.verdict),
        mixture=mixture,
    )


@doing("setting up the run")
def pilot_of(job: Job) -> RunStart:
    require_joint_for(job.sampler, job.data)
    try:
        return _exact(job) if job.data.is_linear else _joint(job)
    except SamplingError as error:
        raise job.sampler.explained(error) from None
