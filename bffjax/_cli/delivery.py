"""Printing a result, and writing the files that are asked for."""

import json
from typing import Any

from .._analysis.scan import Scan, order_label
from .._analysis.summary import points_summary
from .._base.shell import shell
from .._data.dataset_core import DatasetCore
from .._fitting.points import points_of
from .._fitting.posterior import Posterior
from .._inputs.model import BGL
from .._presentation import text
from .._presentation.report import moments_of, write_report
from .._presentation.tables import fit_tables, points_tables
from .._production.merging import Run
from .._storage.exports import export
from .._storage.posteriors import save
from .._storage.tables import write_points
from .building import parse_points
from .console import python_interrupts, say
from .options import Outputs
from .waiting import narrator

Result = Posterior | Scan | Run


def _points(result: Result, outputs: Outputs) -> DatasetCore:
    model, data, moments, _ = moments_of(result)
    return points_of(model, data, moments, parse_points(outputs.at, shell(BGL, model)))


def _printed(result: Result, fit: dict[str, Any], outputs: Outputs) -> str:
    if not isinstance(result, Scan):
        return (
            json.dumps(fit)
            if outputs.json
            else text.fit_text(fit, outputs.orthonormal, outputs.correlations)
        )
    more = [
        each
        for each in fit_tables(fit, correlations=outputs.correlations)
        if each.name == "coefficient_correlations"
    ]
    return (
        json.dumps(result.to_list())
        if outputs.json
        else text.scan_text(result, outputs.orthonormal, more + points_tables(fit))
    )


def deliver(result: Result, fit: dict[str, Any], outputs: Outputs) -> None:
    """The files are written even if the printing fails, and the results printed even if a file
    cannot be written.

    Of a scan, `fit` is the summary of the order that its `posterior` has.
    """
    points = None
    try:
        if outputs.at and fit["n"]:
            points = _points(result, outputs)
            fit["form_factors"] = points_summary(points)
        for note in (*fit["notes"], *(points.origins[0].notes if points else ())):
            say(f"Note: {note}")
        narrator.clear()
        print(_printed(result, fit, outputs), flush=True)
    finally:
        with python_interrupts():
            _write_files(result, fit, points, outputs)


def _write_files(
    result: Result, fit: dict[str, Any], points: DatasetCore | None, outputs: Outputs
) -> None:
    if not fit["n"]:
        return
    chosen = result.posterior if isinstance(result, Scan) else result
    if outputs.save:
        kept = chosen.posterior() if isinstance(chosen, Run) else chosen
        save(kept, outputs.save)
        say(f"Saved {kept.n:,} draws at K = {order_label(kept.model.order)} to {outputs.save}")
    if outputs.points and points:
        write_points(points, outputs.points)
    if outputs.export:
        options: dict[str, Any] = {
            "format": outputs.export_format,
            "channel": outputs.export_channel,
            "order": outputs.export_order,
        }
        written = (
            chosen.export(outputs.export, **options)
            if isinstance(chosen, Run)
            else export(chosen, outputs.export, **options)
        )
        if outputs.export_format != "bffjax":
            say(
                f"Wrote {outputs.export}."
                f" {written.get('note') or next(iter(written.values()))['comment']}"
            )
    if outputs.report:
        page = write_report(result, fit, outputs.report, points, outputs.joint_limits)
        say(f"Wrote {page}")
