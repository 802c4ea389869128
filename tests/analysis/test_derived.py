"""Branching fractions, and the heavy-quark ratios."""

import numpy as np
import pytest
from helpers import KEY, needs_eos

import bffjax as bff


def test_a_branching_fraction_is_the_rate_times_the_lifetime(posterior):
    lifetime, error = posterior.model.channels[0].lifetime
    rates, found = bff.observables(posterior), bff.derived(posterior)
    ratio = found["BR_tau_over_V2"] / rates["Gamma_tau"]
    assert ratio.mean() == pytest.approx(lifetime, abs=4 * error / np.sqrt(posterior.n))
    assert ratio.std() == pytest.approx(error, rel=0.02)
    np.testing.assert_allclose(
        found["BR_tau_over_V2"] / found["BR_mu_over_V2"], rates["R"], rtol=1e-7
    )
    element = np.sqrt(bff.derived(posterior, ckm=(4e-3, 2e-4))["BR_mu"] / found["BR_mu_over_V2"])
    assert (element.mean(), element.std()) == pytest.approx((4e-3, 2e-4), abs=3e-6)
    with pytest.raises(bff.InputError, match="value, error"):
        bff.derived(posterior, ckm=4e-3)


def test_the_summary_has_them_from_all_draws(posterior):
    found = bff.summary(posterior)["derived"]
    for name, draws in bff.derived(posterior).items():
        expected = draws.mean(), draws.std(), draws.std() / posterior.n**0.5
        assert [found[name][key] for key in ("mean", "std", "mean_error")] == pytest.approx(
            expected, rel=1e-9
        )


def test_a_joint_fit_gives_back_its_measured_branching_fraction(model, lattice):
    measured = bff.Dataset.binned("BR", "q2", [0], [25], [1.1e-4], error=[2e-6], lepton="mu")
    found = bff.derived(bff.sample(KEY, model, lattice + measured))["BR_mu"]
    assert (found.mean(), found.std()) == pytest.approx((1.1e-4, 2e-6), abs=1e-7)


@needs_eos
def test_the_ratios_are_those_of_heavy_quark_theory():
    """The definitions of arXiv:1203.2654, in the basis h."""
    fit = bff.sample(
        KEY, bff.BGL("B->D*", 3), bff.load("eos:B->D^*::FormFactors@FNAL+MILC:2021A"), 10_000
    )
    channel, w = fit.model.channels[0], np.array([1.0, 1.3])
    r, q2 = channel.m / channel.M, channel.q2(w)
    hV, hA1, hA2, hA3 = (fit.form_factor(name, q2) for name in ("hV", "hA1", "hA2", "hA3"))
    expected = {"R1": hV / hA1, "R2": (hA3 + r * hA2) / hA1}
    expected["R0"] = ((w + 1) * hA1 - (w - r) * hA3 - (1 - w * r) * hA2) / ((1 + r) * hA1)
    found = bff.derived(fit)
    for name, ratio in expected.items():
        np.testing.assert_allclose(fit.form_factor(name, q2), ratio, rtol=1e-6)
        np.testing.assert_allclose(found[f"{name}(1)"], ratio[:, 0], rtol=1e-6)
    assert found["hA1(1)"].mean() == pytest.approx(0.909, abs=0.017)  # arXiv:2105.14019
    assert bff.summary(fit)["derived"]["R1(1)"]["mean"] == pytest.approx(
        expected["R1"][:, 0].mean()
    )
