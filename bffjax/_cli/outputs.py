"""Checking, before a fit, that what is asked of it can be given and written."""

from pathlib import Path

import numpy as np

from .._base.errors import InputError
from .._base.files import require_writable
from .._inputs.model import BGL, bgl_core
from .._presentation.report.files import FOLDERS, PAGE
from .._storage.exports import require_exportable
from .._storage.tables import require_table_suffix
from .._workflow.analysis import Analysis, settings_of
from .options import Outputs

_LONGEST_PATH = 250


def _paths(outputs: Outputs) -> list[Path]:
    paths = []
    if outputs.report:
        paths += [outputs.report / folder / PAGE for folder in ("", *FOLDERS)]
    return paths + [path for path in (outputs.save, outputs.export, outputs.points) if path]


def check_paths(outputs: Outputs, inputs: list[str]) -> None:
    """Fail if a result could not be written, or would replace an input."""
    names = [text.partition("#")[0] for text in inputs if len(text) < _LONGEST_PATH]
    taken = {Path(name).resolve() for name in names}
    for path in _paths(outputs):
        require_writable(path)
        if path.resolve() in taken:
            raise InputError(
                f"{path} is an input, or another output, and would be overwritten. Choose another"
                " path."
            )
        taken.add(path.resolve())

    if outputs.joint_limits and not outputs.report:
        raise InputError("--joint-limits belongs to a report: add --report DIR.")
    if outputs.points:
        require_table_suffix(outputs.points)
    if outputs.points and not outputs.at:
        raise InputError(
            "--points writes the form factors that --at names. Add it, as in --at 0,10,20."
        )
    has_export_option = outputs.export_channel or outputs.export_order
    if not outputs.export and (outputs.export_format != "bffjax" or has_export_option):
        raise InputError(
            "--export-format, --export-channel and --export-order need a file: add --export FILE."
        )


def check_outputs(outputs: Outputs, analysis: Analysis) -> None:
    """The paths first, since that needs no file to be read."""
    check_paths(outputs, settings_of(analysis).inputs)
    parse_points(outputs.at, analysis.model)
    model = bgl_core(analysis.model)
    require_exportable(model, outputs.export_format, outputs.export_channel, outputs.export_order)


def parse_points(texts: list[str] | None, model: BGL) -> dict[str, list[float]]:
    """The q2 of each form factor that --at names."""
    points: dict[str, list[float]] = {}
    for text in texts or ():
        named, _, values = text.rpartition("=")
        try:
            q2 = [float(item) for item in values.split(",")]
        except ValueError:
            raise InputError(
                f"--at takes values of q2 such as 0,10,20, or f+=0,10; not {text!r}."
            ) from None
        for name in [named.strip()] if named else model.names:
            bgl_core(model).rows(name, np.array(q2))  # which refuses a wrong name or q2
            points[name] = list(dict.fromkeys(points.get(name, []) + q2))
    return points
