"""The sampler on problems with no physics in them."""

import numpy as np
import pytest
from helpers import assert_same_distribution
from hypothesis import given, settings
from hypothesis import strategies as st
from kernel.cases import random_problem
from scipy import stats

import bffjax as bff
from bffjax._device.execute import compiled
from bffjax._sampling.draws import draw
from bffjax._sampling.envelope.cover import cover
from bffjax._sampling.kernel.candidates import propose
from bffjax._sampling.kernel.random import Source
from bffjax._sampling.problem import Problem, Region, complement, log_ball_volume, log_volume

WORDS = np.array([0, 1], np.uint32)
_propose = compiled(propose)


def coefficients(draws):
    return draws.offset + (draws.transform @ draws.latent).T


@settings(max_examples=120)
@given(
    seed=st.integers(0, 2**32),
    sizes=st.tuples(*[st.integers(1, 4)] * 3),
    constraints=st.integers(0, 2),
    rows=st.integers(0, 14),
    strength=st.sampled_from([0.1, 1.0, 5.0, 100.0, 1e5]),
    reach=st.sampled_from([0.0, 0.7, 3.0, 30.0]),
    dtype=st.sampled_from(["float32", "float64"]),
)
def test_the_envelope_covers_the_target(dtype, **shape):
    """p <= 1, draws obey the region, and p is the ratio of target to envelope whatever
    their scale.
    """
    problem = random_problem(**shape)
    envelope = cover(problem, None, dtype)
    latent, p, accepted = map(
        np.asarray, _propose(envelope.proposal.factors[0], Source(WORDS, 1), np.arange(4096))
    )
    assert np.isfinite(envelope.log_mass)
    assert p.min() >= 0
    assert p.max() <= 1 + (1e-4 if dtype == "float32" else 1e-9)
    b = envelope.offset + (envelope.transform @ latent[: problem.region.dimension, accepted]).T
    assert np.all(b**2 @ problem.region.membership.T <= 1)
    assert np.all(np.abs(b @ problem.region.constraints.T) < 1e-12)


@pytest.mark.parametrize(
    ("seed", "sizes", "constraints", "strength", "reach"),
    [
        (0, (2, 2), 1, 1.0, 0.5),
        (1, (3, 2), 1, 0.4, 3.0),
        (2, (3, 3), 2, 3.0, 2.0),
        (3, (2, 3), 0, 2.0, 4.0),
    ],
)
def test_draws_and_mass_agree_with_brute_force(seed, sizes, constraints, strength, reach):
    problem = random_problem(seed, sizes, constraints, 4, strength, reach)
    region, rng, tries = problem.region, np.random.default_rng(seed), 3_000_000
    direction = rng.normal(size=(tries, region.dimension + 2))
    radius = np.sqrt(len(sizes))
    b = (
        radius
        * (direction[:, 2:] / np.linalg.norm(direction, axis=1, keepdims=True))
        @ complement(region.constraints).T
    )
    b = b[np.all(b**2 @ region.membership.T <= 1, axis=1)]
    log_box = log_ball_volume(region.dimension) + region.dimension * np.log(radius)
    volume, error = log_volume(region)
    assert volume == pytest.approx(
        log_box + np.log(len(b) / tries), abs=4 * np.hypot(error, len(b) ** -0.5)
    )

    weights = np.exp(-np.sum((b @ problem.matrix.T - problem.target) ** 2, axis=1) / 2)
    draws = draw(problem, WORDS, 200_000)
    assert_same_distribution(coefficients(draws), b[rng.random(len(b)) * weights.max() < weights])
    error = np.hypot(draws.log_mass_error, np.sqrt(np.sum(weights**2)) / weights.sum())
    assert draws.log_mass == pytest.approx(log_box + np.log(weights.sum() / tries), abs=4 * error)


@pytest.mark.parametrize("size", [1, 2, 9])
def test_without_data_a_ball_is_filled_uniformly(size):
    region = Region(np.zeros((0, size)), (tuple(range(size)),), ((),))
    draws = draw(Problem(np.zeros((0, size)), np.zeros(0), region), WORDS, 100_000)
    b = coefficients(draws)
    assert stats.kstest(np.linalg.norm(b, axis=1) ** size, "uniform").pvalue > 1e-3
    assert (
        stats.kstest((b[:, 0] + 1) / 2, stats.beta((size + 1) / 2, (size + 1) / 2).cdf).pvalue
        > 1e-3
    )
    assert draws.log_mass == pytest.approx(
        log_ball_volume(size), abs=1e-4 + 4 * draws.log_mass_error
    )


def test_data_far_outside_the_ball_give_the_truncated_normal():
    problem = Problem(
        np.array([[50.0]]), np.array([150.0]), Region(np.zeros((0, 1)), ((0,),), ((),))
    )
    b = coefficients(draw(problem, WORDS, 20_000))[:, 0]
    assert stats.kstest(b, stats.truncnorm(-200, -100, loc=3, scale=0.02).cdf).pvalue > 1e-3


def test_a_hopeless_problem_stops():
    problem = Problem(
        1e7 * np.eye(2), np.array([5e7, 5e7]), Region(np.zeros((0, 2)), ((0,), (1,)), ((), ()))
    )
    with pytest.raises(bff.SamplingError, match="acceptance"):
        draw(problem, WORDS, 100_000)
