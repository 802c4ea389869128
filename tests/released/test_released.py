"""A program written against a release keeps working. The JSON files here record releases, and are never regenerated."""

import json
from pathlib import Path

import pytest
from helpers import KEY, assert_same_numbers
from released import surface

import bffjax as bff

FOLDER = Path(__file__).parent
RELEASED = json.loads((FOLDER / "0.1.0.json").read_text(encoding="utf-8"))
ADDED = {"bffjax.Channel.rate_masses", "bffjax.Reweighted.pareto_k", "bffjax.Status.POOR_WEIGHTS"}
ADDED |= {"bffjax.BGL.soft", "bffjax.Channel.expansion", "bffjax.plot.angular"}
ADDED |= {"bffjax.limits", "bffjax.Limits", "bffjax.plot.limits", "bffjax.Scan.quote"}
ADDED |= {f"bffjax.Limits.{name}" for name in ("lower", "upper", "chi2", "gap", "converged")}
ADDED |= {"bffjax.derived", "bffjax.to_dataframe", "bffjax.Posterior.to_dataset", "bffjax.Dataset.select"}
"""Public names since that release. Each is a promise, so none may appear by accident."""


def test_every_public_name_keeps_its_parameters():
    found = surface.names()
    assert set(found) == set(RELEASED["names"]) | ADDED
    assert {name for name in vars(bff) if not name.startswith("_")} <= {*bff.__all__, "plot", "numpyro"}
    for name, old in RELEASED["names"].items():
        if old is None:
            continue
        positional = [each for each in old if each[1] == "POSITIONAL_OR_KEYWORD"]
        assert found[name][: len(positional)] == positional, name
        assert all(each in found[name] for each in old), name
        assert all(each in old or each[2] != "required" for each in found[name]), name


def test_every_flag_keeps_its_form_and_default():
    found = surface.flags()
    assert {flag: found.get(flag) for flag in RELEASED["flags"]} == RELEASED["flags"]


def test_every_json_key_stays(call, tmp_path):
    (tmp_path / "bins.csv").write_text(surface.SPECTRUM)
    printed = {name: json.loads(call(f"{line} --json")[1]) for name, line in surface.COMMANDS.items()}
    printed["export"] = json.loads((tmp_path / "export.json").read_text())
    for name, expected in RELEASED["keys"].items():
        assert set(expected) - surface.keys(printed[name]) == set(), name


@pytest.mark.parametrize(
    ("name", "options"), [("default", {}), ("paper", {"method": "paper"}), ("float64", {"precision": "float64"})]
)
def test_a_seed_gives_the_draws_that_it_gave(model, lattice, name, options):
    """The first draw of two blocks, and the last. Float32 rounding differs between processors."""
    fit = bff.sample(KEY, model, lattice, 70_000, **options)
    found = {
        "f+": fit.coefficients["f+"][[0, -1]].tolist(),
        "Vub_low": bff.observables(fit)["Vub_low"][[0, -1]].tolist(),
        "log_evidence": float(fit.log_evidence),
    }
    assert_same_numbers(found, json.loads((FOLDER / "draws.json").read_text())[name], 1e-4)
