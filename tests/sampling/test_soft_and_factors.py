"""Soft bounds, and problems that fall into independent factors."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, assert_same_distribution, joined, slow
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import cumulative_trapezoid
from scipy.optimize import minimize
from scipy.stats import kstest

import bffjax as bff
from bffjax._base.struct import altered
from bffjax._sampling.draws import draw
from bffjax._sampling.envelope.factors import factorised
from bffjax._sampling.nearest import nearest
from bffjax._sampling.problem import Problem, Region
from bffjax._sampling.soft import UNIFORMS, tilted

N = 60_000


def values(draws):
    return (draws.offset[:, None] + draws.transform @ draws.latent).T


@pytest.mark.parametrize("h", [1e-5, 0.5, 2.0, 30.0])
def test_the_radii_have_their_tilted_density(h, x64):
    radii, x = tilted((0.1,), np.array([20 * h])), np.linspace(0, h + 9, 20_000)
    density = x * np.exp(-((x - h) ** 2) / 2)
    cumulative = cumulative_trapezoid(density, x, initial=0)
    drawn = np.asarray(radii.excess(1 - np.random.default_rng(0).random((UNIFORMS, N))))[0] / 0.1
    assert kstest(drawn, lambda at: np.interp(at, x, cumulative / cumulative[-1])).pvalue > 1e-3
    assert radii.log_mass[0] == pytest.approx(np.log(cumulative[-1]) + h**2 / 2, abs=1e-6)
    assert radii.mean[0] == pytest.approx(
        1 + 0.1 * np.trapezoid(x * density, x) / cumulative[-1], rel=1e-6
    )


def small_problem(pull, soft):
    """Two balls of two numbers, tied by a constraint; one number has no data."""
    region = Region(np.array([[0.6, 0, -0.8, 0]]), ((0, 1), (2, 3)), ((0,), (0,)), soft)
    return Problem(np.array([[3.0, 1, 0, 0], [0, 2, 1, 0]]), pull * np.array([3.0, 2]), region)


@pytest.mark.parametrize(
    ("pull", "soft", "sigma"),
    [(0.3, (0.3, 0.1), None), (3.0, (0.1, 0.1), None), (1.0, (0.3, 0.3), 0.6)],
)
def test_soft_draws_and_their_mass_against_a_grid(pull, soft, sigma):
    problem, axis = small_problem(pull, soft), np.linspace(-2.2, 2.2, 161)
    x, y, z = (each.ravel() for each in np.meshgrid(axis, axis, axis))
    b = np.column_stack([0.8 * x, y, 0.6 * x, z])
    excess = np.maximum(np.column_stack([b[:, 0] ** 2 + y**2, b[:, 2] ** 2 + z**2]) - 1, 0)
    weights = np.exp(
        -np.sum((b @ problem.matrix.T - problem.target) ** 2, axis=1) / 2
        - np.sum((excess / soft) ** 2, axis=1) / 2
    )
    found = draw(problem, np.zeros(2, np.uint32), N, sigma=sigma and np.float64(sigma))
    assert found.log_mass == pytest.approx(
        np.log(weights.sum() * (axis[1] - axis[0]) ** 3), abs=4 * found.log_mass_error
    )
    assert_same_distribution(
        values(found), b[np.random.default_rng(0).choice(len(b), N, p=weights / weights.sum())]
    )


@given(st.floats(0.1, 30), st.floats(0.01, 1))
def test_the_nearest_point_pays_for_a_soft_bound(pull, soft):
    problem = small_problem(pull, (soft, 2 * soft))

    def cost(x):
        b = np.array([0.8 * x[0], x[1], 0.6 * x[0], 0])
        return np.sum((problem.matrix @ b - problem.target) ** 2) + problem.region.penalty(b)

    least = minimize(
        cost, [0.5, 0.5], method="Nelder-Mead", options={"xatol": 1e-9, "fatol": 1e-10}
    ).fun
    assert nearest(problem).misfit == pytest.approx(least, rel=1e-5, abs=1e-5)


@pytest.fixture(scope="module")
def pressing(lattice):
    """Data that press against the bounds."""
    return lattice.replace(value=8 * lattice.value, covariance=16 * lattice.covariance)


@pytest.fixture(scope="module")
def soft_fit(pressing):
    return bff.sample(KEY, bff.BGL("Bs->K", 5, soft=0.2), pressing, N)


def test_a_soft_fit_is_stored_and_streamed(soft_fit, pressing, tmp_path):
    assert 0.1 < np.mean(soft_fit.saturation["1-"] > 1) < 0.9
    bff.save(soft_fit, tmp_path / "fit.h5")
    assert bff.summary(bff.load_posterior(tmp_path / "fit.h5")) == bff.summary(soft_fit)
    run = bff.run(KEY, soft_fit.model, pressing, N, tmp_path / "run", moments_only=True).summary
    np.testing.assert_allclose(
        run["coefficients"]["f+"]["mean"], soft_fit.coefficients["f+"].mean(axis=0), atol=1e-6
    )
    assert run["log_evidence"] == pytest.approx(soft_fit.log_evidence, abs=1e-4)
    with pytest.raises(bff.InputError, match="model"):
        bff.run(KEY, bff.BGL("Bs->K", 5), pressing, N, tmp_path / "run", moments_only=True)


def test_the_densities_and_the_best_fit_pay_for_a_soft_bound(soft_fit, lattice, x64):
    from bffjax.numpyro import UnitarityPosterior

    model, data, a = soft_fit.model, soft_fit.data, joined(soft_fit.coefficients)[:200]
    cost = sum(np.maximum(each[:200] - 1, 0) ** 2 for each in soft_fit.saturation.values()) / (
        2 * 0.2**2
    )
    density = bff.log_posterior(model, data, a)
    np.testing.assert_allclose(density, bff.log_likelihood(model, data, a) - cost, atol=1e-8)
    assert np.ptp(UnitarityPosterior(model, data).log_prob(a) - density) < 1e-8
    far = lattice.replace(value=12 * lattice.value, covariance=16 * lattice.covariance)
    best, surface = bff.best_fit(model, far), np.linalg.svd(model.constraint_matrix())[2][1:]
    assert best.converged
    assert max(best.norms.values()) > 1.01
    slope = jax.grad(lambda x: bff.log_posterior(model, far, x))(
        jnp.asarray(joined(best.coefficients))
    )
    np.testing.assert_allclose(surface @ slope, 0, atol=1e-2)


@slow
def test_gradients_through_a_soft_bound(soft_fit, pressing, x64):
    """The derivative of a mean is its covariance with the derivative of the log likelihood."""

    def means(scale):
        fit = bff.sample(
            KEY, soft_fit.model, pressing.replace(value=scale * pressing.value), 20_000
        )
        return jnp.stack([fit.saturation["1-"], fit.coefficients["f+"][:, 3]])

    draws, velocities = jax.jvp(means, (1.0,), (1.0,))
    fit = bff.sample(jax.random.key(1), soft_fit.model, pressing, 10**6)
    score = (
        joined(fit.coefficients)
        @ fit.model.design_matrix(pressing).T
        @ np.linalg.solve(pressing.covariance, pressing.value)
    )
    watched = np.stack([fit.saturation["1-"], fit.coefficients["f+"][:, 3]])
    products = (watched - watched.mean(axis=1, keepdims=True)) * (score - score.mean())
    error = np.sqrt(products.var(axis=1) / fit.n + np.var(velocities, axis=1) / draws.shape[1])
    assert np.all(np.abs(np.mean(velocities, axis=1) - products.mean(axis=1)) < 4 * error)
    assert products[0].mean() > 10 * error[0]


def two_problems_in_one():
    one, two = small_problem(3.0, None), small_problem(2.0, None)
    # The second's balls lie between the first's, and a fifth ball has nothing to do.
    columns, matrix, constraints = ([0, 1, 4, 5], [2, 3, 6, 7]), np.zeros((5, 9)), np.zeros((2, 9))
    for index, (part, own) in enumerate(zip((one, two), columns, strict=True)):
        matrix[2 * index : 2 * index + 2, own], constraints[index, own] = (
            part.matrix,
            part.region.constraints[0],
        )
    region = Region(
        constraints, ((0, 1), (2, 3), (4, 5), (6, 7), (8,)), ((0,), (1,), (0,), (1,), ())
    )
    return Problem(matrix, np.concatenate([one.target, two.target, [1.5]]), region)


@slow
def test_factors_give_the_draws_and_the_mass_of_the_whole_without_its_rejections():
    whole, key = two_problems_in_one(), np.zeros(2, np.uint32)
    split = factorised(whole)
    assert split.factors == ((0, 2, 4), (1, 3))
    apart, together = draw(split, key, 2 * N), draw(whole, key + 1, 2 * N)
    assert_same_distribution(values(apart), values(together))
    assert np.abs(
        np.corrcoef(values(apart).T)[np.ix_([0, 1, 4, 5, 8], [2, 3, 6, 7])]
    ).max() < 4.5 / np.sqrt(2 * N)
    assert apart.log_mass == pytest.approx(
        together.log_mass, abs=4 * np.hypot(apart.log_mass_error, together.log_mass_error)
    )
    assert apart.acceptance == pytest.approx(
        draw(small_problem(3.0, None), key, N).acceptance, rel=0.03
    )
    assert apart.acceptance > 1.5 * together.acceptance
    masses = [draw(split, key + np.uint32(seed), 2000) for seed in range(60)]
    assert np.std([each.log_mass for each in masses]) == pytest.approx(
        masses[0].log_mass_error, rel=0.35
    )


def test_one_row_across_them_keeps_a_problem_whole():
    whole = two_problems_in_one()
    matrix = whole.matrix.copy()
    matrix[4, [1, 3]] = 1e-12
    assert factorised(altered(whole, matrix=matrix)).factors == ()


@slow
def test_factors_in_a_run_and_under_jit(lattice, tmp_path, x64):
    data = lattice + bff.Dataset(
        ["f+", "f0"], [8.0, 8.0], [1.0, 0.82], error=[0.01, 0.01], channel="B->D"
    )
    model = bff.BGL(["Bs->K", "B->D"], 3)
    fit, run = (
        bff.sample(KEY, model, data, 100_000),
        bff.run(KEY, model, data, 100_000, tmp_path).summary,
    )
    assert (run["log_evidence"], run["acceptance"]) == pytest.approx(
        (fit.log_evidence, fit.acceptance), abs=1e-4
    )
    assert run["observables"]["B->D:R"]["mean"] == pytest.approx(
        bff.observables(fit)["B->D:R"].mean(), rel=1e-6
    )
    same = jax.jit(lambda key: bff.sample(key, model, data, 100_000))(KEY)
    np.testing.assert_allclose(
        joined(same.coefficients)[:100], joined(fit.coefficients)[:100], atol=1e-4
    )
    whole = jax.jit(lambda given: bff.sample(jax.random.key(1), model, given, 100_000))(data)
    assert_same_distribution(joined(whole.coefficients), joined(fit.coefficients))
    assert whole.log_evidence == pytest.approx(
        fit.log_evidence, abs=4 * np.hypot(whole.log_evidence_error, fit.log_evidence_error)
    )
