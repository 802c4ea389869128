"""Each option changes the result or is refused, also beside any other."""

import itertools
import json

import pytest
from helpers import slow

OPTIONS = [
    *("--full-circle", "--strict", "--asymptotic", "--tensor", "--expansion GG", "--soft 0.1"),
    *("--t0 3", "--set t0=4", "--set t_cut=27", "--set m=0.49"),
    *("--chi 1-=4e-4", "--set chi.1-=5e-4", "--chi lattice", "--chi T=3e-4", "--form-factor f+"),
    *("--bound a=f+", "--bound a=f0", "--set poles.1-=5.3", "--scale-errors hpqcd14=2"),
    *("--leave-out 'q2<18'", "--svd-cut 0.01", "--sigma 0.4", "--precision float64", "--seed 3"),
    *("--set lifetime=1.5,0.01", "--set eta_EW=1.02"),
]


def outcome(call, options):
    """None for a refusal."""
    status, out, _ = call(f"fit hpqcd14 -n 20 --json {options}")
    assert status in (0, 2), options
    if status:
        return None
    found = json.loads(out)
    for channel in found["model"]["channels"]:
        del channel["source"]
    return [found[key] for key in ("model", "coefficients", "precision")]


@slow
def test_no_option_hides_another(call):
    alone = {option: outcome(call, option) for option in OPTIONS}
    hidden = [
        (first, second)
        for first, second in itertools.combinations(OPTIONS, 2)
        if (both := outcome(call, f"{first} {second}")) and both in (alone[first], alone[second])
    ]
    # The cuts of Bs->K are strict as they are.
    assert [pair for pair in hidden if "--strict" not in pair] == []


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--full-circle --set t_cut=30", "t_cut=30 could not act"),
        ("--full-circle --strict", "could not act"),
        ("--t0 3 --set t0=4", "both t0=3 and t0=4"),
        ("--chi T=3e-4", "no form factor of this fit has the bound t"),
        ("--soft '1-=0.1;0+=0.1;1-=0.2'", "two widths"),
    ],
)
def test_options_that_cannot_both_act_are_refused(call, options, words):
    status, _, err = call(f"fit hpqcd14 {options}")
    assert (status, words.lower() in " ".join(err.lower().split())) == (2, True), err


def test_options_add_up_in_any_order(call):
    assert outcome(call, "--bound a=f+ --bound a=f0") == outcome(call, "--bound a=f+,f0")
    first, second = "--chi 1-=4e-4", "--chi lattice"
    assert outcome(call, f"{first} {second}") == outcome(call, f"{second} {first}")
    assert "m=0.49 is not used" in call("fit hpqcd14 -n 20 --set Bs_K:m=0.48 --set m=0.49")[2]
    assert "Only the last" in call("fit hpqcd14 -n 20 -K 3 -K 4")[2]


def test_the_command_line_goes_before_a_file_whose_order_is_not_for_limits(call, tmp_path):
    (tmp_path / "a.yaml").write_text("data: [hpqcd14]\norder: 3\nfull_circle: true\nset: {m: 0.49}")
    found = json.loads(call("fit a.yaml --set m=0.48 -n 20 --json")[1])
    assert found["model"]["channels"][0]["m"] == 0.48
    limits = json.loads(call("limits a.yaml --observable 'f(0)' --json")[1])
    assert limits["converged"]
    assert min(limits["order"].values()) > 3
