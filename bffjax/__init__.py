"""Exact, fast Bayesian fits of hadronic form factors under unitarity and analyticity.

The public interface is the names below, with the modules `bffjax.plot` and `bffjax.numpyro`.
Everything whose name starts with an underscore is private.
"""

import importlib as _importlib
import types as _types

from ._base.errors import FitWarning, InputError, SamplingError
from ._base.version import __version__
from ._data.dataset import Dataset
from ._data.definitions import channel
from ._data.loading import bundled, eos_entries, load
from ._expansion.channel import Channel
from ._expansion.model import BGL
from ._inference.budget import error_budget
from ._inference.dispersive import DispersiveBands, dispersive_bounds, dispersive_matrix
from ._inference.frequentist import LeastSquares, frequentist
from ._inference.joint.by_bin import BinnedCKM, ckm_by_bin
from ._inference.likelihood import log_likelihood, log_posterior
from ._inference.optimum import BestFit, best_fit
from ._inference.posterior import Posterior, Status
from ._inference.predictions import observables
from ._inference.reweighting import Reweighted, reweight
from ._inference.sample import sample
from ._inference.scan import Scan, scan
from ._inference.spectra import binned, differential
from ._inference.summary import summary
from ._output.conversions import to_arviz, to_gvar
from ._output.merging import Run, merge
from ._output.notation import value_error
from ._output.report import report
from ._output.runs import run
from ._output.storage import export, load_posterior, save
from ._output.text import describe

__all__ = [
    "BGL",
    "BestFit",
    "BinnedCKM",
    "Channel",
    "Dataset",
    "DispersiveBands",
    "FitWarning",
    "InputError",
    "LeastSquares",
    "Posterior",
    "Reweighted",
    "Run",
    "SamplingError",
    "Scan",
    "Status",
    "__version__",
    "best_fit",
    "binned",
    "bundled",
    "channel",
    "ckm_by_bin",
    "describe",
    "differential",
    "dispersive_bounds",
    "dispersive_matrix",
    "eos_entries",
    "error_budget",
    "export",
    "frequentist",
    "load",
    "load_posterior",
    "log_likelihood",
    "log_posterior",
    "merge",
    "observables",
    "report",
    "reweight",
    "run",
    "sample",
    "save",
    "scan",
    "summary",
    "to_arviz",
    "to_gvar",
    "value_error",
]


def __getattr__(name: str) -> _types.ModuleType:
    """Import the two slow submodules on first use."""
    if name in ("plot", "numpyro"):
        return _importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
