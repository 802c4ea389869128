import itertools
import json
import os
import re
import signal
import subprocess
import sys

import jax
import numpy as np
import pytest
from helpers import COMMAND, KEY, cli, slow

import bffjax as bff
from bffjax._presentation.figures import gallery


def test_the_main_job():
    done = cli("fit", "hpqcd14", "rbcukqcd23", "-K", "5", "-n", "1e6")
    assert done.stderr == ""
    assert all(
        text in done.stdout
        for text in ("|Vub| = 3.57(41)e-3", "chi2 = 2.95, dof = 2, p = 0.23", "-0.0739(73)")
    )
    assert all(
        words in done.stdout
        for words in ("Apol times Gamma", "spin-parity 1-", "the tau's phase space")
    )
    assert "LHCb" in done.stdout.splitlines()[-1]


def test_json_is_the_summary_of_the_python_call(call, posterior):
    assert json.loads(call("fit hpqcd14 rbcukqcd23 --json")[1]) == bff.summary(posterior)


def test_the_fixed_json_keys(call):
    fit = json.loads(
        call(
            "fit hpqcd14 rbcukqcd23 -K 7,6 -n 500 --json --method paper --sigma 0.5 --seed 3"
            " --budget"
        )[1]
    )
    assert (fit["n"], fit["order"], fit["seed"], fit["frequentist"]) == (
        500,
        {"f+": 7, "f0": 6},
        3,
        None,
    )
    assert {"chi2", "dof", "p_value", "coefficients"} <= set(fit["frequentist_lower_order"])
    assert len(fit["coefficients"]["f0"]["std"]) == 6
    assert fit["acceptance"] < 0.2
    assert "hpqcd14" in fit["error_budget"]["R"]


def test_model_options_reach_the_model(call, tmp_path):
    (tmp_path / "prior.yaml").write_text("mean: {f0: [0.09]}\nmetric: 1e2\n")
    options = (
        "--full-circle --asymptotic --t0 0 --chi lattice --chi 0+=0.03 --set Bs_K:poles.1-=5.32,5.7"
        " --prior prior.yaml"
    )
    fit = json.loads(
        call(f"fit hpqcd14 -K 6 -n 500 --json {options} --bound own=f0 --no-experimental-errors")[1]
    )
    model, channel = fit["model"], fit["model"]["channels"][0]
    assert (channel["t_cut"], channel["t0"], channel["chi"]) == (
        None,
        0,
        {"1-": 4.45e-4, "0+": 0.03},
    )
    assert (channel["poles"]["1-"], model["asymptotic"], model["prior_metric"]) == (
        [5.32, 5.7],
        True,
        [[100]],
    )
    assert (list(fit["saturation"]), fit["experimental_errors"]) == (["1-", "own"], False)
    status, out, err = call("fit hpqcd14 -n 500 --form-factor f0 --orthonormal")
    assert (status, "orthonormal basis" in out, "left out 3 points" in err) == (0, True, True)


def test_several_channels_take_prefixes(call, tmp_path):
    (tmp_path / "pi.csv").write_text(
        "# channel: B_pi\nform_factor,q2,value\nf+,19,1.2(1)\nf0,19,0.46(4)\n"
    )
    fit = json.loads(call("fit pi.csv hpqcd14 -K 3 -n 500 --json")[1])
    assert {"B->pi:f+", "Bs->K:f0"} <= set(fit["coefficients"])
    assert {"B->pi:R", "Bs->K:Vub_full"} <= set(fit["observables"])


def test_scan(call, tmp_path):
    status, out, err = call(
        "scan hpqcd14 rbcukqcd23 -K 3..6 -K 3,2 -n 2e4 --json --save s.h5 --export s.json"
    )
    fits = json.loads(out)
    assert [list(fit["order"].values()) for fit in fits] == [[3, 2], [3, 3], [4, 4], [5, 5], [6, 6]]
    assert (status, fits[0]["scan"]["stable_from"], "5 of 5 orders" in err) == (
        0,
        {"f+": 4, "f0": 4},
        True,
    )
    assert bff.load_posterior(tmp_path / "s.h5").model.order["f+"] == 4
    assert "Stable from K = 4 to K = 6" in call("scan hpqcd14 rbcukqcd23 -K 4,5,6 -n 2e4")[1]


@slow
def test_a_merged_run_makes_the_report(call, monkeypatch, tmp_path):
    """With its first figures only: each takes seconds, and test_report.py draws them all."""
    every = gallery.exhibits
    monkeypatch.setattr(gallery, "exhibits", lambda *results: itertools.islice(every(*results), 3))
    for index in (0, 1):
        assert call(f"run hpqcd14 rbcukqcd23 -K 4 -n 2e5 --shard {index}/2 --out {index}")[0] == 0
    assert json.loads(call("merge 0 1 --report report --json")[1])["n"] == 200_000
    assert "200,000" in (tmp_path / "report" / "index.html").read_text(encoding="utf-8")
    assert (tmp_path / "report" / "figures" / "form_factors_q2.pdf").exists()


def test_a_reused_report_folder_keeps_only_the_users_own_files(call, monkeypatch, tmp_path):
    monkeypatch.setattr(gallery, "exhibits", lambda *_: ())
    monkeypatch.setattr(gallery, "check_exhibits", lambda *_: ())
    assert call("fit hpqcd14 rbcukqcd23 -n 500 --budget --report r")[0] == 0
    (tmp_path / "r" / "figures").mkdir()
    for name in (
        "figures/spectrum_1_q2.pdf",
        "figures/gamma_tau_2.pdf",
        "figures/mine.pdf",
        "tables/mine.csv",
    ):
        (tmp_path / "r" / name).write_text("")
    assert call("fit hpqcd14 rbcukqcd23 -n 500 --report r")[0] == 0
    left = {path.name for path in (tmp_path / "r").glob("*/*")}
    assert {"mine.pdf", "mine.csv", "observables.csv"} <= left
    assert not {"spectrum_1_q2.pdf", "gamma_tau_2.pdf", "error_budget.csv"} & left


def test_the_recorded_seed_of_any_key_replays(call, model, lattice):
    key = next(key for key in jax.random.split(KEY, 8) if int(jax.random.key_data(key)[0]) >= 2**31)
    recorded = bff.summary(bff.sample(key, model, lattice, 500))
    assert (
        json.loads(call(f"fit hpqcd14 rbcukqcd23 -n 500 --seed {recorded['seed']} --json")[1])
        == recorded
    )
    assert (
        bff.summary(bff.sample(np.array(recorded["key"], np.uint32), model, lattice, 500))
        == recorded
    )


def test_a_closed_pipe_loses_no_file(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    arguments = [
        "fit",
        "hpqcd14",
        "-n",
        "500",
        "--form-factor",
        "f0",
        "--save",
        "a.h5",
        "--export",
        "a.json",
    ]
    subprocess.run(
        [*COMMAND, *arguments], cwd=tmp_path, stdout=writing, stderr=writing, timeout=300
    )
    os.close(writing)
    assert (
        bff.load_posterior(tmp_path / "a.h5").n
        == json.loads((tmp_path / "a.json").read_text())["n"]
        == 500
    )


@pytest.mark.parametrize("module", ["numpy", "jaxlib", "scipy.special"])
def test_ctrl_c_during_start_up_ends_the_command_quietly(module):
    program = (
        "import os, signal, sys; signal.signal(signal.SIGINT,"
        " signal.default_int_handler);sys.addaudithook(lambda e, a: e == 'import' and a[0] =="
        f" {module!r} and os.kill(os.getpid(), signal.SIGINT));import bffjax.__main__"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, "fit", "hpqcd14"],
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert (done.returncode, done.stdout, done.stderr) == (-signal.SIGINT, "", "")


def test_warnings_go_to_standard_error(call):
    _, out, err = call("fit hpqcd14 fnalmilc19 rbcukqcd23 -n 100 --json")
    assert err.count("Warning: The data are in tension") == 1
    assert "tension" in json.loads(out)["warnings"][0]


def test_help_needs_no_jax_and_shows_no_python_types(call):
    program = "import sys; sys.modules.update(jax=None, numpy=None); import bffjax.__main__"
    for arguments in (["--version"], ["--help"], ["fit", "--help"]):
        done = subprocess.run(
            [sys.executable, "-c", program, *arguments], capture_output=True, text=True
        )
        assert (done.returncode, done.stdout.lower().split()[0]) in ((0, "usage:"), (0, "bffjax"))
    for command in ("fit", "scan", "limits", "run", "merge", "show", "data", "selftest"):
        status, out, _ = call(f"{command} --help")
        assert (status, re.findall(r"<[a-z].*?>|\bNone\b", out)) == (0, []), command


def test_a_missing_extra_under_the_script_names_its_variable(call, monkeypatch):
    monkeypatch.setitem(sys.modules, "_eos_data", None)
    monkeypatch.setenv("BFFJAX_SCRIPT", "1")
    assert "BFFJAX_EXTRAS=eos scripts/bffjax" in call("show eos:anything")[2]


def test_listing_and_showing_data(call):
    assert all(
        name in call("data")[1]
        for name in ("hpqcd14", "khodjamirian17", "arXiv:2303.11280", "B->D*")
    )
    assert all(
        text in call("show rbcukqcd23")[1]
        for text in ("5 points", "0.988(60)", "0.847", "condition number")
    )
    assert json.loads(call("show rbcukqcd23 --json")[1])["points"]["at"][1] == 23.4
    assert all(f"--{option}" in call("fit --help")[1] for option in ("seed", "report", "channel"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit hpqcd15", "Choose from: fnalmilc19"),
        ("fit hpqcd14 -K five", "-K takes"),
        ("fit hpqcd14 -K 1000", "from 1 to 100"),
        ("fit hpqcd14 -n lots", "-n takes"),
        ("fit hpqcd14 -n nan", "whole number"),
        ("fit hpqcd14 -n 1e15", "bffjax run"),
        ("fit hpqcd14 --seed -1", "--seed must"),
        ("fit hpqcd14 --channel X", "Unknown channel"),
        ("fit hpqcd14 --set m=heavy", "real numbers"),
        ("fit hpqcd14 --chi 3", "KEY=VALUE"),
        ("fit hpqcd14 --save .", "cannot be written"),
        ("fit plain.csv", "--channel"),
        ("fit plain.csv --channel Bs_K --save plain.csv", "would be overwritten"),
        ("scan hpqcd14 -K 9..2", "empty"),
        ("run hpqcd14 --out r", "-n 1e9"),
        ("run hpqcd14 --out r -n 10 --shard 4/4", "i/N"),
        ("merge nowhere", "not the folder of a run"),
        ("fit absent.csv", "no file"),
        ("fit plain.csv --channel Bs-", "the shell took the >"),
        ("fit hpqcd14 -K 2..10", "`bffjax scan` takes a range"),
        ("fit hpqcd14 -n 5e7 --report plain.csv/report", "is not a folder"),
        ("fit hpqcd14 -n 5e7 --at fT=3", "fT"),
        ("fit hpqcd14 -n 5e7 --at low", "--at takes"),
        ("fit hpqcd14 -n 5e7 --points p.csv", "--at"),
        ("fit hpqcd14 -n 5e7 --at 0 --points p.tex", ".csv, .json or .yaml"),
        ("fit hpqcd14 -n 5e7 --export e.json --export-format flavio", "--tensor"),
        ("fit hpqcd14 -n 5e7 --export-format eos", "add --export"),
    ],
)
def test_a_mistake_gives_one_message(call, tmp_path, line, message):
    (tmp_path / "plain.csv").write_text("form_factor,q2,value\nf+,19,1.2(1)\n")
    status, out, err = call(line)
    assert (status, out, len(err.splitlines())) == (2, "", 1)
    assert message in err
