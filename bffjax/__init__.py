"""Exact, fast Bayesian fits of hadronic form factors under unitarity and analyticity.

The public interface is the names below, with the modules `bffjax.plot` and `bffjax.numpyro`.
Everything whose name starts with an underscore is private. *The paper* is arXiv:2303.11285.

Examples:
    The examples of all other docstrings start from these lines.

    >>> import jax
    >>> import bffjax as bff
    >>> key = jax.random.key(0)
    >>> model, data = bff.BGL("Bs->K", 5), bff.load("hpqcd14", "rbcukqcd23")
    >>> fit = bff.sample(key, model, data)
"""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from ._adapters.conversions import to_arviz, to_gvar
    from ._adapters.frames import to_dataframe
    from ._analysis.budget import error_budget
    from ._analysis.by_bin import BinnedCKM, ckm_by_bin
    from ._analysis.checks.check import Check, check
    from ._analysis.derived import derived
    from ._analysis.differential import binned, differential
    from ._analysis.limits.limiter import Limits
    from ._analysis.limits.orders import limits
    from ._analysis.predictions import observables
    from ._analysis.reweighting import Reweighted, reweight
    from ._analysis.scan import Scan, scan
    from ._analysis.summary import summary
    from ._base.display import value_error
    from ._base.errors import FitWarning, InputError, SamplingError
    from ._base.version import __version__
    from ._fitting.dispersive import DispersiveBands, dispersive_bounds, dispersive_matrix
    from ._fitting.frequentist import frequentist
    from ._fitting.least_squares import LeastSquares
    from ._fitting.likelihood import log_likelihood, log_posterior
    from ._fitting.optimum import BestFit, best_fit
    from ._fitting.posterior import Posterior
    from ._fitting.sample import sample
    from ._inputs.channel import Channel
    from ._inputs.dataset import Dataset
    from ._inputs.model import BGL
    from ._presentation.report import report
    from ._presentation.text import describe
    from ._production.merging import Run, merge
    from ._production.runs import run
    from ._reading.definitions import channel
    from ._reading.loading import bundled, eos_entries, load
    from ._sampling.status import Status
    from ._sampling.truncated import TruncatedGaussian, truncated_gaussian
    from ._storage.exports import export
    from ._storage.posteriors import load_posterior, save

# Names load on first use, so that the command line is in charge before JAX is imported.
_HOMES = {
    "._adapters.conversions": "to_arviz to_gvar",
    "._adapters.frames": "to_dataframe",
    "._analysis.budget": "error_budget",
    "._analysis.by_bin": "BinnedCKM ckm_by_bin",
    "._analysis.checks.check": "Check check",
    "._analysis.derived": "derived",
    "._analysis.differential": "binned differential",
    "._analysis.limits.limiter": "Limits",
    "._analysis.limits.orders": "limits",
    "._analysis.predictions": "observables",
    "._analysis.reweighting": "Reweighted reweight",
    "._analysis.scan": "Scan scan",
    "._analysis.summary": "summary",
    "._base.display": "value_error",
    "._base.errors": "FitWarning InputError SamplingError",
    "._base.version": "__version__",
    "._fitting.dispersive": "DispersiveBands dispersive_bounds dispersive_matrix",
    "._fitting.frequentist": "frequentist",
    "._fitting.least_squares": "LeastSquares",
    "._fitting.likelihood": "log_likelihood log_posterior",
    "._fitting.optimum": "BestFit best_fit",
    "._fitting.posterior": "Posterior",
    "._fitting.sample": "sample",
    "._inputs.channel": "Channel",
    "._inputs.dataset": "Dataset",
    "._inputs.model": "BGL",
    "._presentation.report": "report",
    "._presentation.text": "describe",
    "._production.merging": "Run merge",
    "._production.runs": "run",
    "._reading.definitions": "channel",
    "._reading.loading": "bundled eos_entries load",
    "._sampling.status": "Status",
    "._sampling.truncated": "TruncatedGaussian truncated_gaussian",
    "._storage.exports": "export",
    "._storage.posteriors": "load_posterior save",
}

__all__ = [
    "BGL",
    "BestFit",
    "BinnedCKM",
    "Channel",
    "Check",
    "Dataset",
    "DispersiveBands",
    "FitWarning",
    "InputError",
    "LeastSquares",
    "Limits",
    "Posterior",
    "Reweighted",
    "Run",
    "SamplingError",
    "Scan",
    "Status",
    "TruncatedGaussian",
    "__version__",
    "best_fit",
    "binned",
    "bundled",
    "channel",
    "check",
    "ckm_by_bin",
    "derived",
    "describe",
    "differential",
    "dispersive_bounds",
    "dispersive_matrix",
    "eos_entries",
    "error_budget",
    "export",
    "frequentist",
    "limits",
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
    "to_dataframe",
    "to_gvar",
    "truncated_gaussian",
    "value_error",
]


def __getattr__(name: str) -> _typing.Any:
    if name in ("plot", "numpyro"):
        return _importlib.import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(_importlib.import_module(home, __name__), name)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
