import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import bffjax as bff
from bffjax._expansion.basis import arc_basis
from bffjax._expansion.constants import CHANNELS
from bffjax._inputs.channel import channel_cores


def test_the_constants_of_bs_to_k():
    channel = bff.channel("Bs_K")
    assert (channel.t0, channel.alpha) == pytest.approx((16.5051069, 2.0242557), abs=1e-7)
    assert channel.z(0.0) == pytest.approx(-channel.z(channel.t_minus))


def test_form_factors_agree_with_values_from_eos():
    model = bff.BGL("Bs->K", 3)
    a = {"f+": [0.03, -0.07, 0.02], "f0": [0.10377769324810926, -0.25, 0.1]}
    plus, zero = (model.form_factor(name, [0, 5, 10], a) for name in a)
    np.testing.assert_allclose(
        plus, [0.3172961232190888, 0.42113192618186135, 0.5889177698078714], rtol=1e-13
    )
    np.testing.assert_allclose(
        zero, [0.3172961232190889, 0.367607439844958, 0.4349962234468391], rtol=1e-13
    )
    assert abs(model.constraint_matrix() @ np.concatenate(list(a.values()))) < 1e-15


def test_the_basis_holds_to_order_50_against_high_precision():
    alpha, order = float(bff.channel("Bs->K").alpha), 50
    with mpmath.workdps(60):
        metric = mpmath.matrix(order)
        for i, j in np.ndindex(order, order):
            metric[i, j] = alpha * mpmath.sinc(mpmath.mpf(alpha) * (i - j)) / mpmath.pi
        exact = mpmath.cholesky(metric) ** -1
        values = exact * mpmath.matrix([mpmath.mpf(-0.2) ** k for k in range(order)])
    basis = arc_basis(np.float64(alpha), order)
    np.testing.assert_allclose(
        basis(np.array(-0.2)), np.array(values.tolist(), float)[:, 0], rtol=1e-11
    )
    np.testing.assert_allclose(
        basis.to_monomial(), np.array(exact.tolist(), float).T, rtol=1e-10, atol=1e-30
    )


@given(t0=st.floats(-20, 25), order=st.integers(1, 8), seed=st.integers(0, 1000))
def test_norms_are_the_quadratic_form_of_the_metric(t0, order, seed):
    model = bff.BGL(bff.channel("Bs->K", t0=t0), (order, 2))
    a = np.random.default_rng(seed).normal(size=order + 2)
    assert model.norms(a)["1-"] == pytest.approx(
        a[:order] @ model.metric("f+") @ a[:order], rel=1e-9
    )


def dispersive_weight(name, channel, t):
    """The weight of |form factor|^2 in its dispersion integral, from the two-body phase space."""
    gap = (t - channel.t_plus) * (t - channel.t_minus)
    product = channel.t_plus * channel.t_minus
    return (
        {
            "f+": gap**1.5 / (48 * t**5),
            "f0": product * gap**0.5 / (16 * t**4),
            "fT": gap**1.5 / (48 * channel.t_plus * t**4),
            "g": gap**1.5 / (96 * t**4),
            "f": gap**0.5 / (24 * t**4),
            "F1": gap**0.5 / (48 * t**5),
            "F2": gap**1.5 / (64 * t**4),
        }[name]
        * channel.n_I
        / np.pi**2
    )


@pytest.mark.parametrize("name", [name for name, row in CHANNELS.items() if row.spin in ("0", "1")])
def test_each_norm_is_the_dispersion_integral_above_threshold(name):
    """The form factor is continued to the cut by hand, and integrated over q2."""
    model = bff.BGL(channel := bff.channel(name, tensor=CHANNELS[name].spin == "0"), 4)
    a = {each: np.random.default_rng(i).normal(size=4) for i, each in enumerate(model.names)}
    s0, lower = np.sqrt(channel.t_cut - channel.t0), np.sqrt(channel.t_cut - channel.t_minus)

    def squared_outer(form_factor, s):
        row = channel_cores(channel)[0].outer_row(form_factor)
        shape = (
            abs(s) * abs(s + s0) ** 2 * abs(channel.t_plus - channel.t_cut + s * s) ** (row.a / 2)
        )
        return shape * abs(s + lower) ** row.b / abs(s + np.sqrt(channel.t_cut)) ** (2 * row.c + 6)

    for bound, members in model.bounds.items():
        total = 0.0
        for each in members:
            scale = channel.outer(each, 1.0) ** 2 / squared_outer(each, np.sqrt(channel.t_cut - 1))

            def integrand(u, each=each, scale=scale):
                t = channel.t_plus + np.tan(u) ** 2
                s = -1j * np.sqrt(t - channel.t_cut)
                value = abs(np.polyval(a[each][::-1], (s - s0) / (s + s0))) ** 2 / (
                    scale * squared_outer(each, s)
                )
                return dispersive_weight(each, channel, t) * value * 2 * np.tan(u) / np.cos(u) ** 2

            total += quad(integrand, 0, np.pi / 2, epsrel=1e-10)[0]
        assert model.norms(a)[bound] == pytest.approx(total / channel.chi[bound], rel=1e-8)


def test_the_bases_of_a_vector_daughter_are_consistent():
    model = bff.BGL("B->D*", 3)
    channel, rows = model.channels[0], model.constraint_matrix()
    a = np.random.default_rng(0).normal(size=12) * 0.02
    a -= np.linalg.pinv(rows) @ rows @ a
    M, m = channel.M, channel.m
    w = np.array([1.0, 1.0003, 1.2, (channel.M**2 + channel.m**2) / (2 * channel.M * channel.m)])
    r, t = m / M, channel.q2(w)
    x = {
        name: model.form_factor(name, t, a)
        for name in ("g", "f", "F1", "F2", "V", "A0", "A1", "A2", "A12")
    }
    h = {name: model.form_factor(f"h{name}", t, a) for name in ("V", "A1", "A2", "A3")}
    expected = {
        "g": h["V"] / (M * r**0.5),
        "f": M * r**0.5 * (1 + w) * h["A1"],
        "F1": M**2 * r**0.5 * (1 + w) * ((w - r) * h["A1"] - (w - 1) * (r * h["A2"] + h["A3"])),
        "F2": ((1 + w) * h["A1"] + (r * w - 1) * h["A2"] + (r - w) * h["A3"]) / r**0.5,
        "V": (M + m) * x["g"] / 2,
        "A0": x["F2"] / 2,
        "A1": x["f"] / (M + m),
        "A12": x["F1"] / (8 * M * m),
        "A2": (M + m) / (2 * M * r**0.5) * (r * h["A2"] + h["A3"]),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(x[name], values, rtol=1e-6, err_msg=name)
    assert x["F1"][0] == pytest.approx((M - m) * x["f"][0])


def test_the_expansion_is_jittable_in_the_model(x64, model, lattice):
    def parts(model, data):
        return (
            model.design_matrix(data),
            model.metric("f0"),
            model.norms(np.arange(10.0)),
            model.constraint_matrix(),
        )

    for got, expected in zip(
        *(jax.tree.leaves(f(model, lattice)) for f in (jax.jit(parts), parts)), strict=True
    ):
        np.testing.assert_allclose(got, expected, rtol=1e-11, atol=1e-14)


def test_bounds_are_shared_by_transition_and_can_be_regrouped():
    assert bff.BGL(["B->pi", "Bs->K"], 2).bounds == {
        "1-": ("B->pi:f+", "Bs->K:f+"),
        "0+": ("B->pi:f0", "Bs->K:f0"),
    }
    assert len(bff.BGL(["B->pi", "B->D"], 2).bounds) == 4
    assert bff.BGL("B->D*", 2).bounds["1+"] == ("f", "F1")
    regrouped = bff.BGL(
        ["B->pi", "Bs->K"], {"f+": 3, "f0": 2, "Bs_K:f0": 4}, bounds={"own": ["Bs->K:f+"]}
    )
    assert regrouped.bounds["own"] == ("Bs->K:f+",)
    assert list(regrouped.order.values()) == [3, 2, 3, 4]
    assert bff.BGL.from_dict(regrouped.to_dict()).to_dict() == regrouped.to_dict()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bff.channel("Bs->X"), "Unknown channel"),
        (lambda: bff.channel("Bs->K", mass=1), "Unknown channel constant"),
        (lambda: bff.channel("Bs->K", m=6.0), "lighter"),
        (lambda: bff.channel("Bs->K", t0=40.0), "below the cut"),
        (lambda: bff.channel("Bs->K", t_cut=99.0), "t_cut must lie"),
        (lambda: bff.channel("Bs->K", chi={"1-": -1}), "positive"),
        (lambda: bff.channel("Bs->K", chi={"1m": 1}), "Unknown bound"),
        (lambda: bff.channel("Bs->K", form_factors=["f+", "fT"]), "needs a susceptibility"),
        (lambda: bff.BGL("Bs->K", 0), "from 1 to 100"),
        (lambda: bff.BGL("Bs->K", 10**6), "from 1 to 100"),
        (lambda: bff.BGL("Bs->K", 2.5), "whole number"),
        (lambda: bff.BGL("Bs->K", (2, 3, 4)), "3 orders"),
        (lambda: bff.BGL("Bs->K", {"f+": 3}), "each form factor"),
        (lambda: bff.BGL("Bs->K", 3, asymptotic=True), "K >= 4"),
        (lambda: bff.BGL(["Bs->K", "Bs_K"]), "only once"),
        (
            lambda: bff.BGL("Bs->K", 2, prior_mean=np.zeros(4), prior_metric=-1.0),
            "negative eigenvalue",
        ),
        (lambda: bff.BGL("Bs->K", 2).form_factor("f+", 5.32471**2, np.ones(4)), "on a pole"),
        (lambda: bff.BGL("Bs->K", 2).form_factor("f0", 30.0, np.ones(4)), "not below the cut"),
        (lambda: bff.BGL("Bs->K", 2).form_factor("f0", 1.0, np.ones(5)), "lengths"),
        (
            lambda: bff.BGL(["Bs->K", "B->pi"], 1).form_factor("f0", 1.0, np.ones(4)),
            "several channels",
        ),
    ],
)
def test_bad_models_are_refused(make, message):
    with pytest.raises(bff.InputError, match=message):
        make()
