import gvar
import numpy as np
import pytest
from helpers import KEY, joined
from hypothesis import given
from hypothesis import strategies as st

import bffjax as bff
from bffjax._inputs.dataset import dataset_core

GOOD = {
    "form_factor": ["f+", "f0"],
    "q2": [17.0, 20.0],
    "value": [1.0, 0.6],
    "covariance": [[0.01, 0], [0, 0.01]],
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"value": [1.0, np.nan]}, r"entry \(2\) of the value is NaN"),
        ({"q2": [np.inf, 1.0]}, "NaN or infinite"),
        ({"q2": [1.0]}, "length 2"),
        ({"form_factor": ["f+"]}, "lengths must match"),
        ({"covariance": np.eye(3)}, "2 x 2"),
        ({"covariance": [[1, 2], [2, 1]]}, "not positive definite: correlation"),
        ({"covariance": [[1, 1], [1, 1]]}, "singular"),
        ({"covariance": [[1, 0.5], [0.4, 1]]}, "not symmetric"),
        ({"covariance": [[1, 0], [0, 0]]}, "variance"),
        ({"covariance": None}, "no uncertainties"),
        ({"covariance": None, "error": [0.1, -0.1]}, "negative"),
        ({"covariance": None, "error": [1, 1], "correlation": [[100, 50], [50, 100]]}, "not 1"),
        ({"value": ["a", "b"]}, "real numbers"),
        ({"value": np.ones(4001)}, "4000"),
        ({"w": [1.0, 1.1]}, "either"),
    ],
)
def test_bad_data_are_refused(change, message):
    with pytest.raises(bff.InputError, match=message):
        bff.Dataset(**GOOD | change)


def test_a_negative_eigenvalue_is_refused_unless_a_cut_is_asked_for():
    given = {
        "form_factor": "f+",
        "q2": [1, 2, 3],
        "value": [1, 1, 1],
        "error": [1, 1, 1],
        "label": "mine",
    }
    given["correlation"] = [[1, 0.9, 0.2], [0.9, 1, 0.9], [0.2, 0.9, 1]]
    with pytest.raises(bff.InputError, match="mine.*eigenvalue -0.17.*SVD cut"):
        bff.Dataset(**given)
    cut = bff.Dataset(**given, svd_cut=1e-3)
    assert np.linalg.eigvalsh(cut.covariance)[0] == pytest.approx(2.377e-3, rel=1e-3)
    assert "SVD cut of 0.001 raised 1" in cut.notes[0]


def test_an_eigenvalue_below_the_rounding_gives_a_warning():
    with pytest.warns(bff.FitWarning, match="below the rounding"):
        bff.Dataset(
            "f+",
            [1, 2, 3],
            [1, 1, 1],
            error=[1, 1, 1],
            correlation=[[1, 0.9, 0.63], [0.9, 1, 0.9], [0.63, 0.9, 1]],
        )


@given(st.lists(st.integers(0, 10), min_size=1, max_size=5))
def test_repeated_points_are_dropped_and_the_fit_is_unchanged(lattice, extra):
    rows = [*range(11), *extra]
    names = [lattice.form_factor[i] for i in rows]
    repeated = bff.Dataset(
        names, lattice.q2[rows], lattice.value[rows], lattice.covariance[np.ix_(rows, rows)]
    )
    assert f"dropped {len(extra)} as redundant" in repeated.notes[0]
    got, expected = (bff.frequentist(bff.BGL("Bs->K", 3), data) for data in (repeated, lattice))
    assert (got.dof, got.chi2) == (expected.dof, pytest.approx(expected.chi2))


@given(st.integers(0, 2**32))
def test_a_second_basis_survives_the_rows_that_a_model_lacks(seed):
    """Fourteen rows of rank eight. The fit is that of the rows which the model has, as if the rest
    were never there.
    """
    rng, model = np.random.default_rng(seed), bff.BGL("Bs->K", 2)
    names, q2 = (
        np.array(["B->pi:f+"] * 5 + ["fT"] * 3 + ["f+"] * 3 + ["f0"] * 3),
        rng.uniform(5, 23, 14),
    )
    loadings = 0.02 * rng.normal(size=(14, 8))
    value, order = loadings @ rng.normal(size=8), rng.permutation(14)

    def data(rows):
        return bff.Dataset(
            names[rows], q2[rows], value[rows], (loadings @ loadings.T)[np.ix_(rows, rows)]
        )

    whole, expected = data(order), bff.frequentist(model, data(np.arange(8, 14)))
    assert len(whole) == 8
    for scale, given_data in ((1, whole), (4, whole.replace(covariance=4 * whole.covariance))):
        found = bff.frequentist(model, given_data)
        assert (found.dof, scale * found.chi2) == (
            expected.dof,
            pytest.approx(expected.chi2, rel=1e-6),
        )


def test_a_correlation_with_a_shape_is_given_for_its_bins_as_they_were_measured():
    bins = {"variable": "q2", "low": [0, 8, 16], "high": [8, 16, 24], "error": [0.1, 0.2, 0.3]}
    value, block = np.array([[2.0, 3, 1], [2.1, 2.8, 1.2]]), np.diag([0.5, 0.6, 0.7])
    e, mu = (
        bff.Dataset.binned("shape", value=x, lepton=name, **bins)
        for x, name in zip(value, ("e", "mu"), strict=True)
    )
    twice = {key: 2 * item if key != "variable" else item for key, item in bins.items()}
    rho = np.block([[np.eye(3), block], [block, np.eye(3)]])
    both = bff.Dataset.binned(
        "shape", value=value.ravel(), lepton=["e"] * 3 + ["mu"] * 3, correlation=rho, **twice
    )
    np.testing.assert_allclose(
        dataset_core(e.join(mu, correlation=block)).covariance, dataset_core(both).covariance
    )


def test_sets_can_be_joined_with_correlations():
    a, b = bff.load("hpqcd14"), bff.load("khodjamirian17")
    assert a.join(b, correlation=0.2).correlation[6] == pytest.approx([0.2] * 6 + [1])
    assert not (a + b).covariance[6, :6].any()
    assert len(sum([a, b])) == 7
    with pytest.raises(bff.InputError, match="positive definite"):
        a.join(b, correlation=0.99)
    with pytest.warns(bff.FitWarning, match="count twice"):
        bff.sample(KEY, bff.BGL("Bs->K", 3), a + a, 10)


def test_one_value_counts_twice_only_at_the_same_point(lattice):
    model, (here, there) = (
        bff.BGL("Bs->K", 3),
        (bff.Dataset("f0", [t], [0.3], error=[0.1]) for t in (0, 1)),
    )
    assert bff.summary(bff.sample(KEY, model, lattice + here + there, 10))["warnings"] == []
    with pytest.warns(bff.FitWarning, match="count twice"):
        bff.sample(KEY, model, lattice + here + here, 10)


def test_gvars_bring_their_covariance(lattice):
    data = bff.load("rbcukqcd23")
    values = gvar.gvar(data.value, data.covariance)
    keyed = {
        f"{name}(q2={q2})": value
        for name, q2, value in zip(data.form_factor, data.q2, values, strict=True)
    }
    for made in (bff.Dataset(data.form_factor, data.q2, values), bff.load(keyed)):
        assert made.form_factor == data.form_factor
        np.testing.assert_allclose(made.covariance, data.covariance)


def test_rows_that_the_model_lacks_are_marginalised_and_wrong_names_refused(model):
    with_tensor = bff.Dataset(
        ["f+", "fT"], [17, 17], [1.0, 0.9], error=[0.1, 0.1], correlation=[[1, 0.8], [0.8, 1]]
    )
    with pytest.warns(bff.FitWarning, match="left out 1 points.*fT"):
        fit = bff.sample(KEY, model, with_tensor, 100)
    alone = bff.sample(KEY, model, bff.Dataset("f+", 17, 1.0, error=0.1), 100)
    np.testing.assert_array_equal(joined(fit.coefficients), joined(alone.coefficients))
    for name in ("f++", "f", "F1"):
        with pytest.raises(bff.InputError, match="Unknown form factor"):
            bff.sample(KEY, model, bff.Dataset(["f+", name], [17, 17], [1, 1], error=[1, 1]), 10)
    with pytest.raises(bff.InputError, match="holds only Bs->K"):
        bff.sample(KEY, bff.BGL("B->pi"), bff.load("hpqcd14"), 10)


def test_a_vector_fit_does_not_depend_on_the_basis_or_variable():
    model, w = bff.BGL("B->D*", 2), np.array([1.05, 1.2])
    q2, surface = model.channels[0].q2(w), np.random.default_rng(0).normal(size=(8, 50))
    base = bff.Dataset(
        np.repeat(["g", "f", "F1", "F2"], 2), np.tile(q2, 4), np.ones(8), error=np.ones(8)
    )
    design, rows = model.design_matrix(base), model.constraint_matrix()
    a = 0.01 * (surface[:, 0] - np.linalg.pinv(rows) @ rows @ surface[:, 0])
    base = base.replace(value=design @ a * 1.01, covariance=np.diag((0.05 * design @ a) ** 2))
    fits = [bff.sample(KEY, model, base, 2000)]
    for names in (["V", "A0", "A1", "A12"], ["V", "A0", "A1", "A2"], ["hV", "hA1", "hA2", "hA3"]):
        other = bff.Dataset(
            np.repeat(names, 2), w=np.tile(w, 4), value=np.ones(8), error=np.ones(8)
        )
        change = model.design_matrix(other) @ np.linalg.inv(design)
        other = other.replace(
            value=change @ base.value, covariance=change @ base.covariance @ change.T
        )
        fits.append(bff.sample(KEY, model, other, 2000))
        np.testing.assert_allclose(
            joined(fits[-1].coefficients), joined(fits[0].coefficients), atol=1e-6
        )
        assert fits[-1].log_evidence == pytest.approx(fits[0].log_evidence, abs=1e-5)
