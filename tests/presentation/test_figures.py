"""What a figure shows, read back from its axes."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import KEY, needs_eos

import bffjax as bff
from bffjax import plot
from bffjax._expansion.names import name_at
from bffjax._inputs.dataset import dataset_core
from bffjax._presentation.citations import cited
from bffjax._presentation.figures.style import with_unit
from bffjax._presentation.symbols import symbol


@pytest.fixture(autouse=True)
def _own_style():
    with plt.style.context("default"):  # importing EOS changes it
        yield
    plt.close("all")


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_joint_fits_band_has_the_error_of_the_rate_itself(model, lattice):
    bins = bff.Dataset.binned(
        "BR", "q2", [0, 7], [7, 24], [4e-5, 8e-5], error=[1e-6, 2e-6], lepton="mu"
    )
    fit = bff.sample(KEY, model, lattice + bins)
    ax = plot.rate(fit)
    (band,), q2 = ax.collections, ax.lines[0].get_xdata()[60]
    x, y = band.get_paths()[0].vertices.T
    rate = bff.differential(fit, [q2])[:, 0]
    element = bff.observables(fit)["Vub"]
    assert np.ptp(y[x == q2]) / 2 == pytest.approx((rate * element**2).std(), rel=1e-6)
    assert np.ptp(y[x == q2]) / 2 < (rate * element.mean() ** 2).std() / 2


def test_a_figure_names_its_decay_order_units_and_data(posterior):
    ax = plot.form_factors(posterior)
    assert ax.get_title("right") == r"$B_s \to K$,  $K$ = 5"
    assert "GeV" in ax.get_xlabel()
    assert {"HPQCD 14 [1406.2279]", "RBC/UKQCD 23 [2303.11280]"} <= set(legend_of(ax))


@pytest.mark.parametrize("against", ["q2", "w", "z"])
def test_the_legend_lies_off_the_curves_and_points(posterior, against):
    ax = plot.form_factors(posterior, against=against)
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    assert (
        sum(
            box.count_contains(ax.transData.transform(line.get_xydata().astype(float)))
            for line in ax.lines
        )
        == 0
    )


def test_f_at_zero_is_not_taken_for_a_vector_daughters_f():
    assert (with_unit("f(0)"), with_unit("f")) == ("$f_+(0)$", "$f$ [GeV]")
    assert symbol(name_at("f", 0)) == ("", "f(0.0)")


@needs_eos
def test_an_eos_entry_is_cited_by_its_own_paper_or_by_none():
    lattice, belle = (
        "B->D^*::FormFactors@FNAL+MILC:2021A",
        "B^0->(Dpi)^+l^-nu::KinematicalDistribution[w]@Belle:2018A",
    )
    origins = dataset_core(bff.load(f"eos:{lattice}", f"eos:{belle}")).origins
    assert [cited(each.label, each.source) for each in origins] == [
        "FNAL/MILC 21 [2105.14019]",
        "Belle 18",
    ]


def test_the_axis_w_is_the_recoil(posterior):
    w, mean = plot.form_factors(posterior, names=["f0"], against="w").lines[0].get_data()
    expected = posterior.form_factor("f0", posterior.model.channels[0].q2(w[::17]))
    np.testing.assert_allclose(mean[::17], expected.mean(axis=0), atol=4 * 0.09 / np.sqrt(20_000))


def test_two_fits_on_one_axes_differ(posterior, model):
    other = bff.sample(KEY, model, bff.load("rbcukqcd23").replace(label="Mine"))
    ax = plot.form_factors(posterior, names=["f+"], label="both")
    plot.form_factors(other, ax, names=["f+"], label="one", color="green")
    first, second = (line for line in ax.lines if line.get_label().startswith("$f_+$"))
    assert (first.get_label(), second.get_label(), second.get_color()) == (
        "$f_+$, both",
        "$f_+$, one",
        "green",
    )
    assert first.get_linestyle() != second.get_linestyle()
    assert "Mine [2303.11280]" in legend_of(ax)


def test_the_corner_plots_labels_are_not_cut(posterior):
    axes = plot.corner(posterior, names=["f+[0]", "Vub_full", "I_AFB_mu"])
    figure = axes[0, 0].figure
    drawn = figure.get_tightbbox()
    assert (drawn.min >= 0).all()
    assert (drawn.max <= figure.get_size_inches()).all()


def test_a_users_label_never_reaches_latex(posterior):
    with plt.rc_context({"text.usetex": True}):
        ax = plot.form_factors(posterior, label=r"\input{x}")
    assert not any(text.get_usetex() for text in (*ax.get_legend().get_texts(), ax.yaxis.label))
