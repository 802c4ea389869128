import jax
import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import (
    KEY,
    PUBLIC,
    assert_same_distribution,
    covariance_of,
    joined,
    needs_eos,
    needs_public,
    slow,
    spectra,
)
from references import INDEPENDENT, problem
from scipy import stats
from scipy.linalg import null_space

import bffjax as bff

EDGES = np.array([0.0, 5, 10, 15, 20, 24])
MODEL = bff.BGL("Bs->K", 4)
SPECTRUM = {"variable": "q2", "low": EDGES[:-1], "high": EDGES[1:], "lepton": "mu"}
VALUE, ERROR = np.array([3.9, 3.2, 3.3, 2.5, 0.8]) * 1e-5, np.array([6, 5, 4, 4, 2]) * 1e-6


@pytest.fixture(scope="module")
def joint(lattice):
    return bff.sample(
        KEY, MODEL, lattice + bff.Dataset.binned("BR", **SPECTRUM, value=VALUE, error=ERROR), 16_000
    )


def test_the_joint_fit_agrees_with_rejection_from_exact_draws(joint, lattice):
    """Lattice-only draws, a flat |V| and the nuisances' priors, kept by the
    spectrum's likelihood.
    """
    exact, rng = bff.sample(KEY, MODEL, lattice, 1_000_000), np.random.default_rng(0)
    vub = rng.uniform(2e-3, 6e-3, exact.n)
    predicted = bff.binned(exact, EDGES) * (vub**2 * rng.normal(1.52, 0.005, exact.n))[:, None]
    chi2 = np.sum(((predicted - VALUE) / ERROR) ** 2, axis=1)
    kept = rng.random(exact.n) < np.exp((chi2.min() - chi2) / 2)
    ours = np.column_stack([bff.observables(joint)["Vub"], joined(joint.coefficients)])
    theirs = np.column_stack([vub, joined(exact.coefficients)])[kept]
    assert joint.diagnostics["r_hat"] < 1.01
    assert joint.diagnostics["divergences"] == 0
    assert max(norms.max() for norms in joint.saturation.values()) <= 1
    assert_same_distribution(ours, theirs, (joint.diagnostics["ess"], len(theirs)))


def test_the_result_is_a_posterior_like_any_other(joint, tmp_path):
    summary = bff.summary(joint)
    least = summary["frequentist"]
    assert (summary["warnings"], summary["method"], least["dof"]) == (
        [],
        "reweighted",
        11 + 5 - 7 - 1,
    )
    assert 0 <= least["chi2"] - sum(each["chi2"] for each in least["chi2_by_set"].values()) < 1e-6
    vub = summary["observables"]["Vub"]
    assert least["parameters"]["Vub"]["mean"] == pytest.approx(vub["mean"], abs=vub["std"])
    assert summary["ckm_by_bin"][0]["mean"][3] == pytest.approx(vub["mean"], abs=vub["std"])
    bff.save(joint, tmp_path / "joint.h5")
    assert bff.summary(bff.load_posterior(tmp_path / "joint.h5")) == summary
    assert "Pareto k" in bff.describe(joint)
    assert bff.to_arviz(joint)["posterior"]["Vub"].shape == (16, 1000)
    top, pulls = bff.plot.spectrum(joint)
    assert (len(top.patches), len(pulls.patches)) == (10, 5)
    plt.close("all")


@slow
def test_too_few_draws_give_a_plain_warning(joint):
    with pytest.warns(bff.FitWarning, match="not converged"):
        assert bff.sample(KEY, MODEL, joint.data, 70, method="nuts").n == 70


def test_widths_densities_and_recoil_bins_say_the_same(joint, lattice):
    channel = MODEL.channels[0]
    w = (channel.M**2 + channel.m**2 - EDGES) / (2 * channel.M * channel.m)
    scale = 6.582119569e-13 / 1.52 / -np.diff(w)
    widths = bff.Dataset.binned(
        "width", "w", w[1:], w[:-1], VALUE * scale, error=ERROR * scale, lepton="mu", density=True
    )
    got, expected = bff.frequentist(MODEL, lattice + widths), joint.frequentist
    assert (got.chi2, got.parameters["Vub"][0]) == pytest.approx(
        (expected.chi2, expected.parameters["Vub"][0]), rel=1e-5
    )


@pytest.mark.parametrize("n", [1, 70, 2**16 + 5])
def test_exactly_n_draws_come_back(joint, n):
    fit = bff.sample(KEY, MODEL, joint.data, n)
    assert joined(fit.coefficients).shape == (n, 8)
    assert fit.parameters["Vub"].shape == (n,)
    assert fit.log_evidence == pytest.approx(
        joint.log_evidence, abs=4 * np.hypot(fit.log_evidence_error, joint.log_evidence_error)
    )


@slow
def test_monte_carlo_errors_count_the_repeats():
    """With one point and errors of 3 %, many draws repeat. Means scatter between seeds
    as quoted.
    """
    data = bff.load("khodjamirian17") + bff.Dataset.binned(
        "BR", **SPECTRUM, value=VALUE, error=0.03 * VALUE
    )
    fits = [bff.sample(jax.random.key(seed), MODEL, data, 4096) for seed in range(300)]
    assert {fit.method for fit in fits} == {"reweighted"}
    vub = np.array([fit.parameters["Vub"] for fit in fits])
    effective, tolerance = (
        np.mean([fit.diagnostics["ess_Vub"] for fit in fits]),
        3.5 * np.sqrt(2 / len(fits)),
    )
    assert vub.mean(axis=1).var() * effective / vub.var() == pytest.approx(1, abs=tolerance)
    assert effective < 4096 * (1 - tolerance)
    evidence, quoted = np.array([(fit.log_evidence, fit.log_evidence_error) for fit in fits]).T
    assert evidence.var() / np.mean(quoted**2) == pytest.approx(1, abs=tolerance)


@slow
def test_the_evidence_is_the_integral_over_the_prior():
    """At K = 1 the constraint leaves one coefficient. It and |V| are integrated on a grid."""
    channel = bff.channel("Bs->K", eta_EW=1.0, lifetime=1.5)
    model, point = bff.BGL(channel, 1), bff.Dataset("f+", 18.0, 1.0, error=0.1)
    line = null_space(model.constraint_matrix())[:, 0]
    line = line * np.sign(line[0]) / np.sqrt(max(model.norms(line).values()))
    x, vub = np.linspace(0, 1, 20_001), np.linspace(0, 0.02, 2001)
    rates = 1.5 * bff.binned(model, [0, 12, 24], coefficients=line)
    value = rates * (4e-3 / model.form_factor("f+", 18.0, line)) ** 2 * [1.1, 0.95]
    spectrum = bff.Dataset.binned(
        "BR", "q2", [0, 12], [12, 24], value, error=0.15 * value, lepton="mu"
    )
    density = stats.norm.pdf(1.0, x * model.form_factor("f+", 18.0, line), 0.1)[:, None]
    for rate, measured in zip(rates, value, strict=True):
        density = density * stats.norm.pdf(measured, rate * np.outer(x, vub) ** 2, 0.15 * measured)
    marginal = np.trapezoid(density, x, axis=0) / 2
    fit = bff.sample(KEY, model, point + spectrum, 400_000)
    assert fit.log_evidence == pytest.approx(
        np.log(np.trapezoid(marginal, vub)), abs=4 * fit.log_evidence_error
    )
    assert fit.log_evidence_error < 1e-3
    error = fit.parameters["Vub"].std() / np.sqrt(fit.diagnostics["ess"])
    assert fit.parameters["Vub"].mean() == pytest.approx(
        np.average(vub, weights=marginal), abs=4 * error
    )


def assert_is_a_reweighting(fit, exact, log_likelihood):
    weighted = bff.reweight(exact, log_likelihood)
    kept = np.random.default_rng(0).random(exact.n) * weighted.weights.max() < weighted.weights
    sizes = fit.diagnostics["ess"], kept.sum()
    assert_same_distribution(joined(fit.coefficients), joined(exact.coefficients)[kept], sizes)
    assert fit.log_evidence == pytest.approx(
        weighted.log_evidence, abs=4 * np.hypot(weighted.ess**-0.5, fit.log_evidence_error)
    )


def test_ratios_of_form_factors_across_channels_and_correlated_with_points(tmp_path, lattice):
    model = bff.BGL(["B->pi", "Bs->K"], 3)
    (tmp_path / "a.csv").write_text(
        "form_factor,q2,value,corr_1,corr_2,corr_3\nB->pi:f+,19,1.2(1),1\n"
        "Bs->K:f0 / B->pi:f+,19,0.53(5),-0.6,1\nBs->K:f0/f+,10,0.81(3),0,0.2,1\n"
    )
    data, point = bff.load(tmp_path / "a.csv"), bff.Dataset("B->pi:f+", 19, 1.2, error=0.1)
    assert data.form_factor == ("f+", "Bs->K:f0 / B->pi:f+", "f0 / f+")
    exact = bff.sample(KEY, model, lattice + point, 400_000)
    f = exact.form_factor
    predicted = np.column_stack(
        [
            f("B->pi:f+", 19),
            f("Bs->K:f0", 19) / f("B->pi:f+", 19),
            f("Bs->K:f0", 10) / f("Bs->K:f+", 10),
        ]
    )
    rest = stats.multivariate_normal(data.value, data.covariance).logpdf(
        predicted
    ) - stats.norm.logpdf(predicted[:, 0], 1.2, 0.1)
    fit = bff.sample(KEY, model, data + lattice, 100_000)
    assert_is_a_reweighting(fit, exact, rest)
    bff.save(fit, tmp_path / "fit.h5")
    assert bff.summary(bff.load_posterior(tmp_path / "fit.h5")) == bff.summary(fit)


def test_a_measured_r(tmp_path, lattice):
    (tmp_path / "r.yaml").write_text("observable: R\nvalue: 0.68(5)\n")
    exact = bff.sample(KEY, MODEL, lattice, 400_000)
    fit = bff.sample(KEY, MODEL, lattice + bff.load(tmp_path / "r.yaml"), 100_000)
    assert_is_a_reweighting(fit, exact, stats.norm.logpdf(bff.observables(exact)["R"], 0.68, 0.05))
    assert bff.summary(fit)["warnings"] == []


@needs_eos
@slow
def test_hflavs_correlated_r_of_two_channels():
    lattice = bff.load(
        "eos:B->D::f_++f_0@FNAL+MILC:2015B", "eos:B->D^*::FormFactors@FNAL+MILC:2021A"
    )
    ratios, model = bff.load("eos:B->D^(*)lnu::R_D^(*)@HFLAV:2019A"), bff.BGL(["B->D", "B->D*"], 3)
    (shown,), exact = spectra(ratios), bff.sample(KEY, model, lattice, 400_000)
    assert (shown["channel"], shown["value"]) == (["B->D", "B->D*"], [0.340, 0.295])

    def ratio(channel, edges):
        return bff.binned(exact, edges, lepton="tau", channel=channel) / bff.binned(
            exact, edges, channel=channel
        )

    predicted = np.hstack(list(map(ratio, shown["channel"], shown["bins"])))
    rest = stats.multivariate_normal(shown["value"], covariance_of(shown)).logpdf(predicted)
    assert_is_a_reweighting(bff.sample(KEY, model, lattice + ratios, 100_000), exact, rest)


def test_a_scan_weighs_joint_fits_by_their_evidence(joint):
    scan = bff.scan(KEY, MODEL, joint.data, [3, 4, 5])
    assert scan.fits[1]["log_evidence"] == joint.log_evidence
    assert np.log(scan.weights[0] / scan.weights[1]) == pytest.approx(
        scan.fits[0]["log_evidence"] - joint.log_evidence
    )


def test_the_budget_is_the_response_to_the_data(joint, lattice):
    """J C J^T of the spectrum, with J from fits to shifted values. One seed makes their noise
    nearly cancel.
    """

    def vub(shift):
        spectrum = bff.Dataset.binned(
            "BR", **SPECTRUM, value=VALUE + shift * ERROR, error=ERROR, label="bins"
        )
        return bff.sample(KEY, MODEL, lattice + spectrum, 400_000)

    response = [
        (vub(step).parameters["Vub"].mean() - vub(-step).parameters["Vub"].mean()) / 0.6
        for step in 0.3 * np.eye(5)
    ]
    budget = bff.error_budget(vub(0))["Vub"]
    noise = np.sqrt(2 / 300_000) / 0.6 * 2 * np.sqrt(budget["total"] / budget["bins"])
    assert budget["bins"] == pytest.approx(np.sum(np.square(response)), rel=4 * noise)
    assert sum(budget.values()) == pytest.approx(2 * budget["total"])
    lifetime_and_eta = (0.005 / 1.52) ** 2 + (0.005 / 1.011) ** 2
    expected = lifetime_and_eta * (joint.parameters["Vub"].mean() / 2) ** 2
    assert budget["external inputs"] == pytest.approx(
        expected, rel=8 * np.sqrt(budget["total"] / expected / 300_000)
    )


def test_shapes_alone_give_no_ckm_element(lattice):
    with pytest.warns(bff.FitWarning, match=r"give no \|V\|"):
        fit = bff.sample(
            KEY,
            MODEL,
            lattice + bff.Dataset.binned("shape", **SPECTRUM, value=VALUE, error=ERROR),
            2000,
        )
    assert "Vub" not in bff.observables(fit)
    assert fit.frequentist.dof == 8


def test_impossible_spectra_are_refused(lattice):
    def fit(points=lattice, **changes):
        return bff.sample(
            KEY,
            MODEL,
            points + bff.Dataset.binned("BR", **SPECTRUM | changes, value=VALUE, error=ERROR),
        )

    for options, message in (
        ({"points": bff.Dataset.empty()}, "Add lattice"),
        ({"low": EDGES[:-1] + 10, "high": EDGES[1:] + 10}, "outside the range"),
        ({"variable": "chi"}, "vector daughter"),
        ({"variable": "kperp"}, "unsupported binned variable 'kperp'"),
        ({"channel": "B->pi"}, "Unknown channel"),
    ):
        with pytest.raises(bff.InputError, match=message):
            fit(**options)


@slow
@needs_eos
def test_b_to_pi_agrees_with_plain_metropolis():
    from joint_fits import metropolis

    model, data = problem(INDEPENDENT["joint"][0])
    fit = bff.sample(KEY, model, data, 100_000)
    chains, vub = metropolis(fit, 600), fit.parameters["Vub"]
    error = np.hypot(
        chains.mean(axis=0).std() / np.sqrt(chains.shape[1]),
        vub.std() / np.sqrt(fit.diagnostics["ess"]),
    )
    assert vub.mean() == pytest.approx(chains.mean(), abs=4 * error)
    assert vub.std() == pytest.approx(
        INDEPENDENT["joint"][0]["Vub"]["std"], abs=0.005e-3 + 4 * error
    )


@needs_eos
def test_b_to_pi_gives_the_reference_value():
    """The reference has the expansion's masses in the rates, and is good to 0.05 of its error."""
    expected = INDEPENDENT["joint"][0]["Vub"]
    vub = bff.sample(KEY, *problem(INDEPENDENT["joint"][0]), 400_000).parameters["Vub"]
    assert (vub.mean(), vub.std()) == pytest.approx(
        (expected["mean"], expected["std"]), abs=0.05 * expected["std"]
    )


@needs_public
def test_belle_2017_counts_its_rate_once_and_fits():
    data, model = (
        bff.load(PUBLIC / "SynthData.PyDat", *PUBLIC.glob("belle2017_*.yaml")),
        bff.BGL("B->D*", 3),
    )
    assert spectra(data)[0]["kind"] == ["width"] * 10 + ["fraction"] * 27
    fit = bff.frequentist(model, data)
    assert fit.p_value > 0.05
    assert fit.parameters["Vcb"][0] == pytest.approx(38.4e-3, abs=2 * fit.parameters["Vcb"][1])
