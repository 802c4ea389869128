"""The public sampler with no physics, against brute force."""

import subprocess
import sys

import jax
import numpy as np
import pytest
from helpers import KEY, ROOT, assert_same_distribution, slow
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special

import bffjax as bff

MATRIX = np.array([[3.0, 1, 0, 0.5], [0, 2, -2, 1]])
TARGET, BALLS = np.array([2.0, -1.0]), [range(0, 2), range(2, 4)]


def brute_force(rng, matrix, target, balls, constraints):
    """Draws, the log mass and its error, by rejection from a ball that holds the whole region."""
    surface, count = linalg.null_space(constraints), 400_000
    dimension, radius = surface.shape[1], np.sqrt(len(balls))
    x = rng.standard_normal((count, dimension + 2))
    b = radius * (x / np.linalg.norm(x, axis=1, keepdims=True))[:, :dimension] @ surface.T
    inside = np.all([np.sum(b[:, ball] ** 2, axis=1) <= 1 for ball in balls], axis=0)
    density = inside * np.exp(-np.sum((b @ matrix.T - target) ** 2, axis=1) / 2)
    volume = dimension / 2 * np.log(np.pi * radius**2) - special.gammaln(dimension / 2 + 1)
    error = density.std() / density.mean() / np.sqrt(count)
    return b[rng.random(count) * density.max() < density], volume + np.log(density.mean()), error


@given(
    seed=st.integers(0, 10**6),
    sizes=st.lists(st.integers(1, 3), min_size=1, max_size=3),
    rows=st.integers(0, 4),
    constraints=st.integers(0, 2),
)
def test_against_brute_force(seed, sizes, rows, constraints):
    rng, size = np.random.default_rng(seed), sum(sizes)
    balls = np.split(rng.permutation(size), np.cumsum(sizes)[:-1])
    matrix, target = 1.5 * rng.standard_normal((rows, size)), rng.standard_normal(rows)
    constraints = rng.standard_normal((min(constraints, size - 1), size))
    found = bff.truncated_gaussian(jax.random.key(seed), matrix, target, balls, constraints, 20_000)
    draws, log_mass, error = brute_force(rng, matrix, target, balls, constraints)
    assert_same_distribution(found.draws, draws)
    assert abs(found.log_mass - log_mass) < 4.5 * np.hypot(error, found.log_mass_error) + 1e-5
    assert np.all(np.abs(found.draws @ constraints.T) < 1e-12)
    assert max(np.sum(found.draws[:, ball] ** 2, axis=1).max() for ball in balls) <= 1
    assert (found.status, found.draws.dtype) == (bff.Status.OK, np.float64)


def test_under_vmap_each_member_has_its_own_draws_and_status(x64):
    def draw(matrix, target, constraints):
        return bff.truncated_gaussian(KEY, matrix, target, BALLS, constraints, 200)

    targets = np.array([TARGET, 2 * TARGET, [np.nan, 0], 1e11 * TARGET, TARGET])
    constraints = np.array([[[1.0, 0, 1, 0]]] * 4 + [[[0.0, 0, 0, 0]]])
    batch = jax.jit(jax.vmap(draw, (None, 0, 0)))(MATRIX, targets, constraints)
    ok, bad, hopeless = bff.Status.OK, bff.Status.INVALID_INPUT, bff.Status.HOPELESS_ACCEPTANCE
    assert list(batch.status) == [ok, ok, bad, hopeless, bad]
    for i in (0, 1):
        expected = draw(MATRIX, targets[i], constraints[i])
        np.testing.assert_allclose(batch.draws[i], expected.draws, atol=1e-5)
        assert batch.log_mass[i] == pytest.approx(expected.log_mass, abs=1e-6)
    assert np.isnan(batch.draws[2:]).all()
    assert np.isnan(batch.log_mass[2:]).all()


@slow
def test_derivatives_are_the_moments_of_the_draws(x64):
    def results(target):
        found = bff.truncated_gaussian(KEY, MATRIX, target, BALLS, n=20_000)
        return found.log_mass, found.draws.mean(axis=0)

    b = bff.truncated_gaussian(KEY, MATRIX, TARGET, BALLS, n=4_000_000).draws
    of_mass, of_mean = jax.jit(jax.jacrev(results))(TARGET)
    hessian = jax.jit(
        jax.hessian(lambda target: bff.truncated_gaussian(KEY, MATRIX, target, BALLS).log_mass)
    )
    np.testing.assert_allclose(of_mass, MATRIX @ b.mean(axis=0) - TARGET, atol=4 / np.sqrt(20_000))
    np.testing.assert_allclose(of_mean, np.cov(b.T) @ MATRIX.T, atol=4 * 0.7 / np.sqrt(20_000))
    expected = MATRIX @ np.cov(b.T) @ MATRIX.T - np.eye(2)
    np.testing.assert_allclose(hessian(TARGET), expected, atol=4 * 1.4 / np.sqrt(100_000))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"matrix": MATRIX[0]}, "matrix must be a matrix"),
        ({"matrix": MATRIX * np.nan}, "matrix holds NaN"),
        ({"matrix": MATRIX * 1e13}, "an entry above"),
        ({"matrix": MATRIX * 1j}, "complex"),
        ({"matrix": np.zeros((2, 1001)), "balls": None}, "columns must be"),
        ({"target": np.zeros(3)}, "one for each of 2 rows"),
        ({"balls": [range(3)]}, "index 3 is in no ball"),
        ({"balls": [range(3), range(2, 4)]}, "index 2 is listed twice"),
        ({"balls": [range(5)]}, "index 4 lies outside"),
        ({"balls": [range(4), []]}, "empty"),
        ({"balls": [0, 1, 2, 3]}, "plain integers"),
        ({"balls": [[0.0, 1, 2, 3]]}, "plain integers"),
        ({"balls": [[True, True, False, False]]}, "plain integers"),
        ({"constraints": [[1, 0, 0]]}, "4 columns"),
        ({"constraints": [[1, 0, 0], [1]]}, "regular array"),
        ({"constraints": np.eye(4)}, "fewer rows"),
        ({"constraints": [[1, 1, 0, 0], [2, 2, 0, 0]]}, "repeat each other"),
        ({"n": 0}, "n must be"),
        ({"key": 0}, "random key"),
    ],
)
def test_bad_input_is_refused(change, message):
    arguments = {"key": KEY, "matrix": MATRIX, "target": TARGET, "balls": BALLS}
    with pytest.raises(bff.InputError, match=message):
        bff.truncated_gaussian(**arguments | change)


def test_a_hopeless_target_raises():
    with pytest.raises(bff.SamplingError, match="far outside"):
        bff.truncated_gaussian(KEY, MATRIX, 1e7 * TARGET, BALLS, n=100_000)


@slow
def test_the_example_runs():
    command = [sys.executable, ROOT / "examples" / "bounded_series.py"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "failed: 0" in printed
