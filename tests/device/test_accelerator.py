"""The code that an accelerator gets, run on the CPU. It must give the native kernel's draws."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from helpers import KEY, assert_same_numbers, joined, slow

import bffjax as bff
from bffjax._device.description import Device, accelerator, assuming
from bffjax._fitting.posterior import posterior_core
from bffjax._sampling.kernel import side_by_side

SMALL = accelerator(10**8)
"""With room for two blocks, so that a small sample takes several calls."""

SPECTRUM = bff.Dataset.binned(
    "BR", "q2", [0, 7], [7, 24], [4e-5, 8e-5], error=[5e-6, 8e-6], lepton="mu"
)


def on_both(function, device=SMALL):
    usual = function()
    with assuming(device):
        return usual, function()


def assert_close(usual, wide, tolerance=2e-5):
    """Up to float32 rounding, in units of each array's spread."""
    for a, b in zip(jax.tree.leaves(usual), jax.tree.leaves(wide), strict=True):
        assert (type(a), a.dtype, a.shape) == (type(b), b.dtype, b.shape)
        np.testing.assert_allclose(b, a, atol=tolerance * np.std(a), rtol=tolerance)


def test_a_sample_and_all_that_is_read_from_it(model, lattice, tmp_path):
    def everything():
        fit = bff.sample(KEY, model, lattice, 140_001)
        bff.save(fit, tmp_path / "fit.h5")
        arrays = [
            fit.coefficients,
            fit.form_factor("f0", [0, 9]),
            fit.saturation,
            bff.observables(fit),
        ]
        arrays += [
            bff.binned(fit, [0, 9, 24], "AFB"),
            bff.load_posterior(tmp_path / "fit.h5").saturation,
        ]
        return (
            arrays,
            [bff.summary(fit) | {"kernel": None}, bff.error_budget(fit)["R"]],
            posterior_core(fit).latent,
        )

    usual, wide = on_both(everything)
    assert_close(usual[0], wide[0], 1e-4)
    assert_same_numbers(usual[1], wide[1], 1e-4)
    assert isinstance(usual[2], np.ndarray)
    assert isinstance(wide[2], jax.Array)


def test_a_run(model, lattice, tmp_path):
    folders = (tmp_path / name for name in "ab")
    usual, wide = on_both(
        lambda: bff.run(KEY, model, lattice, 140_001, next(folders), thin=50),
        accelerator(6 * 10**8),
    )
    for key in ("log_evidence", "acceptance", "covariance", "observable_covariance"):
        np.testing.assert_allclose(wide.summary[key], usual.summary[key], rtol=1e-4, atol=1e-9)
    assert wide.summary["observables"]["R"]["quantiles"] == pytest.approx(
        usual.summary["observables"]["R"]["quantiles"], 1e-5
    )
    assert_close(usual.posterior().coefficients, wide.posterior().coefficients)


def test_a_cpu_without_the_native_kernel(model, lattice):
    assert_close(
        *on_both(lambda: bff.observables(bff.sample(KEY, model, lattice, 70_001)), Device()), 1e-4
    )


@slow
@pytest.mark.parametrize("device", [accelerator(), Device()], ids=["accelerator", "cpu"])
def test_a_joint_fit_and_its_run(model, lattice, tmp_path, device):
    """Rounding may move a pick to its neighbour, so a few draws differ."""

    def everything():
        fit = bff.sample(KEY, model, lattice + SPECTRUM, 70_000)
        run = bff.run(
            KEY,
            model,
            lattice + SPECTRUM,
            70_000,
            tmp_path / str(len(list(tmp_path.iterdir()))),
            moments_only=True,
        )
        return (
            np.column_stack([joined(fit.coefficients), fit.parameters["Vub"]]),
            fit.log_evidence,
            run.summary["log_evidence"],
        )

    usual, wide = on_both(everything, device)
    assert np.mean(np.abs(wide[0] - usual[0]).max(axis=1) < 1e-4) > 0.99
    assert wide[1:] == pytest.approx(usual[1:], abs=1e-5)


@slow
def test_soft_bounds_and_independent_factors():
    model = bff.BGL(["B->D", "B->pi"], 3, soft=0.05)
    data = bff.Dataset(["B->D:f+", "B->pi:f+"], [10, 20], [1.1, 2.0], error=[0.05, 0.2])
    assert_close(
        *on_both(lambda: bff.sample(KEY, model, data, 3000, precision="float64").coefficients), 1e-9
    )


@slow
def test_a_vmap_of_gradients(x64, model, lattice):
    def mean_ratio(value):
        fit = bff.sample(KEY, model, lattice.replace(value=value), 1300)
        return fit.form_factor("f+", 0.0).mean()

    values = lattice.value * np.array([[1.0], [1.02]])
    assert_close(*on_both(lambda: jax.jit(jax.vmap(jax.value_and_grad(mean_ratio)))(values)), 1e-3)


@slow
def test_a_hopeless_member_of_a_vmap_costs_only_its_own_candidates(
    x64, model, lattice, monkeypatch
):
    """It gives up after 1.2e7 candidates. In step with it, the 64 members would make 64 times as
    many.
    """
    made, deal = [], side_by_side._deal

    def counting(state, each, count):
        jax.debug.callback(lambda: made.append(count * side_by_side.BATCH))
        return deal(state, each, count)

    def fits():
        def one(key, value):
            fit = bff.sample(key, model, lattice.replace(value=value), 700)
            return fit.status, fit.form_factor("f+", 0.0), fit.log_evidence

        values = lattice.value * np.where(np.arange(64) == 5, 3000.0, 1.0)[:, None]
        return jax.jit(jax.vmap(one))(jax.random.split(KEY, 64), values)

    monkeypatch.setattr(side_by_side, "_deal", counting)
    usual, wide = on_both(fits)
    assert np.flatnonzero(wide[0]).tolist() == np.flatnonzero(usual[0]).tolist() == [5]
    np.testing.assert_allclose(wide[1], usual[1], atol=1e-5)
    np.testing.assert_allclose(wide[2], usual[2], atol=1e-5)
    assert 1.2e7 < sum(made) < 1.25e7


PROGRAM = """
import jax, numpy as np, bffjax as bff
from bffjax._device.description import accelerator, assuming
from bffjax._fitting.posterior import posterior_core
from bffjax._sampling.kernel import calls

used, arguments = [], (jax.random.key(0), bff.BGL("Bs->K", 5), bff.load("rbcukqcd23"), 140_000)

def watched(*args, draw=calls.draw, **kwargs):
    result = draw(*args, **kwargs)
    used.extend(device.id for device in result.tally.tried.devices())
    return result

calls.draw, usual = watched, bff.sample(*arguments).form_factor("f+", 0.0)
with assuming(accelerator()):
    np.testing.assert_allclose(bff.sample(*arguments).form_factor("f+", 0.0), usual, atol=1e-5)
    assert sorted(used) == [0, 1, 2], used
    used.clear()
    with jax.default_device(jax.devices()[2]):
        assert posterior_core(bff.sample(*arguments)).latent.devices() == {jax.devices()[2]}
    assert used == [2], used
    assert bff.run(*arguments, "run", moments_only=True).summary["n"] == 140_000
"""


@slow
def test_every_local_device_is_used_unless_one_is_chosen(tmp_path):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM],
        env=environment,
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
