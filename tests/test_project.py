"""The public surface and the layers."""

import ast

from helpers import ROOT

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
