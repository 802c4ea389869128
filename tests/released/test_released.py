"""A program written against a release keeps working. The record of a release is
never regenerated.
"""

import json
from pathlib import Path

import pytest
from helpers import KEY, assert_same_numbers
from released import surface

import bffjax as bff

FOLDER = Path(__file__).parent
RECORDS = {
    path.stem: json.loads(path.read_text(encoding="utf-8"))
    for path in sorted(FOLDER.glob("*.*.*.json"))
}
ADDED = {
    "bffjax.AllLimits",
    "bffjax.AllLimits.converged",
    "bffjax.AllLimits.limits",
    "bffjax.AllLimits.order",
    "bffjax.AllLimits.to_dict",
    "bffjax.Analysis",
    "bffjax.Analysis.check",
    "bffjax.Analysis.closure",
    "bffjax.Analysis.data",
    "bffjax.Analysis.fit",
    "bffjax.Analysis.limits",
    "bffjax.Analysis.load",
    "bffjax.Analysis.model",
    "bffjax.Analysis.replace",
    "bffjax.Analysis.run",
    "bffjax.Analysis.scan",
    "bffjax.Analysis.summary",
    "bffjax.Closure",
    "bffjax.Closure.experiments",
    "bffjax.Closure.results",
    "bffjax.Closure.to_dict",
    "bffjax.Posterior.chi2",
    "bffjax.Posterior.expectation",
    "bffjax.Status.MISSED_PEAK",
    "bffjax.TruncatedGaussian",
    "bffjax.TruncatedGaussian.acceptance",
    "bffjax.TruncatedGaussian.draws",
    "bffjax.TruncatedGaussian.log_mass",
    "bffjax.TruncatedGaussian.log_mass_error",
    "bffjax.TruncatedGaussian.status",
    "bffjax.truncated_gaussian",
}
"""Public names since the last release. Each is a promise, so none may appear by accident."""


def test_no_name_is_public_by_accident():
    assert set(surface.names()) == ADDED.union(*(record["names"] for record in RECORDS.values()))
    assert {name for name in vars(bff) if not name.startswith("_")} <= {
        *bff.__all__,
        "plot",
        "numpyro",
    }


@pytest.mark.parametrize("release", RECORDS)
def test_every_call_of_a_release_still_binds(release):
    """A parameter keeps its name, its place and its default. One that was required may gain a
    default.
    """
    found = surface.names()
    for name, old in RECORDS[release]["names"].items():
        if old is not None:
            required = {each[0] for each in old if each[2] == "required"}
            new = [[*each[:2], "required"] if each[0] in required else each for each in found[name]]
            positional = [each for each in old if each[1] == "POSITIONAL_OR_KEYWORD"]
            assert new[: len(positional)] == positional, name
            assert all(each in new for each in old), name
            assert all(each in old or each[2] != "required" for each in new), name


@pytest.mark.parametrize("release", RECORDS)
def test_every_flag_keeps_its_form_and_default(release):
    found, flags = surface.flags(), RECORDS[release]["flags"]
    assert {flag: found.get(flag) for flag in flags} == flags


def test_every_json_key_stays(call, tmp_path):
    found = surface.printed_keys(lambda line: call(line)[1], tmp_path)
    for release, record in RECORDS.items():
        for name, expected in record["keys"].items():
            assert set(expected) - set(found[name]) == set(), (release, name)


@pytest.mark.parametrize(
    ("name", "options"),
    [("default", {}), ("paper", {"method": "paper"}), ("float64", {"precision": "float64"})],
)
def test_the_draws_of_a_seed_do_not_change_unnoticed(model, lattice, name, options):
    """The first draw of two blocks, and the last. Float32 rounding differs between processors."""
    fit = bff.sample(KEY, model, lattice, 70_000, **options)
    found = {
        "f+": fit.coefficients["f+"][[0, -1]].tolist(),
        "Vub_low": bff.observables(fit)["Vub_low"][[0, -1]].tolist(),
        "log_evidence": float(fit.log_evidence),
    }
    assert_same_numbers(found, json.loads((FOLDER / "draws.json").read_text())[name], 1e-4)


def test_reweighted_needs_no_pareto_k(posterior):
    found = bff.reweight(posterior, -(posterior.coefficients["f+"][:, 3] ** 2))
    assert bff.Reweighted(
        posterior, found.weights, found.ess, found.log_evidence
    ).pareto_k == pytest.approx(found.pareto_k)
