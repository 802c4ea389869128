"""Reweighted draws against NUTS, at the centre and in the tails."""

import jax
import pytest
from helpers import KEY, PUBLIC, needs_eos, needs_public, slow
from joint_cases import CASES, CHAIN_DRAWS, FALLBACK, MODEL, largest_pulls, lattice, spectrum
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


@pytest.mark.parametrize("name", [name for name in CASES if name != FALLBACK])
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


def test_poor_weights_hand_over_to_nuts_and_say_so(tmp_path):
    _, data = CASES[FALLBACK]()
    with pytest.warns(bff.FitWarning, match="weights are poor.*come from NUTS"):
        fit = bff.sample(KEY, MODEL, data, 4000)
    assert (fit.method, fit.n, bff.summary(fit)["log_evidence"] is None) == ("nuts", 4000, False)
    with pytest.raises(bff.SamplingError, match="weights are poor"):
        bff.run(KEY, MODEL, data, 10**6, tmp_path)


def test_a_second_mode_is_reported():
    """A point that hardly fixes the sign of f+ leaves the mirror image of the fit nearly as good."""
    with pytest.warns(bff.FitWarning, match="second mode"):
        bff.sample(KEY, MODEL, bff.Dataset("f+", 0.0, 0.1, error=0.3) + spectrum(12, 0.03), 2000)
    assert bff.sample(KEY, MODEL, lattice() + spectrum(12, 0.03), 2000).diagnostics["second_mode"] < 1e-6


def test_soft_bounds_in_a_joint_fit():
    _, data = CASES["data against a bound"]()
    fit = assert_agrees_with_nuts(bff.BGL("Bs->K", 6, soft=0.2), data)
    assert (fit.saturation["1-"] > 1).mean() > 0.1
