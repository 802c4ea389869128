"""The public surface, the layers, and the docs."""

import ast
import re
import shlex
import subprocess
import sys

import pytest
from api_reference import PAGE, reference
from helpers import ROOT, cli, needs_eos

import bffjax as bff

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
def test_the_examples_in_the_docs_run(tmp_path, page):
    """A block whose first line is `# NAME.ext` is a file, and `$ bffjax` a command.

    The Python blocks are one program, in a process of its own as a reader's would be: they change JAX's settings.
    """
    program, commands = "", []
    for language, block in re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S):
        if file := re.match(r"# (\w+\.\w+)\n", block):
            (tmp_path / file[1]).write_text(block, encoding="utf-8")
        elif language == "python":
            program += block
        commands += re.findall(r"^\$ bffjax (.*)", block, re.M)
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    printed = done.stdout + "".join(cli(*shlex.split(command), cwd=tmp_path).stdout for command in commands)
    assert printed
    assert "nan" not in printed.lower().split()
