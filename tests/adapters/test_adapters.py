"""NumPyro, Optax, reweighting, ArviZ and gvar."""

import gvar
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from helpers import KEY, assert_same_distribution, joined, needs_eos, slow
from numpyro.diagnostics import effective_sample_size
from numpyro.distributions import biject_to
from numpyro.infer import MCMC, NUTS, SVI, Trace_ELBO, autoguide
from scipy import stats
from scipy.linalg import null_space

import bffjax as bff
from bffjax._fitting.remarks import goodness
from bffjax._inputs.model import bgl_core, matched
from bffjax.numpyro import UnitarityPosterior, UnitarityPrior


def nuts_agrees(numpyro_model, model, data):
    mcmc = MCMC(
        NUTS(numpyro_model, target_accept_prob=0.9),
        num_warmup=400,
        num_samples=5000,
        progress_bar=False,
    )
    mcmc.run(KEY)
    a = np.asarray(mcmc.get_samples()["a"])
    ess = min(effective_sample_size(x[None]).min() for x in (a, (a - a.mean(axis=0)) ** 2))
    assert mcmc.get_extra_fields()["diverging"].sum() == 0
    assert ess > 800
    assert_same_distribution(
        a, joined(bff.sample(KEY, model, data, 100_000).coefficients), (ess, 100_000)
    )


@slow
@pytest.mark.parametrize(
    ("channel", "order", "names"),
    [
        ("Bs->K", 10, ["hpqcd14", "rbcukqcd23"]),
        pytest.param("B->D*", 5, ["eos:B->D^*::FormFactors@FNAL+MILC:2021A"], marks=needs_eos),
    ],
)
def test_nuts_on_the_posterior_agrees_with_the_exact_sampler(x64, channel, order, names):
    model, data = bff.BGL(channel, order), bff.load(*names)
    nuts_agrees(lambda: numpyro.sample("a", UnitarityPosterior(model, data)), model, data)


@slow
def test_nuts_on_the_prior_with_a_likelihood_factor_agrees_too(x64, model, lattice):
    def numpyro_model():
        a = numpyro.sample("a", UnitarityPrior(model, near=lattice))
        numpyro.factor("lattice", bff.log_likelihood(model, lattice, a))

    nuts_agrees(numpyro_model, model, lattice)


def test_the_support_bijection_and_normalisation(x64, model, lattice, posterior):
    prior, informed = UnitarityPrior(model), UnitarityPosterior(model, lattice)
    transform, x = biject_to(informed.support), 2 * np.random.default_rng(0).normal(size=(200, 9))
    a = transform(x)
    assert informed.support(a).all()
    np.testing.assert_allclose(transform.inv(a), x, atol=1e-6)
    jacobian = bgl_core(model).from_monomial() @ jax.jacfwd(transform)(x[0])
    assert transform.log_abs_det_jacobian(x[0], a[0]) == pytest.approx(
        np.linalg.slogdet(jacobian.T @ jacobian)[1] / 2
    )
    assert prior.log_prob(20 * a[0]) == prior.log_prob(a[0].at[0].add(0.001)) == -np.inf
    by_bayes = prior.log_prob(a) + bff.log_likelihood(model, lattice, a) - posterior.log_evidence
    np.testing.assert_allclose(informed.log_prob(a), by_bayes, atol=0.01)
    assert prior.support(prior.sample(KEY, (3, 50))).all()


@slow
def test_svi_stays_inside_the_bound(x64, model, lattice, posterior):
    def numpyro_model():
        numpyro.sample("a", UnitarityPosterior(model, lattice))

    guide = autoguide.AutoMultivariateNormal(numpyro_model)
    result = SVI(numpyro_model, guide, numpyro.optim.Adam(0.01), Trace_ELBO(4)).run(
        KEY, 1500, progress_bar=False
    )
    a, exact = (
        np.asarray(guide.sample_posterior(KEY, result.params, sample_shape=(5000,))["a"]),
        joined(posterior.coefficients),
    )
    assert max(norms.max() for norms in model.norms(a).values()) <= 1
    assert np.abs((a.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)).max() < 0.3


@slow
def test_monomial_coefficients_hold_their_own_draws_or_are_refused(x64, lattice):
    model = bff.BGL("Bs->K", 55)
    distribution = UnitarityPosterior(model, lattice)
    a = distribution.sample(KEY, (20_000,))
    assert np.isfinite(distribution.log_prob(a)).all()
    assert np.isfinite(bff.log_posterior(model, lattice, a)).all()
    for call in (UnitarityPosterior, lambda *inputs: bff.log_posterior(*inputs, np.zeros(140))):
        with pytest.raises(bff.InputError, match="at K = 70 on this arc"):
            call(model.with_order(70), lattice)


def test_the_best_fit_is_least_squares_where_the_bound_is_slack(lattice):
    model = bff.BGL("Bs->K", 3)
    best, least = bff.best_fit(model, lattice), bff.frequentist(model, lattice)
    np.testing.assert_allclose(joined(best.coefficients), joined(least.coefficients), atol=1e-9)
    assert best.converged
    assert set(best.multipliers.values()) == {0}


@pytest.mark.parametrize(
    ("order", "scale", "pull"), [(5, 1, 0), (10, 1, 0), (4, 8, 0), (5, 1, 300)]
)
def test_the_best_fit_meets_the_kkt_conditions(x64, lattice, order, scale, pull):
    model, data = bff.BGL("Bs->K", order), lattice.replace(value=scale * lattice.value)

    def loss(a):
        return pull * (model.form_factor("f+", 0.0, a) - 0.6) ** 2

    best = bff.best_fit(model, data, loss)

    def objective(a):
        return loss(a) - bff.log_likelihood(model, data, a)

    def lagrangian(a):
        return objective(a) + sum(
            best.multipliers[name] * norm for name, norm in model.norms(a).items()
        )

    a, surface = jnp.asarray(joined(best.coefficients)), null_space(model.constraint_matrix())
    assert pull or goodness(*matched(model, data)).chi2 == pytest.approx(best.chi2, rel=1e-6)
    assert best.converged
    assert max(best.multipliers.values()) > 0
    assert all(
        norm <= 1 and best.multipliers[name] * (1 - norm) < 1e-5
        for name, norm in best.norms.items()
    )
    assert (
        np.abs(jax.grad(lagrangian)(a) @ surface).max()
        < 1e-3 * np.abs(jax.grad(objective)(a) @ surface).max()
    )


def test_reweighting_equals_adding_the_data(model, lattice, posterior):
    extra = bff.load("khodjamirian17")
    weighted = bff.reweight(posterior, lambda a: bff.log_likelihood(model, extra, a))
    direct = bff.sample(jax.random.key(1), model, lattice + extra, 100_000)
    a = joined(direct.coefficients)
    assert np.all(
        np.abs(weighted.mean(joined(posterior.coefficients)) - a.mean(axis=0))
        < 5 * a.std(axis=0) / np.sqrt(weighted.ess)
    )
    assert weighted.log_evidence == pytest.approx(
        direct.log_evidence, abs=4 / np.sqrt(weighted.ess)
    )
    resampled = weighted.resample(KEY)
    assert_same_distribution(
        joined(resampled.coefficients), a, (bff.summary(resampled)["diagnostics"]["ess"], len(a))
    )
    with pytest.warns(bff.FitWarning, match="effective sample size is poor"):
        bff.reweight(posterior, 200 * posterior.form_factor("f+", 0.0))
    assert weighted.pareto_k < 0
    with pytest.warns(bff.FitWarning, match="heavy tail"):
        bff.reweight(
            posterior, np.log(3000 + stats.genpareto(0.9).rvs(posterior.n, random_state=3))
        )
    with pytest.raises(bff.InputError, match="NaN"):
        bff.reweight(posterior, np.full(posterior.n, np.nan))


def test_conversions(posterior):
    tree, a = bff.to_arviz(posterior), joined(posterior.coefficients)
    assert dict(tree["posterior"]["f+"].sizes) == {"chain": 4, "draw": 25_000, "f+_k": 5}
    assert float(tree["posterior"]["R"].mean()) == pytest.approx(
        bff.observables(posterior)["R"].mean()
    )
    converted = joined(bff.to_gvar(posterior))
    np.testing.assert_allclose(gvar.mean(converted), a.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(gvar.evalcov(converted), np.cov(a.T, bias=True), atol=1e-12)
