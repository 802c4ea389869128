"""The view of any result, and its text."""

from ..._analysis.checks.check import Check
from ..._analysis.checks.closure import Closure
from ..._analysis.limits.summary import AllLimits
from ..._analysis.scan import Scan
from ..._analysis.summary import summary
from ..._base.display import printable
from ..._fitting.posterior import Posterior
from ..._inputs.dataset import Dataset, dataset_core
from ..._production.merging import Run
from ..._workflow.analysis import Analysis
from .base import View
from .data import DataView
from .fits import FitView, RunView, ScanView
from .judgements import CheckView, ClosureView, LimitsView

WithDraws = Posterior | Scan | Run | Analysis
Result = WithDraws | Check | Closure | AllLimits | Dataset


def fit_view_of(result: WithDraws) -> FitView:
    if isinstance(result, Scan):
        return ScanView(result)
    if isinstance(result, Run):
        return RunView(result)
    if isinstance(result, Analysis):
        posterior = result.fit()
        return FitView(posterior, result.summary(posterior))
    return FitView(result, summary(result))


def view_of(result: Result) -> View:
    if isinstance(result, Check):
        return CheckView(result)
    if isinstance(result, Closure):
        return ClosureView(result)
    if isinstance(result, AllLimits):
        return LimitsView(result)
    if isinstance(result, Dataset):
        return DataView(dataset_core(result))
    return fit_view_of(result)


def describe(result: Result) -> str:
    """Any result, or a data set, as the command line prints it. An analysis is fitted first.

    Raises:
        InputError: If it is none of these, or is a posterior that is traced or has failed.

    Examples:
        >>> bff.describe(fit).splitlines()[0]
        'model:        Bs->K (arc, t0 = opt)'
    """
    view = view_of(result)
    notes = "\n".join(printable(f"Note: {note}") for note in view.notes)
    return f"{view.text()}\n\n{notes}" if notes else view.text()
