"""Against the paper's tables, and against a separate implementation."""

import numpy as np
import pytest
from helpers import KEY, needs_eos, slow
from references import INDEPENDENT, PAPER, compare, load, problem, quality_matches

import bffjax as bff


def orders(text):
    return tuple(map(int, text.split(",")))


@pytest.mark.parametrize("names", PAPER)
def test_every_frequentist_fit_of_the_paper(names):
    for order, row in PAPER[names]["frequentist"].items():
        fit = bff.frequentist(bff.BGL("Bs->K", orders(order)), load(names.split("+")))
        result = {
            "coefficients": {
                name: {"mean": fit.coefficients[name], "std": fit.errors[name]}
                for name in fit.order
            }
        }
        assert [each for each in compare(row, result) if not each.passed] == []
        assert quality_matches(names, row, vars(fit))


@pytest.mark.parametrize("order", ["2,3", "4,3", "5,5", "10,10"])
@pytest.mark.parametrize("names", [names for names in PAPER if "bayesian" in PAPER[names]])
def test_bayesian_fits_of_the_paper(names, order):
    fit = bff.summary(
        bff.sample(KEY, bff.BGL("Bs->K", orders(order)), load(names.split("+")), 200_000)
    )
    row = PAPER[names]["bayesian"][order]
    assert list(fit["observables"]) == list(row["observables"])
    assert [each for each in compare(row, fit) if not each.passed] == []


def case(row):
    marks = [needs_eos] * any("::" in name for name in row["data"])
    return pytest.param(
        row, id=f"{'+'.join(row['channels'])}-{row['K']}-{row.get('variant', 'plain')}", marks=marks
    )


@slow
@pytest.mark.parametrize("row", [case(row) for row in INDEPENDENT["fits"]])
def test_independent_results(row):
    n, prefix = 200_000, f"{row['channels'][-1]}:" * (len(row["channels"]) > 1)
    fit = bff.sample(KEY, *problem(row), n)
    summary = bff.summary(fit)
    for theirs, ours in (("f+(0)", "f(0)"), ("g(0)", "g(0)"), ("R", "R")):
        if theirs in row:
            found, both = summary["observables"][prefix + ours], np.sqrt(1 + n / 400_000)
            assert found["mean"] == pytest.approx(
                row[theirs]["mean"], abs=4 * both * found["mean_error"]
            )
            assert found["std"] == pytest.approx(
                row[theirs]["std"], abs=4 * both * found["std_error"]
            )
    assert fit.log_evidence == pytest.approx(row["log_evidence"], abs=0.02)
    assert fit.acceptance >= max(row["acceptance"] - 0.005, 0.5)
    assert max(norms.max() for norms in fit.saturation.values()) <= 1
    if "f+(0)" in row:
        assert (
            np.abs(fit.form_factor(f"{prefix}f+", 0.0) - fit.form_factor(f"{prefix}f0", 0.0)).max()
            < 1e-9
        )


@pytest.mark.parametrize(
    ("extra", "mean", "std"), [([], 3.67e-3, 0.17e-3), (["khodjamirian17"], 3.23e-3, 0.14e-3)]
)
def test_vub_without_experimental_errors_is_the_papers_once_the_bins_correlation_is_used(
    model, extra, mean, std
):
    fit = bff.sample(KEY, model, load(["hpqcd14", "rbcukqcd23", *extra]), 200_000)
    values = bff.observables(fit, experimental_errors=False)
    bins = np.array([values["Vub_low"], values["Vub_high"]])
    weights = np.linalg.solve(np.cov(bins), np.ones(2))
    average = weights @ bins / weights.sum()
    assert (average.mean(), average.std()) == (
        pytest.approx(mean, abs=0.15 * std),
        pytest.approx(std, rel=0.1),
    )
