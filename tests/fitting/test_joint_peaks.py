"""Joint fits with several peaks or long tails, against brute force."""

import json
import re
import shlex

import jax
import joint_family
import numpy as np
import pytest
from helpers import KEY, needs_eos, slow
from joint_cases import MODEL, lattice, spectrum

import bffjax as bff
from bffjax._fitting.remarks import about_draws

POINTS = "# channel: Bs->K\nform_factor,q2,value,error\nf+,18,1.05,0.0525\nf+,23,2.70,0.135\n"
BINS = (
    "# channel: Bs->K\n# observable: branching_fraction\n# lepton: mu\n# unit: 1e-6\n"
    "q2_min,q2_max,value\n0,11.85,89.5(2.7)\n11.85,23.7,52.0(1.6)\n"
)
TWO_PEAKS = joint_family.Case(
    bff.BGL("Bs->K", 5),
    bff.Dataset("f+", [18, 23], [1.05, 2.70], error=[0.0525, 0.135]),
    np.array([0, 11.85, 23.7]),
    np.array([89.5e-6, 52.0e-6]),
    np.array([2.7e-6, 1.6e-6]),
)
"""f+ fits as well if it changes its sign on the way down to q2 = 0."""


@pytest.fixture(scope="module")
def reference():
    return joint_family.brute_force(TWO_PEAKS)


def assert_matches(summary, reference):
    """|Vub| and f+(0), within the errors of both."""
    for i, name in enumerate(("Vub", "f(0)")):
        ours, std = summary["observables"][name], reference["std"][i]
        for key in ("mean", "std"):
            error = np.hypot(ours[f"{key}_error"], reference[f"{key}_error"][i] * std)
            assert abs(ours[key] - reference[key][i]) < 4 * error
    error = np.hypot(summary["log_evidence_error"], reference["ess"] ** -0.5)
    assert abs(summary["log_evidence"] - reference["log_evidence"]) < 4 * error


def test_both_peaks_are_sampled_and_named(reference, tmp_path):
    with pytest.warns(bff.FitWarning, match=r"2 peaks.*56 % with \|Vub\| = 3.7.*--positive f\+"):
        fit = bff.sample(KEY, TWO_PEAKS.model, TWO_PEAKS.data, 70_000)
    summary = bff.summary(fit)
    assert_matches(summary, reference)
    is_negative = fit.form_factor("f+", 0.0) < 0
    assert summary["peaks"][1]["mass"] == pytest.approx(is_negative.mean(), abs=0.01)
    assert is_negative[:1000].mean() == pytest.approx(is_negative.mean(), abs=4 * 0.02)
    assert max(norms.max() for norms in fit.saturation.values()) <= 1
    bff.save(fit, tmp_path / "fit.h5")
    assert bff.summary(bff.load_posterior(tmp_path / "fit.h5")) == summary


def test_a_run_and_its_shards_cover_both_peaks(reference, tmp_path):
    for i in range(2):
        bff.run(
            KEY, TWO_PEAKS.model, TWO_PEAKS.data, 140_000, tmp_path / str(i), shard=(i, 2), thin=7
        )
    run = bff.merge(tmp_path / "0", tmp_path / "1")
    assert_matches(run.summary, reference)
    assert len(run.summary["peaks"]) == 2
    assert np.mean(run.posterior().form_factor("f+", 0.0) < 0) == pytest.approx(0.44, abs=0.02)


def test_one_peak_can_be_kept_and_results_record_it(tmp_path):
    both = bff.sample(KEY, TWO_PEAKS.model, TWO_PEAKS.data, 70_000)
    kept = bff.sample(KEY, TWO_PEAKS.model, TWO_PEAKS.data, positive="f+")
    is_kept = both.form_factor("f+", np.linspace(0, 23.7, 25)).min(axis=1) > 0
    assert kept.form_factor("f+", [0.0, 5.0]).min() > 0
    vub = both.parameters["Vub"][is_kept]
    assert kept.parameters["Vub"].mean() == pytest.approx(vub.mean(), abs=4 * vub.std() / 80)
    assert kept.log_evidence - both.log_evidence == pytest.approx(np.log(is_kept.mean()), abs=0.03)
    bff.save(kept, tmp_path / "fit.h5")
    summary = bff.summary(bff.load_posterior(tmp_path / "fit.h5"))
    assert (summary["positive"], summary["peaks"]) == (["f+"], [])
    assert "only draws with f+ > 0" in bff.describe(kept)

    bff.run(KEY, TWO_PEAKS.model, TWO_PEAKS.data, 1000, tmp_path / "run", positive="f+")
    with pytest.raises(bff.InputError, match=r"other settings \(positive\)"):
        bff.run(KEY, TWO_PEAKS.model, TWO_PEAKS.data, 1000, tmp_path / "run")


@pytest.mark.parametrize(
    ("data", "positive", "message"),
    [
        (TWO_PEAKS.points, "f+", "These data are linear"),
        (TWO_PEAKS.data, "A1", "Unknown form factor"),
        (TWO_PEAKS.data, 1, "name of a form factor"),
        (TWO_PEAKS.data.replace(value=[-1.05, -2.70]), "f+", "No draw has the signs"),
    ],
)
def test_a_sign_that_cannot_be_kept_is_refused(data, positive, message):
    with pytest.raises(bff.InputError, match=re.escape(message)):
        bff.sample(KEY, TWO_PEAKS.model, data, positive=positive)


@pytest.mark.parametrize("command", ["fit", "scan -K 5..6", "check", "run -n 1e4 --out run"])
def test_every_command_names_the_peaks_and_can_keep_one(call, tmp_path, command):
    (tmp_path / "points.csv").write_text(POINTS)
    (tmp_path / "bins.csv").write_text(BINS)
    status, _, err = call(f"{command} points.csv bins.csv")
    assert (status, "2 peaks" in err) == (0, True)
    advice = re.search(r"add (--positive \S+)", err)[1]
    status, out, err = call(
        f"{command.replace('t run', 't kept')} points.csv bins.csv {advice} --json"
    )
    found = json.loads(out)
    found = found[0] if isinstance(found, list) else found
    assert (status, found["positive"], found["peaks"]) == (0, shlex.split(advice)[1:], [])


@slow
def test_a_traced_fit_says_that_it_misses_a_peak(x64):
    def fit(value, **options):
        return bff.sample(
            KEY, TWO_PEAKS.model, TWO_PEAKS.data.replace(value=value), 4096, **options
        )

    missed = jax.jit(fit)(TWO_PEAKS.points.value)
    assert missed.status == bff.Status.MISSED_PEAK
    assert np.isnan(missed.parameters["Vub"]).all()
    assert missed.diagnostics["mass_elsewhere"] == pytest.approx(0.5, abs=0.1)
    kept = jax.jit(
        lambda key: bff.sample(key, TWO_PEAKS.model, TWO_PEAKS.data, 4096, positive="f+")
    )(KEY)
    assert kept.status == bff.Status.OK
    assert kept.form_factor("f+", 0.0).min() > 0


def test_the_check_finds_a_peak_that_no_search_does(monkeypatch, reference):
    """The search is held to the first peak that it finds."""
    from bffjax._fitting.joint import modes, plan

    def only_the_highest(region, target):
        peaks = modes.first_peaks(region, target)
        one = slice(peaks.highest, peaks.highest + 1)
        return peaks._replace(points=peaks.points[one], log_masses=peaks.log_masses[one])

    monkeypatch.setattr(plan, "first_peaks", only_the_highest)
    monkeypatch.setattr(plan, "with_further_peaks", lambda peaks, _: peaks)
    unseen = TWO_PEAKS.data.replace(value=TWO_PEAKS.points.value * (1 + 1e-9))
    summary = bff.summary(bff.sample(KEY, TWO_PEAKS.model, unseen))
    assert len(summary["peaks"]) == 2
    assert_matches(summary, reference)


@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(i, marks=slow) for i in range(10, 60))]
)
def test_the_family_of_invented_fits(seed):
    case = joint_family.case(seed)
    reference = joint_family.brute_force(case)
    found = joint_family.compared(case, reference)
    assert found.verdict == "agrees"
    assert abs(found.of_evidence) < 4 * np.hypot(0.02, reference["ess"] ** -0.5)


def test_a_mirror_image_has_the_mass_that_the_point_gives_it():
    """Rates are the same for -f. So at each size, the odds of the image are those of the point."""
    fit = bff.sample(KEY, MODEL, bff.Dataset("f+", 0.0, 0.1, error=0.3) + spectrum(12, 0.03))
    f = fit.form_factor("f+", 0.0)
    expected = 1 / (1 + np.exp(2 * 0.1 * np.abs(f) / 0.3**2))
    assert np.mean(f < 0) == pytest.approx(expected.mean(), abs=2 / fit.diagnostics["ess"] ** 0.5)
    assert fit.diagnostics["peaks"] == 2
    assert (
        bff.sample(KEY, MODEL, lattice() + spectrum(12, 0.03), 2000).diagnostics["second_mode"] == 0
    )


@pytest.mark.parametrize("error", [0.5, 0.05])
def test_the_mirror_image_of_one_channel_in_a_global_fit(error):
    edges, value = np.array([0, 4, 8, 11.6]), np.array([0.0135, 0.0078, 0.0017])
    charm = bff.Dataset.binned(
        "BR", "q2", edges[:-1], edges[1:], value, error=value / 20, lepton="mu", channel="B->D"
    )
    data = lattice() + bff.Dataset("B->D:f+", 0.0, 0.66, error=error) + charm
    fit = bff.sample(KEY, bff.BGL(["Bs->K", "B->D"], 3), data)
    f = fit.form_factor("B->D:f+", 0.0)
    expected = np.exp(-np.logaddexp(0, 2 * 0.66 * np.abs(f) / error**2))
    assert np.mean(f < 0) == pytest.approx(expected.mean(), abs=2 / fit.diagnostics["ess"] ** 0.5)


def test_a_sign_that_nothing_sees_is_a_convention():
    """Just above w = 1, F is |hA1|. So the fit is that of hA1, and its evidence has the mirror
    image too.
    """
    model = bff.BGL("B->D*", 2)
    squared, signed = (
        bff.sample(KEY, model, bff.Dataset(name, w=1 + 1e-6, value=0.9, error=0.02))
        for name in ("F", "hA1")
    )
    at_recoil = squared.form_factor("hA1", model.channels[0].t_minus)
    assert at_recoil.min() > 0
    assert at_recoil.std() == pytest.approx(0.02, rel=0.03)
    # The evidence of hA1 is a density of f, which is hA1 times 2 sqrt(M m) at w = 1.
    jacobian = np.log(2 * np.sqrt(model.channels[0].M * model.channels[0].m))
    error = np.hypot(squared.log_evidence_error, signed.log_evidence_error)
    assert squared.log_evidence - signed.log_evidence == pytest.approx(
        np.log(2) + jacobian, abs=4 * error + 1e-3
    )


@needs_eos
def test_a_long_tail_has_its_quantile():
    """Brute force gives 17.5 to 18.4 for this one. Far out, the tail's mass falls as 1/|V|."""
    data = bff.load(
        "eos:D->eta_prime::f_0+f_++f_T@MR:2025A",
        "eos:D^+->eta_primelnu::KinematicalDistribution[q2]@BES:2024A",
        "eos:D^+->eta_primee^+nu::BR@MR:2025A",
    )
    with pytest.warns(bff.FitWarning, match="long upper tail"):
        fit = bff.sample(jax.random.key(1), bff.BGL("D->eta'", 6), data, 100_000)
    assert np.quantile(fit.parameters["Vcd"], 0.975) == pytest.approx(18, rel=4 / np.sqrt(2500 / 2))


@slow
def test_stated_errors_are_the_scatter_between_seeds(tmp_path):
    """With one point of 20 % and twelve bins of 2 %, draws repeat most in the tails."""
    data, seeds = bff.Dataset("f+", 0.0, 0.336, error=0.067) + spectrum(12, 0.02), range(60)
    keys = [jax.random.key(seed) for seed in seeds]
    fits = [bff.summary(bff.sample(key, MODEL, data)) for key in keys]
    runs = [bff.run(keys[i], MODEL, data, 2**16, tmp_path / str(i)).summary for i in seeds]
    pairs = ("mean", "mean_error"), ("std", "std_error"), ("quantiles", "quantile_errors")
    for summaries, wanted in ((fits, pairs[:2]), (runs, pairs)):
        for name in ("Vub", "R"):
            for value, error in wanted:
                values, errors = (
                    np.array([x["observables"][name][k] for x in summaries]) for k in (value, error)
                )
                ratio = values.std(axis=0, ddof=1) / np.sqrt(np.mean(errors**2, axis=0))
                # Of the quantiles, the outermost two rest on a handful of draws.
                ratio = ratio[1:-1] if ratio.ndim else ratio
                np.testing.assert_allclose(ratio, 1, atol=4 / np.sqrt(2 * len(seeds)))


def test_few_effective_draws_always_give_a_warning():
    healthy = {"ess": 9000.0, "weight_share": 0.9, "pareto_k": 0.2, "second_mode": 0.0}
    assert about_draws("reweighted", 16_000, healthy) == []
    (text,) = about_draws("reweighted", 16_000, healthy | {"ess": 180.0})
    assert "worth only 180" in text


@slow
def test_poor_weights_hand_over_to_sequential_monte_carlo(monkeypatch, tmp_path, reference):
    """No fit is known for which a mixture fails. So this one's is said to."""
    from bffjax._fitting.joint import sampling

    adapted = sampling.adapted
    monkeypatch.setattr(sampling, "adapted", lambda *args: adapted(*args)._replace(worth=1e-5))
    summary = bff.summary(bff.sample(KEY, TWO_PEAKS.model, TWO_PEAKS.data))
    assert (summary["method"], len(summary["peaks"])) == ("smc", 2)
    assert_matches(summary, reference)
    with pytest.raises(bff.SamplingError, match="weights are poor"):
        bff.run(KEY, TWO_PEAKS.model, TWO_PEAKS.data, 10**6, tmp_path)
