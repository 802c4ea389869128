"""Angular observables as data."""

import numpy as np
import pytest
from angular_fits import (
    ANGULAR,
    EDGES,
    LATTICE,
    NAMES,
    closure,
    coefficients_in_bins,
    covariance_for,
    invented,
)
from helpers import KEY, needs_eos, slow, spectra
from scipy import stats

import bffjax as bff
from bffjax import plot
from bffjax._analysis.by_bin import predicted
from bffjax._data.dataset_core import Spectrum
from bffjax._fitting.posterior import posterior_core

MODEL, VCB = bff.BGL("B->D*", 3), 0.041
TRUTH = np.array([0.031, -0.1, 0.1, 0.0123, 0.01, -0.1, 0.00206, 0.001, -0.02, 0.051, -0.19, 0.2])
TRUTH -= (
    np.linalg.pinv(MODEL.constraint_matrix() * np.abs(TRUTH))
    @ MODEL.constraint_matrix()
    @ TRUTH
    * np.abs(TRUTH)
)
EXACT = coefficients_in_bins(MODEL, TRUTH, VCB)


@pytest.fixture(scope="module")
def points():
    names, q2 = np.repeat(MODEL.names, 3), np.tile([7.0, 8.5, 10.0], 4)
    values = np.array(
        [MODEL.form_factor(name, t, TRUTH) for name, t in zip(names, q2, strict=True)]
    )
    return bff.Dataset(names, q2, values, error=0.03 * values, channel="B->D*")


def test_exact_coefficients_return_the_truth(points):
    """But for the terms in the electron's mass, which a fit drops."""
    fit = bff.frequentist(MODEL, points + invented(EXACT, covariance_for(EXACT)))
    assert fit.chi2 < 1e-6
    assert fit.dof == 12 + 96 + 2 - 12 - 1
    assert fit.parameters["Vcb"][0] == pytest.approx(VCB, rel=1e-5)


def test_every_normalisation_gives_the_same_shape(points):
    """A shape may have any scale. Fractions with a singular covariance lose one number for each
    lepton.
    """
    covariance, rates = (
        covariance_for(EXACT),
        np.tile(np.repeat([6, 3, -2, -1, *[0] * 8], 4), 2) / 4,
    )
    own = np.kron(np.eye(2), np.ones((48, 48))) * rates
    fractions = EXACT / (own @ EXACT)
    jacobian = (np.eye(96) - fractions[:, None] * own) / (own @ EXACT)[:, None]
    sets = [
        invented(1e17 * EXACT, 1e34 * covariance, "shape"),
        invented(fractions, jacobian @ covariance @ jacobian.T, "fraction"),
    ]
    first, second = (spectra(each)[0] for each in sets)
    assert len(first["value"]) == 94
    for key in ("value", "error"):
        np.testing.assert_allclose(first[key], second[key], rtol=1e-9, atol=1e-15)
    assert bff.frequentist(MODEL, points + sets[0]).chi2 < 1e-6
    branching = invented(EXACT * 1.5113 / 6.582119569e-13, covariance * 5e24, "branching_fraction")
    assert bff.frequentist(MODEL, points + branching).parameters["Vcb"][0] == pytest.approx(
        VCB, rel=1e-5
    )


@pytest.mark.parametrize(
    ("signs", "opposite"), [("flavio", "J5 J6s J6c J8 J9"), ("Experiment, -J_4, -S8", "J4 J8")]
)
def test_signs_are_converted(signs, opposite):
    flips = np.tile(np.repeat([-1 if name in opposite.split() else 1 for name in NAMES], 4), 2)
    value, covariance = EXACT + 1e-16, covariance_for(EXACT)
    data = invented(flips * value, covariance * np.outer(flips, flips), signs=signs)
    assert spectra(data) == spectra(invented(value, covariance))
    assert f"the sign of {', '.join(opposite.split())} is reversed" in data.notes[-1]


def test_averages_from_a_file_are_fitted_saved_and_drawn(points, tmp_path, call):
    def row(name, lepton, low, high):
        value = bff.binned(MODEL, [low, high], name, lepton=lepton, coefficients=TRUTH)[0]
        return f"{name},{lepton},{low},{high},{value},0.01"

    rows = [
        row(n, lepton, *EDGES[i : i + 2])
        for n in ("AFB", "FL", "Ftilde_L", "S3", "S5")
        for i, lepton in ((0, "e"), (2, "mu"))
    ]
    (tmp_path / "a.csv").write_text(
        "# channel: B->D*\nobservable,lepton,q2_min,q2_max,value,error\n" + "\n".join(rows)
    )
    with pytest.raises(bff.InputError, match="sign of AFB is a convention"):
        bff.load(tmp_path / "a.csv")
    with pytest.raises(bff.InputError, match="paper defines no S5"):
        bff.load(f"{tmp_path}/a.csv#signs=paper")
    assert "A_FB has the experiments' sign" in call("show 'a.csv#signs=experiment,-AFB'")[1]
    with pytest.warns(bff.FitWarning, match="shapes alone"):
        fit = bff.sample(
            KEY, MODEL, points + bff.load(f"{tmp_path}/a.csv#signs=experiment,-AFB"), 4000
        )
    assert fit.frequentist.chi2 < 1e-4
    bff.save(fit, tmp_path / "fit.h5")
    assert spectra(bff.load_posterior(tmp_path / "fit.h5").data) == spectra(fit.data)
    assert "with the sign of arXiv:2303.11285" in bff.describe(fit)
    assert "sign of arXiv:2303.11285" in plot.rate(fit, quantity="AFB").get_ylabel()
    assert "experiments' sign" in plot.rate(fit, quantity="AFB_exp").get_ylabel()
    assert [len(ax.containers) for ax in plot.angular(fit).flat] == [
        0,
        0,
        0,
        0,
        2,
        0,
        2,
        0,
        0,
        0,
        0,
        0,
    ]


def test_the_figure_puts_data_on_the_scale_of_its_band(points):
    fit = bff.sample(KEY, MODEL, points + invented(EXACT, covariance_for(EXACT) / 100), 4000)
    for ax in plot.angular(fit).flat:
        w, band = ax.lines[0].get_data()
        x, y = ax.containers[0].lines[0].get_data()
        # A bin's mean differs from the value at its centre.
        np.testing.assert_allclose(y[1:3], np.interp(x[1:3], w[::-1], band[::-1]), atol=0.03)


@pytest.mark.parametrize(
    ("observable", "options", "message"),
    [
        ("J1s", {}, "state the `normalisation`"),
        ("J1s", {"normalisation": "shape"}, "each bin needs J1s, J1c, J2s and J2c"),
        ("FL", {"normalisation": "width"}, "that of J1s to J9"),
        ("FL", {"density": True}, "cannot be a density"),
        ("FL", {"variable": "chi"}, "integrated over the angles"),
        ("S4", {"signs": "belle"}, "Unknown convention"),
        ("S4", {"signs": "experiment, J4"}, "'J4' is not one of"),
        ("AFB_exp", {"signs": "paper"}, "Call it AFB"),
        ("BR", {"signs": "paper"}, "there are none"),
        (["BR", "FL"], {"unit": 0.01}, "may or may not apply"),
    ],
)
def test_what_is_left_open_is_refused(observable, options, message):
    with pytest.raises(bff.InputError, match=message):
        bff.Dataset.binned(
            observable,
            **{"variable": "w"} | options,
            low=[1, 1.2],
            high=[1.2, 1.4],
            value=[0.1, 0.2],
            error=[0.01] * 2,
            lepton="e",
        )


def test_coefficients_that_a_fit_cannot_use_are_refused(points):
    def one(name, channel):
        return bff.Dataset.binned(
            name,
            "w",
            [1],
            [1.2],
            [-1e-15],
            error=[1e-16],
            lepton="mu",
            normalisation="width",
            channel=channel,
        )

    with pytest.raises(bff.InputError, match=r"cannot fix \|Vcb\|"):
        bff.sample(KEY, MODEL, points + one("J3", "B->D*"))
    with pytest.raises(bff.InputError, match="J3 needs a vector daughter"):
        bff.sample(
            KEY, bff.BGL("B->D", 3), bff.Dataset("f+", [8], [1], error=[0.1]) + one("J3", "B->D")
        )


@needs_eos
def test_the_angular_entry_is_predicted_as_eos_does():
    """EOS's integrals over the whole range are good to 2e-3, and it gives P as a density in w."""
    import eos
    from eos_comparison import parameters_of

    from bffjax._reading.formats.eos import library_entries

    with pytest.warns(bff.FitWarning, match="in tension"):
        fit = bff.sample(KEY, MODEL, bff.load(LATTICE, ANGULAR), 4000)
    assert fit.parameters["Vcb"].mean() == pytest.approx(0.0385, abs=3e-4)
    one = posterior_core(fit).take(slice(1))
    ours = predicted(one, Spectrum("", one.data.bins, None, None))[0]
    entry, parameters = (
        library_entries("BBGJvD")[ANGULAR[4:]],
        parameters_of(MODEL, np.hstack([a[0] for a in fit.coefficients.values()])),
    )
    for value, name, at, options in zip(
        ours, entry["observables"], entry["kinematics"], entry["options"], strict=True
    ):
        chosen = eos.Options(**options, q="d", model="WET", **{"form-factors": "BGL1997"})
        theirs = eos.Observable.make(
            name, parameters, eos.Kinematics(**{k: float(x) for k, x in at.items()}), chosen
        ).evaluate()
        factor = (
            0.05
            if "P(" in name
            else 1.0066**2 * one.parameters["lifetime"][0]
            if "BR" in name
            else 1
        )
        assert value == pytest.approx(theirs * factor, rel=3e-3), name


@slow
def test_closure_on_invented_coefficients(points):
    for ranks in closure(MODEL, points, 40).values():
        assert stats.kstest(ranks, "uniform").pvalue > 1e-3
