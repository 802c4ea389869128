"""The start of a run: its envelope, and a pilot sample that depends on the seed alone."""

from typing import NamedTuple

import numpy as np

from .._analysis.statistics import standardisation_of
from .._base.errors import SamplingError
from .._fitting.exact import log_prior_mass
from .._fitting.joint.approximation import Weigher, approximate
from .._fitting.joint.reweighted import draw_on_host
from .._fitting.joint.sampling import checked_target, poor_weights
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


def _evidence(job: Job, log_mass: float) -> np.ndarray:
    log_prior, error = log_prior_mass(job.model, job.key)
    return np.array([log_mass - log_prior, error])


def _exact(job: Job) -> Pilot:
    likelihood, (_, sigma, _), dtype = whitened(job.model, job.data), job.sampler, job.sampler.dtype
    problem = problem_of(job.model, likelihood)
    input_status(problem)
    found, envelope = (
        draw(problem, job.key, _DRAWS, sigma=sigma, dtype=dtype, stream=Stream.PILOT),
        cover(problem, sigma, dtype),
    )
    evidence = _evidence(job, envelope.log_mass + likelihood.log_norm)
    return Pilot(
        envelope, np.asarray(found.latent), np.zeros((0, _DRAWS)), found.acceptance, evidence
    )


def _joint(job: Job) -> Pilot:
    target, _ = checked_target(job.model, job.data)
    approximation = approximate(job.model.region(), target, job.sampler.dtype)
    draws, values, _, verdict = draw_on_host(approximation, job.key, BLOCK)
    latent, values = np.asarray(draws.latent)[:, :_DRAWS], values[:, :_DRAWS]
    joint = JointCalibration(target.ckm, target.nuisances, *standardisation_of(values), verdict)
    evidence = _evidence(job, approximation.log_mass + target.linear.log_norm)
    return Pilot(
        approximation.envelope,
        latent,
        values,
        draws.acceptance,
        evidence,
        approximation.weigher,
        joint,
    )


def pilot_of(job: Job) -> Pilot:
    try:
        pilot = _exact(job) if job.data.is_linear else _joint(job)
    except SamplingError as error:
        raise job.sampler.explained(error) from None
    if pilot.joint and pilot.joint.verdict.quality.is_poor:
        raise SamplingError(
            f"{poor_weights(pilot.joint.verdict.quality)} A run cannot turn to NUTS; `bffjax fit`"
            " does."
        )
    return pilot
