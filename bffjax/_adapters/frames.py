"""Results as pandas DataFrames."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._analysis.limits.limiter import Limits
from .._analysis.predictions import observables
from .._analysis.scan import Scan, order_label
from .._base.errors import InputError
from .._data.covariance import correlation_of
from .._data.dataset_core import DatasetCore
from .._data.rows import Bin, Row
from .._fitting.least_squares import LeastSquares
from .._fitting.posterior import Posterior, finished_core
from .._inputs.dataset import Dataset, dataset_core
from .._production.merging import Run
from .conversions import optional

Columns = dict[str, Any]


def _by_coefficient(values: Mapping[str, Any]) -> Columns:
    return {
        f"{name}[{k}]": x for name, part in values.items() for k, x in enumerate(np.transpose(part))
    }


def _estimates(summary: Mapping[str, Any]) -> dict[str, Columns]:
    """A row for each quantity."""
    keys = ("mean", "std", "mean_error")
    coefficients = summary["coefficients"]
    columns = [
        _by_coefficient({name: each[key] for name, each in coefficients.items()}) for key in keys
    ]
    rows = {
        name: dict(zip(keys, (column[name] for column in columns), strict=True))
        for name in columns[0]
    }
    for group in ("observables", "parameters", "derived", "function", "saturation"):
        prefix = "saturation " if group == "saturation" else ""
        rows |= {
            prefix + name: {key: each[key] for key in keys}
            for name, each in summary.get(group, {}).items()
        }
    return rows


def _of_scan(scan: Scan) -> list[Columns]:
    rows = []
    for index, fit in enumerate(scan.fits):
        order = order_label(fit["order"])
        row = {
            "K": int(order) if order.isdigit() else order,
            "stable": index in scan.stable,
            "log_evidence": fit["log_evidence"],
        }
        for name, each in fit["observables"].items():
            row |= {name: each["mean"], f"{name} error": each["std"]}
        rows.append(row)
    return rows


def _place(row: Row, at: float) -> Columns:
    if not isinstance(row, Bin):
        return {"channel": row.channel, "form_factor": row.name, row.variable: at}
    columns = {
        "channel": row.channel,
        "observable": row.kind if row.is_rate else row.quantity,
        "lepton": row.lepton,
        "variable": row.variable,
        "low": row.edges[0],
        "high": row.edges[1],
    }
    if row.over:
        columns["over"] = row.over
    return columns


def _of_data(data: DatasetCore) -> list[Columns]:
    error = data.error
    correlation = correlation_of(data.covariance)
    records = []
    for i, row in enumerate(data.rows):
        numbers = {"value": data.value[i], "error": error[i]}
        correlations = {f"corr_{j + 1}": rho for j, rho in enumerate(correlation[i])}
        records.append(_place(row, float(data.at[i])) | numbers | correlations)
    return records


def to_dataframe(
    result: Posterior | Scan | Run | Dataset | Limits | LeastSquares | Mapping[str, Any],
) -> Any:
    """A pandas DataFrame of any result.

    A posterior gives a row for each draw, with its coefficients, observables and parameters. A run,
    or the dict of `summary`, gives the mean and the error of each quantity; a scan, a row for each
    order; and a data set, a row for each point or bin with its correlations. `load` reads a frame
    of points back.

    Raises:
        InputError: If pandas is missing, or the argument is no result.

    Examples:
        >>> len(bff.to_dataframe(fit))
        100000
    """
    frame = optional("pandas", "pandas").DataFrame
    if isinstance(result, Posterior):
        parameters = finished_core(result, "to_dataframe").parameters
        return frame(_by_coefficient(result.coefficients) | observables(result) | parameters)
    if isinstance(result, Run) or (isinstance(result, Mapping) and "coefficients" in result):
        return frame.from_dict(
            _estimates(result.summary if isinstance(result, Run) else result), orient="index"
        )
    if isinstance(result, Scan):
        return frame(_of_scan(result)).set_index("K")
    if isinstance(result, Dataset):
        return frame(_of_data(dataset_core(result)))
    if isinstance(result, Limits):
        return frame({key: np.ravel(getattr(result, key)) for key in ("lower", "upper", "gap")})
    if isinstance(result, LeastSquares):
        return frame(
            {"value": _by_coefficient(result.coefficients), "error": _by_coefficient(result.errors)}
        )
    raise InputError(
        "to_dataframe takes a fit, a summary, a scan, a run, limits or data; not a"
        f" {type(result).__name__}."
    )
