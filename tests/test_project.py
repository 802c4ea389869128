"""The public surface, the layers, and the docs."""

import ast
import re
import sys

import pytest
from api_reference import PAGE, reference
from helpers import ROOT, needs_eos

import bffjax as bff
from bffjax._cli.app import main

LAYERS = ["_base", "_sampling", "_expansion", "_data", "_observables", "_inference", "_output", "_cli"]
RELEASED = """
BGL BestFit BinnedCKM Channel Dataset DispersiveBands FitWarning InputError LeastSquares Posterior Reweighted Run
SamplingError Scan Status __version__ best_fit binned bundled channel ckm_by_bin describe differential
dispersive_bounds dispersive_matrix eos_entries error_budget export frequentist load load_posterior log_likelihood
log_posterior merge observables report reweight run sample save scan summary to_arviz to_gvar value_error
"""


def test_the_public_names_are_the_released_ones():
    assert sorted(bff.__all__) == sorted(RELEASED.split())
    assert {name for name in vars(bff) if not name.startswith("_")} <= {*bff.__all__, "plot", "numpyro"}


def test_a_layer_imports_only_those_before_it():
    for rank, layer in enumerate(LAYERS):
        for path in (ROOT / "bffjax" / layer).rglob("*.py"):
            nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            imported = {
                node.module.split(".")[0]
                for node in nodes
                if isinstance(node, ast.ImportFrom) and node.level and node.module
            }
            assert not imported & set(LAYERS[rank + 1 :]), path


def test_the_api_reference_is_current():
    assert PAGE.read_text(encoding="utf-8") == reference(), "run python scripts/api_reference.py"


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([\w./-]+)[)#]", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page, target)


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/data.md",
        pytest.param("docs/channels.md", marks=needs_eos),
        "docs/embedding.md",
        "docs/results.md",
    ],
)
def test_the_examples_in_the_docs_run(x64, monkeypatch, tmp_path, capsys, page):
    """Python blocks run in order. A block whose first line is `# NAME.ext` is a file, and `$ bffjax` a command."""
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S):
        if file := re.match(r"# (\w+\.\w+)\n", block):
            (tmp_path / file[1]).write_text(block, encoding="utf-8")
        elif language == "python":
            exec(compile(block, page, "exec"), namespace)
        for command in re.findall(r"^\$ (bffjax .*)", block, re.M):
            monkeypatch.setattr(sys, "argv", [word.strip("'") for word in command.split()])
            with pytest.raises(SystemExit, match="0"):
                main()
    printed = capsys.readouterr().out
    assert printed
    assert "nan" not in printed.lower().split()
