"""Ratios of rates between channels, which give ratios of CKM elements."""

import json

import numpy as np
import pytest
from helpers import KEY, assert_same_distribution, slow

import bffjax as bff

MODEL = bff.BGL(["Bs->K", "Bs->Ds"], 3)
RATIO, ERROR = np.array([1.66e-3, 3.25e-3]), np.array([0.2e-3, 0.4e-3])


def ratios(**changes):
    given = {"lepton": "mu", "channel": "Bs->K", "over": "Bs->Ds", "error": ERROR} | changes
    return bff.Dataset.binned("ratio", "q2", [0, 7], [7, 24], RATIO, **given)


def fraction(channel, value):
    return bff.Dataset.binned(
        "BR", "q2", [0], [24], [value], error=[0.1 * value], lepton="mu", channel=channel
    )


@pytest.fixture(scope="module")
def points(lattice):
    return lattice + bff.Dataset(
        "Bs->Ds:f+", [0, 6, 11], [0.666, 0.89, 1.17], error=[0.02, 0.02, 0.03]
    )


@pytest.mark.parametrize("absolute", [None, "Bs->Ds", "Bs->K"])
def test_the_fit_agrees_with_rejection_from_exact_draws(points, absolute):
    """The priors are flat in the ratio; or in both elements, if either has a branching fraction
    too.
    """
    exact, rng = bff.sample(KEY, MODEL, points, 1_000_000), np.random.default_rng(0)
    above = bff.binned(exact, [0, 7, 24], channel="Bs->K")
    below = bff.binned(exact, [2, 12], channel="Bs->Ds")
    elements = {"Vub/Vcb": rng.uniform(0.04, 0.13, exact.n)}
    data, chi2 = points + ratios(over_q2=(2, 12)), 0.0
    if absolute:
        elements = {
            "Vub": rng.uniform(1.5e-3, 5.5e-3, exact.n),
            "Vcb": rng.uniform(0.028, 0.075, exact.n),
        }
        value, element = (0.024, "Vcb") if absolute == "Bs->Ds" else (1.2e-4, "Vub")
        total = bff.binned(exact, [0, 24], channel=absolute)[:, 0] * rng.normal(
            1.52, 0.005, exact.n
        )
        data, chi2 = (
            data + fraction(absolute, value),
            (10 * total * elements[element] ** 2 / value - 10) ** 2,
        )
    squares = (elements["Vub"] / elements["Vcb"] if absolute else elements["Vub/Vcb"]) ** 2
    chi2 += np.sum(((above / below * squares[:, None] - RATIO) / ERROR) ** 2, axis=1)
    kept = rng.random(exact.n) < np.exp((chi2.min() - chi2) / 2)
    fit = bff.sample(KEY, MODEL, data, 40_000)
    ours = np.column_stack(
        [*(fit.parameters[name] for name in elements), fit.form_factor("Bs->K:f+", 0.0)]
    )
    theirs = np.column_stack([*elements.values(), exact.form_factor("Bs->K:f+", 0.0)])[kept]
    assert_same_distribution(ours, theirs, (fit.diagnostics["ess"], len(theirs)))


@slow
def test_every_command_takes_ratios_from_a_file(call, tmp_path, points):
    rows = "Bs->Ds:f+,0,0.666(20)\nBs->Ds:f+,11,1.17(3)\nBs->Ds:f0,11,0.90(2)\n"
    (tmp_path / "ds.csv").write_text("form_factor,q2,value\n" + rows)
    settings = (
        "# observable: ratio\n# channel: Bs->K\n# over: Bs->Ds\n# over_q2: 0, 12\n# lepton: mu\n"
    )
    (tmp_path / "lhcb.csv").write_text(
        settings + "q2_min,q2_max,value\n0,7,0.00166(20)\n7,24,0.00325(40)\n"
    )
    data = "hpqcd14 rbcukqcd23 ds.csv lhcb.csv"
    assert "over Bs->Ds in q2 = [0, 12]" in call(f"show {data}")[1]
    found = json.loads(call(f"fit {data} -K 3 --json --save fit.h5 --report report")[1])
    assert found["warnings"] == []
    assert (
        bff.summary(bff.load_posterior(tmp_path / "fit.h5"))["observables"] == found["observables"]
    )
    ours, run = (
        x["observables"]["Vub/Vcb"]
        for x in (found, json.loads(call(f"run {data} -K 3 -n 1e5 --out r --json")[1]))
    )
    assert ours["mean"] == pytest.approx(
        run["mean"], abs=4 * np.hypot(ours["mean_error"], run["mean_error"])
    )
    for line in (
        "check {} -K 3",
        "scan {} -K 2..3",
        "limits {} -K 3 --full-circle",
        "fit {} -K 3 --budget",
    ):
        status, out, err = call(line.format(data))
        assert (status, "Vub/Vcb" in out) == (0, True), err


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"over": None}, "goes with `over`"),
        ({"over": "B->D"}, "same parent"),
        ({"channel": None}, "needs a `channel`"),
        ({"factor": 0.5}, "no lifetime or factor"),
        ({"over_q2": (7, 2)}, "rising"),
    ],
)
def test_an_unclear_ratio_is_refused(changes, words):
    with pytest.raises(bff.InputError, match=words):
        ratios(**changes)


def test_both_channels_need_points(lattice):
    with pytest.raises(bff.InputError, match="Bs->Ds, and alone cannot fix"):
        bff.sample(KEY, MODEL, lattice + ratios())
    with pytest.raises(bff.InputError, match="Bs->Ds"):
        bff.sample(KEY, bff.BGL("Bs->K", 3), lattice + ratios())
