"""Reprs, selections and DataFrames."""

import numpy as np
import pytest
from helpers import KEY
from hypothesis import given
from hypothesis import strategies as st

import bffjax as bff


@pytest.fixture(scope="module")
def scan(model, lattice):
    return bff.scan(KEY, model, lattice, [4, 5, 6], 3000)


def test_every_result_has_a_short_repr(model, lattice, posterior, scan):
    channel, q2 = model.channels[0], np.linspace(0, 23, 200)
    results = [
        channel,
        model,
        lattice,
        posterior,
        scan,
        bff.frequentist(model, lattice),
        bff.best_fit(model, lattice),
    ]
    results += [
        bff.limits(model, lattice, "f+", q2),
        bff.reweight(posterior, np.zeros(posterior.n)),
    ]
    results += [bff.dispersive_matrix(KEY, channel, bff.load("rbcukqcd23"), q2, 200)]
    assert [type(each).__name__ for each in results if len(repr(each)) > 200] == []


def test_html_reprs_hold_the_numbers_and_keep_text_as_text(lattice, posterior, scan):
    shown = bff.load("rbcukqcd23").replace(label="<b>x")._repr_html_()
    assert ("<b>" in shown, "&lt;b&gt;x" in shown, "0.988(60)" in shown) == (False, True, True)
    assert "0.109(6" in posterior._repr_html_()
    assert "Stable from K = 4" in scan._repr_html_()


@given(mask=st.lists(st.booleans(), min_size=11, max_size=11).filter(any))
def test_rows_come_with_their_covariance(lattice, mask):
    for chosen in (lattice[mask], lattice[np.flatnonzero(mask)]):
        np.testing.assert_array_equal(chosen.value, lattice.value[mask])
        np.testing.assert_array_equal(chosen.covariance, lattice.covariance[np.ix_(mask, mask)])


def test_rows_are_selected_by_what_they_hold(lattice):
    high = lattice.select(form_factor="f_0", q2=(20, 30))
    expected = (np.array(lattice.form_factor) == "f0") & (lattice.q2 >= 20)
    np.testing.assert_array_equal(high.value, lattice.value[expected])
    np.testing.assert_array_equal(
        lattice.select(label="rbcukqcd23").value, bff.load("rbcukqcd23").value
    )
    bins = bff.Dataset.binned(
        "BR", "q2", [0, 7], [7, 24], [4e-5, 8e-5], error=[5e-6, 8e-6], lepton="mu"
    )
    assert "0 points, 1 bins" in repr((lattice + bins).select(q2=(0, 10)))


@pytest.mark.parametrize(
    ("pick", "message"),
    [
        (lambda data: data.select(form_factor="fT"), "Choose from: f"),
        (lambda data: data.select(q2=(0, 1)), "leaves no row"),
        (lambda data: data.select(w=(1, 2)), "rows in q2"),
        (lambda data: data[11], "has 11 rows"),
        (lambda data: data[[True, False]], "has 11 rows"),
        (lambda data: data["f+"], "select"),
        (lambda data: data.replace(label="both"), "several sets"),
    ],
)
def test_a_wrong_selection_is_refused(lattice, pick, message):
    with pytest.raises(bff.InputError, match=message):
        pick(lattice)


def test_results_become_dataframes(model, lattice, posterior, scan):
    draws, means = bff.to_dataframe(posterior), bff.to_dataframe(bff.summary(posterior))["mean"]
    np.testing.assert_array_equal(draws["f0[2]"], posterior.coefficients["f0"][:, 2])
    np.testing.assert_allclose(means[draws.columns], draws.mean(), rtol=1e-8)
    assert bff.to_dataframe(scan).loc[5, "R"] == scan.fits[1]["observables"]["R"]["mean"]
    band, least = bff.limits(model, lattice, "f+", [0, 5]), bff.frequentist(model, lattice)
    np.testing.assert_array_equal(bff.to_dataframe(band)["upper"], band.upper)
    assert bff.to_dataframe(least).loc["f+[1]", "error"] == least.errors["f+"][1]
    np.testing.assert_allclose(
        bff.load(bff.to_dataframe(lattice)).covariance, lattice.covariance, rtol=1e-12
    )
