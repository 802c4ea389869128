"""The checks of a fit, and pseudo-experiments."""

import json

import jax
import numpy as np
import pytest
from calibration import rates
from helpers import KEY, slow
from released.surface import SPECTRUM

import bffjax as bff
from bffjax._fitting.posterior import posterior_core

THREE = ("hpqcd14", "rbcukqcd23", "fnalmilc19")
pytestmark = pytest.mark.filterwarnings("ignore::bffjax.FitWarning")


@pytest.fixture(scope="module")
def three():
    return bff.load(*THREE)


@pytest.fixture(scope="module")
def checked(three):
    return bff.check(KEY, bff.BGL("Bs->K", 5), three)


@pytest.fixture
def spectrum(tmp_path):
    (tmp_path / "bins.csv").write_text(SPECTRUM)
    return bff.load(tmp_path / "bins.csv", channel="Bs->K")


def by_refitting(model, data, rows):
    """The whitened distance of some rows from the prediction of the others, from public calls
    alone.
    """
    draws = bff.sample(jax.random.key(1), model, data[~rows], 200_000)
    predicted = np.hstack(list(draws.coefficients.values())) @ model.design_matrix(data).T
    gain = data.covariance[np.ix_(rows, ~rows)] @ np.linalg.inv(
        data.covariance[np.ix_(~rows, ~rows)]
    )
    missed = (data.value - predicted)[:, rows] - (data.value - predicted)[:, ~rows] @ gain.T
    own = data.covariance[np.ix_(rows, rows)] - gain @ data.covariance[np.ix_(~rows, rows)]
    return np.linalg.solve(np.linalg.cholesky(own + np.cov(missed.T)), missed.mean(axis=0))


def test_the_three_lattice_sets(checked):
    """30,000 draws give each predicted variance to 0.8 %."""
    for label, (chi2, dof, at_zero) in zip(
        THREE, [(3.68, 6, 0.167), (32.4, 5, 0.227), (42.0, 6, 0.285)], strict=True
    ):
        own = checked.sets[label]
        assert (own.chi2, own.dof) == (pytest.approx(chi2, rel=0.025), dof)
        assert own.without["f(0)"]["mean"] == pytest.approx(at_zero, abs=0.002)
    assert checked.p_value < 1e-4
    assert min(checked.pairs, key=lambda pair: pair["p_value"])["sets"] == [
        "rbcukqcd23",
        "fnalmilc19",
    ]
    assert "rbcukqcd23  fnalmilc19" in bff.describe(checked)


def test_a_pull_is_that_of_a_fit_without_the_row(checked, three):
    for index, found in enumerate(checked.pulls):
        (expected,) = by_refitting(bff.BGL("Bs->K", 5), three, np.arange(len(three)) == index)
        assert found["pull"] == pytest.approx(expected, rel=0.05, abs=0.05)
        assert (found["form_factor"], found["q2"]) == (three.form_factor[index], three.q2[index])


@pytest.mark.parametrize("soft", [None, 0.05])
def test_a_set_that_is_correlated_with_the_rest_is_tested_given_their_residuals(soft):
    first, second = bff.load("hpqcd14"), bff.load("rbcukqcd23")
    roots = [np.linalg.cholesky(each.correlation) for each in (first, second)]
    data, model = (
        first.join(second, correlation=0.6 * roots[0] @ np.eye(6, 5) @ roots[1].T),
        bff.BGL("Bs->K", 5, soft=soft),
    )
    expected = np.sum(by_refitting(model, data, np.arange(11) < 6) ** 2)
    assert bff.check(KEY, model, data, 1000).sets["hpqcd14"].chi2 == pytest.approx(
        expected, rel=0.025
    )


def test_there_is_no_number_where_the_rest_cannot_predict(model, lattice, spectrum):
    apart = bff.load("hpqcd14").select(form_factor="f0") + bff.load("rbcukqcd23").select(
        form_factor="f+"
    )
    for data in (apart, bff.load("hpqcd14")):
        found = bff.check(KEY, model, data, 1000)
        assert all(each[:3] == (None, None, None) and each.note for each in found.sets.values())
        assert found.pairs == []
    joint = bff.check(KEY, model, bff.load("hpqcd14") + spectrum, 4000)
    assert joint.sets["hpqcd14"].chi2 is None
    assert joint.sets["hpqcd14"].without == {}
    assert joint.sets["bins.csv"].dof == 4
    assert "Vub" in joint.results
    assert "Vub" not in joint.sets["bins.csv"].without
    assert bff.check(KEY, model, lattice + spectrum[:1], 4000).sets["bins.csv"].chi2 is None


def test_the_size_of_the_only_spectrum_does_not_enter_its_test(model, lattice, spectrum):
    value, error = np.array([3.9, 3.2, 3.3, 2.5, 0.8]), np.array([0.6, 0.5, 0.4, 0.4, 0.2])
    doubled = spectrum.replace(value=2e-5 * value, covariance=np.diag(2e-5 * error) ** 2)
    one, other = (
        bff.check(KEY, model, lattice + each, 4000).sets["bins.csv"].chi2
        for each in (spectrum, doubled)
    )
    assert one == pytest.approx(other, rel=1e-3)


def test_data_outside_the_bound_fail_even_where_the_series_could_follow_them():
    data = bff.load("rbcukqcd23")
    model = bff.BGL("Bs->K", 10, full_circle=True)
    assert bff.check(KEY, model, data, 1000).p_value > 0.05
    zigzag = data.replace(value=data.value + 2 * data.error * np.array([1, -1, 1, -1, 1]))
    assert bff.check(KEY, model, zigzag, 1000).p_value < 1e-3


def test_the_warning_names_the_sets_and_the_row(three, model):
    (warning,) = bff.summary(bff.sample(KEY, model, three, 100))["warnings"]
    assert "Pairs that disagree: rbcukqcd23 with fnalmilc19" in warning
    assert "The largest pulls: rbcukqcd23, f+ at q2 = 17.6" in warning
    assert "hpqcd14" not in warning


@slow
@pytest.mark.parametrize("joint", [False, True])
def test_the_tests_are_calibrated(three, model, spectrum, joint):
    """200 experiments give a share of 5 % to 1.5 %."""
    found = rates(posterior_core(bff.sample(KEY, model, three + spectrum if joint else three)), 200)
    shifted = [found.pop(name) for name in list(found) if "shifted" in name]
    assert all(share >= 0.9 for share in shifted)
    assert all(share < 0.05 + 3.3 * 0.0154 for share in found.values())
    assert 0.025 < np.mean(list(found.values())) < 0.07


def test_the_command_prints_the_same(call, checked):
    printed = json.loads(call(f"check {' '.join(THREE)} --json")[1])
    assert printed == checked.to_dict()
    assert set(printed["pulls"][0]) >= {"set", "form_factor", "q2", "pull"}


def test_closure_covers_where_the_data_fix_everything(call):
    """At K = 2 the bounds play no part, so the intervals are those of least squares."""
    found = json.loads(call("closure fnalmilc19 -K 2 --experiments 200 --truth mean --json")[1])[
        "results"
    ]["f(0)"]
    assert abs(found["bias"]) < 3.5 * found["bias_error"]
    assert found["coverage"] == pytest.approx(0.683, abs=3.5 * 0.033)
    assert found["limits_coverage"] == pytest.approx(found["coverage"], abs=0.04)


def test_closure_takes_a_chosen_truth_or_a_saved_fit(call, model, lattice, spectrum):
    line = "closure hpqcd14 rbcukqcd23 --full-circle --experiments 20 --json --truth"
    found = json.loads(call(f"{line} 'f+(0)=0.4'")[1])["results"]["f(0)"]
    assert found["truth"] == pytest.approx(0.4)
    assert found["bias"] < -0.04
    assert "breaks a unitarity bound" in call(f"{line} 'f+(0)=3'")[2]
    assert "constraints" in call(f"{line} 'f+(0)=0.3' --truth 'f0(0)=0.2'")[2]
    assert "A truth is" in call(f"{line} edge")[2]
    bff.save(saved := bff.sample(KEY, model.with_order(7), lattice + spectrum, 4000), "truth.h5")
    joint = json.loads(call(f"{line} truth.h5 bins.csv --channel Bs_K")[1])["results"]["Vub"]
    assert joint["truth"] == pytest.approx(
        saved.parameters["Vub"].mean(), abs=saved.parameters["Vub"].std()
    )
    assert abs(joint["bias"]) < joint["std"]


@slow
def test_the_report_has_the_checks(three, model, tmp_path):
    page = bff.report(bff.sample(KEY, model, three, 2000), tmp_path).read_text(encoding="utf-8")
    assert "Each pair of sets" in page
    assert all((tmp_path / "figures" / f"{name}.pdf").exists() for name in ("pulls_1", "forest"))
    assert "fnalmilc19" in (tmp_path / "tables" / "check_pairs.tex").read_text(encoding="utf-8")
    assert "The whole fit" in (tmp_path / "tables.tex").read_text(encoding="utf-8")
    assert json.loads((tmp_path / "check.json").read_text(encoding="utf-8"))["p_value"] < 1e-4
