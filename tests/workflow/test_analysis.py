"""An `Analysis` gives in Python what each command prints."""

import json

import jax
import numpy as np
import pytest
from helpers import assert_same_numbers

import bffjax as bff

FILE = """data: [hpqcd14, rbcukqcd23]
order: 4
orders: 3..5
draws: 4000
seed: 7
scale_errors: {hpqcd14: 1.5}
chi: {1-: 5.0e-4}
"""
KEYWORDS = {
    "order": 4,
    "orders": range(3, 6),
    "draws": 4000,
    "seed": 7,
    "scale_errors": {"hpqcd14": 1.5},
    "chi": {"1-": 5e-4},
}
FLAGS = "hpqcd14 rbcukqcd23 -K 4 -n 4000 --seed 7 --scale-errors hpqcd14=1.5 --chi 1-=5e-4"
METHODS = {
    "fit --budget": lambda analysis: analysis.summary(budget=True),
    "scan": lambda analysis: analysis.scan().to_list(),
    "check": lambda analysis: analysis.check().to_dict(),
    "closure --experiments 20": lambda analysis: analysis.closure(20).to_dict(),
    "limits -K 4 --observable R": lambda analysis: analysis.limits(4, observables="R").to_dict(),
}


@pytest.fixture
def path(tmp_path):
    (tmp_path / "analysis.yaml").write_text(FILE)
    return tmp_path / "analysis.yaml"


def printed(call, line):
    status, out, err = call(f"{line} --json")
    assert status == 0, err
    return json.loads(out)


def without_times(value):
    if isinstance(value, list):
        return list(map(without_times, value))
    if isinstance(value, dict):
        return {key: without_times(x) for key, x in value.items() if "second" not in key}
    return value


@pytest.mark.parametrize("command", METHODS)
def test_each_method_gives_what_its_command_prints(call, path, command):
    found = json.loads(json.dumps(METHODS[command](bff.Analysis.load(path))))
    assert_same_numbers(without_times(found), without_times(printed(call, f"{command} {path}")))


def test_a_file_keywords_and_flags_make_one_fit(call, path):
    from_file = bff.Analysis.load(path).fit()
    from_keywords = bff.Analysis(["hpqcd14", "rbcukqcd23"], **KEYWORDS).fit()
    np.testing.assert_array_equal(from_file.coefficients["f+"], from_keywords.coefficients["f+"])
    expected = bff.summary(from_file)["observables"]
    assert_same_numbers(printed(call, f"fit {FLAGS}")["observables"], expected)


def test_its_model_and_data_give_its_draws(path):
    analysis = bff.Analysis.load(path)
    by_hand = bff.sample(jax.random.key(7), analysis.model, analysis.data, 4000)
    np.testing.assert_array_equal(by_hand.coefficients["f0"], analysis.fit().coefficients["f0"])
    assert analysis.model.channels[0].chi["1-"] == 5e-4
    np.testing.assert_allclose(analysis.data.error[:6], 1.5 * bff.load("hpqcd14").error)


def test_options_replace_or_add_as_flags_do(path):
    analysis = bff.Analysis.load(path, order=5, chi={"0+": 0.02})
    assert analysis.model.order == {"f+": 5, "f0": 5}
    assert dict(analysis.model.channels[0].chi).items() >= {"1-": 5e-4, "0+": 0.02}.items()
    plain = analysis.replace(scale_errors=None)
    np.testing.assert_allclose(plain.data.error, bff.load("hpqcd14", "rbcukqcd23").error)
    assert not np.allclose(analysis.data.error, plain.data.error)


def test_it_takes_objects_and_streams(tmp_path):
    channel = bff.channel("Bs->K").replace(t0="t-")
    analysis = bff.Analysis([bff.load("hpqcd14"), "rbcukqcd23"], channels=[channel], order=4)
    assert analysis.model.channels[0].t0 == channel.t0
    with pytest.raises(bff.InputError, match="needs its number of draws"):
        analysis.run(tmp_path / "run")
    analysis = analysis.replace(draws=70_000)
    streamed = analysis.run(tmp_path / "run").summary["observables"]["R"]["mean"]
    assert streamed == pytest.approx(bff.observables(analysis.fit())["R"].mean(), rel=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"oder": 4}, "oder"),
        ({"order": "four"}, "order"),
        ({"full_circle": "perhaps"}, "full_circle"),
        ({"seed": -1}, "seed"),
        ({"method": "metropolis"}, "metropolis"),
        ({"leave_out": "fnal"}, "fnal"),
    ],
)
def test_a_wrong_option_is_refused_by_name(options, message):
    with pytest.raises(bff.InputError, match=message):
        bff.Analysis("hpqcd14", **options).fit()
