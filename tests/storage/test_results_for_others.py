"""Form factors at chosen q2, and exports in other codes' parametrisations."""

import json
import re

import numpy as np
import pytest
import yaml
from helpers import KEY, needs_eos
from hypothesis import given
from hypothesis import strategies as st

import bffjax as bff

POINTS = {"f+": [0, 10, 20], "f0": [10, 20]}
VECTOR = "eos:B->D^*::FormFactors@HPQCD:2023A"


def draws_at(fit, names, q2):
    return np.column_stack([fit.form_factor(name, t) for name, t in zip(names, q2, strict=True)])


def assert_follows(fit, points, tolerance):
    """The means, in errors; the errors; and the correlations."""
    draws = draws_at(fit, points.form_factor, points.q2)
    np.testing.assert_allclose(
        (points.value - draws.mean(axis=0)) / points.error, 0, atol=tolerance
    )
    scale = np.outer(points.error, points.error)
    np.testing.assert_allclose(
        points.covariance / scale, np.cov(draws.T) / scale, atol=2 * tolerance
    )


def test_points_have_the_means_and_covariance_of_the_draws(posterior):
    points = posterior.to_dataset(POINTS)
    assert (list(points.form_factor), list(points.q2)) == (
        ["f+"] * 3 + ["f0"] * 2,
        [0, 10, 20, 10, 20],
    )
    assert_follows(posterior, points, 2e-5)


@given(
    names=st.permutations(["f+", "f0"]),
    q2=st.lists(st.integers(2, 11), min_size=1, max_size=2, unique=True),
)
def test_of_two_points_that_a_constraint_ties_the_later_is_dropped_with_a_warning(
    posterior, names, q2
):
    (first, second), q2 = names, [2 * t for t in q2]
    with pytest.warns(
        bff.FitWarning, match=re.escape(f"determine the value: Bs->K:{second} at q2 = 0.")
    ):
        points = posterior.to_dataset({first: [0, *q2], second: [0, *q2]})
    assert list(points.form_factor) == [first] * (1 + len(q2)) + [second] * len(q2)
    assert list(points.q2) == [0, *q2, *q2]


def test_of_more_points_than_coefficients_those_kept_hold_the_whole_fit(posterior, tmp_path):
    grid = np.linspace(0, 23, 40)
    with pytest.warns(bff.FitWarning, match="more"):
        points = posterior.to_dataset({"f+": grid, "f0": grid})
    bff.save(points, tmp_path / "points.csv")
    assert (
        len(bff.load(tmp_path / "points.csv"))
        == len(points)
        == sum(posterior.model.order.values()) - 1
    )
    assert_follows(posterior, points, 2e-5)


def test_a_point_that_is_zero_by_a_constraint_is_left_out():
    channel = bff.channel("Lambda_b->Lambda(1520)", tensor=False)
    data = bff.Dataset("V_perp", [16.0], [0.05], error=[0.01], channel=channel.name)
    fit = bff.sample(KEY, bff.BGL(channel, 2), data, 1000)
    with pytest.warns(bff.FitWarning, match="fixes .*A_time"):
        assert list(fit.to_dataset({"A_time": [10, channel.t_minus]}).q2) == [10]
    assert "means to 0.001 errors" in json.dumps(bff.export(fit, format="eos"))


@pytest.mark.parametrize("suffix", ["csv", "json", "yaml"])
@given(
    q2=st.lists(st.integers(-5, 23), min_size=1, max_size=3, unique=True),
    label=st.sampled_from(["a, b", "=1+x"]),
)
def test_saved_points_read_back_to_the_last_digit(posterior, tmp_path, suffix, q2, label):
    points = posterior.to_dataset({"f+": q2, "f0": [24]}).replace(label=label)
    bff.save(points, path := tmp_path / f"points.{suffix}")
    again = bff.load(path)
    assert (again.form_factor, again.channel, list(again.q2)) == (
        points.form_factor,
        points.channel,
        list(points.q2),
    )
    assert repr(again) == repr(points)
    np.testing.assert_array_equal(again.value, points.value)
    np.testing.assert_allclose(again.covariance, points.covariance, rtol=1e-14)


def test_the_command_line_prints_and_writes_the_same_points(call, tmp_path, posterior):
    fit = json.loads(
        call("fit hpqcd14 rbcukqcd23 --at f+=0,10,20 --at f0=10,20 --points p.csv --json")[1]
    )
    expected = posterior.to_dataset(POINTS)
    np.testing.assert_allclose(
        bff.load(tmp_path / "p.csv").covariance, expected.covariance, rtol=1e-12
    )
    np.testing.assert_allclose(fit["form_factors"]["mean"], expected.value, rtol=1e-12)
    coefficients = np.hstack(list(posterior.coefficients.values()))
    np.testing.assert_allclose(
        fit["coefficient_correlation"], np.corrcoef(coefficients.T), atol=1e-7
    )


def test_a_runs_points_come_from_all_its_draws(call, tmp_path, posterior):
    assert (
        call(
            "run hpqcd14 rbcukqcd23 -n 1e5 --moments-only --out r --at f+=0,10,20 --points p.json"
        )[0]
        == 0
    )
    np.testing.assert_allclose(
        bff.load(tmp_path / "p.json").value, posterior.to_dataset(POINTS).value[:3], rtol=1e-8
    )


@pytest.mark.parametrize(("format", "suffix"), [("bcl", "yaml"), ("bcl", "json"), ("eos", "yaml")])
def test_an_export_reads_back_as_the_posterior(posterior, tmp_path, format, suffix):
    written = bff.export(posterior, path := tmp_path / f"fit.{suffix}", format=format)
    assert_follows(posterior, bff.load(path), 0.1 if format == "bcl" else 2e-5)
    assert "follows the posterior's means to" in json.dumps(written)


def test_bcl_coefficients_are_flags_and_their_note_is_true(posterior):
    """The series as FLAG defines it, written out."""
    with pytest.warns(bff.FitWarning, match="rough"):
        written = bff.export(posterior, format="bcl", order=2)
    block, t = written["bcl"], np.linspace(0, posterior.model.channels[0].t_minus, 400)
    s, s0 = np.sqrt(block["t_cut"] - t), np.sqrt(block["t_cut"] - block["t0"])
    z, (plus0, plus1), (zero0,) = (s - s0) / (s + s0), block["b_plus"], block["b_zero_without_last"]
    plus = (plus0 + plus1 * (z + z**2 / 2)) / (1 - t / block["pole_plus"] ** 2)
    zero = (zero0 + (plus[0] - zero0) * z / z[0]) / (1 - t / block["pole_zero"] ** 2)
    few = {name: posterior.form_factor(name, t[::7]) for name in ("f+", "f0")}
    shifts = [
        abs(x[::7] - few[n].mean(axis=0)) / few[n].std(axis=0)
        for n, x in (("f+", plus), ("f0", zero))
    ]
    assert float(written["note"].split("means to ")[1].split()[0]) == pytest.approx(
        np.max(shifts), rel=0.06
    )


def test_arviz_takes_names_with_a_slash():
    points = bff.Dataset(["Bc->J/psi:A1", "B->D:f+"], [0, 0], [0.45, 0.66], error=[0.03, 0.03])
    fit = bff.sample(KEY, bff.BGL(["Bc->J/psi", "B->D"], 2), points, 100)
    found = bff.to_arviz(fit)["posterior"]["Bc->Jpsi:g"]
    np.testing.assert_allclose(
        found.mean(("chain", "draw")), fit.coefficients["Bc->J/psi:g"].mean(0)
    )


@needs_eos
def test_a_file_for_flavio_reads_back_as_the_posterior(tmp_path):
    fit = bff.sample(KEY, bff.BGL(bff.channel("B->D*", tensor=True), 3), bff.load(VECTOR), 10_000)
    written = bff.export(fit, tmp_path / "fit.json", format="flavio")
    assert list(written["central"]) == ["V", "A0", "A1", "A12", "T1", "T2", "T23"]
    assert_follows(fit, bff.load(tmp_path / "fit.json"), 0.1)


@needs_eos
@pytest.mark.parametrize(
    ("channel", "source", "expansion"),
    [
        ("Bs->K", "rbcukqcd23", "BSZ2015"),
        ("B->D*", VECTOR, "BSZ2015"),
        (
            "Lambda_b->Lambda",
            "eos:Lambda_b->Lambda::f_time+long+perp^V+A+T+T5[nominal,no-prior]@DM:2016A",
            "BMRvD2022",
        ),
    ],
)
def test_eos_takes_the_constraint_and_fits_our_form_factors(tmp_path, channel, source, expansion):
    """Three terms of EOS's own series are fitted to the constraint, and compared at another q2."""
    import eos

    fit = bff.sample(KEY, bff.BGL(channel, 3), bff.load(source), 10_000)
    bff.export(fit, tmp_path / "fit.yaml", format="eos")
    ((name, entry),) = yaml.safe_load((tmp_path / "fit.yaml").read_text()).items()
    eos.Constraints().insert(name, yaml.safe_dump(entry))
    parameters, options = eos.Parameters(), eos.Options(**{"form-factors": expansion})
    likelihood, process = eos.LogLikelihood(parameters), name.partition("::")[0]
    likelihood.add(eos.Constraint.make(name, options))
    varied = [
        each
        for each in parameters
        if re.fullmatch(rf"{re.escape(process)}::a.*_[012]@{expansion}", each.name())
    ]
    ours = bff.load(tmp_path / "fit.yaml")
    names = dict(zip(entry["observables"], ours.form_factor, strict=True))
    places = [*zip(entry["observables"], ours.q2, strict=True), *((each, 7.0) for each in names)]
    observables = [
        eos.Observable.make(each, parameters, eos.Kinematics(q2=t), options) for each, t in places
    ]

    def theirs(values):
        for parameter, value in zip(varied, values, strict=True):
            parameter.set(float(value))
        return np.array([each.evaluate() for each in observables])

    design, root = (
        np.transpose([theirs(unit) for unit in np.eye(len(varied))]),
        np.linalg.cholesky(ours.covariance),
    )
    best = theirs(
        np.linalg.lstsq(
            np.linalg.solve(root, design[: len(ours)]), np.linalg.solve(root, ours.value)
        )[0]
    )
    chi2 = np.sum(np.linalg.solve(root, best[: len(ours)] - ours.value) ** 2)
    assert likelihood.evaluate() == pytest.approx(
        -chi2 / 2 - np.log(np.sqrt(2 * np.pi) * root.diagonal()).sum()
    )
    draws = draws_at(fit, names.values(), [7.0] * len(names))
    np.testing.assert_allclose(
        (best[len(ours) :] - draws.mean(axis=0)) / draws.std(axis=0), 0, atol=0.1
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"format": "flag"}, "Choose from"),
        ({"format": "flavio"}, "tensor"),
        ({"format": "bcl", "order": 99}, "from 2 to 8"),
        ({"format": "bcl", "channel": "B->pi"}, "B->pi"),
        ({"order": 3}, "other formats"),
    ],
)
def test_an_export_that_cannot_be_made_is_refused(posterior, options, message):
    with pytest.raises(bff.InputError, match=message):
        bff.export(posterior, **options)
