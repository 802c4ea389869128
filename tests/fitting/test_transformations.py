import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, joined, slow

import bffjax as bff

N = 2000


def test_without_x64_a_transformation_is_an_error(model, lattice, posterior):
    with pytest.raises(bff.InputError, match="jax_enable_x64"):
        jax.jit(lambda key: bff.sample(key, model, lattice, 10))(KEY)
    with pytest.raises(bff.InputError, match="float32"):
        bff.observables(jax.device_put(posterior))


def test_jit_gives_the_same_draws_with_no_callback_and_no_retrace(x64, model, lattice):
    traces = []

    @jax.jit
    def fit(key, model, data):
        traces.append(1)
        posterior = bff.sample(key, model, data, N)
        return posterior, bff.observables(posterior)

    traced, values = fit(KEY, model, lattice)
    eager = bff.sample(KEY, model, lattice, N)
    np.testing.assert_allclose(joined(traced.coefficients), joined(eager.coefficients), atol=1e-5)
    for name, expected in bff.observables(eager).items():
        np.testing.assert_allclose(values[name], expected, atol=1e-4 * expected.std())
    assert bff.summary(traced)["frequentist"]["dof"] == 2

    heavier = bff.BGL(bff.channel("Bs->K", chi={"1-": 5e-4}, m=0.497), 5)
    other = lattice.replace(value=1.02 * lattice.value, covariance=2 * lattice.covariance)
    changed, _ = fit(jax.random.key(1), heavier, other)
    assert len(traces) == 1
    expected = bff.sample(jax.random.key(1), heavier, other, N)
    assert changed.log_evidence == pytest.approx(
        expected.log_evidence, abs=4 * expected.log_evidence_error
    )
    assert "callback" not in fit.lower(KEY, model, lattice).as_text()


@slow
def test_under_vmap_a_failure_is_a_status_and_spoils_only_its_own_draws(x64, model, lattice):
    def fit(value, covariance):
        return bff.sample(
            KEY, model, bff.Dataset(lattice.form_factor, lattice.q2, value, covariance), N
        )

    values = lattice.value * np.array([1, np.nan, 1, 1e4])[:, None]
    batch = jax.jit(jax.vmap(fit))(
        values, lattice.covariance * np.array([1, 1, -1, 1])[:, None, None]
    )
    status = bff.Status
    assert list(batch.status) == [
        status.OK,
        status.INVALID_INPUT,
        status.INVALID_INPUT,
        status.HOPELESS_ACCEPTANCE,
    ]
    for result in (
        batch.coefficients["f+"],
        batch.form_factor("f0", [0.0]),
        bff.observables(batch)["R"],
        batch.log_evidence,
    ):
        assert np.isfinite(result[0]).all()
        assert np.isnan(result[1:]).all()
    with pytest.raises(bff.InputError, match="HOPELESS"):
        bff.summary(jax.tree.map(lambda leaf: leaf[3], batch))


@slow
def test_closure_under_scan_and_vmap_has_uniform_ranks(x64, lattice):
    """Truths from the prior have uniform ranks in their own posteriors, if all of the fit
    is right.
    """
    from scipy import stats

    model, sets, n = bff.BGL("Bs->K", 4), 400, 99
    truths = joined(bff.sample(KEY, model, bff.Dataset.empty(), sets).coefficients)
    noise = np.random.default_rng(0).multivariate_normal(np.zeros(11), lattice.covariance, sets)

    def ranks(key, truth, noise):
        fit = bff.sample(
            key, model, lattice.replace(value=model.design_matrix(lattice) @ truth + noise), n
        )
        return jnp.sum(jnp.concatenate(list(fit.coefficients.values()), axis=1) < truth, axis=0)

    inputs = (
        jax.random.split(KEY, (2, sets // 2)),
        truths.reshape(2, -1, 8),
        noise.reshape(2, -1, 11),
    )
    found = jax.lax.scan(lambda _, batch: (None, jax.vmap(ranks)(*batch)), None, inputs)[1].reshape(
        sets, 8
    )
    assert (
        min(
            stats.chisquare(np.bincount(column // 10, minlength=10)).pvalue
            for column in np.array(found).T
        )
        > 1e-3
    )


@slow
def test_pure_functions_have_gradients_in_the_constants(x64, lattice):
    a = joined(bff.best_fit(bff.BGL("Bs->K", 3), lattice).coefficients)

    def values(x):
        channel = bff.channel("Bs->K", M=x[0], m=x[1], poles={"1-": x[2:3]}, chi={"0+": x[3]})
        model, shifted = bff.BGL(channel, 3), a + x[4]
        scalars = bff.log_posterior(model, lattice, shifted), model.form_factor("f+", 10.0, shifted)
        rates = (
            bff.observables(model, shifted)["R_impr"],
            bff.differential(model, 9.0, coefficients=shifted),
        )
        return jnp.stack([*scalars, *rates, model.norms(shifted)["1-"]])

    x = np.array([5.36682, 0.495644, 5.32471, 1.48e-2, 0.0])
    differences = (
        np.array([values(x + step) - values(x - step) for step in 1e-7 * np.eye(5)]).T / 2e-7
    )
    np.testing.assert_allclose(jax.jit(jax.jacrev(values))(x), differences, rtol=1e-4, atol=1e-7)
    assert bff.log_posterior(bff.BGL("Bs->K", 3), lattice, 100 * a) == -np.inf


BATCHED_COVARIANCES = """
import jax, numpy as np, bffjax as bff
jax.config.update("jax_enable_x64", True)
data, models = bff.load("hpqcd14", "rbcukqcd23"), [bff.BGL("Bs->K", order) for order in (3, 4)]
scales = np.linspace(1, 2, 2000)

def fits(scale):
    scaled = data.replace(covariance=scale * data.covariance)
    found = [bff.frequentist(model, scaled).chi2 for model in models]
    for model in models:
        found.append(bff.log_likelihood(model, scaled, np.zeros(sum(model.order.values()))))
    for model in models[:SAMPLED]:
        found.append(bff.sample(jax.random.key(0), model, scaled, 2).log_evidence)
    return found

values = jax.jit(jax.vmap(fits))
slopes = jax.jit(jax.vmap(jax.grad(lambda scale: sum(fits(scale)[:2]))))
for _ in range(CALLS):
    chi2 = np.array(values(scales)[:2])
expected = [[bff.frequentist(model, data).chi2] * 2000 for model in models]
np.testing.assert_allclose(chi2 * scales, expected, rtol=1e-8)
for _ in range(CALLS * (not SAMPLED)):
    np.testing.assert_allclose(slopes(scales), -chi2.sum(axis=0) / scales, rtol=1e-7)
"""


@pytest.mark.parametrize(("sampled", "calls"), [(0, 20), pytest.param(2, 4, marks=slow)])
def test_a_batch_of_covariances_does_not_hang(sampled, calls):
    program = f"SAMPLED, CALLS = {sampled}, {calls}\n{BATCHED_COVARIANCES}"
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stderr


@slow
def test_strict_promotion_changes_nothing(x64, lattice):
    model = bff.BGL("Bs->K", 4, prior_mean={"f+": [0.03]}, prior_metric=10.0)
    spectrum = bff.Dataset.binned(
        "BR", "q2", [0, 7], [7, 24], [4e-5, 8e-5], error=[5e-6, 8e-6], lepton="mu"
    )

    def mean(value):
        fit = bff.sample(KEY, model, lattice.replace(value=value), 300)
        found = (
            bff.observables(fit)["R"],
            bff.binned(fit, [0, 30], "AFB"),
            fit.form_factor("f0", [3.0]),
            fit.frequentist.chi2,
        )
        return sum(jnp.mean(each) for each in found)

    def results():
        joint = bff.summary(bff.sample(KEY, model, lattice + spectrum, 300))["observables"]["Vub"][
            "mean"
        ]
        return [
            joint,
            mean(lattice.value),
            jax.jit(jax.grad(mean))(lattice.value)[0],
            bff.best_fit(model, lattice).chi2,
        ]

    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        strict = results()
    np.testing.assert_allclose(strict, results(), rtol=1e-9)
