"""Reweighted draws against NUTS, at the centre and in the tails."""

import jax
import numpy as np
import pytest
from helpers import KEY, PUBLIC, needs_eos, needs_public, slow
from joint_cases import CASES, CHAIN_DRAWS, largest_pulls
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


def test_soft_bounds_in_a_joint_fit():
    _, data = CASES["data against a bound"]()
    fit = assert_agrees_with_nuts(bff.BGL("Bs->K", 6, soft=0.2), data)
    assert (fit.saturation["1-"] > 1).mean() > 0.1
