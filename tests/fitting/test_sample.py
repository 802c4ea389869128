import subprocess
import sys
import warnings

import jax
import numpy as np
import pytest
from helpers import KEY, assert_same_distribution, joined, slow
from scipy import stats
from scipy.linalg import null_space

import bffjax as bff
from bffjax._fitting.remarks import goodness
from bffjax._inputs.model import matched


def assert_valid(fit, n):
    a = joined(fit.coefficients)
    assert a.shape == (n, sum(fit.model.order.values()))
    assert a.dtype == np.float64
    assert max(norms.max() for norms in fit.model.norms(a).values()) <= 1
    assert np.abs(fit.form_factor("f+", [0.0]) - fit.form_factor("f0", [0.0])).max() < 1e-9
    assert np.isfinite(fit.log_evidence)


def synthetic(model, count, error):
    rng = np.random.default_rng(count)
    blank = bff.Dataset(
        ["f+", "f0"] * (count // 2),
        rng.uniform(-5, 23.7, count),
        np.ones(count),
        error=np.ones(count),
    )
    truth = joined(bff.sample(KEY, model, bff.load("hpqcd14"), 1).coefficients)[0]
    value = model.design_matrix(blank) @ truth + error * rng.normal(size=count)
    return blank.replace(value=value, covariance=error**2 * np.eye(count)), truth


@pytest.mark.parametrize("n", [1, 7, 65_537])
def test_exactly_n_draws_come_back_and_a_shorter_sample_starts_a_longer(
    model, lattice, posterior, n
):
    fit = bff.sample(KEY, model, lattice, n)
    assert_valid(fit, n)
    np.testing.assert_allclose(
        joined(fit.coefficients), joined(posterior.coefficients)[:n], rtol=0, atol=1e-14
    )
    assert all(np.isfinite(values).all() for values in bff.observables(fit).values())


def test_keys_decide_the_draws(model, lattice):
    keys = (KEY, jax.random.PRNGKey(0), jax.random.key(1), jax.random.key(0, impl="rbg"))
    same, legacy, other, rbg = (
        joined(bff.sample(key, model, lattice, 50).coefficients) for key in keys
    )
    np.testing.assert_array_equal(same, legacy)
    assert not np.isin(other, same).any()
    assert not np.isin(rbg, same).any()


@pytest.mark.parametrize(
    ("order", "t0"), [(1, "opt"), ((1, 6), "opt"), ((7, 2), "opt"), (5, 0.0), (10, "t-")]
)
@pytest.mark.parametrize("names", [["khodjamirian17"], ["hpqcd14", "rbcukqcd23"]])
def test_unusual_models(order, t0, names):
    assert_valid(
        bff.sample(KEY, bff.BGL(bff.channel("Bs->K", t0=t0), order), bff.load(*names), 2000), 2000
    )


@pytest.mark.parametrize("count", [200, 2000])
def test_many_points_recover_the_truth(model, count):
    data, truth = synthetic(model, count, 0.01)
    fit = bff.sample(KEY, model, data, 5000)
    assert_valid(fit, 5000)
    a = joined(fit.coefficients)
    assert np.abs((a.mean(axis=0) - truth) / a.std(axis=0)).max() < 4
    assert fit.frequentist.dof == count - 9


def test_data_well_outside_the_bound(model, lattice):
    with pytest.warns(bff.FitWarning, match="tension with the unitarity bound"):
        fit = bff.sample(KEY, model, lattice.replace(value=20 * lattice.value), 2000)
    assert_valid(fit, 2000)
    assert fit.saturation["0+"].min() > 0.99
    with pytest.raises(bff.SamplingError, match="acceptance.*outside the unitarity bound"):
        bff.sample(KEY, model, lattice.replace(value=1e4 * lattice.value), 100_000)


@pytest.mark.parametrize("options", [{"method": "paper", "sigma": 0.5}, {"precision": "float64"}])
def test_the_other_methods_agree(model, lattice, posterior, options):
    other = bff.sample(jax.random.key(1), model, lattice, 100_000, **options)
    assert_same_distribution(joined(posterior.coefficients), joined(other.coefficients))
    error = np.hypot(posterior.log_evidence_error, other.log_evidence_error)
    assert other.log_evidence == pytest.approx(posterior.log_evidence, abs=4 * error)


def test_brute_force_in_the_monomial_basis_agrees():
    model, data = bff.BGL("Bs->K", (3, 4)), bff.load("hpqcd14")
    data = data.replace(covariance=25 * data.covariance)
    surface = null_space(model.constraint_matrix())
    design, weight = model.design_matrix(data) @ surface, np.linalg.inv(data.covariance)
    covariance = np.linalg.inv(design.T @ weight @ design)
    a = (
        np.random.default_rng(0).multivariate_normal(
            covariance @ design.T @ weight @ data.value, covariance, 400_000
        )
        @ surface.T
    )
    inside = [
        np.sum(part @ model.metric(name) * part, axis=1) <= 1
        for name, part in (("f+", a[:, :3]), ("f0", a[:, 3:]))
    ]
    assert 0.01 < np.mean(inside[0] & inside[1]) < 0.5
    assert_same_distribution(
        joined(bff.sample(KEY, model, data, 100_000).coefficients), a[inside[0] & inside[1]]
    )


def test_a_single_form_factor_has_no_constraint(lattice):
    model = bff.BGL(bff.channel("Bs->K", form_factors=["f+"]), 4)
    prior = bff.sample(KEY, model, bff.Dataset.empty(), 50_000)
    assert stats.kstest(prior.saturation["1-"] ** 2, "uniform").pvalue > 1e-3
    assert prior.log_evidence == pytest.approx(0, abs=1e-4)
    fit = bff.sample(KEY, model, lattice, 100)
    assert (fit.frequentist.dof, list(bff.observables(fit))) == (1, ["f(0)"])


def test_a_gaussian_prior_is_a_reweighting(model, lattice, posterior):
    mean, metric = np.array([0.025, -0.07, 0.15]), np.diag([0.0, 1e4, 200.0])
    informed = bff.BGL("Bs->K", 5, prior_mean={"f+": mean}, prior_metric=metric)
    fit = bff.sample(jax.random.key(2), informed, lattice, 50_000)

    def weights(of):
        gap = of.coefficients["f+"][:, :3] - mean
        return np.exp(-np.sum(gap @ metric * gap, axis=1) / 2)

    kept = np.random.default_rng(0).random(posterior.n) < weights(posterior)
    assert_same_distribution(joined(fit.coefficients), joined(posterior.coefficients)[kept])
    flat = weights(bff.sample(KEY, model, bff.Dataset.empty(), 2_000_000))
    expected = posterior.log_evidence + np.log(weights(posterior).mean() / flat.mean())
    assert fit.log_evidence == pytest.approx(
        expected, abs=4 * np.hypot(flat.std() / flat.mean() / 1414, 0.005)
    )


def test_orthonormal_coefficients_give_the_saturation(posterior):
    b = posterior.orthonormal_coefficients["f0"]
    np.testing.assert_allclose(
        np.sum(b**2, axis=1), posterior.model.norms(posterior.coefficients)["0+"], atol=1e-12
    )


def test_tension_is_flagged_and_a_low_order_is_not_mistaken_for_it(lattice):
    for order in (5, 10):
        with pytest.warns(bff.FitWarning, match="The data are in tension"):
            bff.sample(KEY, bff.BGL("Bs->K", order), lattice + bff.load("fnalmilc19"), 100)
    with pytest.warns(bff.FitWarning, match="order is too low"):
        bff.sample(KEY, bff.BGL("Bs->K", 2), lattice, 100)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert bff.sample(KEY, bff.BGL("Bs->K", 10), lattice, 100).frequentist.order == {
            "f+": 5,
            "f0": 5,
        }
        assert bff.sample(
            KEY, bff.BGL("Bs->K", 5), bff.load("rbcukqcd23"), 100
        ).frequentist.order == {"f+": 3, "f0": 2}
    assert bff.frequentist(bff.BGL("Bs->K", 6), lattice) is None


@slow
def test_data_that_come_from_the_model_are_seldom_called_tense(model, lattice):
    """The warning is at p < 0.01, whatever the order leaves of the frequentist fit."""
    truths, rng = (
        joined(bff.sample(KEY, model, lattice, 400).coefficients),
        np.random.default_rng(0),
    )
    values = (
        rng.multivariate_normal(np.zeros(11), lattice.covariance, 400)
        + truths @ model.design_matrix(lattice).T
    )
    for order in (5, 8):
        found = [
            goodness(*matched(model.with_order(order), lattice.replace(value=value))).p_value
            for value in values
        ]
        assert (
            stats.binomtest(int(np.sum(np.less(found, 0.01))), 400, 0.01, "greater").pvalue > 1e-3
        )


def test_undetermined_frequentist_coefficients_are_not_invented():
    fit = bff.frequentist(bff.BGL("Bs->K", 5), bff.load("hpqcd14", "fnalmilc19"))
    assert fit.dof == 6
    assert np.isnan(joined(fit.coefficients)).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 0}, "whole number"),
        ({"n": 1.5}, "whole number"),
        ({"n": 1e12}, "bffjax run"),
        ({"method": "mcmc"}, "Unknown method"),
        ({"sigma": 0.5}, "nothing to tune"),
        ({"method": "paper", "sigma": -1}, "sigma must be"),
        ({"key": 0}, "random key"),
        ({"model": bff.BGL("Bs->K", 100)}, "order is too high"),
    ],
)
def test_bad_calls_are_refused(model, lattice, options, message):
    with pytest.raises(bff.InputError, match=message):
        bff.sample(**{"key": KEY, "model": model, "data": lattice} | options)


def test_importing_changes_no_setting_and_loads_nothing_slow():
    code = (
        "import sys, jax; before = dict(jax.config.values); import bffjax._cli.app;"
        "assert dict(jax.config.values) == before;"
        "assert not {'openpyxl', 'pandas'} & set(sys.modules);"
        "assert not {'numpyro', 'matplotlib', 'h5py', 'optax', 'yaml'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
