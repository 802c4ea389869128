"""Printing a result, and writing the files that are asked for."""

import json
from typing import Any

from .._analysis.scan import order_label
from .._base.shell import shell
from .._inputs.model import BGL
from .._presentation.report.writing import write_report
from .._presentation.views.base import View
from .._presentation.views.fits import FitView
from .._storage.posteriors import save
from .._storage.tables import write_points
from .console import python_interrupts, say
from .options import Outputs
from .outputs import parse_points
from .waiting import narrator


def print_result(view: View, as_json: bool) -> None:
    for note in view.notes:
        say(f"Note: {note}")
    narrator.clear()
    print(json.dumps(view.numbers) if as_json else view.text(), flush=True)


def _export(view: FitView, outputs: Outputs) -> None:
    written: dict[str, Any] = view.export(
        outputs.export, outputs.export_format, outputs.export_channel, outputs.export_order
    )
    if outputs.export_format != "bffjax":
        # EOS's format has its note inside its one entry.
        note = written.get("note") or next(iter(written.values()))["comment"]
        say(f"Wrote {outputs.export}. {note}")


def _write_files(view: FitView, outputs: Outputs) -> None:
    if outputs.save:
        kept = view.kept_draws()
        save(kept, outputs.save)
        say(f"Saved {kept.n:,} draws at K = {order_label(kept.model.order)} to {outputs.save}")
    if outputs.points and view.points:
        write_points(view.points, outputs.points)
    if outputs.export:
        _export(view, outputs)
    if outputs.report:
        page = write_report(view, outputs.report, outputs.joint_limits)
        say(f"Wrote {page}")


def deliver(view: FitView, outputs: Outputs) -> None:
    """The files are written even if the printing fails, and the reverse."""
    has_draws = view.fit["n"] > 0
    view.with_orthonormal = outputs.orthonormal
    view.with_correlations = outputs.correlations
    try:
        if outputs.at and has_draws:
            view.add_points(parse_points(outputs.at, shell(BGL, view.fitted.model)))
        print_result(view, outputs.json)
    finally:
        if has_draws:
            with python_interrupts():
                _write_files(view, outputs)
