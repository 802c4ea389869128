"""Joint fits under jit, vmap and grad."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, slow
from joint_closure import ranks
from scipy import stats

import bffjax as bff

MODEL = bff.BGL("Bs->K", 3)
EDGES, VALUE = np.array([0.0, 8, 16, 24]), np.array([5.9e-5, 5.2e-5, 2.6e-5])


def bins(value=VALUE, error=0.1 * VALUE, observable="BR"):
    return bff.Dataset.binned(
        observable, "q2", EDGES[:-1], EDGES[1:], value, error=error, lepton="mu"
    )


@slow
def test_jit_gives_the_draws_of_an_ordinary_call_and_a_status_for_poor_weights(x64, lattice):
    traces = []

    @jax.jit
    def fit(model, data):
        traces.append(1)
        return bff.sample(KEY, model, data, 4096)

    traced, eager = fit(MODEL, lattice + bins()), bff.sample(KEY, MODEL, lattice + bins(), 4096)
    assert np.mean(np.isclose(traced.parameters["Vub"], eager.parameters["Vub"], rtol=1e-4)) > 0.95
    assert traced.log_evidence == pytest.approx(eager.log_evidence, abs=1e-3)
    assert set(bff.summary(traced)) == set(bff.summary(eager))
    precise = bins().replace(covariance=np.diag(1e-5 * VALUE) ** 2)
    vague = fit(MODEL, lattice.replace(covariance=1e5 * lattice.covariance) + precise)
    assert (vague.status, len(traces)) == (bff.Status.POOR_WEIGHTS, 1)
    assert np.isnan(vague.parameters["Vub"]).all()
    assert np.isnan(vague.coefficients["f+"]).all()


@slow
def test_closure_of_a_thousand_fits_under_vmap_has_uniform_ranks():
    found = ranks(1000, 1000)
    failed = np.isnan(found[:, 0])
    assert failed.mean() < 0.01
    assert min(stats.kstest(column, "uniform").pvalue for column in found[~failed].T) > 0.005


def quantities(fit):
    vub, f = 1e3 * fit.parameters["Vub"], fit.form_factor("f+", 0.0)
    return (jnp if isinstance(vub, jax.Array) else np).stack(
        [vub, (vub - 3.7) ** 2, f, (8 * (f - 0.3)) ** 3, fit.saturation["0+"]]
    )


def moved(lattice, x):
    """x[0] tilts the spectrum, x[1] inflates its errors, and x[2] shifts the lattice points
    of f+.
    """
    points = lattice.replace(
        value=lattice.value + x[2] * lattice.error * (np.array(lattice.form_factor) == "f+")
    )
    return points + bins(VALUE * (1 + 0.1 * x[0] * np.array([2, 0, -1])), 0.15 * VALUE * (1 + x[1]))


@slow
def test_gradients_in_all_data_are_the_finite_differences(x64, lattice):
    """At K = 4 the bound cuts the tails, and with errors of 15 % the weights matter."""
    model = MODEL.with_order(4)

    def means(x, key):
        fit = bff.sample(key, model, moved(lattice, x), 4096)
        return jnp.append(quantities(fit).mean(axis=1), fit.log_evidence)

    derivatives = jax.jit(jax.jacrev(means))
    found = np.array([derivatives(jnp.zeros(3), key) for key in jax.random.split(KEY, 8)])
    ours, our_error = found.mean(axis=0), found.std(axis=0, ddof=1) / np.sqrt(len(found))
    for column, step in enumerate(np.diag([0.15, 0.06, 0.1])):
        sides = [
            bff.sample(jax.random.key(i), model, moved(lattice, x), 2_000_000)
            for i, x in enumerate((step, -step))
        ]
        up, down = (np.append(quantities(fit).mean(axis=1), fit.log_evidence) for fit in sides)
        errors = quantities(sides[0]).std(axis=1) / np.sqrt(sides[0].diagnostics["ess"])
        error = np.append(errors, sides[0].log_evidence_error) / np.sqrt(2) / step.sum()
        difference = (up - down) / (2 * step.sum())
        assert np.all(
            np.abs(ours[:, column] - difference) < 5 * np.hypot(our_error[:, column], error)
        )
        assert np.max(np.abs(difference / np.hypot(our_error[:, column], error))[:-1]) > 10


def test_what_cannot_be_traced_is_refused(x64, lattice):
    for call, message in (
        (lambda value: bins(value / value.sum(), observable="fraction"), "depends on their sum"),
        (
            lambda value: bff.sample(KEY, MODEL, lattice + bins(value), method="nuts"),
            "'nuts' under jit",
        ),
        (lambda value: bff.frequentist(MODEL, lattice + bins(value)), "outside jit"),
    ):
        with pytest.raises(bff.InputError, match=message):
            jax.eval_shape(call, VALUE)
    with pytest.raises(bff.InputError, match="is for joint fits"):
        bff.sample(KEY, MODEL, lattice, method="nuts")
