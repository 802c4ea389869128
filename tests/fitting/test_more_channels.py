"""Fits of every kind of channel, against independent and published results."""

import re
import warnings

import numpy as np
import pytest
from helpers import KEY, ROOT, cli_json, needs_eos, slow
from more_channels import FITS, problem, pulls
from references import load, parse

import bffjax as bff
from bffjax._expansion.constants import CHANNELS
from bffjax._reading.analysis.files import read_analysis
from bffjax._reading.formats.eos import library_entries

pytestmark = [needs_eos, pytest.mark.filterwarnings("ignore::bffjax.FitWarning")]

PUBLISHED = {
    "B->D* and Bs->Ds*, h basis": {
        "B->D*:R": "0.273(15)",
        "B->D*:FL_tau": "0.395(24)",
    },  # arXiv:2304.03137
    "Bc->J/psi": {
        "R": "0.2597(27)",
        "Apol_tau": "0.5093(42)",
        "FL_tau": "0.4421(55)",
        "AFB_tau": "-0.0567(61)",
    },  # 2503.15090
    "Lambda_c->Lambda": {"Gamma_mu": "0.1945(100)"},  # arXiv:1611.09696, without eta_EW
    "Lambda_b->Lambda_c": {"R": "0.3328(100)"},  # EOS, at the entry's means
}


@pytest.mark.parametrize(
    "name",
    [name if name == "Lambda_c->Lambda" else pytest.param(name, marks=slow) for name in FITS],
)
def test_the_independent_fits(name):
    """Of some 2,000 correlated pulls in all, none should pass 4.5."""
    row = FITS[name]
    fit = bff.sample(KEY, *problem(row), 30_000)
    assert len(fit.data) == row["points"]
    assert fit.log_evidence == pytest.approx(row["log_evidence"], abs=0.03)
    assert {key: pull for key, pull in pulls(fit, row).items() if not abs(pull) < 4.5} == {}
    observables = bff.observables(fit)
    for key, printed in PUBLISHED.get(name, {}).items():
        value, error = parse(printed)
        eta = fit.model.channels[0].eta_EW[0] if key.startswith("Gamma") else 1
        assert observables[key].mean() / eta == pytest.approx(value, abs=0.5 * error), key


@slow
def test_the_global_b_to_c_fit_of_the_gg_expansion():
    """The stored means are good to 0.09 errors, and the stored errors to 10 %. Rates take the
    expansion's masses.
    """
    given = read_analysis(str(ROOT / "examples" / "published" / "b_to_c.yaml"))
    channels = [
        bff.channel(name, tensor=True, expansion="GG", rate_masses=None) for name in given.channels
    ]
    fit = bff.sample(KEY, bff.BGL(channels, 4, soft=0.05), bff.load(*given.data), 60_000)
    a, observables = fit.coefficients, bff.observables(fit)
    for draws, mean, error in (  # github.com/gubernari/suppl-unitb
        (a["B->D:f+"][:, 0], 0.04077, 0.00043),
        (a["B->D*:g"][:, 1], -0.448, 0.069),
        (a["B->D*:F2"][:, 1], -0.567, 0.071),
        (fit.form_factor("B->D:f+", 0.0), 0.6524, None),
        (fit.form_factor("B->D*:V", 0.0), 0.7397, None),
    ):
        assert draws.mean() == pytest.approx(mean, abs=0.09 * draws.std())
        assert error is None or draws.std() == pytest.approx(error, rel=0.1)
    # The paper gives no R, so it is derived from these form factors.
    for channel in fit.model.channels:
        tau, muon = (rate_by_helicities(fit, channel, mass) for mass in (1.77686, 0.10565))
        np.testing.assert_allclose(observables[f"{channel.name}:R"], tau / muon, rtol=1e-5)


@slow
def test_the_example_is_that_fit_and_its_report_stays_short(tmp_path):
    fit = cli_json("fit", ROOT / "examples" / "b_to_c.yaml", "--report", tmp_path)
    assert fit["observables"]["B->D:f(0)"]["mean"] == pytest.approx(0.6524, abs=0.09 * 0.013)
    assert (fit["diagnostics"]["ess"] > 35_000, len(fit["warnings"])) == (True, 1)
    by_channel = {
        f"{kind}_{channel}"
        for kind in ("form_factors_q2", "rates", "limits", "pulls")
        for channel in (1, 2, 3, 4)
    }
    others = {"angular_3", "angular_4", "saturation", "corner", "forest"}
    assert {figure.stem for figure in (tmp_path / "figures").iterdir()} == by_channel | others


@slow
def test_every_entry_of_values_fits_or_is_refused_for_a_true_reason():
    outcomes = {}
    for channel in CHANNELS:
        for name, refusal in bff.eos_entries(channel).items():
            if "nu" not in name.partition("::")[0] and "mu^" not in name:
                outcomes[name] = refusal
    reasons = ("is an expansion coefficient", "is a derivative")
    assert [
        why for why in outcomes.values() if why and not any(reason in why for reason in reasons)
    ] == []
    assert sum(why is None for why in outcomes.values()) >= 112


@pytest.mark.parametrize(
    ("name", "sibling", "message"),
    [
        ("B_s->K::f_++f_0@RBC+UKQCD:2023A", "rbcukqcd23", "unlike the published"),
        (
            "B_s->D_s^(*)::FormFactors[f_+,f_0,A_0,A_1,A_2,V,T_1,T_2,T_23]@BGJvD:2019A",
            "B_s->D_s^(*)::FormFactors[f_+,f_0,f_T,A_0,A_1,A_2,V,T_1,T_2,T_23]@BGJvD:2019A",
            "upper triangle",
        ),
    ],
)
def test_a_faulty_covariance_is_put_right(name, sibling, message):
    with pytest.warns(bff.FitWarning, match=message):
        data = load([name])
    right = load([sibling])
    rows = np.flatnonzero(np.array(right.form_factor) != "fT")
    np.testing.assert_allclose(data.covariance, right.covariance[np.ix_(rows, rows)], rtol=5e-3)


def test_hpqcds_two_entries_give_one_fit_with_tensors_and_the_h_basis_stays_whole_without():
    name = "eos:B_(s)->D_(s)^*::FormFactors[HQETBasis]@HPQCD:2023A"
    with pytest.warns(bff.FitWarning, match="lower triangle"):
        sibling = bff.load(name.replace("[HQETBasis]", ""))
    model = bff.BGL([bff.channel(each, tensor=True) for each in ("B->D*", "Bs->Ds*")], 2)
    ours, theirs = bff.frequentist(model, bff.load(name)), bff.frequentist(model, sibling)
    assert ours.dof == theirs.dof == bff.frequentist(model, bff.load(f"{name}#basis=h")).dof - 8
    for each, error in theirs.errors.items():
        assert np.all(np.abs(ours.coefficients[each] - theirs.coefficients[each]) < 0.1 * error)
    assert bff.frequentist(bff.BGL("B->D*", 2), bff.load(name)).dof == 16 - 6


def test_a_wrong_label_and_the_ds_of_eos():
    with pytest.warns(bff.FitWarning, match="holds T_23"):
        assert bff.load("eos:B_s->phi::T_23@BSZ:2015A").form_factor == ("T23",)
    assert "D_s^+->etae^+nu::BR@PDG:2024A" in bff.eos_entries("Ds->eta")
    assert "D^+->etae^+nu::BR@MR:2025A" not in bff.eos_entries("Ds->eta")


@pytest.mark.parametrize(
    ("channel", "pattern", "versions"),
    [
        (
            "B->K*",
            "B->K^*::FormFactors[A_0,A_1,A_2,V,T_1,T_2,T_23]@{}",
            ("GKvD:2018A", "GRvDV:2022A"),
        ),
        (
            "Lambda_b->Lambda",
            "Lambda_b->Lambda::f_time+long+perp^V+A+T+T5[{},no-prior]@DM:2016A",
            ("nominal", "HO"),
        ),
    ],
)
def test_two_versions_of_one_calculation_draw_a_warning(channel, pattern, versions):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        bff.sample(KEY, bff.BGL(channel, 4), load([pattern.format(each) for each in versions]), 10)
    assert any("two versions of one calculation" in str(each.message) for each in caught)


@slow
def test_the_b_to_s_coefficients_of_arxiv_2305_06301():
    """That fit has two cuts, and gives each form factor a ball of its own, with a third of chi
    where its spin is 1.
    """
    states = {"0+": [5.63], "0-": [5.366]}
    constants = {"B->K": {"t0": 14.7}, "B->K*": {"t0": 11.5}, "Bs->phi": {"t0": 11.5}}
    channels = []
    for name, own in constants.items():
        channel = bff.channel(name)
        chi = {bound: value / (1 if bound[0] == "0" else 3) for bound, value in channel.chi.items()}
        cuts = {"t_cut": 30.261001, "t_cut_axial": None if name == "B->K" else 31.764496}
        channels.append(
            channel.replace(
                chi=chi, poles={k: v for k, v in states.items() if k in chi}, **cuts, **own
            )
        )
    bounds = {
        name: [f"{c.name}:{name}" for c in channels if name in c.form_factors]
        for c in channels
        for name in c.form_factors
    }
    fit = bff.sample(
        KEY, bff.BGL(channels, 3, bounds=bounds), load(FITS["global b->s"]["entries"][:-1]), 30_000
    )
    ours, names = fit.orthonormal_coefficients, {"V": "g", "A1": "f", "A12": "F1", "A0": "F2"}
    gaps = {}
    for entry in (
        each for name, each in library_entries("parametric,BFW").items() if "parametric,BFW" in name
    ):
        errors = np.diagonal(np.array(entry["covariance"], float)) ** 0.5
        for observable, mean, error in zip(
            entry["observables"], entry["means"], errors, strict=True
        ):
            process, name, k = re.fullmatch(r"(.+)::a\^(.+)_(\d)@BFW2010", observable).groups()
            gaps[observable] = (
                ours[f"{bff.channel(process).name}:{names.get(name, name)}"][:, int(k)].mean()
                - float(mean)
            ) / error
    assert len(gaps) == 42
    assert max(map(abs, gaps.values())) < 0.3


def rate_by_helicities(fit, channel, mass):
    """Up to a constant, from the helicity amplitudes of docs/angular.md."""
    M, m = channel.M, channel.m
    x, weights = np.polynomial.legendre.leggauss(80)
    span = (M - m) ** 2 - mass**2
    t = mass**2 + span * np.sin(np.pi * (x + 1) / 4) ** 2
    kallen = ((M + m) ** 2 - t) * ((M - m) ** 2 - t)

    def square(name):
        return fit.form_factor(f"{channel.name}:{name}", t) ** 2

    if channel.spin == "0":
        spatial, timelike = kallen / t * square("f+"), (M**2 - m**2) ** 2 / t * square("f0")
    else:
        spatial = 2 * square("f") + kallen / 2 * square("g") + square("F1") / t
        timelike = kallen / t * square("F2") / 4
    e = mass**2 / t
    rate = kallen**0.5 * t * (1 - e) ** 2 * ((1 + e / 2) * spatial + 1.5 * e * timelike)
    return rate @ (weights * span * np.sin(np.pi * (x + 1) / 2))
