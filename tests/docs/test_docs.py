"""The manual says what the code does."""

import doctest
import inspect
import re
import subprocess
import sys

import pytest
from helpers import ROOT, needs_eos, slow
from pages import examples

import bffjax as bff


def test_links_in_the_docs_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([\w./-]+)[)#]", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page, target)


def assert_runs(call, found, printed):
    for status, out, err in map(call, found.commands):
        assert status == 0, err
        printed += out
    assert printed
    assert "nan" not in printed.lower().split()
    assert [line for line in found.shown if line not in printed] == []


@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/analyses.md",
        pytest.param("docs/angular.md", marks=[needs_eos, slow]),
        pytest.param("docs/checks.md", marks=[needs_eos, slow]),
        "docs/data.md",
        "docs/tables.md",
        pytest.param("docs/channels.md", marks=needs_eos),
        pytest.param("docs/embedding.md", marks=slow),
        pytest.param("docs/examples.md", marks=[needs_eos, slow]),
        pytest.param("docs/results.md", marks=slow),
    ],
)
def test_the_examples_in_the_docs_run(call, tmp_path, page):
    """The Python has a process of its own, as a reader's would: it changes JAX's settings."""
    found = examples(page, tmp_path)
    program = [sys.executable, "-c", "".join(found.cells)]
    done = subprocess.run(program, cwd=tmp_path, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    assert_runs(call, found, done.stdout)


@slow
@needs_eos
def test_every_public_function_has_an_example_that_runs(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    finder, runner = doctest.DocTestFinder(recurse=False), doctest.DocTestRunner()
    (start,) = finder.find(bff, globs={})
    runner.run(start, clear_globs=False)
    public = [
        getattr(module, name) for module in (bff, bff.plot, bff.numpyro) for name in module.__all__
    ]
    for each in [*filter(callable, public), bff.Dataset.binned]:
        (test,) = finder.find(each, module=False, globs=start.globs)
        assert test.examples or inspect.isclass(each), test.name
        runner.run(test)
    assert runner.failures == 0


@slow
def test_the_tutorial_runs_in_a_jupyter_kernel(call, monkeypatch, tmp_path):
    import nbclient
    import nbformat

    monkeypatch.delenv("MPLBACKEND")
    found = examples("docs/tutorial.md", tmp_path)
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, found.cells)))
    nbclient.execute(notebook, cwd=tmp_path, timeout=300, kernel_name="python3")
    outputs = [output for cell in notebook.cells for output in cell.outputs]
    kinds = [kind for output in outputs for kind in output.get("data", ())]
    assert (kinds.count("image/png"), kinds.count("text/html")) == (3, 2)
    assert_runs(call, found, "".join(output.get("text", "") for output in outputs))
