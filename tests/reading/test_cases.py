"""Small inputs of the kinds that people have, each with its right value."""

import json

import numpy as np
import pytest
from helpers import KEY

import bffjax as bff

pytestmark = pytest.mark.usefixtures("cases")
POINTS = ["1.000(50)", "0.700(20)"]


@pytest.mark.parametrize(
    ("arguments", "expected", "correlation", "remark"),
    [
        ("total.csv", POINTS, 0, "'err_tot': the total error"),
        ("two_sided.csv", ["0.340(30)"], None, "'err_down': the lower total error"),
        (
            "q2_error.csv",
            POINTS,
            0,
            "Warning: q2_error.csv: the column 'q2_err' is the error of q2",
        ),
        ("percent.csv", ["0.988(59)", "0.559(22)"], 0, "percentage"),
        (
            "sys_total.yaml",
            ["5.70(50)e-5", "5.30(50)e-5", "3.90(26)e-5"],
            0,
            "the total syst error",
        ),
        ("sys_correlation", ["9.00(50)e-5", "6.00(50)e-5"], 0.324, "the syst correlation"),
        (
            "two_leptons.yaml",
            ["0.01700(90)", "5.80(30)e-3", "0.01680(90)", "5.70(30)e-3"],
            0,
            "mu ",
        ),
        ("gvar_keys.json", ["0.600(30)", "0.900(10)", "0.610(20)", "0.910(10)"], 0.5, "Bs->Ds*"),
        ("values.txt cov.txt", POINTS, 0.5, "read as its covariance"),
        ("values.txt cov.npy", POINTS, 0.5, "read as its covariance"),
        ("arrays.npz", POINTS, 0.5, "the total covariance"),
        (
            "wide.txt",
            ["1.000(50)", "2.70(11)", "0.570(20)", "0.820(20)"],
            0,
            "'f0': values of that form factor",
        ),
        ("spaced_power.csv", ["9.00(50)e-5"], None, "lepton e"),
        ("covariance", ["9.00(50)e-5", "6.00(50)e-5"], 0.324, "the total covariance"),
        (
            "two_columns.yaml",
            ["9.00(50)e-5", "6.00(50)e-5", "8.90(60)e-5", "5.90(60)e-5"],
            0,
            "lepton mu",
        ),
        ("bsz.json#q2=0 --channel B_K", ["0.330(20)"], None, "1811.00983"),
        ("asymmetric.csv", ["0.340(30)"], None, "the larger is taken"),
        ("units.csv", ["4.344(33)e-14"], None, "width"),
        ("'flavio.yml#Toy 2030'", ["9.00(50)e-5", "6.00(40)e-5"], 0.2, "parent B0"),
        ("samples.csv#samples=jackknife", ["1.000(12)"], None, "4 jackknife samples"),
        ("samples.csv#samples=bootstrap", ["1.0000(82)"], None, "4 bootstrap samples"),
        ("tabular.tex", POINTS, 0, "Bs->K"),
    ],
)
def test_show_gives_the_right_values_and_says_how(call, arguments, expected, correlation, remark):
    shown = json.loads(call(f"show {arguments} --json")[1])
    rows = shown["points"] or shown["spectra"][0]
    assert list(map(bff.value_error, rows["value"], rows["error"])) == expected
    assert correlation is None or rows["correlation"][0][1] == pytest.approx(correlation, abs=1e-12)
    assert remark in call(f"show {arguments}")[1]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("stat_beside_syst.csv", "ambiguous.*'syst'"),
        ("bsz.json", "BSZ coefficients.*channel and q2"),
        ("samples.csv", "jackknife.*bootstrap"),
        ("cov.txt", "must follow the table"),
    ],
)
def test_what_is_left_open_is_asked_for(name, message):
    with pytest.raises(bff.InputError, match=message):
        bff.load(name)


def test_rows_that_the_model_lacks_leave_before_repeats_are_sought():
    model = bff.BGL(bff.channel("D->K", form_factors=["f0"]), 3)
    at_zero = bff.sample(KEY, model, bff.load("redundant.csv"), 100_000).form_factor("f0", 0.0)
    assert bff.value_error(at_zero.mean(), at_zero.std()) == "0.7400(50)"


def test_a_charged_parent_brings_its_lifetime_and_its_neutral_pion():
    vub = bff.sample(
        KEY, bff.BGL("B->pi", 3), bff.load("lattice_pi.csv", "reaction.yaml"), 400_000
    ).parameters["Vub"]
    assert (vub.mean(), vub.std()) == (
        pytest.approx(3.76e-3, abs=0.01e-3),
        pytest.approx(0.15e-3, abs=0.005e-3),
    )


def test_flags_layout_of_bcl_coefficients(cases):
    with pytest.warns(bff.FitWarning, match=r"break f\+\(0\) = f0\(0\).*b_zero_without_last"):
        bff.load("flag_bcl.yaml")
    (cases / "flag.yaml").write_text(
        (cases / "flag_bcl.yaml").read_text().replace("b_zero", "b_zero_without_last")
    )
    data = bff.load("flag.yaml")
    assert list(map(bff.value_error, data.value[3:], data.error[3:])) == ["0.4284(98)", "0.993(19)"]
    assert [note for note in data.notes if "not used" not in note] == []


def test_a_series_without_a_pole():
    with pytest.warns(bff.FitWarning, match="no pole"):
        assert bff.load("no_pole.yaml").value == pytest.approx([0.8097, 1.1092], abs=5e-5)


def test_spectra_can_be_correlated_in_a_file_and_by_join():
    """The values hold with the expansion's masses in the rates, and a lifetime of 1.519(7) ps."""
    bins = {"low": [0, 6], "high": [6, 11.6], "error": [0.0009, 0.0003], "channel": "B->D"}
    e = bff.Dataset.binned("branching_fraction", "q2", value=[0.017, 0.0058], lepton="e", **bins)
    mu = bff.Dataset.binned("branching_fraction", "q2", value=[0.0168, 0.0057], lepton="mu", **bins)
    channel = bff.channel("B->D", rate_masses=None, lifetime=(1.519, 0.007))
    lattice, model = bff.load("lattice_D.csv"), bff.BGL(channel, 3)
    for data, expected in (
        ((lattice + e).join(mu, correlation=0.4), (0.0449, 0.0012)),
        (lattice + e.join(mu, correlation=0.4), (0.0449, 0.0012)),
        (e.join(mu, correlation=0.8 * np.eye(2)) + lattice, (0.0448, 0.0013)),
        (lattice + bff.load("two_leptons.yaml"), (0.0448, 0.0013)),
    ):
        assert bff.frequentist(model, data).parameters["Vcb"] == pytest.approx(expected, abs=6e-5)
    with pytest.raises(bff.InputError, match=r"shape \(4, 2\)"):
        lattice.join(e, correlation=0.1)


def test_no_false_tension_and_a_word_on_a_form_factor_without_data(call):
    warnings = json.loads(call("fit false_tension.csv --json")[1])["warnings"]
    assert warnings == ["fT has no data, so the result there is only the prior."]


def test_two_spellings_are_one_channel(call):
    status, out, _ = call("fit points.csv --channel channel.yaml -K 3 --json")
    assert (status, json.loads(out)["data"][0]["points"]) == (0, 2)
