"""Scaling errors and leaving out rows."""

import json
import re

import numpy as np
import pytest
from helpers import KEY, covariance_of
from released.surface import SPECTRUM

import bffjax as bff

THREE = "hpqcd14 rbcukqcd23 fnalmilc19"


def shown(call, line):
    status, out, err = call(f"show {line} --json")
    assert status == 0, err
    return json.loads(out)


@pytest.mark.parametrize(
    ("text", "gone"),
    [
        ("hpqcd14:f0:q2<18", lambda label, name, q2: label == 0 and name == "f0" and q2 < 18),
        ("rbcukqcd23", lambda label, name, q2: label == 1),
        ("hpqcd14", lambda label, name, q2: label == 0),
        (":f+:", lambda label, name, q2: name == "f+"),
        ("q2>17.6", lambda label, name, q2: q2 > 17.6),
        ("f0:q2>=17.6", lambda label, name, q2: name == "f0" and q2 >= 17.6),
        ("17<q2<=20.8", lambda label, name, q2: 17 < q2 <= 20.8),
        ("rbcukqcd23::q2=17.6", lambda label, name, q2: label == 1 and q2 == 17.6),
    ],
)
def test_rows_leave_with_their_covariance(call, lattice, text, gone):
    keep = np.array(
        [
            not gone(int(i >= 6), *row)
            for i, row in enumerate(zip(lattice.form_factor, lattice.q2, strict=True))
        ]
    )
    found = shown(call, f"hpqcd14 rbcukqcd23 --leave-out '{text}'")
    assert found["points"]["value"] == pytest.approx(lattice.value[keep])
    assert covariance_of(found["points"]) == pytest.approx(lattice[keep].covariance)
    assert text in found["changes"][0]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--leave-out hpqcd", "hpqcd14"),
        ("--leave-out 'f0:q2<1'", "no row"),
        ("--leave-out 'q2>-1'", "every row"),
        ("--leave-out 'bins.csv:q2<7'", "cuts through the bin"),
        ("--leave-out 'w<1.2'", "There are rows in q2"),
        ("--leave-out '3<q2>7'", "no range"),
        ("--leave-out ::", "nothing"),
        ("--scale-errors 1.5", "takes pdg"),
        ("--scale-errors hpqcd=2", "hpqcd14"),
        ("--scale-errors hpqcd14=0", "not by 0"),
        ("--scale-errors hpqcd14=2 --scale-errors hpqcd14=3", "twice"),
    ],
)
def test_what_is_not_understood_is_refused(call, tmp_path, options, words):
    (tmp_path / "bins.csv").write_text(SPECTRUM)
    status, _, err = call(f"fit hpqcd14 bins.csv --channel Bs_K {options}")
    assert status == 2
    assert words in err


def test_scaling_is_a_fit_with_the_scaled_covariance(call, model):
    first, second = bff.load("hpqcd14"), bff.load("rbcukqcd23")
    expected = bff.summary(
        bff.sample(KEY, model, first + second.replace(covariance=2.25 * second.covariance))
    )
    found = json.loads(call("fit hpqcd14 rbcukqcd23 --scale-errors rbcukqcd23=1.5 --json")[1])
    assert found["observables"]["R"] == pytest.approx(expected["observables"]["R"])


def test_the_rule_of_the_pdg_removes_tension_and_never_shrinks(call):
    scan = json.loads(call(f"scan {THREE} -K 3..5 -n 1000 --scale-errors pdg --json")[1])
    fit = json.loads(call(f"fit {THREE} -n 1000 --scale-errors pdg --json")[1])
    assert fit["changes"] == scan[0]["changes"]
    factor, chi2, dof = map(float, re.findall(r"\d+\.\d+", fit["changes"][0]))
    assert factor == pytest.approx((chi2 / dof) ** 0.5, rel=0.004)
    assert factor > 2
    assert fit["warnings"] == []
    assert (
        "all errors scaled by 1, " in call("fit hpqcd14 rbcukqcd23 -n 1000 --scale-errors pdg")[1]
    )


def test_every_output_says_what_was_changed(call, tmp_path):
    (tmp_path / "a.yaml").write_text(
        "data: [hpqcd14, rbcukqcd23, fnalmilc19]\nscale_errors: {hpqcd14: 1.5}\nleave_out:"
        " [fnalmilc19]\norder: 4\n"
    )
    files = "--save p.h5 --export e.json --at 0,10 --points p.csv"
    lines = [
        f"fit a.yaml -n 1000 {files}",
        "fit a.yaml -n 1000 --export b.yaml --export-format bcl",
        "show a.yaml",
    ]
    lines += ["scan a.yaml -K 3..4 -n 1000", "check a.yaml", "closure a.yaml --experiments 2"]
    lines += ["limits a.yaml --observable 'f(0)'", "run a.yaml -n 1e4 --out run", "merge run"]
    texts = [call(line)[1] for line in lines] + [
        (tmp_path / name).read_text() for name in ("e.json", "p.csv", "b.yaml")
    ]
    for text in [*texts, bff.describe(bff.load_posterior("p.h5"))]:
        assert "errors of hpqcd14 scaled by 1.5" in " ".join(text.split())
        assert "rows left out by fnalmilc19 (6 of fnalmilc19)" in " ".join(text.split())
    assert call("run hpqcd14 rbcukqcd23 -K 4 -n 1e4 --out run")[0] == 2
