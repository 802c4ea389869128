"""The start of a run: its envelope, and a pilot sample that depends on the seed alone."""

from typing import NamedTuple

import numpy as np

from .._base.errors import SamplingError
from .._base.struct import altered
from .._fitting.exact import input_status, log_prior_mass
from .._fitting.joint.approximation import Weigher, approximate
from .._fitting.joint.reweighted import first_block
from .._fitting.joint.sampling import checked_target, poor_weights
from .._fitting.likelihood import problem_of, whitened
from .._sampling.blocks import BLOCK
from .._sampling.draws import draw
from .._sampling.envelope import Envelope, cover
from .._sampling.random import Stream
from .._sampling.statistics import standardisation_of
from .job import Job, JointCalibration

_DRAWS = 2**14


class Pilot(NamedTuple):
    envelope: Envelope
    latent: np.ndarray  # (padded size, draws)
    parameters: np.ndarray  # (each |V| and nuisance, draws)
    log_evidence: np.ndarray  # as in `Calibration`
    weigher: Weigher | None = None
    joint: JointCalibration | None = None


def _evidence(job: Job, log_mass: float) -> np.ndarray:
    log_prior, error = log_prior_mass(job.model, job.key)
    return np.array([log_mass - log_prior, error])


def _exact(job: Job) -> Pilot:
    likelihood, (_, sigma, _), dtype = whitened(job.model, job.data), job.sampler, job.sampler.dtype
    problem = problem_of(job.model, likelihood)
    problem = problem if job.in_factors else altered(problem, factors=())
    input_status(problem)
    latent, envelope = (
        draw(problem, job.key, _DRAWS, sigma=sigma, dtype=dtype, stream=Stream.PILOT).latent,
        cover(problem, sigma, dtype),
    )
    return Pilot(
        envelope, np.asarray(latent), np.zeros((0, _DRAWS)), _evidence(job, envelope.log_mass + likelihood.log_norm)
    )


def _joint(job: Job) -> Pilot:
    target, _ = checked_target(job.model, job.data)
    approximation = approximate(job.model.region(), target, job.sampler.dtype)
    block, verdict = first_block(approximation, job.key, BLOCK)
    picks = block.picks[:_DRAWS]
    joint = JointCalibration(target.ckm, target.nuisances, *standardisation_of(block.values[picks].T), verdict)
    evidence = _evidence(job, approximation.log_mass + target.linear.log_norm)
    return Pilot(
        approximation.envelope, block.latent[picks].T, block.values[picks].T, evidence, approximation.weigher, joint
    )


def pilot_of(job: Job) -> Pilot:
    try:
        pilot = _exact(job) if job.data.is_linear else _joint(job)
    except SamplingError as error:
        raise job.sampler.explained(error) from None
    if pilot.joint and pilot.joint.verdict.quality.is_poor:
        raise SamplingError(
            f"{poor_weights(pilot.joint.verdict.quality)} A run cannot turn to NUTS; `bffjax fit` does."
        )
    return pilot
