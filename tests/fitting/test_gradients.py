"""Derivatives of posterior means, against finite differences and the covariance formula."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, slow

import bffjax as bff

MODEL = bff.BGL("Bs->K", 4)


def quantities(fit):
    f, xp = fit.form_factor("f+", 0.0), jnp if isinstance(fit.log_evidence, jax.Array) else np
    return xp.stack(
        [
            f,
            f**2,
            xp.sin(12 * f),
            xp.tanh(4 * fit.coefficients["f0"][:, 3]) ** 3,
            fit.saturation["0+"],
        ]
    )


def moved(data, scale, x):
    """x[0] shifts the values, and x[1] inflates the first set's errors."""
    grow = 1 + x[1] * (np.arange(11) < 6)
    value = scale * data.value + x[0] * data.error * np.array(
        [1, 0, -0.3, 1, 1, 1, 0, 0, 0.5, 0, 0]
    )
    return data.replace(value=value, covariance=data.covariance * grow * grow[:, None])


@jax.jit
def derivatives(key, data, scale):
    def means(x):
        fit = bff.sample(key, MODEL, moved(data, scale, x), 8192)
        return jnp.append(quantities(fit).mean(axis=1), fit.log_evidence)

    return jax.jacfwd(means)(jnp.zeros(2))


@slow
@pytest.mark.parametrize(
    "scale", [1.0, 8.0], ids=["bound cuts the tails", "data outside the bound"]
)
def test_gradients_are_the_finite_differences_of_the_posterior(x64, lattice, scale):
    found = np.array([derivatives(key, lattice, scale) for key in jax.random.split(KEY, 8)])
    ours, our_error = found.mean(axis=0), found.std(axis=0, ddof=1) / np.sqrt(len(found))
    for column, step in enumerate(np.diag([0.1, 0.05]) / min(scale, 4)):
        sides = [
            bff.sample(jax.random.key(i), MODEL, moved(lattice, scale, x), 1_000_000)
            for i, x in enumerate((step, -step))
        ]
        up, down = (np.append(quantities(fit).mean(axis=1), fit.log_evidence) for fit in sides)
        error = (
            np.append(quantities(sides[0]).std(axis=1) / 1000, sides[0].log_evidence_error)
            / np.sqrt(2)
            / step.sum()
        )
        difference = (up - down) / (2 * step.sum())
        assert np.all(
            np.abs(ours[:, column] - difference) < 5 * np.hypot(our_error[:, column], error)
        )
        assert np.max(np.abs(difference / error)[:-1]) > 8


def test_reverse_mode_gives_the_covariance_formula_and_the_error_budget(x64, lattice):
    def mean_ratio(value):
        return bff.observables(bff.sample(KEY, MODEL, lattice.replace(value=value), 30_000))[
            "R"
        ].mean()

    gradient = np.asarray(jax.jit(jax.grad(mean_ratio))(lattice.value))
    fit = bff.sample(KEY, MODEL, lattice, 1_000_000)
    ratio, a = bff.observables(fit)["R"], np.hstack(list(fit.coefficients.values()))
    exact = (
        np.linalg.solve(
            lattice.covariance, MODEL.design_matrix(lattice) @ a.T @ (ratio - ratio.mean())
        )
        / fit.n
    )
    # Whitened, each component of a covariance from n draws has the error std / sqrt(n).
    whiten = np.linalg.cholesky(lattice.covariance).T
    assert np.abs(whiten @ (gradient - exact)).max() < 4.5 * ratio.std() / np.sqrt(30_000)
    budget = bff.error_budget(fit)["R"]
    assert budget["hpqcd14"] == pytest.approx(
        exact[:6] @ lattice.covariance[:6, :6] @ exact[:6], rel=1e-6
    )
    assert sum(budget.values()) == pytest.approx(2 * ratio.var())


def test_in_a_gaussian_fit_the_components_explain_the_whole_variance():
    base = bff.load("hpqcd14")
    data = bff.Dataset(
        base.form_factor,
        base.q2,
        base.value,
        components={"a": 0.25 * base.covariance, "b": 0.75 * base.covariance},
    )
    budget = bff.error_budget(bff.sample(KEY, bff.BGL("Bs->K", 2), data, 200_000))
    shares = {name: part / budget["f(0)"]["total"] for name, part in budget["f(0)"].items()}
    expected = {
        "data: a": 0.25,
        "data: b": 0.75,
        "undetermined coefficients": 0,
        "external inputs": 0,
        "total": 1,
    }
    assert shares == pytest.approx(expected, abs=4 * np.sqrt(2 / 200_000))
    assert budget["Vub_high"]["external inputs"] > 0.4 * budget["Vub_high"]["total"]


def test_what_cannot_be_differentiated_raises(x64, lattice):
    def fit(x, n=500):
        return bff.sample(KEY, MODEL, lattice.replace(value=x * lattice.value), n)

    def of_mass(mass):
        return bff.sample(KEY, bff.BGL(bff.channel("Bs->K", m=mass), 4), lattice, 500).log_evidence

    for derivative, message in (
        (jax.grad(of_mass), "masses, poles or susceptibilities"),
        (jax.grad(jax.jit(of_mass)), "masses, poles or susceptibilities"),
        (
            jax.grad(jax.grad(lambda x: fit(x).form_factor("f+", 0.0).mean())),
            "first derivatives only",
        ),
        (jax.grad(jax.grad(lambda x: fit(x).chi2)), "a first derivative only"),
        (jax.grad(lambda x: fit(x).acceptance), "no derivative"),
        (jax.grad(lambda x: fit(x, 5).log_evidence), "at least n = 70"),
    ):
        with pytest.raises(bff.InputError, match=message):
            jax.eval_shape(derivative, 0.5)
