"""The manual says what the code does."""

import re
import subprocess
import sys

import pytest
from api_reference import PAGE, reference
from helpers import ROOT, needs_eos, slow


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
        "docs/analyses.md",
        pytest.param("docs/angular.md", marks=[needs_eos, slow]),
        "docs/data.md",
        pytest.param("docs/channels.md", marks=needs_eos),
        pytest.param("docs/embedding.md", marks=slow),
        "docs/results.md",
    ],
)
def test_the_examples_in_the_docs_run(call, tmp_path, page):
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
    printed = done.stdout
    for status, out, err in map(call, commands):
        assert status == 0, err
        printed += out
    assert printed
    assert "nan" not in printed.lower().split()
