"""Reweighted draws against NUTS, at the centre and in the tails."""

import jax
import numpy as np
import pytest
from helpers import KEY, PUBLIC, needs_eos, needs_public, slow
from joint_cases import CASES, CHAIN_DRAWS, MODEL, largest_pulls, lattice, spectrum
from joint_fits import real_fit

import bffjax as bff

pytestmark = slow


def assert_agrees_with_nuts(model, data):
    """Of up to 60 correlated pulls, none should pass 4."""
    fit, chains = (
        bff.sample(KEY, model, data, 100_000),
        bff.sample(jax.random.key(1), model, data, CHAIN_DRAWS, method="nuts"),
    )
    assert (fit.method, chains.method) == ("reweighted", "nuts")
    assert chains.diagnostics["r_hat"] < 1.01
    assert max(largest_pulls(fit, chains)) < 4
    return fit


@pytest.mark.parametrize("name", CASES)
def test_hard_invented_fits(name):
    assert_agrees_with_nuts(*CASES[name]())


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("B->pi", marks=needs_eos),
        pytest.param("B->D", marks=needs_eos),
        pytest.param("B->D*", marks=needs_public),
    ],
)
def test_real_fits(name):
    assert assert_agrees_with_nuts(*real_fit(name, PUBLIC)).diagnostics["weight_share"] > 0.95


def test_a_tempered_fit_is_the_same_under_jit_and_in_a_run(x64, tmp_path):
    model, data = CASES["the same at K = 6"]()
    fit, traced = (
        bff.sample(KEY, model, data, 100_000),
        jax.jit(bff.sample, static_argnums=3)(KEY, model, data, 16_000),
    )
    assert traced.status == bff.Status.OK
    ours = bff.summary(fit)
    for other in (
        bff.summary(traced),
        bff.run(jax.random.key(1), model, data, 10**6, tmp_path).summary,
    ):
        one, two = ours["observables"]["Vub"], other["observables"]["Vub"]
        for key in ("mean", "std"):
            assert abs(one[key] - two[key]) < 4 * np.hypot(one[f"{key}_error"], two[f"{key}_error"])
        errors = ours["log_evidence_error"], other["log_evidence_error"]
        assert abs(ours["log_evidence"] - other["log_evidence"]) < 4 * np.hypot(*errors)


def test_few_draws_with_uneven_weights_get_a_warning():
    with pytest.warns(bff.FitWarning, match="worth only"):
        bff.sample(KEY, *CASES["one point of 30 %, 24 bins of 1 %, K = 8"](), 2000)


def test_poor_weights_hand_over_to_nuts_and_say_so(tmp_path):
    """Nothing fixes the size of the form factors."""
    model, data = MODEL.with_order(10), bff.Dataset("f+", 0.0, 0.1, error=30) + spectrum(40, 0.001)
    with pytest.warns(bff.FitWarning, match="weights are poor.*come from NUTS"):
        fit = bff.sample(KEY, model, data, 4000)
    assert (fit.method, fit.n, bff.summary(fit)["log_evidence"] is None) == ("nuts", 4000, False)
    with pytest.raises(bff.SamplingError, match="weights are poor"):
        bff.run(KEY, model, data, 10**6, tmp_path)


def test_a_second_mode_is_reported():
    """A point that hardly fixes the sign of f+ leaves the mirror image of the fit nearly
    as good.
    """
    with pytest.warns(bff.FitWarning, match="second mode"):
        bff.sample(KEY, MODEL, bff.Dataset("f+", 0.0, 0.1, error=0.3) + spectrum(12, 0.03), 2000)
    assert (
        bff.sample(KEY, MODEL, lattice() + spectrum(12, 0.03), 2000).diagnostics["second_mode"]
        < 1e-6
    )


@pytest.mark.parametrize(("error", "warned"), [(0.5, True), (0.05, False)])
def test_the_mirror_image_of_one_channel_in_a_global_fit_is_reported(error, warned):
    """The lattice fixes the sign of Bs -> K, so the image of the whole fit has no mass."""
    edges, value = np.array([0, 4, 8, 11.6]), np.array([0.0135, 0.0078, 0.0017])
    charm = bff.Dataset.binned(
        "BR", "q2", edges[:-1], edges[1:], value, error=value / 20, lepton="mu", channel="B->D"
    )
    data = lattice() + bff.Dataset("B->D:f+", 0.0, 0.66, error=error) + charm
    fit = bff.sample(KEY, bff.BGL(["Bs->K", "B->D"], 3), data, 4000)
    assert any("second mode" in text for text in bff.summary(fit)["warnings"]) == warned


def test_soft_bounds_in_a_joint_fit():
    _, data = CASES["data against a bound"]()
    fit = assert_agrees_with_nuts(bff.BGL("Bs->K", 6, soft=0.2), data)
    assert (fit.saturation["1-"] > 1).mean() > 0.1
