import json

import jax
import numpy as np
import pytest
from helpers import KEY, needs_eos, slow
from hypothesis import given, settings
from hypothesis import strategies as st
from joint_fits import real_fit
from scipy.linalg import null_space

import bffjax as bff
from bffjax._analysis.limits import convex, search
from bffjax._analysis.limits.limiter import Limiter
from bffjax._inputs.model import matched

CIRCLE = bff.BGL("Bs->K", 8, full_circle=True)

# From a separate interior-point code: the model, the order, the form factor, q2 and delta; and the
# limits.
REFERENCE = [
    ("circle", 3, "f+", 0, 1, 0.24994, 0.32229),
    ("circle", 4, "f+", 0, 1, 0.13552, 0.45145),
    ("circle", 5, "f+", 0, 1, 0.13492, 0.45197),
    *(("circle", k, "f+", 0, 1, 0.13487, 0.45202) for k in (8, 10, 20, 50)),
    ("circle", 10, "f+", 0, 4, 0.09792, 0.48713),
    ("circle", 10, "f0", 10, 1, 0.35112, 0.45217),
]


@pytest.mark.parametrize(("bound", "order", "name", "q2", "delta", "lower", "upper"), REFERENCE)
def test_reference_values(lattice, bound, order, name, q2, delta, lower, upper):
    found = bff.limits(CIRCLE.with_order(order), lattice, name, q2, delta_chi2=delta)
    assert found[:2] == pytest.approx((lower, upper), abs=1e-5)
    assert found.converged
    assert 0 <= found.gap < 1e-7
    assert order < 8 or found.chi2 == pytest.approx(3.8404, abs=5e-5)


def test_one_set_the_gg_bound_and_the_arc(lattice):
    alone = bff.limits(CIRCLE, bff.load("rbcukqcd23"), "f(0)")
    assert alone[:3] == pytest.approx((0.04083, 0.46812, 0), abs=1e-5)
    for order, expected in {
        3: (0.282, 0.335),
        5: (-0.017, 0.646),
        20: (-0.017, 0.646),
        100: (-0.017, 0.646),
    }.items():
        model = bff.BGL(bff.channel("Bs->K", expansion="GG"), order)
        assert bff.limits(model, lattice, "f(0)")[:2] == pytest.approx(expected, abs=5e-4)
    for order, expected in {5: (0.093, 0.478), 10: (0.006, 0.608)}.items():
        with pytest.warns(bff.FitWarning, match="arc has no limit"):
            assert bff.limits(bff.BGL("Bs->K", order), lattice, "f+", 0.0)[:2] == pytest.approx(
                expected, abs=5e-4
            )


def test_exact_data_give_the_dispersive_bounds():
    data, q2 = bff.load("rbcukqcd23"), np.linspace(0, 23, 7)
    for name, expected in bff.dispersive_bounds("Bs->K", data, q2).items():
        gaps = []
        for scale in (1e-2, 1e-4, 1e-7):
            found = bff.limits(
                CIRCLE.with_order(14), data.replace(covariance=scale**2 * data.covariance), name, q2
            )
            gaps.append(np.abs(np.subtract(found[:2], expected)).max())
        assert gaps[0] > 50 * gaps[1] > 2500 * gaps[2]
        assert gaps[2] < 1e-7


def random_problem(seed):
    """A few channels under shared bounds, with points near a truth that may lie outside them."""
    rng = np.random.default_rng(seed)
    channels = [["Bs->K"], ["B->pi", "Bs->K"], ["B->D*"], ["Lambda_b->p"], ["D->K"]][seed % 5]
    model = bff.BGL(channels, int(rng.integers(2, 4)), full_circle=True)
    surface = null_space(model.constraint_matrix())
    truth = surface @ rng.standard_normal(surface.shape[1])
    truth *= rng.uniform(0.2, 1.15) / max(model.norms(truth).values()) ** 0.5
    names = rng.choice(model.names, rng.integers(1, 15))
    q2 = rng.uniform(0, model.channels[-1].t_minus, len(names))
    exact = np.array([model.form_factor(name, t, truth) for name, t in zip(names, q2, strict=True)])
    error = np.abs(exact).mean() * 10 ** rng.uniform(-1.3, 0, len(names))
    return model, bff.Dataset(names, q2, rng.normal(exact, error), error=error), rng.uniform(1, 8)


def assert_draws_inside(seed, count):
    model, data, delta = random_problem(seed)
    a = np.hstack(list(bff.sample(KEY, model, data, 20_000).coefficients.values()))
    chi2 = np.sum(((a @ model.design_matrix(data).T - data.value) / data.error) ** 2, axis=1)
    limiter = Limiter(*matched(model, data), delta := max(delta, np.quantile(chi2, 0.01)))
    assert limiter.chi2 <= chi2.min() + 1e-8
    a, q2 = a[chi2 <= limiter.chi2 + delta], np.linspace(0, 1.5, 4)
    values = bff.observables(model, a)
    pairs = [
        (model.form_factor(name, q2, a), limiter.of_form_factor(name, q2)) for name in model.names
    ]
    chosen = np.random.default_rng(seed).permutation(list(values))[:count]
    for draws, found in [*pairs, *((values[name], limiter.of_observable(name)) for name in chosen)]:
        assert found.converged
        assert np.all((found.lower <= draws) & (draws <= found.upper))


@settings(max_examples=5)
@given(st.integers(0, 10**6))
def test_no_draw_within_delta_lies_outside(seed):
    assert_draws_inside(seed, 3)


@slow
@pytest.mark.parametrize("seed", range(5))
def test_no_draw_lies_outside_for_any_observable(seed):
    assert_draws_inside(seed, 100)


def test_an_observable_reaches_its_limits_on_the_allowed_set(lattice):
    """At K = 2 there are three free coefficients, so the edge of the set can be covered densely."""
    model = CIRCLE.with_order(2)
    surface = null_space(model.constraint_matrix())
    matrix = np.linalg.solve(
        root := np.linalg.cholesky(lattice.covariance), model.design_matrix(lattice) @ surface
    )
    best = np.linalg.lstsq(matrix, np.linalg.solve(root, lattice.value))[0]
    rays = np.random.default_rng(0).standard_normal((3, 200_000))
    edge = best[:, None] + np.linalg.solve(
        np.linalg.qr(matrix)[1], 2 * rays / np.linalg.norm(rays, axis=0)
    )
    for name, values in bff.observables(model, (surface @ edge).T).items():
        found = bff.limits(model, lattice, name, delta_chi2=4)
        assert found[:2] == pytest.approx(
            (values.min(), values.max()), abs=1e-4 * np.ptp(values)
        ), name


def test_data_outside_the_bound_and_quantities_without_data(lattice):
    far = lattice.replace(value=30 * lattice.value)
    with pytest.warns(bff.FitWarning, match="in tension"):
        found = bff.limits(CIRCLE, far, "f+", [0.0, 20.0])
    best = bff.best_fit(CIRCLE, far)
    assert found.converged
    assert found.chi2 == pytest.approx(best.chi2, rel=1e-7)
    assert np.all(
        np.abs(
            2 * CIRCLE.form_factor("f+", [0.0, 20.0], best.coefficients) - found.lower - found.upper
        )
        < found.upper - found.lower
    )

    model = bff.BGL(bff.channel("Bs->K", tensor=True), 20, full_circle=True)
    with pytest.warns(
        bff.FitWarning, match="fT has no data, so the result there is only unitarity"
    ):
        free = bff.limits(model, lattice, "fT", 5.0)
    channel = model.channels[0]
    reach = (
        1
        / abs(channel.blaschke("fT", 5.0) * channel.outer("fT", 5.0))
        / np.sqrt(1 - channel.z(5.0) ** 2)
    )
    assert free[:2] == pytest.approx((-reach, reach), rel=1e-6)
    assert bff.limits(CIRCLE.with_order(3), bff.Dataset.empty(), "Vub_low").upper == np.inf


def test_a_search_that_fails_says_so(lattice, monkeypatch):
    exact = bff.limits(CIRCLE, lattice, "f(0)")
    monkeypatch.setattr(convex, "_STEPS", 5)
    with pytest.warns(bff.FitWarning, match="duality gap"):
        found = bff.limits(CIRCLE, lattice, "f(0)")
    assert not found.converged
    assert found.upper - found.gap <= exact.upper <= found.upper
    monkeypatch.undo()
    monkeypatch.setattr(search, "_RESTARTS", 1)
    with pytest.warns(bff.FitWarning, match="did not converge"):
        assert not bff.limits(CIRCLE, lattice, "R").converged


def test_where_no_bound_presses_a_joint_fit_has_its_frequentist_errors():
    """With errors of a per mille, |V| is linear in the data."""
    model, a = bff.BGL("B->D", 2), {"f+": np.array([0.0157, -0.04]), "f0": np.array([0.079, -0.2])}
    a = np.hstack(list(a.values()))
    a -= np.linalg.pinv(model.constraint_matrix()) @ model.constraint_matrix() @ a
    names, q2, edges = ["f+", "f+", "f0", "f0"], [8, 11, 8, 11], np.array([0, 4, 8, 12])
    values = np.array([model.form_factor(name, t, a) for name, t in zip(names, q2, strict=True)])
    rates = bff.binned(model, edges, coefficients=a) * 0.04**2 * 1.5113
    data = bff.Dataset(names, q2, values, error=1e-3 * values)
    data += bff.Dataset.binned(
        "BR", "q2", edges[:-1], edges[1:], rates, error=1e-3 * rates, lepton="mu"
    )
    value, error = bff.frequentist(model, data).parameters["Vcb"]
    found = bff.limits(model, data, "Vcb")
    assert found[:2] == pytest.approx((value - error, value + error), abs=0.01 * error)
    assert np.isnan(found.gap)


@slow
@needs_eos
def test_no_draw_of_a_joint_fit_lies_outside():
    from bffjax._fitting.joint.building import joint_target
    from bffjax._fitting.posterior import posterior_core

    model, data = real_fit("B->pi", order=4)
    posterior = bff.sample(KEY, model, data, 100_000)
    fit = posterior_core(posterior)
    target = joint_target(fit.model, fit.data).through(fit.offset, fit.transform)
    chi2 = np.sum(target.residuals(target.theta_at(fit.latent, fit.parameters)) ** 2, axis=0)
    limiter = Limiter(fit.model, fit.data, 4.0)
    near = chi2 <= limiter.chi2 + 4
    assert limiter.chi2 < chi2.min()
    assert near.sum() > 1000
    pairs = [
        (draws, limiter.of_observable(name)) for name, draws in bff.observables(posterior).items()
    ]
    for draws, found in [
        *pairs,
        (posterior.form_factor("f0", [0, 20]), limiter.of_form_factor("f0", [0, 20])),
    ]:
        assert np.all((found.lower <= draws[near]) & (draws[near] <= found.upper))
        assert np.all(np.ptp(draws[near], axis=0) > 0.7 * (found.upper - found.lower))


@pytest.mark.parametrize(
    ("model", "arguments", "message"),
    [
        (bff.BGL("B->D", 3, soft=0.05), ["f(0)"], "soft bound"),
        (bff.BGL("B->D", 2, prior_mean=np.zeros(4), prior_metric=1), ["f(0)"], "Gaussian prior"),
        (CIRCLE, ["f+"], "needs its q2"),
        (CIRCLE, ["Vcb"], "Unknown observable"),
        (CIRCLE, ["R", 3.0], "Unknown form factor"),
        (CIRCLE, ["f+", 40.0], "below the cut"),
        (CIRCLE, ["R", None, 0.0], "delta_chi2"),
        (CIRCLE, ["R", None, np.nan], "delta_chi2"),
        (CIRCLE, [["R"]], "one name"),
    ],
)
def test_refusals(model, arguments, message):
    with pytest.raises(bff.InputError, match=message):
        bff.limits(model, bff.Dataset.empty(), *arguments)


def test_limits_cannot_be_traced(lattice, x64):
    with pytest.raises(bff.InputError, match="outside jit"):
        jax.jit(lambda value: bff.limits(CIRCLE, lattice.replace(value=value), "R").lower)(
            lattice.value
        )


def test_the_command_raises_the_order_and_replaces_an_arc(call):
    status, out, err = call("limits hpqcd14 rbcukqcd23 --observable 'f(0)' --at f0=10 --json")
    found = json.loads(out)
    assert (status, found["bound"], found["converged"], found["order"]) == (
        0,
        "full circle",
        True,
        {"f+": 8, "f0": 8},
    )
    assert "arc, which has no limit" in err
    assert found["limits"]["f0(10)"]["upper"] == pytest.approx(0.45217, abs=1e-5)
    assert found["alternatives"][0]["limits"]["f(0)"]["lower"] == pytest.approx(-0.017, abs=5e-4)
    assert "constants of its own" in call("limits rbcukqcd23 --observable 'f(0)' --chi lattice")[2]
    for options in ("-K 8", "-K 3 --full-circle"):
        assert not json.loads(
            call(f"limits hpqcd14 rbcukqcd23 --observable 'f(0)' {options} --json")[1]
        )["converged"]
    assert (
        "converged at K = 8"
        in call("limits hpqcd14 rbcukqcd23 --observable R -K 8 --full-circle")[1]
    )
    assert call("limits rbcukqcd23 --soft 0.05")[0] == call("limits rbcukqcd23 -n 100")[0] == 2


def test_the_figure_has_the_converged_limits(posterior):
    ax = bff.plot.limits(posterior, names=["f0"])
    assert sorted(line.get_ydata()[0] for line in ax.lines[-3:-1]) == pytest.approx(
        [0.13487, 0.45202], abs=2e-5
    )
    assert ax.get_legend_handles_labels()[1][-1].endswith("full circle")
