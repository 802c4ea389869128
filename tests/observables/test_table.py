"""An observable is one entry of one table, and what the native kernel cannot run, JAX does."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY

import bffjax as bff
from bffjax._base.arrays import namespace
from bffjax._observables.table import OBSERVABLES, Observable, Rate, entry_of

MUON = Rate("Gamma", "mu")
FORMULAS = {
    "recorded": lambda x: x * x + 1,
    "exp": lambda x: namespace(x).exp(x / 5),
    "abs": lambda x: abs(x - 5),
    "cube": lambda x: x**3,
    "step": lambda x: jnp.where(x > 5, 1.0, 0.0),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_a_new_entry_is_in_every_result(name, monkeypatch, tmp_path, lattice):
    entry = Observable(name, "X", "a new one", (MUON,), lambda x: FORMULAS[name](x.rates[0]))
    monkeypatch.setitem(OBSERVABLES, name, entry)
    # A model that no other test has, since prepared observables are kept.
    channel = bff.channel("Bs->K").replace(source=name)
    model = bff.BGL(channel, 4)
    fit = bff.sample(KEY, model, lattice, 70_000)
    values = bff.observables(fit)
    expected = np.asarray(FORMULAS[name](values["Gamma_mu"]))
    np.testing.assert_allclose(values[name], expected, rtol=1e-9)
    assert "a new one" in bff.describe(fit)
    streamed = bff.run(KEY, model, lattice, 70_000, tmp_path).summary
    for summary in (bff.summary(fit), streamed):
        assert summary["observables"][name]["mean"] == pytest.approx(expected.mean(), rel=1e-6)


def test_every_result_of_a_fit_has_a_meaning(posterior):
    names = {*bff.observables(posterior), *bff.derived(posterior)}
    assert [name for name in names if not entry_of(name).meaning] == []


def test_jax_runs_such_an_entry_under_jit_too(monkeypatch, lattice, x64):
    entry = Observable("cube", "X", "a new one", (MUON,), lambda x: x.rates[0] ** 3)
    monkeypatch.setitem(OBSERVABLES, "cube", entry)
    model = bff.BGL(bff.channel("Bs->K").replace(source="under jit"), 4)
    values = jax.jit(lambda key: bff.observables(bff.sample(key, model, lattice, 1000)))(KEY)
    np.testing.assert_allclose(values["cube"], values["Gamma_mu"] ** 3, rtol=1e-9)
