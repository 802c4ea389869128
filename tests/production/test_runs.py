import shutil
import sys
import types

import jax
import numpy as np
import pytest
from helpers import KEY, assert_same_numbers, joined, slow

import bffjax as bff
from bffjax._production.checkpoints import locked

N = 3 * 2**16 + 1234


def own(a):
    return {"product": a["f+"][0] * a["f0"][0], "pair": a["f0"][:2] + 1e6}


@pytest.fixture(scope="module")
def runs(tmp_path_factory, model, lattice):
    folder = tmp_path_factory.mktemp("runs")
    shards = {"whole": (0, 1), "even": (0, 2), "odd": (1, 2), "third": (0, 3)}
    return folder, {
        k: bff.run(KEY, model, lattice, N, folder / k, shard=v, function=own, thin=100)
        for k, v in shards.items()
    }


def test_streamed_statistics_are_those_of_the_draws_in_memory(runs, model, lattice):
    streamed, fit = runs[1]["whole"].summary, bff.sample(KEY, model, lattice, N)
    expected, a = bff.summary(fit), fit.coefficients
    for group in ("observables", "saturation", "coefficients", "derived"):
        for name, entry in expected[group].items():
            keys = ["mean", "std"] if name == "Vub_full" else entry
            assert_same_numbers(
                {key: streamed[group][name][key] for key in keys},
                {key: entry[key] for key in keys},
                1e-7,
            )
    assert streamed["log_evidence"] == pytest.approx(fit.log_evidence, abs=1e-9)
    np.testing.assert_allclose(streamed["covariance"], np.cov(joined(a).T, bias=True), atol=1e-12)
    assert streamed["function"]["product"]["mean"] == pytest.approx(
        np.mean(a["f+"][:, 0] * a["f0"][:, 0])
    )
    assert streamed["function"]["pair[1]"]["std"] == pytest.approx(a["f0"][:, 1].std(), rel=1e-7)
    band = streamed["bands"]["f0"]
    np.testing.assert_allclose(band["std"], fit.form_factor("f0", band["q2"]).std(axis=0))
    for name in ("R", "Vub_low"):
        found, exact = (
            streamed["observables"][name],
            np.quantile(bff.observables(fit)[name], streamed["quantile_levels"]),
        )
        assert np.all(np.abs(found["quantiles"] - exact) < np.array(found["quantile_errors"]))
    kept = joined(runs[1]["whole"].posterior().coefficients)
    assert len(kept) == 3 * 656 + 13
    np.testing.assert_allclose(kept[656:1312], joined(a)[2**16 :][:656], atol=1e-12)
    assert runs[1]["whole"].export()["mean"] == pytest.approx(joined(a).mean(axis=0))


def test_a_second_run_compiles_nothing(tmp_path, runs, model, lattice, caplog):
    with jax.log_compiles():
        bff.run(
            KEY,
            model,
            lattice.replace(value=lattice.value * 1.001),
            N,
            tmp_path,
            function=own,
            thin=100,
        )
    assert [
        record.message for record in caplog.records if "XLA compilation" in record.message
    ] == []


@slow
def test_a_function_whose_constants_changed_is_compiled_again(tmp_path, model, lattice):
    factor, means = np.ones(300), []

    def scaled(a):
        return (a["f+"][0] * factor).sum()

    for name in ("first", "second"):
        means.append(
            bff.run(KEY, model, lattice, 1000, tmp_path / name, function=scaled).summary[
                "function"
            ]["value"]
        )
        factor[150] += 300
    assert means[1]["mean"] == pytest.approx(2 * means[0]["mean"])


def test_moments_only(tmp_path, runs, model, lattice):
    moments = bff.run(KEY, model, lattice, N, tmp_path, moments_only=True).summary
    assert_same_numbers(moments["covariance"], runs[1]["whole"].summary["covariance"], 1e-7)
    assert moments["observables"] == {}


def test_shards_merge_to_the_whole_and_no_block_counts_twice(runs):
    folder, results = runs
    assert_same_numbers(
        bff.merge(folder / "odd", folder / "even").summary, results["whole"].summary
    )
    for names in (["even", "odd", "even"], ["third", "whole"], ["odd", "third", "even"][::-1]):
        with pytest.warns(bff.FitWarning, match="already in"):
            assert bff.merge(*(folder / name for name in names)).summary["n"] == N
    with pytest.warns(bff.FitWarning, match="Missing shards: 1/2"):
        assert bff.merge(folder / "even").summary["run"]["missing_shards"] == ["1/2"]
    with pytest.raises(bff.InputError, match="shares some of its blocks"):
        bff.merge(folder / "even", folder / "third")


def test_a_run_too_long_for_float32_takes_float64(tmp_path, model, lattice):
    found = bff.run(
        KEY, model, lattice, 6e10, tmp_path, shard=(0, 10**6), moments_only=True
    ).summary
    assert (found["precision"], found["n"], "float64" in found["notes"][-1]) == (
        "float64",
        2**16,
        True,
    )


def test_the_lock_needs_no_fcntl_on_windows(tmp_path, monkeypatch):
    held = []

    def locking(descriptor, mode, size):
        if held:
            raise PermissionError
        held.append((mode, size))

    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setitem(sys.modules, "msvcrt", types.SimpleNamespace(locking=locking, LK_NBLCK=2))
    monkeypatch.setattr(sys, "platform", "win32")
    with locked(tmp_path), pytest.raises(bff.InputError, match="Another process"), locked(tmp_path):
        pass
    assert held == [(2, 1)]


@slow
def test_a_joint_fit_streams_shards_and_merges(tmp_path, lattice):
    model, edges = bff.BGL("Bs->K", 4), [0, 8, 16, 24]
    data = lattice + bff.Dataset.binned(
        "BR", "q2", edges[:-1], edges[1:], [5.9e-5, 5.2e-5, 2.6e-5], error=[7e-6] * 3, lepton="mu"
    )
    for index in (0, 1):
        bff.run(KEY, model, data, N, tmp_path / str(index), shard=(index, 2), thin=100)
    run, fit = bff.merge(tmp_path / "0", tmp_path / "1"), bff.sample(KEY, model, data, N)
    streamed, expected = run.summary, bff.summary(fit)
    assert set(expected) <= set(streamed)
    # The draws are the same. A run also weighs each block by its mean weight, which moves far less
    # than the error.
    for group in ("observables", "parameters", "saturation", "derived"):
        for name, entry in expected[group].items():
            for key in ("mean", "std"):
                assert streamed[group][name][key] == pytest.approx(
                    entry[key], abs=0.1 * entry[f"{key}_error"]
                )
    assert_same_numbers(streamed["diagnostics"], expected["diagnostics"], 1e-6)
    assert streamed["log_evidence"] == pytest.approx(fit.log_evidence, abs=1e-6)
    np.testing.assert_allclose(
        run.posterior().parameters["Vub"][656:1312], fit.parameters["Vub"][2**16 :][:656], rtol=1e-5
    )
    brief = bff.run(KEY, model, data, N, tmp_path / "moments", moments_only=True).summary
    assert_same_numbers(brief["observables"]["Vub"], streamed["parameters"]["Vub"], 1e-6)


def test_other_settings_are_refused(runs, tmp_path, model, lattice):
    folder, _ = runs
    same = {
        "key": KEY,
        "model": model,
        "data": lattice,
        "n": N,
        "out": folder / "whole",
        "function": own,
        "thin": 100,
    }
    for change, name in (
        ({"key": jax.random.key(1)}, "seed"),
        ({"model": model.with_order(4)}, "order"),
        ({"data": lattice.replace(value=lattice.value * 1.000001)}, "data"),
        ({"shard": (0, 2)}, "shard"),
        ({"function": lambda a: {**own(a), "product": a["f+"][1]}}, "streamed function"),
    ):
        with pytest.raises(bff.InputError, match=rf"other settings \({name}\)"):
            bff.run(**same | change)
    bff.run(KEY, model, lattice, 100, tmp_path, moments_only=True)
    with pytest.raises(bff.InputError, match="different problems"):
        bff.merge(folder / "even", tmp_path)


@pytest.mark.parametrize("pattern", ["checkpoint.h5", "draws-*.h5"])
def test_a_damaged_file_is_named(runs, tmp_path, pattern):
    copy = shutil.copytree(runs[0] / "whole", tmp_path / "copy")
    file = next(copy.glob(pattern))
    whole = file.read_bytes()
    for damaged in (
        whole[:-500],
        whole[: len(whole) // 2] + b"\xff" * 64 + whole[len(whole) // 2 + 64 :],
    ):
        file.write_bytes(damaged)
        with pytest.raises(bff.InputError, match=f"{file.name} is damaged"):
            bff.merge(copy)
