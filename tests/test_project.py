"""The layers."""

import ast

from helpers import ROOT

LAYERS = ["_base", "_sampling", "_expansion", "_data", "_observables", "_inference", "_output", "_cli"]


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
