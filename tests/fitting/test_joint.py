import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import KEY, PUBLIC, assert_same_distribution, joined, needs_eos, needs_public, slow, spectra
from references import INDEPENDENT, problem
from scipy import stats

import bffjax as bff
from bffjax._inputs.model import expansion_of
from bffjax._observables.bins import bins_of

EDGES = np.array([0.0, 5, 10, 15, 20, 24])
MODEL = bff.BGL("Bs->K", 4)
SPECTRUM = {"variable": "q2", "low": EDGES[:-1], "high": EDGES[1:], "lepton": "mu"}
VALUE, ERROR = np.array([3.9, 3.2, 3.3, 2.5, 0.8]) * 1e-5, np.array([6, 5, 4, 4, 2]) * 1e-6


@pytest.fixture(scope="module")
def joint(lattice):
    return bff.sample(KEY, MODEL, lattice + bff.Dataset.binned("BR", **SPECTRUM, value=VALUE, error=ERROR), 16_000)


def test_the_joint_fit_agrees_with_rejection_from_exact_draws(joint, lattice):
    """Lattice-only draws, a flat |V| and the nuisances' priors, kept by the spectrum's likelihood."""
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
    assert_same_distribution(ours, theirs, (joint.diagnostics["ess"] / 2, len(theirs)))


@slow
def test_closure_gives_the_right_coverage(lattice):
    from joint_closure import ranks

    found = ranks(24, 2000)
    assert stats.kstest(found[:, 0], "uniform").pvalue > 0.005
    assert stats.kstest(found[:, 1], "uniform").pvalue > 0.005


def test_the_result_is_a_posterior_like_any_other(joint, tmp_path):
    summary = bff.summary(joint)
    least = summary["frequentist"]
    assert (summary["warnings"], summary["log_evidence"], least["dof"]) == ([], None, 11 + 5 - 7 - 1)
    assert 0 <= least["chi2"] - sum(each["chi2"] for each in least["chi2_by_set"].values()) < 1e-6
    vub = summary["observables"]["Vub"]
    assert least["parameters"]["Vub"]["mean"] == pytest.approx(vub["mean"], abs=vub["std"])
    assert summary["ckm_by_bin"][0]["mean"][3] == pytest.approx(vub["mean"], abs=vub["std"])
    bff.save(joint, tmp_path / "joint.h5")
    assert bff.summary(bff.load_posterior(tmp_path / "joint.h5")) == summary
    assert "R-hat" in bff.describe(joint)
    assert bff.to_arviz(joint)["posterior"]["Vub"].shape == (16, 1000)
    top, pulls = bff.plot.spectrum(joint)
    assert (len(top.patches), len(pulls.patches)) == (10, 5)
    plt.close("all")


def test_too_few_draws_give_a_plain_warning(joint):
    with pytest.warns(bff.FitWarning, match="not converged"):
        assert bff.sample(KEY, MODEL, joint.data, 70).n == 70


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


def test_shapes_alone_give_no_ckm_element(lattice):
    with pytest.warns(bff.FitWarning, match=r"give no \|V\|"):
        fit = bff.sample(KEY, MODEL, lattice + bff.Dataset.binned("shape", **SPECTRUM, value=VALUE, error=ERROR), 2000)
    assert "Vub" not in bff.observables(fit)
    assert fit.frequentist.dof == 8


def test_impossible_spectra_are_refused(lattice):
    def fit(points=lattice, **changes):
        return bff.sample(KEY, MODEL, points + bff.Dataset.binned("BR", **SPECTRUM | changes, value=VALUE, error=ERROR))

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
    fit = bff.sample(KEY, model, data, 8000)
    chains, vub = metropolis(fit, 600), fit.parameters["Vub"]
    error = np.hypot(chains.mean(axis=0).std() / np.sqrt(chains.shape[1]), vub.std() / np.sqrt(fit.diagnostics["ess"]))
    assert vub.mean() == pytest.approx(chains.mean(), abs=4 * error)
    assert vub.std() == pytest.approx(INDEPENDENT["joint"][0]["Vub"]["std"], abs=0.005e-3 + 4 * error)


@needs_public
def test_belle_2017_counts_its_rate_once_and_fits():
    data, model = bff.load(PUBLIC / "SynthData.PyDat", *PUBLIC.glob("belle2017_*.yaml")), bff.BGL("B->D*", 3)
    assert bins_of(expansion_of(model), spectra(data)[0]).absolute.tolist() == [1] * 10 + [0] * 27
    fit = bff.frequentist(model, data)
    assert fit.p_value > 0.05
    assert fit.parameters["Vcb"][0] == pytest.approx(38.4e-3, abs=2 * fit.parameters["Vcb"][1])
