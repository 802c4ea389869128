"""The start of a run: its envelope, and a pilot sample that depends on the seed alone."""

from typing import NamedTuple

import numpy as np

from .._analysis.statistics import standardisation_of
from .._base.activity import doing
from .._base.errors import SamplingError
from .._fitting.exact import log_prior_mass, require_joint_for
from .._fitting.joint.approximation import Weigher
from .._fitting.joint.mixture.blocks import MixtureSampler
from .._fitting.joint.plan import plan_of
from .._fitting.joint.reweighted import draw_on_host
from .._fitting.joint.sampling import checked_target, mixture_sampler
from .._fitting.likelihood import problem_of, whitened
from .._sampling.draws import draw
from .._sampling.envelope.cover import cover
from .._sampling.envelope.proposal import Envelope
from .._sampling.kernel.blocks import BLOCK
from .._sampling.kernel.random import Stream
from .._sampling.status import input_status
from .job import Job, JointCalibration

_DRAWS = 2**14


class Pilot(NamedTuple):
    envelope: Envelope
    latent: np.ndarray  # (dimension, draws)
    parameters: np.ndarray  # (each |V| and nuisance, draws)
    acceptance: float
    log_evidence: np.ndarray  # as in `Calibration`
    weigher: Weigher | None = None
    joint: JointCalibration | None = None
    mixture: MixtureSampler | None = None  # if one approximation is not enough


def _evidence(job: Job, log_mass: float) -> np.ndarray:
    log_prior, error = log_prior_mass(job.model, job.key)
    return np.array([log_mass - log_prior, error])


def _exact(job: Job) -> Pilot:
    likelihood = whitened(job.model, job.data)
    sigma = job.sampler.sigma
    dtype = job.sampler.dtype
    problem = problem_of(job.model, likelihood)
    input_status(problem)
    found = draw(problem, job.key, _DRAWS, sigma=sigma, dtype=dtype, stream=Stream.PILOT)
    envelope = cover(problem, sigma, dtype)
    evidence = _evidence(job, envelope.log_mass + likelihood.log_norm)
    return Pilot(
        envelope, np.asarray(found.latent), np.zeros((0, _DRAWS)), found.acceptance, evidence
    )


def _joint(job: Job) -> Pilot:
    target, _ = checked_target(job.model, job.data, job.sampler.positive)
    region = job.model.region()
    dtype = job.sampler.dtype
    plan = plan_of(region, target, dtype)
    mixture = None
    approximation = plan.approximation
    log_mass = plan.approximation.log_mass
    if plan.needs_mixture or (first := draw_on_host(plan, job.key, BLOCK)).are_few:
        mixture = mixture_sampler(region, target, job.key, job.n, dtype)
        approximation = plan.broad
        log_mass = mixture.log_mass
        first = mixture._replace(n=BLOCK).all()
    latent = np.asarray(first.draws.latent)[:, :_DRAWS]
    values = first.values[:, :_DRAWS]
    shift, scale = standardisation_of(values)
    return Pilot(
        envelope=approximation.envelope,
        latent=latent,
        parameters=values,
        acceptance=first.draws.acceptance,
        log_evidence=_evidence(job, log_mass + target.linear.log_norm),
        weigher=approximation.weigher,
        joint=JointCalibration(target.ckm, target.nuisances, shift, scale, first.verdict),
        mixture=mixture,
    )


@doing("setting up the run")
def pilot_of(job: Job) -> Pilot:
    require_joint_for(job.sampler, job.data)
    try:
        return _exact(job) if job.data.is_linear else _joint(job)
    except SamplingError as error:
        raise job.sampler.explained(error) from None
