"""Means of the user's functions and the evidence, with their first and second derivatives."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, slow
from scipy import stats

import bffjax as bff
from bffjax._inputs.model import bgl_core

MODEL = bff.BGL("Bs->K", 5)
SPECTRUM = bff.Dataset.binned(
    "BR", "q2", [0, 7], [7, 24], [4e-5, 8e-5], error=[5e-6, 8e-6], lepton="mu"
)


def test_a_draw_evaluates_itself_as_the_posterior_does(lattice):
    def of_draw(x):
        return {
            "a": x["f0"],
            "f": x.form_factor("f+", [0.0, 9.0]),
            "by the model": MODEL.form_factor("f+", 3.0, x),
            "rate": x.binned([0, 7, 24]) ** 2,
            "AFB": x.binned([1, 3, 6], "AFB", lepton="tau", variable="w"),
            "tail": x.form_factor("f0", 0.0) > 0.3,
            "V": sum(x.parameters.values()),
        }

    M, m, *_ = bgl_core(MODEL).channels[0].mode()
    for data in (lattice, lattice + SPECTRUM):
        fit = bff.sample(KEY, MODEL, data, 70_000)
        q2 = M**2 + m**2 - 2 * M * m * np.array([6, 3, 1])
        draws = {
            "a": fit.coefficients["f0"],
            "f": fit.form_factor("f+", [0.0, 9.0]),
            "by the model": fit.form_factor("f+", 3.0),
            "rate": bff.binned(fit, [0, 7, 24]) ** 2,
            "AFB": bff.binned(fit, q2, "AFB", lepton="tau")[:, ::-1],
            "tail": fit.form_factor("f0", 0.0) > 0.3,
            "V": sum(fit.parameters.values(), np.zeros(fit.n)),
        }
        found = fit.expectation(of_draw)
        for name, values in draws.items():
            assert found[name].dtype == np.float64
            np.testing.assert_allclose(found[name], values.mean(axis=0), rtol=1e-7)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (np.zeros(3), "takes a function"),
        (lambda x: None, "must return a number"),
        (lambda x: "f+", "must return a number"),
        (lambda x: np.exp(x["f+"]), "written in JAX"),
        (lambda x: 1 if x["f+"][0] > 0 else 0, "written in JAX"),
        (lambda x: x.binned([0, 1], variable="E"), "Unknown variable"),
    ],
)
def test_a_function_that_cannot_be_used_is_refused(posterior, function, message):
    with pytest.raises(bff.InputError, match=message):
        posterior.expectation(function)


def test_the_derivatives_of_a_tail_probability_are_those_of_a_gaussian(x64, lattice):
    """At K = 2 the bounds are far away, so f+(0) is normal, with a mean linear in the data."""
    model, n = bff.BGL("Bs->K", 2), 200_000
    least = bff.frequentist(model, lattice)
    mean = model.form_factor("f+", 0.0, least.coefficients)
    width = bff.sample(KEY, model, lattice, 4_000_000).form_factor("f+", 0.0).std()

    def tail(x):  # x moves the mean by so many widths
        fit = bff.sample(
            KEY, model, lattice.replace(value=lattice.value * (1 + x * width / mean)), n
        )
        return fit.expectation(lambda draw: draw.form_factor("f+", 0.0) > mean + width)

    # A common scale is a shift by this many standard deviations of the data.
    shift = (
        np.sqrt(lattice.value @ np.linalg.solve(lattice.covariance, lattice.value)) * width / mean
    )
    value, slope = jax.jit(jax.value_and_grad(tail))(0.0)
    assert value == pytest.approx(stats.norm.sf(1), abs=4 * 0.37 / np.sqrt(n))
    assert slope == pytest.approx(stats.norm.pdf(1), abs=4 * 0.5 * shift / np.sqrt(n))
    curvature = jax.jit(jax.hessian(tail))(0.0)
    assert curvature == pytest.approx(stats.norm.pdf(1), abs=4 * 0.7 * shift**2 / np.sqrt(n))
    assert 4 * 0.7 * shift**2 / np.sqrt(n) < stats.norm.pdf(1) / 2


def test_a_gaussian_evidence_has_its_exact_derivatives(x64, lattice):
    model = bff.BGL("Bs->K", 2)

    def data_at(x):
        value = lattice.value + x[0] * lattice.error
        return lattice.replace(value=value, covariance=lattice.covariance * (1 + x[1]))

    def exact(x):  # up to a constant: 11 points, and 3 free coefficients
        return -bff.frequentist(model, data_at(x)).chi2 / 2 - (11 - 3) / 2 * jnp.log1p(x[1])

    def sampled(x):
        return bff.sample(KEY, model, data_at(x), 2000).log_evidence

    at = jnp.zeros(2)
    np.testing.assert_allclose(jax.jit(jax.grad(sampled))(at), jax.grad(exact)(at), rtol=1e-6)
    found, expected = (jax.jit(jax.hessian(each))(at)[0, 0] for each in (sampled, exact))
    assert found == pytest.approx(float(expected), rel=1e-5)


def shifted(lattice, case, x):
    """x[0] shifts some points, and x[1] widens the errors of the first set, or a prior."""
    order, scale, options, spectrum = CASES[case]
    value = scale * lattice.value + x[0] * lattice.error * np.array(
        [1, 0.5, 0, 1, 1, 1, 0, 0, 0.5, 0, 0]
    )
    if "prior_mean" in options:
        options = options | {"prior_metric": 9.0 / (1 + x[1]) ** 2}
        data = lattice.replace(value=value)
    else:
        grow = 1 + x[1] * (np.arange(11) < 6)
        data = lattice.replace(value=value, covariance=lattice.covariance * grow * grow[:, None])
    return bff.BGL("Bs->K", order, **options), data + SPECTRUM if spectrum else data


CASES = {
    "one unseen axis": (5, 1, {}, False),
    "data outside the bound": (4, 8, {}, False),
    "soft": (5, 1, {"soft": 0.05}, False),
    "prior": (5, 1, {"prior_mean": {"f+": [0.03, 0.1, 0.2]}}, False),
    "joint": (4, 1, {}, True),
}


@slow
@pytest.mark.parametrize("case", CASES)
def test_derivatives_are_the_differences_of_large_ordinary_fits(x64, lattice, case):
    threshold = np.median(bff.sample(KEY, *shifted(lattice, case, [0, 0])).form_factor("f+", 0.0))

    def results(x, key):
        fit = bff.sample(key, *shifted(lattice, case, x), 20_000)
        step = fit.expectation(lambda draw: draw.form_factor("f+", 0.0) > threshold)
        return jnp.stack([step, fit.log_evidence])

    def large(x, seed):
        fit = bff.sample(jax.random.key(seed), *shifted(lattice, case, x), 4_000_000)
        error = 0.5 / np.sqrt(fit.diagnostics.get("ess", fit.n)), fit.log_evidence_error
        return np.array(
            [np.mean(fit.form_factor("f+", 0.0) > threshold), fit.log_evidence]
        ), np.array(error)

    both = jax.jit(lambda key: (jax.jacrev(results)(o, key), jax.hessian(results)(o, key)))
    o = np.zeros(2)
    slopes, curvatures = map(np.array, zip(*map(both, jax.random.split(KEY, 12)), strict=True))
    centre, error = large(o, 0)
    for i, h in enumerate([0.15, 0.08]):
        # Five points take the differences to fourth order, so that a wide step is exact enough.
        far_down, down, up, far_up = (large(k * h * np.eye(2)[i], 9 + k)[0] for k in (-2, -1, 1, 2))
        first = (8 * (up - down) - (far_up - far_down)) / (12 * h)
        second = (16 * (up + down) - (far_up + far_down) - 30 * centre) / (12 * h**2)
        for ours, expected, noise in (
            (slopes[:, :, i], first, 0.95 * error / h),
            (curvatures[:, :, i, i], second, 3.2 * error / h**2),
        ):
            ours_error = ours.std(axis=0, ddof=1) / np.sqrt(len(ours))
            assert np.all(np.abs(ours.mean(axis=0) - expected) < 5 * np.hypot(ours_error, noise))
        assert np.max(np.abs(first) / (0.95 * error / h)) > 8  # or nothing was tested


@slow
@pytest.mark.parametrize("order", [5, 10])
def test_the_gradient_of_the_evidence_is_no_noisier_than_differences_at_one_key(
    x64, lattice, order
):
    def log_evidence(x, key):
        data = lattice.replace(value=lattice.value + x * lattice.error)
        return bff.sample(key, bff.BGL("Bs->K", order), data, 5000).log_evidence

    keys, steps = jax.random.split(KEY, 40), 0.1 * np.eye(11)
    gradients = jax.jit(jax.vmap(jax.grad(log_evidence), (None, 0)))(np.zeros(11), keys)
    values = jax.jit(jax.vmap(jax.vmap(log_evidence, (0, None)), (None, 0)))
    differences = (values(steps, keys) - values(-steps, keys)) / 0.2
    assert gradients.var(axis=0).sum() < differences.var(axis=0).sum()
