"""Analysis files, and the options for more channels."""

import json

import pytest

YAML = """
version: 1
data:
  - hpqcd14
  - points.csv
  - {form_factor: f0, q2: [20.0], value: [0.65(5)], channel: Bs_K, label: mine}
channels: [{base: Bs_K, t0: 0}]
order: [3, 4]
orders: [2..3, [4, 3]]
draws: 1e3
seed: 7
soft: 0.1
chi: {1-: 5e-4}
set: {poles.1-: [5.3, 5.4]}
"""
TOML = """
data = ["hpqcd14", "points.csv",
    {form_factor = "f0", q2 = [20.0], value = [0.65], error = [0.05], label = "mine"}]
order = "3,4"
draws = 1000
seed = 7
soft = 0.1
chi = {"1-" = 5e-4}
set = {"poles.1-" = [5.3, 5.4]}

[[channels]]
base = "Bs_K"
t0 = 0
"""


@pytest.fixture
def folder(tmp_path):
    (folder := tmp_path / "study").mkdir()
    (folder / "points.csv").write_text("form_factor,q2,value\nf+,20,1.4(1)\n")
    (folder / "mine.csv").write_text("form_factor,q2,value\nf0,20,0.65(5)\n")
    (folder / "fit.yaml").write_text(YAML)
    (folder / "fit.toml").write_text(TOML)
    return folder


def test_a_file_gives_what_the_command_line_gives(call, folder):
    options = (
        "--channel Bs_K --t0 0 -K 3,4 -n 1e3 --seed 7 --soft 0.1 --chi 1-=5e-4 --set"
        " poles.1-=5.3,5.4"
    )
    expected = json.loads(call(f"fit hpqcd14 study/points.csv study/mine.csv {options} --json")[1])
    for name in ("fit.yaml", "fit.toml"):
        found = json.loads(call(f"fit study/{name} --json")[1])
        assert [found[key] for key in ("model", "coefficients", "n")] == [
            expected[key] for key in ("model", "coefficients", "n")
        ]
    assert (
        json.loads(call("run study/fit.yaml --moments-only --out run --json")[1])["model"]
        == expected["model"]
    )
    scan = json.loads(call("scan study/fit.yaml --json")[1])
    assert [list(each["order"].values()) for each in scan] == [[2, 2], [3, 3], [4, 3]]
    assert "mine" in call("show study/fit.yaml")[1]


def test_the_command_line_goes_before_the_file_even_with_a_default_value(call, folder):
    found = json.loads(call("fit study/fit.yaml rbcukqcd23 --seed 0 -K 5 --chi 0+=0.02 --json")[1])
    assert (found["seed"], found["order"], len(found["data"])) == (0, {"f+": 5, "f0": 5}, 4)
    assert found["model"]["channels"][0]["chi"] == {"1-": 5e-4, "0+": 0.02}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("data: hpqcd14\nsofft: 0.1", "Unknown key in a.yaml: 'sofft'"),
        ("data: hpqcd14\nreport: out", "Outputs are named on the command line"),
        ("data: hpqcd14\nversion: 2", "later format version"),
        ("data: hpqcd14\ntensor: perhaps", "true or false"),
        ("data: hpqcd14\nsoft:", "no value"),
        ("data: hpqcd14\nseed: 1.5", "whole number"),
        ("data: hpqcd14\nfull-circle: true\nfull_circle: false", "twice"),
        ("data: []", "from 1 to"),
        ("data: [[hpqcd14]]", "one word or number"),
        ("data: missing.csv", "missing.csv"),
        ("data: a.yaml", "is an analysis file"),
        ("data: hpqcd14\nchannels: [{base: Bs_K, tensors: true}]", "'tensors'"),
    ],
)
def test_a_faulty_file_is_refused_by_name(call, tmp_path, text, message):
    (tmp_path / "a.yaml").write_text(text)
    status, _, error = call("fit a.yaml")
    assert (status, message in error) == (2, True), error


def test_an_output_cannot_replace_the_file_or_its_data(call, folder):
    for name in ("fit.yaml", "points.csv"):
        assert "would be overwritten" in call(f"fit study/fit.yaml --export study/{name}")[2]


def test_a_command_of_version_0_1_keeps_its_channels_and_new_ones_take_all(call, tmp_path):
    rows = [
        f"{channel}:{name},5,0.8(1)" for channel in ("B->D*", "Bs->Ds*") for name in ("A1", "T1")
    ]
    (tmp_path / "both.csv").write_text("\n".join(["form_factor,q2,value", *rows]))
    _, printed, error = call("fit both.csv -K 3 -n 100 --json")
    assert list(json.loads(printed)["order"]) == ["g", "f", "F1", "F2"]
    assert "To fit Bs->Ds* too" in error
    assert "--tensor" in error
    _, printed, error = call("fit both.csv -K 3 -n 100 --tensor")
    assert ("left out" in error, "Bs->Ds*:T23" in printed) == (False, True)
    assert max(map(len, printed.splitlines())) <= 120


def test_a_channels_constants_are_shown_with_their_sources(call):
    constants, meanings = call("data B_rho --tensor")[1].split("\n\n")
    assert "the susceptibility" in meanings
    lines = {line.split()[0]: line for line in constants.splitlines()}
    assert lines["chi.T5"].split()[1:3] == ["0.000439", "derived:"]
    assert "arXiv:2303.11285" in lines["chi.1-"]
    assert "t_cut_axial" in call("data B_Dstar --expansion GG")[1]
    assert "Lambda_b->Lambda(1520)" in call("data")[1]
    assert call("data --tensor")[0] == 2


def test_a_budget_of_many_sources_stays_narrow(call, tmp_path):
    sets = [
        f"  - {{label: a long name for set {i}, form_factor: f+, q2: [{i}], value: [0.{i + 3}(3)]}}"
        for i in range(6)
    ]
    (tmp_path / "a.yaml").write_text("\n".join(["channels: Bs_K", "data:", *sets]))
    printed = call("fit a.yaml -n 1000 --budget")[1]
    assert ("Its sources" in printed, max(map(len, printed.splitlines())) <= 120) == (True, True)
