"""The angular coefficients and the couplings, as predictions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, needs_eos, slow
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import null_space

import bffjax as bff
from bffjax._data.bins.angular import INDICES
from bffjax._inputs.model import bgl_core
from bffjax._observables.rates import G_FERMI, HBAR

NEW = {"VL": 0.9 + 0.2j, "VR": 0.1 - 0.3j, "SL": 0.2 + 0.4j, "SR": -0.5 + 0.1j, "T": 0.05 + 0.15j}
MODELS = {
    name: bff.BGL(bff.channel(name, tensor=True), 3)
    for name in ("B->D*", "B->D", "D->K", "Ds->phi")
}

# The J_i over their phase space, from explicit Dirac traces: in the Standard Model, and with
# couplings.
CHECKS = [
    (
        {},
        [
            57.1710,
            96.5512,
            7.6817,
            -20.2152,
            -11.2544,
            16.4025,
            57.6876,
            44.1467,
            -75.1382,
            0,
            0,
            0,
        ],
    ),
    (
        {"VR": 0.1j, "SL": 0.2, "SR": -0.1, "T": 0.05 + 0.05j},
        [
            52.6424,
            65.0827,
            6.2440,
            -17.1270,
            -10.3574,
            13.9889,
            42.1104,
            41.9468,
            -40.2396,
            -10.0791,
            -1.2889,
            2.0916,
        ],
    ),
]


def some_coefficients(model, seed=0):
    surface = null_space(model.constraint_matrix())
    return surface @ np.random.default_rng(seed).normal(0, 0.02, surface.shape[1])


def through(model, q2, values):
    """Coefficients with these form factors at q2."""
    rows = np.vstack(
        [model.form_factor(name, q2, np.eye(sum(model.order.values()))).T for name in values]
    )
    return np.linalg.lstsq(rows, np.hstack(list(values.values())), rcond=None)[0]


def all_j(model, q2, a, **options):
    return np.array(
        [bff.differential(model, q2, f"J{i}", coefficients=a, **options) for i in INDICES]
    )


def angular_functions(lepton, vector, chi):
    s2v, c2v, sin, cos = np.sin(vector) ** 2, np.cos(vector) ** 2, np.sin, np.cos
    mixed, both = sin(2 * vector) * sin(lepton), sin(2 * vector) * sin(2 * lepton)
    parts = [
        s2v,
        c2v,
        s2v * cos(2 * lepton),
        c2v * cos(2 * lepton),
        s2v * sin(lepton) ** 2 * cos(2 * chi),
    ]
    parts += [
        both * cos(chi),
        mixed * cos(chi),
        s2v * cos(lepton),
        c2v * cos(lepton),
        mixed * sin(chi),
    ]
    return np.array(
        np.broadcast_arrays(*parts, both * sin(chi), s2v * sin(lepton) ** 2 * sin(2 * chi))
    )


@pytest.mark.parametrize(("couplings", "expected"), CHECKS)
def test_the_check_values(couplings, expected):
    M, m, t = 5.28, 2.01, 6.0
    model = bff.BGL(
        bff.channel(
            "B->D*", tensor=True, M=M, m=m, kinematic=False, eta_EW=1, quark_masses=(4.2, 0.9)
        ),
        1,
    )
    a = through(
        model, [t], dict(zip(model.names, (0.28, 5.3, 16, 1.8, 0.85, 0.75, 1.6), strict=True))
    )
    root = np.sqrt(((M + m) ** 2 - t) * ((M - m) ** 2 - t))
    phase_space = G_FERMI**2 / HBAR * t * root * (1 - 1.77686**2 / t) ** 2 / (192 * np.pi**3 * M**3)
    np.testing.assert_allclose(
        all_j(model, t, a, lepton="tau", couplings=couplings) / phase_space, expected, atol=5e-5
    )


@given(st.integers(0, 10**6), st.sampled_from(list(MODELS)), st.sampled_from(["e", "mu", "tau"]))
def test_the_distribution_is_never_negative(seed, name, lepton):
    rng, model = np.random.default_rng(seed), MODELS[name]
    couplings = {key: complex(*rng.normal(size=2)) * 10 ** rng.uniform(-2, 0.5) for key in NEW}
    q2 = model.channels[0].t_minus * rng.uniform(0.01, 0.98, 5)
    j = all_j(model, q2, some_coefficients(model, seed), lepton=lepton, couplings=couplings)
    density = j.T @ angular_functions(*rng.uniform(0, [np.pi, np.pi, 2 * np.pi], (3000, 3)).T)
    assert np.all(density >= -1e-12 * np.abs(j).max(axis=0)[:, None])


def test_moments_of_the_distribution_give_each_observable():
    model, (x, weights) = MODELS["B->D*"], np.polynomial.legendre.leggauss(12)
    options = {"lepton": "tau", "couplings": NEW, "coefficients": some_coefficients(model)}
    j = {i: bff.binned(model, [4, 9], f"J{i}", **options)[0] for i in INDICES}
    # The lepton's cosine is integrated over each half apart.
    cos_l, cos_v, chi = np.meshgrid(
        np.r_[x - 1, x + 1] / 2, x, np.arange(8) * np.pi / 4, indexing="ij"
    )
    density = np.tensordot(
        list(j.values()), angular_functions(np.arccos(cos_l), np.arccos(cos_v), chi), 1
    )
    density *= (
        9 / (32 * np.pi) * np.r_[weights, weights][:, None, None] / 2 * weights[:, None] * np.pi / 4
    )
    rate = density.sum()

    def mean(values):
        return np.sum(density * values) / rate

    expected = {"Gamma": rate, "AFB_exp": mean(np.sign(cos_l)), "AFB": -mean(np.sign(cos_l))}
    expected |= {"FL": mean(5 * cos_v**2 - 1) / 2, "Ftilde_L": mean(2 - 5 * cos_l**2)}
    expected |= {f"S{i}": 3 * j[i] / (4 * rate) for i in INDICES}
    assert {
        name: bff.binned(model, [4, 9], name, **options)[0] for name in expected
    } == pytest.approx(expected, 1e-10)


@pytest.mark.parametrize("name", ["B->D*", "B->D"])
def test_bins_are_integrals_of_points(name):
    """Also where the form factors have two cuts."""
    model, (x, weights) = (
        bff.BGL(bff.channel(name, tensor=True, expansion="GG"), 4),
        np.polynomial.legendre.leggauss(40),
    )
    options = {"lepton": "tau", "couplings": NEW}
    a = some_coefficients(model)
    ours = [bff.binned(model, [4, 8], f"J{i}", coefficients=a, **options)[0] for i in INDICES]
    np.testing.assert_allclose(
        ours, all_j(model, 6 + 2 * x, a, **options) @ weights * 2, rtol=1e-9, atol=1e-12
    )


def test_couplings_hold_for_all_leptons_or_for_those_named(posterior):
    plain, couplings = bff.observables(posterior), {"VL": 1.1, "VR": 0.2j, "SL": 0.3}
    everywhere, tau = (
        bff.observables(posterior, couplings=each) for each in (couplings, {"tau": couplings})
    )
    for lepton in ("mu", "tau"):
        rate = bff.binned(posterior, [0, 30], lepton=lepton, couplings=couplings)[:, 0]
        np.testing.assert_allclose(everywhere[f"Gamma_{lepton}"], rate, rtol=1e-9)
    np.testing.assert_allclose(tau["R"], everywhere["Gamma_tau"] / plain["Gamma_mu"], rtol=1e-9)
    doubled = bff.observables(posterior, couplings={"VL": 2j, "T": 0})
    np.testing.assert_allclose(doubled["Vub_full"], plain["Vub_full"] / 2, rtol=1e-9)


def test_a_scalar_coupling_rescales_f0():
    """By 1 + S q2 / (m_l (m_down - m_up)), which changes sign between bottom and charm."""
    for name, gap, q2 in (("B->D", 4.16989 - 0.90899, 5.0), ("D->K", 0.095 - 1.08462, 1.0)):
        model = MODELS[name]
        a = some_coefficients(model)
        plain, changed = (
            bff.differential(model, q2, "J6c", coefficients=a, couplings=c)
            for c in ({}, {"SL": 0.2})
        )
        assert changed / plain == pytest.approx(1 + 0.2 * q2 / (0.10565 * gap), rel=1e-12)


@slow
def test_couplings_under_jit_vmap_and_grad(x64):
    model, values = MODELS["B->D*"], np.array([-0.2, 0.1, 0.3])
    a = some_coefficients(model)
    fit = bff.sample(KEY, model, bff.Dataset.empty(), 50)

    def predictions(x):
        couplings = {"VR": 1j * x, "T": x, "SL": 0.1}
        return jnp.stack([
            bff.differential(model, 6.0, "J7", lepton="tau", coefficients=a, couplings=couplings),
            bff.binned(model, [4, 8], "S9", coefficients=a, couplings=couplings)[0],
            bff.observables(model, a, couplings={"tau": couplings})["R"],
            bff.binned(fit, [4, 8], "J8", couplings=couplings).mean(),
            bff.observables(fit, couplings=couplings)["FL_tau"].mean(),
        ])  # fmt: skip

    found, slopes = jax.jit(jax.vmap(lambda x: (predictions(x), jax.jacrev(predictions)(x))))(
        values
    )
    np.testing.assert_allclose(found[1], predictions(0.1), rtol=1e-9)
    np.testing.assert_allclose(
        slopes[2], (predictions(0.3 + 1e-5) - predictions(0.3 - 1e-5)) / 2e-5, rtol=1e-6
    )


@pytest.mark.parametrize(
    ("channel", "options", "message"),
    [
        ("B->D*", {"couplings": {"T": 0.1}}, "lacks T1, T2, T23.*tensor=True"),
        ("B->D", {"couplings": {"tau": {}, "mu": {"T": 0.1}}}, "lacks fT"),
        ("B->D", {"couplings": {"CT": 0.1}}, "Unknown coupling 'CT'"),
        ("B->D", {"couplings": {"tau": {"SL": 1}, "VR": 0.1}}, "Unknown coupling 'tau'"),
        ("B->D", {"couplings": {"SL": [0.1, 0.2]}}, "vmap"),
        ("B->D", {"couplings": {"SL": "0.1"}}, "real or complex"),
        ("B->D", {"couplings": {"SL": np.nan}}, "finite"),
        ("B->D", {"quantity": "A_FB"}, "AFB_exp that of the experiments"),
        ("B->K", {"couplings": {"SL": 0.1}}, "no semileptonic rate"),
        ("Lambda_b->p", {"couplings": {"VR": 0.1}}, "need a meson"),
        ("Lambda_b->p", {"quantity": "J3"}, "defined for a meson"),
    ],
)
def test_refusals(channel, options, message):
    model = bff.BGL(channel, 3)
    for function in (bff.differential, bff.binned):
        with pytest.raises(bff.InputError, match=message):
            function(model, [4.0, 6.0], coefficients=some_coefficients(model), **options)


def eos_with(couplings, lepton):
    import eos

    parameters = eos.Parameters()
    values = {
        "mass::mu": 0.10565,
        "mass::tau": 1.77686,
        "WET::G_Fermi": G_FERMI,
        "QM::hbar": HBAR * 1e-12,
        "CKM::abs(V_cb)": 1.0,
    }
    # Its amplitudes take T3, which it makes from T23 with these masses.
    values |= {
        "mass::B_d@BSZ2015": 5.27965,
        "mass::D_u^*@BSZ2015": 2.01026,
        "mass::D_d^*@BSZ2015": 2.01026,
    }
    for name, value in couplings.items():
        values |= {
            f"cb{lepton}nu{lepton}::Re{{c{name}}}": value.real,
            f"cb{lepton}nu{lepton}::Im{{c{name}}}": value.imag,
        }
    for name, value in values.items():
        parameters.set(name, value)
    options = eos.Options(l=lepton, q="d", model="WET", **{"form-factors": "BSZ2015"})
    return lambda name, **at: eos.Observable.make(
        name, parameters, eos.Kinematics(**at), options
    ).evaluate()


def eos_quark_masses():
    import eos

    running = eos.Model.make("SM", eos.Parameters(), eos.Options())
    return running.m_b_msbar(4.2), running.m_c_msbar(4.2)


def like_eos(name, theirs, q2):
    spellings = {
        "V": "V",
        "A0": "A_0",
        "A1": "A_1",
        "A12": "A_12",
        "T1": "T_1",
        "T2": "T_2",
        "T23": "T_23",
    }
    spellings = spellings if "*" in name else {"f+": "f_+", "f0": "f_0", "fT": "f_T"}
    model = bff.BGL(
        bff.channel(name, tensor=True, kinematic=False, eta_EW=1, quark_masses=eos_quark_masses()),
        len(q2),
    )
    process = name.replace("*", "^*")
    return model, through(
        model,
        q2,
        {k: [theirs(f"{process}::{v}(q2)", q2=t) for t in q2] for k, v in spellings.items()},
    )


@needs_eos
@pytest.mark.parametrize("lepton", ["mu", "tau"])
def test_the_coefficients_agree_with_eos(lepton):
    """Its J are 3/4 of ours, and its J7 has the wrong sign of the tensor coupling."""
    for couplings in (NEW, NEW | {"T": 0j}):
        theirs = eos_with(couplings, lepton)
        model, a = like_eos("B->D*", theirs, [4.0, 9.0])
        ours = 3 / 4 * HBAR * all_j(model, [4.0, 9.0], a, lepton=lepton, couplings=couplings)
        for i, row in zip(INDICES, ours, strict=True):
            if i != "7" or not couplings["T"]:
                np.testing.assert_allclose(
                    row, [theirs(f"B->D^*lnu::J_{i}(q2)", q2=t) for t in (4.0, 9.0)], rtol=1e-9
                )


@needs_eos
def test_a_pseudoscalars_distribution_agrees_with_eos():
    theirs = eos_with(NEW, "tau")
    model, a = like_eos("B->D", theirs, [6.0])
    j = dict(zip(INDICES, all_j(model, 6.0, a, lepton="tau", couplings=NEW), strict=True))
    for c in (-0.7, 0.1, 0.9):
        ours = 3 / 8 * (j["1c"] + j["2c"] * (2 * c * c - 1) + j["6c"] * c) * 1.519
        assert ours == pytest.approx(
            theirs("B->Dlnu::d^2BR/dq2/dcos(theta_l)", q2=6.0, **{"cos(theta_l)": c}), 1e-9
        )


@needs_eos
def test_averages_over_a_bin_agree_with_eos():
    theirs = eos_with({}, "mu")
    model, a = like_eos("B->D*", theirs, np.linspace(3, 8, 6))
    for ours, name in {
        "FL": "F_L",
        "AFB_exp": "A_FB",
        "Ftilde_L": "Ftilde_L",
        "S3": "S_3",
        "S5": "S_5",
    }.items():
        expected = theirs(f"B->D^*lnu::{name}", q2_min=3.0, q2_max=8.0)
        assert bff.binned(model, [3, 8], ours, coefficients=a)[0] == pytest.approx(
            expected, rel=1e-8
        )
    assert bgl_core(MODELS["B->D"]).channels[0].running_masses == pytest.approx(
        eos_quark_masses(), abs=5e-6
    )


@slow
@needs_eos
def test_the_example_agrees_with_a_sum_over_exact_draws(x64):
    import new_physics as example
    from numpyro.diagnostics import effective_sample_size

    found = example.fit_coupling(KEY)
    model, lattice = example.lattice_fit()
    a, grid = bff.sample(KEY, model, lattice, 20_000).coefficients, np.linspace(*example.RANGE, 101)
    gaps = np.array([example.ratios(model, a, x) for x in grid]) - example.MEASURED
    density = np.exp(-np.sum(gaps @ np.linalg.inv(example.COVARIANCE) * gaps, axis=-1) / 2).mean(
        axis=1
    )
    mean = np.average(grid, weights=density)
    std, count = (
        np.sqrt(np.average((grid - mean) ** 2, weights=density)),
        min(effective_sample_size(found[None]), 1000),
    )
    assert (found.mean(), found.std()) == pytest.approx((mean, std), abs=4 * std / np.sqrt(count))
