"""A fit as one step of a JAX program: its draws, batches of it, and its chi^2."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from helpers import KEY, joined, slow

import bffjax as bff
from bffjax._device.description import Device, accelerator, assuming

MODEL, N = bff.BGL("Bs->K", 5), 300
SPECTRUM = bff.Dataset.binned(
    "BR", "q2", [0, 7], [7, 24], [4e-5, 8e-5], error=[5e-6, 8e-6], lepton="mu"
)
SCALES = np.array([1.0, 1.02, 0.5, -3.0, 8.0, 30.0, 0.0, 1.01, 0.99])


def fit_of(data, model=MODEL):
    return lambda key, value: bff.sample(key, model, data.replace(value=value), N)


@pytest.fixture(scope="module")
def batch(lattice):
    """Keys, values near and far, and their fits."""
    keys, values = jax.random.split(KEY, len(SCALES)), SCALES[:, None] * lattice.value
    with jax.enable_x64(True):
        return keys, values, jax.jit(jax.vmap(fit_of(lattice)))(keys, values)


def test_each_fit_of_a_batch_is_the_ordinary_one_however_far_its_values(lattice, batch):
    keys, values, fits = batch
    ratios, chi2 = bff.observables(fits)["R"], fits.chi2
    for i, one in enumerate(fits):
        expected = fit_of(lattice)(keys[i], values[i])
        np.testing.assert_allclose(
            joined(one.coefficients), joined(expected.coefficients), atol=1e-5
        )
        np.testing.assert_allclose(ratios[i], bff.observables(expected)["R"], rtol=1e-4)
        assert one.log_evidence == pytest.approx(expected.log_evidence, abs=1e-5)
        assert chi2[i] == pytest.approx(expected.chi2, rel=1e-6, abs=1e-6)
    assert i == len(SCALES) - 1


def test_a_batch_has_one_model_and_can_be_indexed(lattice, batch):
    *_, fits = batch
    assert fits.model.to_dict() == MODEL.to_dict()
    assert bff.sample(KEY, fits.model, fits[1].data, 10).n == 10
    assert bff.summary(fits[-1])["n"] == N
    np.testing.assert_array_equal(fits[2:6:2].log_evidence, np.asarray(fits.log_evidence)[2:6:2])
    np.testing.assert_array_equal(fits[SCALES > 2].data.value[0], 8 * lattice.value)
    with pytest.raises(IndexError):
        fits[len(SCALES)]
    with pytest.raises(TypeError, match="only a batch"):
        fits[0][0]
    for call in (bff.summary, lambda fits: bff.reweight(fits, np.zeros(N))):
        with pytest.raises(bff.InputError, match=r"batch\[0\]"):
            call(fits)


def test_inside_jit_too_a_batch_has_its_model_and_members(x64, batch):
    *_, fits = batch

    @jax.jit
    def read(fits, i):
        one = fits[i]
        return fits.model.form_factor("f+", 0.0, one.coefficients), one.form_factor("f+", 0.0)

    np.testing.assert_allclose(read(fits, 3), [fits[3].form_factor("f+", 0.0)] * 2, atol=1e-9)


def test_a_batch_of_different_models_has_none(lattice):
    fits = [bff.sample(KEY, bff.BGL(bff.channel("Bs->K", m=m), 5), lattice, N) for m in (0.49, 0.5)]
    both = jax.tree.map(lambda *leaves: np.stack(leaves), *fits)
    with pytest.raises(bff.InputError, match="different models"):
        both.model  # noqa: B018
    assert both[1].model.channels[0].m == 0.5
    np.testing.assert_allclose(both.form_factor("f+", 0.0)[1], fits[1].form_factor("f+", 0.0))


def test_chi2_shows_a_tension_that_the_status_does_not(x64, lattice):
    def step(_, scale):
        fit = fit_of(lattice)(KEY, scale * lattice.value)
        return None, (fit.status, fit.chi2)

    status, chi2 = jax.lax.scan(step, None, np.array([1.0, 30.0]))[1]
    assert list(status) == [bff.Status.OK] * 2
    best = [bff.best_fit(MODEL, lattice.replace(value=x * lattice.value)).chi2 for x in (1, 30)]
    np.testing.assert_allclose(chi2, best, rtol=1e-4)
    assert chi2[0] < len(lattice) < chi2[1] / 100


@pytest.mark.parametrize("extra", [bff.Dataset.empty(), pytest.param(SPECTRUM, marks=slow)])
def test_chi2_has_its_first_derivative(x64, lattice, extra):
    def chi2(scale):
        return bff.sample(KEY, MODEL, lattice.replace(value=scale * lattice.value) + extra, N).chi2

    value, slope = jax.jit(jax.value_and_grad(chi2))(1.5)
    assert value == pytest.approx(chi2(1.5), abs=2e-3)
    assert slope == pytest.approx((chi2(1.55) - chi2(1.45)) / 0.1, rel=0.02)


def test_x64_may_be_turned_on_inside_jit(lattice):
    def results(value):
        with jax.enable_x64(True):
            fit = fit_of(lattice)(KEY, value)
            tail = fit.expectation(lambda x: x.form_factor("f+", 0.0) > 0.3)
            ratio = bff.observables(fit)["R"].mean()
            return ratio, tail, fit.log_evidence, fit.chi2, fit.frequentist.p_value

    value = lattice.value.astype(np.float32)
    np.testing.assert_allclose(jax.jit(results)(value), results(value), rtol=1e-5)
    batched = jax.jit(jax.vmap(results))(value[None])
    np.testing.assert_allclose(np.ravel(batched), results(value), rtol=1e-5)


def test_constants_are_not_compiled(x64, lattice):
    def mean_ratio(key, value):
        return bff.observables(fit_of(lattice)(key, value))["R"].mean()

    text = jax.jit(mean_ratio).lower(KEY, lattice.value).as_text()
    is_native = bff.sample(KEY, MODEL, lattice, 1).kernel == "native"
    assert "callback" not in text
    assert not is_native or not any(word in text for word in ("lapack", "stablehlo.while"))


def test_a_program_for_another_device_has_the_jax_kernel(x64, lattice):
    def mean(value):
        return fit_of(lattice)(KEY, value).form_factor("f+", 0.0).mean()

    exported = jax.export.export(jax.jit(mean), platforms=["cuda"])(lattice.value)
    assert "bffjax_kernel" not in exported.mlir_module()
    with assuming(Device()):
        portable = jax.export.export(jax.jit(lambda x: mean(x)))(lattice.value)
    assert portable.call(lattice.value) == pytest.approx(mean(lattice.value), abs=1e-6)


def test_on_an_accelerator_the_fits_of_a_batch_do_not_take_turns(x64, lattice):
    """Taking turns would add a loop over the members."""

    def loops(function, *arguments):
        with assuming(accelerator()):
            exported = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments)
        return exported.mlir_module().count("stablehlo.while")

    def mean(key, value):
        return fit_of(lattice)(key, value).form_factor("f+", 0.0).mean()

    batched = loops(jax.vmap(mean), jax.random.split(KEY, 7), np.tile(lattice.value, (7, 1)))
    assert batched == loops(mean, KEY, lattice.value)


def test_independent_factors_are_kept_under_jit(x64):
    model = bff.BGL(["B->D", "B->pi"], 3)
    data = bff.Dataset(["B->D:f+", "B->pi:f+"], [10, 20], [1.1, 2.0], error=[0.05, 0.2])
    traced, ordinary = (
        jax.jit(fit_of(data, model))(KEY, data.value),
        fit_of(data, model)(KEY, data.value),
    )
    for name, expected in ordinary.coefficients.items():
        np.testing.assert_allclose(traced.coefficients[name], expected, atol=1e-5)


SHARDED = """
import jax, numpy as np, bffjax as bff
jax.config.update("jax_enable_x64", True)
key, model, data = jax.random.key(0), bff.BGL("Bs->K", 4), bff.load("hpqcd14", "rbcukqcd23")
edges = [0, 7], [7, 24]
bins = bff.Dataset.binned("BR", "q2", *edges, [4e-5, 8e-5], error=[5e-6, 8e-6], lepton="mu")
mesh = jax.make_mesh((2,), ("sets",), axis_types=(jax.sharding.AxisType.Auto,))
rows, values = jax.sharding.PartitionSpec("sets"), data.value * np.array([[1.0], [1.05]])

def exact(value):
    fit = bff.sample(key, model, data.replace(value=value), 500)
    tail = fit.expectation(lambda x: x.form_factor("f+", 0.0) > 0.3)
    return bff.observables(fit)["R"].mean() + tail + fit.log_evidence + fit.chi2

def joint(value):
    return bff.sample(key, model, data.replace(value=value) + bins, 500).log_evidence

for function in (exact, jax.grad(exact), joint):
    mapped = jax.vmap(function)
    sharded = jax.jit(jax.shard_map(mapped, mesh=mesh, in_specs=rows, out_specs=rows))
    np.testing.assert_allclose(sharded(values), jax.jit(mapped)(values), rtol=1e-5)
"""


@slow
@pytest.mark.parametrize("kernel", ["", "jax"])
def test_shard_map(kernel):
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "BFFJAX_KERNEL": kernel}
    command = [sys.executable, "-c", SHARDED]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
