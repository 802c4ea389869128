import gc
import json
import os
import shutil
import weakref

import h5py
import numpy as np
import pytest
from helpers import KEY, ROOT, assert_same_numbers, joined, spectra

import bffjax as bff
from bffjax._storage import container

STORED = ROOT / "tests" / "stored"


def assert_within_errors(found, expected):
    """Of two samples of one size."""
    for key, value in expected.items():
        assert np.all(
            np.abs(np.subtract(found[key], value)) <= 4.5 * 2**0.5 * np.array(found[f"{key}_error"])
        ), key


def test_a_saved_posterior_loads_whole(tmp_path, lattice):
    own = bff.Dataset(
        "f0", w=[1.5], value=[0.7], components={"a/b": [0.1], "ü": [0.2]}, label="R&D_<b>$5%"
    )
    model = bff.BGL(
        bff.channel("Bs->K", t0=1.5),
        (5, 3),
        asymptotic=True,
        prior_mean={"f0": [0.1]},
        prior_metric=4.0,
    )
    fit = bff.sample(KEY, model, lattice + own, 3000, method="paper", sigma=0.6)
    bff.save(fit, path := tmp_path / "new" / "fit.h5")
    loaded = bff.load_posterior(path)
    assert bff.summary(loaded) == bff.summary(fit)
    assert bff.error_budget(loaded) == bff.error_budget(fit)
    again = bff.sample(KEY, loaded.model, loaded.data, 3000, method="paper", sigma=0.6)
    np.testing.assert_array_equal(joined(again.coefficients), joined(fit.coefficients))
    with h5py.File(path) as file:
        a = (
            file["draws/latent"][()] @ file["draws/monomial_map"][()]
            + file["draws/monomial_offset"][()]
        )
    np.testing.assert_allclose(a, joined(fit.coefficients), atol=1e-13)


def test_files_of_format_version_1_still_open():
    """These files stay as they are: every later release must read them."""
    expected = json.loads((STORED / "v1" / "expected.json").read_text())
    for name in ("posterior", "joint"):
        fit = bff.load_posterior(STORED / "v1" / f"{name}.h5")
        assert_same_numbers(bff.summary(fit)["coefficients"]["f+"]["mean"], expected[name])
        # The draws of eta_EW and of the experimental inputs are not stored, but follow from the
        # key.
        assert_same_numbers(
            bff.observables(fit)["Vub_low"][:3].tolist(), expected[f"{name} Vub_low"], 1e-6
        )
    run = bff.merge(STORED / "v1" / "run")
    assert_same_numbers(run.summary["observables"]["R"]["mean"], expected["run"])
    assert run.posterior().n == 10


def test_rates_of_stored_results_and_channels_keep_their_masses():
    expected = json.loads((STORED / "v1" / "expected.json").read_text())
    fit = bff.load_posterior(STORED / "v1" / "d_to_k.h5")
    assert_same_numbers(bff.observables(fit)["Gamma_mu"][:3].tolist(), expected["d_to_k Gamma_mu"])
    model = bff.BGL(bff.channel(STORED / "v1" / "channel.json"), 2)
    assert bff.observables(model, np.full(8, 0.01))["Gamma_mu"] == pytest.approx(
        expected["channel Gamma_mu"], rel=1e-9
    )
    joint = bff.summary(bff.load_posterior(STORED / "v1" / "projections.h5"))
    by_bin, known = joint["ckm_by_bin"][0], expected["projections"]
    found = [joint["frequentist"]["chi2"], joint["observables"]["Vcb"]["mean"]]
    assert_same_numbers(found, [known["chi2"], known["Vcb"]], 1e-5)
    # These come from a new fit of 20,000 draws to the points alone.
    assert_within_errors(
        by_bin | {"mean_error": np.divide(by_bin["std"], 20_000**0.5)},
        {"mean": known["ckm_by_bin"]},
    )


@pytest.mark.parametrize(
    ("name", "channel", "order", "sources"),
    [
        ("stopped", "Bs->K", 4, ["hpqcd14", "rbcukqcd23"]),
        ("stopped_d_to_k", "D->K", 3, [STORED / "v1" / "d_to_k.csv"]),
    ],
)
def test_a_run_stopped_under_format_version_1_resumes(tmp_path, name, channel, order, sources):
    folder = shutil.copytree(STORED / "v1" / name, tmp_path / name)
    run = bff.run(KEY, bff.BGL(channel, order), bff.load(*sources), 150_000, folder, thin=20_000)
    found, expected = (
        run.summary["observables"]["Gamma_mu"],
        json.loads((STORED / "v1" / "expected.json").read_text()),
    )
    assert_within_errors(found, {key: expected[name][key] for key in ("mean", "std")})
    assert_within_errors(run.summary, {"log_evidence": expected[name]["log_evidence"]})
    assert bff.merge(folder).posterior().n == 9


def product(a):
    return a["f+"][0] * a["f0"][1]


def go_on(folder, lattice, **options):
    """The runs that were stopped: one with a function, and a joint one."""
    spectrum = bff.Dataset.binned(
        "BR", "q2", [0, 7], [7, 24], [4e-5, 8e-5], error=[5e-6, 8e-6], lepton="mu"
    )
    data, function = (lattice + spectrum, None) if "joint" in folder.name else (lattice, product)
    model = bff.BGL("Bs->K", 3)
    return bff.run(
        KEY, model, data, 450_000, folder, shard=(0, 2), thin=20_000, function=function, **options
    )


@pytest.mark.parametrize("name", ["v2/stopped", "v2/stopped_joint", "v3/stopped"])
def test_a_run_stopped_under_a_later_version_resumes(tmp_path, lattice, name):
    """It keeps its draws, repeats none, and agrees with a run that was never stopped."""
    folder = shutil.copytree(STORED / name, tmp_path / "old" / name)
    before = joined(bff.merge(folder).posterior().coefficients)
    resumed, fresh = go_on(folder, lattice), go_on(tmp_path / "new" / name, lattice)
    kept = joined(resumed.posterior().coefficients)
    np.testing.assert_allclose(kept[: len(before)], before, atol=1e-7)
    assert len(before) < len(kept) == fresh.posterior().n
    if "joint" not in name:  # a joint fit repeats some draws
        assert len(np.unique(kept, axis=0)) == len(kept)
    assert set(kept[len(before) :, 0]).isdisjoint(kept[: len(before), 0])
    assert resumed.summary["n"] == fresh.summary["n"]
    assert_within_errors(resumed.summary, {"log_evidence": fresh.summary["log_evidence"]})
    for group in ("coefficients", "observables", "saturation", "function", "parameters", "derived"):
        for key, expected in fresh.summary.get(group, {}).items():
            found = resumed.summary[group][key]
            assert_within_errors(found, {"mean": expected["mean"], "std": expected["std"]})
            gap = np.subtract(found.get("quantiles", 0), expected.get("quantiles", 0))
            error = np.hypot(found.get("quantile_errors", 0), expected.get("quantile_errors", 0))
            assert np.all(np.abs(gap) <= 4.5 * error + 1e-12), key
    assert_same_numbers(bff.merge(folder).summary["observables"], resumed.summary["observables"])


def test_a_stopped_run_keeps_the_lifetimes_that_it_began_with(tmp_path):
    folder = shutil.copytree(STORED / "v3" / "stopped_lifetimes", tmp_path / "old")
    points = bff.Dataset("f+", [0, 10], [0.66, 1.1], error=[0.03, 0.02], channel="B->D")

    def run(out, lifetimes):
        rates = [
            bff.Dataset.binned(
                "BR", "q2", 0, 11.7, 0.022, error=0.001, lepton="e", parent=parent, lifetime=own
            )
            for parent, own in lifetimes.items()
        ]
        return bff.run(KEY, bff.BGL("B->D", 3), points + rates[0] + rates[1], 200_000, out).summary

    resumed = run(folder, {"B0": None, "B+": None})
    assert any("lifetimes, and keeps them" in text for text in resumed["warnings"])
    former = run(tmp_path / "new", {"B0": (1.519, 0.007), "B+": (1.641, 0.008)})
    assert list(resumed["parameters"]) == list(former["parameters"])
    expected = {"mean": former["parameters"]["Vcb"]["mean"]}
    assert_within_errors(resumed["parameters"]["Vcb"], expected)


def go_on_with_two_peaks(version, tmp_path):
    folder = shutil.copytree(STORED / version / "stopped_peaks", tmp_path / version)
    fit = bff.load_posterior(STORED / "v4" / "peaks.h5")
    assert bff.merge(folder).summary["n"] == 2**16
    return bff.run(KEY, fit.model, fit.data, 600_000, folder, thin=20_000).summary


def test_a_stopped_run_that_missed_a_peak_resumes_and_says_so(tmp_path):
    summary = go_on_with_two_peaks("v3", tmp_path)
    assert summary["n"] == 600_000
    assert any("misses about 4" in text and "Do not quote" in text for text in summary["warnings"])


def test_a_stopped_run_of_a_mixture_resumes(tmp_path):
    summary = go_on_with_two_peaks("v4", tmp_path)
    fit = bff.load_posterior(STORED / "v4" / "peaks.h5")
    fresh = bff.run(KEY, fit.model, fit.data, 600_000, tmp_path / "new").summary
    assert (summary["n"], len(summary["peaks"])) == (600_000, 2)
    assert_within_errors(summary, {"log_evidence": fresh["log_evidence"]})
    expected = {
        key: fresh["observables"]["Vub"][key]
        for key in (
            "mean",
            "std",
        )
    }
    assert_within_errors(summary["observables"]["Vub"], expected)


@pytest.mark.parametrize(("name", "positive"), [("peaks", []), ("positive", ["f+"])])
def test_posteriors_with_peaks_or_a_kept_sign_still_open(name, positive):
    summary = bff.summary(bff.load_posterior(STORED / "v4" / f"{name}.h5"))
    found = {
        "Vub": summary["observables"]["Vub"]["mean"],
        "masses": [peak["mass"] for peak in summary["peaks"]],
        "log_evidence": summary["log_evidence"],
    }
    assert_same_numbers(found, json.loads((STORED / "v4" / "expected.json").read_text())[name])
    assert summary["positive"] == positive


def test_files_of_format_version_2_still_open():
    """A baryon; and a joint fit with soft bounds, two cuts, a ratio and two correlated leptons,
    also as a run.
    """
    expected = json.loads((STORED / "v2" / "expected.json").read_text())
    for name in ("baryon", "joint"):
        fit = bff.load_posterior(STORED / "v2" / f"{name}.h5")
        assert_same_numbers(
            {key: float(draws[0]) for key, draws in bff.observables(fit).items()},
            expected[name],
            1e-6,
        )
    assert (fit.model.soft, fit.model.channels[0].expansion, len(spectra(fit.data))) == (
        0.05,
        "GG",
        2,
    )
    run = bff.merge(STORED / "v2" / "run")
    assert_same_numbers(
        [run.summary["observables"]["Vcb"]["mean"], run.summary["log_evidence"]], expected["run"]
    )
    assert run.posterior().parameters["Vcb"].shape == (10,)


def test_a_run_of_version_1_keeps_its_count_of_the_strange_spectator(tmp_path):
    folder = shutil.copytree(STORED / "v1" / "stopped_b_to_c", tmp_path / "run")
    with pytest.warns(bff.FitWarning, match="began with n_I = 2.6"):
        run = bff.run(
            KEY,
            bff.BGL(["B->D", "Bs->Ds", "Bs->K"], 2),
            bff.load(STORED / "v1" / "b_to_c.csv"),
            100_000,
            folder,
            moments_only=True,
        )
    expected = json.loads((STORED / "v1" / "stopped_b_to_c.json").read_text())
    assert_within_errors(run.summary["coefficients"]["B->D:f+"], {"mean": expected[0]})
    assert_within_errors(run.summary, {"log_evidence": expected[1]})


def test_priors_and_exports_of_format_version_1(call, tmp_path):
    assert call(f"fit hpqcd14 -n 100 --prior {STORED / 'v1' / 'prior.yaml'}")[0] == 0
    old = json.loads((STORED / "v1" / "export.json").read_text())
    check = old["checks"]["f0"]
    np.testing.assert_allclose(
        bff.BGL.from_dict(old["model"]).form_factor("f0", check["q2"], old["mean"]), check["mean"]
    )


def test_a_damaged_or_newer_file_is_refused(tmp_path, model, lattice):
    fit = bff.sample(KEY, model, lattice, 500)
    bff.save(fit, path := tmp_path / "fit.h5")
    whole, refused = path.read_bytes(), 0
    for place in range(0, len(whole), len(whole) // 60):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 0x10]) + whole[place + 1 :])
        try:
            np.testing.assert_array_equal(
                joined(bff.load_posterior(path).coefficients), joined(fit.coefficients)
            )
        except bff.InputError as error:
            refused += "fit.h5" in str(error)
    assert refused > 40
    path.write_bytes(whole)
    with pytest.raises(bff.InputError, match="load_posterior"):
        bff.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 4
    with pytest.raises(bff.InputError, match="version 4.*Upgrade"):
        bff.load_posterior(path)


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch, posterior):
    (path := tmp_path / "fit.h5").write_text("old")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="fit.h5"):
        bff.save(posterior, path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("fit.h5", "old")]


def test_an_export_can_be_used_without_bffjax(tmp_path, posterior):
    bff.export(posterior, tmp_path / "fit.json")
    content = json.loads((tmp_path / "fit.json").read_text())
    check = content["checks"]["f+"]
    rows = (
        np.vander(check["z"], 5, increasing=True)
        / np.multiply(check["blaschke"], check["outer"])[:, None]
    )
    draws = posterior.form_factor("f+", check["q2"])
    np.testing.assert_allclose(
        [rows @ content["mean"][:5], check["mean"]], [draws.mean(axis=0)] * 2
    )
    variance = np.diagonal(rows @ np.array(content["covariance"])[:5, :5] @ rows.T)
    np.testing.assert_allclose([variance**0.5, check["std"]], [draws.std(axis=0)] * 2)
    assert content["model"]["channels"][0]["M"] == 5.36682


def test_saving_keeps_no_hold_on_what_was_saved(tmp_path):
    """Or every checkpoint's sums would stay in memory until Python next looks for garbage."""
    array = np.arange(3.0)
    alive = weakref.ref(array)
    gc.disable()
    try:
        container.write(tmp_path / "sums.h5", "checkpoint", {"sums": [array]})
        del array
        assert alive() is None
    finally:
        gc.enable()
