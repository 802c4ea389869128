"""Results as the command line prints them."""

from collections.abc import Sequence
from typing import Any

from .._analysis.checks.check import Check
from .._analysis.scan import CRITERION, Scan, order_label
from .._analysis.summary import summary
from .._base.display import printable, value_error
from .._fitting.posterior import Posterior
from .._inputs.dataset import Dataset, dataset_core
from .._observables.standard import average_names
from .._production.merging import Run
from .checks import check_text
from .datasets import data_text
from .heading import aligned, outcome, settings
from .render import as_text
from .tables import Summary, Table, fit_tables, quote_tables, scan_tables

FROM_LHCB = "with LHCb's measurement of Bs -> K mu nu (arXiv:2012.05143)"


def headline(fit: Summary) -> list[str]:
    """The CKM elements that a fit gives."""
    values = fit.get("observables", {})
    found = {name: value_error(each["mean"], each["std"]) for name, each in values.items()}
    if fitted := [
        f"|{name}| = {found[name]}" for name in values if name in fit.get("parameters", ())
    ]:
        return fitted
    average = average_names(values)
    return [f"|Vub| = {found[average[2]]}, {FROM_LHCB}"] if average else []


def scan_headline(scan: Scan) -> list[str]:
    """The result to quote: the CKM elements, or else the first observable."""
    if not scan.stable:
        return [
            "There is no result to quote from this scan. `bffjax limits` gives ranges that need"
            " no K."
        ]
    fit = scan.fits[scan.stable[0]]
    first = [
        f"{name} = {value_error(x['mean'], x['std'])}" for name, x in fit["observables"].items()
    ][:1]
    return [
        f"Quote K = {order_label(fit['order'])}:"
        f" {'; '.join(headline(fit) or first) or 'see its coefficients'}"
    ]


def fit_text(fit: Summary, orthonormal: bool = False, correlations: bool = False) -> str:
    tables = map(as_text, fit_tables(fit, orthonormal, correlations))
    return "\n\n".join([aligned(settings(fit) | outcome(fit)), *tables, *headline(fit)])


def scan_text(scan: Scan, orthonormal: bool = False, more: Sequence[Table] = ()) -> str:
    tables = map(as_text, (*scan_tables(scan, orthonormal=orthonormal), *more))
    ending = [*map(as_text, quote_tables(scan)), *map(printable, scan_headline(scan))]
    return "\n\n".join(
        [
            aligned(settings(scan.fits[0])),
            *tables,
            *(map(printable, (CRITERION, scan.verdict))),
            *ending,
        ]
    )


def _with_notes(text: str, found: dict[str, Any]) -> str:
    """A command prints these to standard error."""
    notes = "\n".join(printable(f"Note: {note}") for note in found["notes"])
    return f"{text}\n\n{notes}" if notes else text


def describe(result: Posterior | Scan | Run | Check | Dataset) -> str:
    """A fit, scan, run, check or data set as the command line prints it, in value(error) notation.

    Examples:
        >>> bff.describe(fit).splitlines()[0]
        'model:        Bs->K (arc, t0 = opt)'
    """
    if isinstance(result, Check):
        return _with_notes(check_text(result.to_dict()), result.to_dict())
    if isinstance(result, Dataset):
        return data_text(dataset_core(result))
    if isinstance(result, Scan):
        return _with_notes(scan_text(result), result.fits[0])
    fit = result.summary if isinstance(result, Run) else summary(result)
    return _with_notes(fit_text(fit), fit)
