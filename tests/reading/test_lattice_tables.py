"""What lattice papers tabulate, against the definitions in those papers."""

import json

import numpy as np
import pytest
from helpers import KEY

import bffjax as bff

pytestmark = pytest.mark.usefixtures("cases")


def predicted(model, name, q2):
    coefficients = np.random.default_rng(0).normal(0.02, 0.005, sum(model.order.values()))
    return model.form_factor(name, q2, coefficients)


def test_g_of_w_and_f_par_and_f_perp():
    model, E = bff.BGL("B->D", 3), np.array([1.9, 2.2])
    M, m = model.channels[0].M, model.channels[0].m
    plus, zero, par, perp, G, h_plus, h_minus = (
        predicted(model, name, M**2 + m**2 - 2 * M * E)
        for name in ("f+", "f0", r"f_\parallel", "f⊥", "G(w)", "h+", "h-")
    )
    np.testing.assert_allclose(plus, (par + (M - E) * perp) / np.sqrt(2 * M))
    np.testing.assert_allclose(
        zero, np.sqrt(2 * M) * ((M - E) * par + (E**2 - m**2) * perp) / (M**2 - m**2)
    )
    np.testing.assert_allclose(G, h_plus - (M - m) / (M + m) * h_minus)


def test_f_of_w():
    """As in arXiv:hep-ph/9712417."""
    model, w = bff.BGL("B->D*", 3), np.array([1.02, 1.2, 1.45])
    r = model.channels[0].m / model.channels[0].M
    F, hA1, R1, R2 = (
        predicted(model, name, model.channels[0].q2(w)) for name in ("F", "hA1", "R1", "R2")
    )
    q = (1 - 2 * w * r + r**2) / (1 - r) ** 2
    amplitudes = 2 * q * (1 + R1**2 * (w - 1) / (w + 1)) + (1 + (1 - R2) * (w - 1) / (1 - r)) ** 2
    np.testing.assert_allclose(F**2 * (1 + 4 * w / (w + 1) * q), hA1**2 * amplitudes)


@pytest.mark.parametrize(
    ("channel", "table"),
    [
        ("B->D*", "form_factor,w,value\nF,1.0,0.905(14)\n"),
        ("B->D*", "w,F(w),hV\n1.0,0.905(14),1.2(1)\n1.2,0.74(2),1.0(1)\n"),
        (
            "B->D*",
            "w,h_A1,R0,R1,R2\n1.03,0.877(15),1.15(7),1.30(6),0.85(6)\n1.10,0.807(15),-,1.28(6),0.86(6)\n",
        ),
        ("B->D", "w,G\n1.0,1.054(9)\n1.1,0.94(1)\n"),
        (
            "Bs->K",
            (
                "E_K [GeV],f_perp [GeV^-1/2],f_par"
                " [GeV^(1/2)]\n0.60,1.30(6),1.98(4)\n0.90,0.80(4),1.70(3)\n"
            ),
        ),
    ],
)
def test_a_fit_gives_back_what_was_tabulated(read, tmp_path, channel, table):
    data, model = read(f"# channel: {channel}\n{table}"), bff.BGL(channel, 4)
    bff.save(bff.sample(KEY, model, data, 20_000), tmp_path / "fit.h5")
    fit, (decay,) = bff.load_posterior(tmp_path / "fit.h5"), model.channels
    at = bff.to_dataframe(fit.data)
    q2 = decay.q2(at["w"] if "w" in at else at["E"] / decay.m)
    for name, t, value, error in zip(fit.data.form_factor, q2, data.value, data.error, strict=True):
        draws = fit.form_factor(name, t)
        assert abs(draws.mean() - value) < 0.6 * error, name
        assert 0.6 * error < draws.std() < 1.05 * error, name


def test_letter_case_is_kept_where_it_matters(read):
    for channel, name in (("B->D*", "G"), ("B->D", "H+")):
        with pytest.raises(bff.InputError, match="Letter case matters"):
            bff.sample(
                KEY, bff.BGL(channel, 3), bff.Dataset(name, w=[1.1], value=[1.0], error=[0.1]), 10
            )
    assert read("FORM_FACTOR,Q2,VALUE\nF0,3,0.7(1)\nHA1,3,0.9(1)\n").form_factor == ("f0", "hA1")


def z_of(t, t_cut, t0):
    return (np.sqrt(t_cut - t) - np.sqrt(t_cut - t0)) / (np.sqrt(t_cut - t) + np.sqrt(t_cut - t0))


@pytest.mark.parametrize("layout", ["pairs", "json"])
def test_coefficients_of_a_stated_series(cases, layout):
    stated, t = (
        "#series=z#channel=Bs_K#t_cut=30#t0=12#poles=1-:5.325,0+:none#q2=17,22",
        np.array([17.0, 22.0]),
    )
    covariance = [
        [9e-4, -3e-3, 3e-4, 0],
        [-3e-3, 0.09, 0, 0.01],
        [3e-4, 0, 9e-4, -3e-3],
        [0, 0.01, -3e-3, 0.09],
    ]
    names, mean = ["a0_fplus", "a1_fplus", "a0_f0", "a1_f0"], [0.42, -1.1, 0.39, -1.0]
    (cases / "a.json").write_text(
        json.dumps({"names": names, "means": mean, "covariance": covariance})
    )
    data = (
        bff.load(f"a.json{stated}")
        if layout == "json"
        else bff.load(f"results.dat{stated}", "covariance.dat")
    )
    powers = np.vander(z_of(t, 30, 12), 2, increasing=True)
    design = np.block([[powers / (1 - t / 5.325**2)[:, None], 0 * powers], [0 * powers, powers]])
    assert (data.form_factor, data.notes[1:]) == (("f+", "f+", "f0", "f0"), ())
    np.testing.assert_allclose(data.value, design @ mean)
    np.testing.assert_allclose(data.covariance, design @ covariance @ design.T)


def test_a_baryons_shared_coefficient(read):
    lines = "a0_gpp 0.35 0.02\na1_gplus -1.1 0.3\na1_gperp -1.2 0.2\n"
    with pytest.warns(bff.FitWarning, match="points are made at"):
        data = read(lines, "results.dat", stated="#series=DM2016")
    z = z_of(data.q2, (5.279 + 0.494) ** 2, (5.61951 - 1.115683) ** 2)
    slopes = np.where(np.array(data.form_factor) == "g+", -1.1, -1.2)
    assert len(data) == 3
    np.testing.assert_allclose(data.value, (0.35 + slopes * z) / (1 - data.q2 / 5.75**2))


def test_the_layout_of_slophep(read):
    def document(model, means):
        names = [f"FFBsToDsst@{model}:{name}" for name in means]
        return json.dumps(
            {
                "Params": names,
                "Mean": dict(zip(names, means.values(), strict=True)),
                "Cov": (1e-4 * np.eye(len(names))).tolist(),
            }
        )

    means = {
        "a^0_hA1": 0.9,
        "a^^0_hA1_Mpi^2/Lambda": 0.1,
        "a^1_hA1": -1.0,
        "a^^1_hA1_Mpi^2/Lambda": 0.3,
    }
    data, strange = (
        read(document("HPQCD2023", means), "a.json", stated="#q2=0,8"),
        0.493677**2 - 0.13957**2,
    )
    w = (5.36692**2 + 2.1122**2 - data.q2) / (2 * 5.36692 * 2.1122)
    np.testing.assert_allclose(
        data.value, 0.9 * (1 + 0.1 * strange) - (1 + 0.3 * strange) * (w - 1)
    )
    with pytest.raises(bff.InputError, match="the model BLPR"):
        read(document("BLPR", {"RhoSq": 1.2}), "a.json")


def test_a_channels_own_series(read):
    model, a = bff.BGL("B->D*", 2), np.array([0.03, -0.1, 0.012, 0.0, 0.002, -0.005, 0.05, -0.3])
    a[4] -= (
        model.constraint_matrix()[0] @ a / model.constraint_matrix()[0, 4]
    )  # F1 = (M - m) f at z = 0
    lines = "".join(f"a_{model.names[i // 2]}_{i % 2} {x} 0.001\n" for i, x in enumerate(a))
    data = read(lines, "a.txt", stated="#series=BGL#channel=B_Dstar#q2=6,10")
    expected = [
        model.form_factor(name, t, a) for name, t in zip(data.form_factor, data.q2, strict=True)
    ]
    np.testing.assert_allclose([data.value, [len(data)] * 7], [expected, [7] * 7])


@pytest.mark.parametrize("layout", ["tags", "keys", "columns", "stated"])
def test_a_file_of_pyerrors(layout):
    """Its errors allow for autocorrelations, and for parts that are not from a Markov chain."""
    pe = pytest.importorskip("pyerrors")
    noise = np.random.default_rng(0).normal(size=(2, 1004))
    chain = sum(noise[:, k : k + 1000] for k in range(5))
    scale = pe.cov_Obs(1.0, 1e-4, "scale")
    found = [
        pe.Obs([1 + 0.2 * chain[0]], ["A"]) * scale,
        pe.Obs([2.7 + 0.3 * chain.sum(axis=0)], ["A"]) * scale,
    ]
    keys = ["f+(q2=18)", "f+(q2=23)"]
    for each, key in zip(found, keys, strict=True):
        each.gamma_method()
        each.tag = key if layout == "tags" else None
    if layout in ("keys", "columns"):
        content = (
            dict(zip(keys, found, strict=True))
            if layout == "keys"
            else {"form_factor": "f+", "q2": [18, 23], "value": found}
        )
        pe.input.json.dump_dict_to_json(content, "obs")
    else:
        pe.input.json.dump_to_json(found, "obs", description="continuum limit")
    data = bff.load("obs.json.gz" + "#form_factor=f+#q2=18,23" * (layout == "stated"))
    assert (data.form_factor, data.q2.tolist()) == (("f+", "f+"), [18, 23])
    np.testing.assert_allclose(data.value, [each.value for each in found])
    np.testing.assert_allclose(data.covariance, pe.covariance(found))
    if layout == "stated":
        with pytest.raises(bff.InputError, match="where its 2 values lie"):
            bff.load("obs.json.gz")
