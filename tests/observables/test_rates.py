import numpy as np
import pytest
from helpers import KEY, needs_eos
from scipy.integrate import quad

import bffjax as bff
from bffjax._inputs.model import bgl_core
from bffjax._observables.integrands import INTEGRANDS, angular_integrand


def allowed_coefficients(model):
    a = np.concatenate(
        [0.03 * (-0.9) ** np.arange(k) + 0.002 * i for i, k in enumerate(model.order.values())]
    )
    rows = model.constraint_matrix()
    return a - np.linalg.pinv(rows) @ rows @ a


@pytest.mark.parametrize("name", ["Bs->K", "B->pi", "B->D*", "D->K"])
@pytest.mark.parametrize("lepton", ["e", "mu"])
def test_forms_equal_adaptive_integration(name, lepton):
    model = bff.BGL(name, 6)
    options, top = (
        {"lepton": lepton, "coefficients": allowed_coefficients(model)},
        np.subtract(*bgl_core(model).channels[0].mode()[:2]) ** 2,
    )
    for quantity in ("Gamma", "I_AFB"):
        ours = bff.binned(model, [-1, top / 3, top + 1], quantity, **options)
        start = {"e": 0.000510999, "mu": 0.10565}[lepton] ** 2
        for value, limits in zip(ours, np.log([(start, top / 3), (top / 3, top)]), strict=True):
            direct = quad(
                lambda u, q=quantity: np.exp(u) * bff.differential(model, np.exp(u), q, **options),
                *limits,
                epsabs=0,
                epsrel=1e-9,
            )
            assert value == pytest.approx(direct[0], rel=1e-8)


def test_bins_and_points_of_a_posterior_match_its_observables(posterior):
    values = bff.observables(posterior)
    np.testing.assert_allclose(
        bff.binned(posterior, [0, 7, 30]).sum(axis=1), values["Gamma_mu"], rtol=1e-8
    )
    np.testing.assert_allclose(
        bff.binned(posterior, [0, 30], "AFB", lepton="tau")[:, 0], values["AFB_tau"], rtol=1e-10
    )
    first = {name: part[0] for name, part in posterior.coefficients.items()}
    pure = bff.differential(posterior.model, [4.0, 20.0], "Apol", lepton="tau", coefficients=first)
    np.testing.assert_allclose(
        bff.differential(posterior, [4.0, 20.0], "Apol", lepton="tau")[0], pure, rtol=1e-10
    )
    assert bff.observables(posterior.model, first)["R_impr"] == pytest.approx(
        values["R_impr"][0], rel=1e-10
    )
    assert not bff.differential(posterior, [1.0, 25.0], lepton="tau").any()
    with pytest.raises(bff.InputError, match="physical range"):
        bff.differential(posterior, [1.0], "AFB", lepton="tau")


def test_forms_stay_accurate_at_order_50(lattice):
    fit = bff.sample(KEY, bff.BGL("Bs->K", 50), lattice, 200)
    x, weights = np.polynomial.legendre.leggauss(80)
    direct = bff.differential(fit, 10 + 5 * x) @ weights * 5
    np.testing.assert_allclose(bff.binned(fit, [5, 15])[:, 0], direct, rtol=1e-7)


def test_rates_take_the_physical_masses_unless_the_user_sets_others():
    def rate(channel):
        model = bff.BGL(channel, 3)
        return bff.differential(model, 1.8, coefficients=allowed_coefficients(model), lepton="e")

    def momentum(M, m):
        return np.sqrt(((M + m) ** 2 - 1.8) * ((M - m) ** 2 - 1.8)) / M

    ratio = (momentum(1.86483, 0.493677) / momentum(1.867, 0.492)) ** 3
    assert rate("D->K") / rate(bff.channel("D->K", rate_masses=None)) == pytest.approx(
        ratio, rel=1e-5
    )
    assert bff.channel("D->K", m=0.5).rate_masses is bff.channel("Bs->K").rate_masses is None
    with pytest.raises(bff.InputError, match="rate_masses"):
        bff.Channel(**bff.channel("B->D").to_dict() | {"m": 3.0})


@needs_eos
def test_vcs_from_besiiis_muon_spectrum():
    names = [f"D->K::f_++f_0@{name}" for name in ("HPQCD:2021A", "FNALMILC:2022A")]
    names += [
        f"D^0->K^-mu^+nu::{name}@BESIII:2019A" for name in ("BR[0.0,q2max]", "normalizedwidth")
    ]
    vcs = bff.sample(
        KEY, bff.BGL("D->K", 4), bff.load(*(f"eos:{name}" for name in names)), 100_000
    ).parameters["Vcs"]
    assert (vcs.mean(), vcs.std()) == pytest.approx((0.9561, 0.0066), abs=5e-5 + 4 * 0.0066 / 280)


def test_each_channel_has_the_observables_that_it_can():
    def names(channel):
        model = bff.BGL(channel, 2)
        return set(bff.observables(model, allowed_coefficients(model)))

    assert {"R", "FL_tau", "AFB_mu", "Apol_tau"} <= names("B->D*")
    assert "Gamma_mu" in names("D->K")
    assert not {"R", "Gamma_tau"} & names("D->K")
    assert names("B->K") == {"f(0)", "fT(0)"}
    assert "Vub_low" not in names("B->pi")


def test_angular_bins_add_up_to_the_rate_and_its_asymmetry():
    for angle, low, high in (("cos_theta_l", -1, 1), ("cos_theta_v", -1, 1), ("chi", 0, 2 * np.pi)):
        parts = angular_integrand(angle, low, 0.3) + angular_integrand(angle, 0.3, high)
        np.testing.assert_allclose(parts, INTEGRANDS["Gamma"], atol=1e-15)
    backward_less_forward = angular_integrand("cos_theta_l", -1, 0) - angular_integrand(
        "cos_theta_l", 0, 1
    )
    np.testing.assert_allclose(backward_less_forward, INTEGRANDS["AFB"], atol=1e-15)


@needs_eos
@pytest.mark.parametrize("name", ["Bs->K", "B->pi", "B->K", "D->K", "B->D", "Bs->Ds", "B->D*"])
def test_form_factors_and_rates_agree_with_eos(name):
    from eos_comparison import compare

    model = bff.BGL(name, 3)
    for what, (ours, theirs) in compare(model, allowed_coefficients(model)).items():
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, err_msg=what)
