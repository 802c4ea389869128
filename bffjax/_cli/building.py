"""From the text of the options to a model, its data and the paths of the results."""

import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from .._analysis.checks.ranges import effect_of_ranges
from .._analysis.scan import MAX_ORDERS, order_label
from .._base.errors import InputError, warn
from .._base.files import require_writable
from .._base.shell import shell
from .._base.struct import altered
from .._data import remedies
from .._data.dataset_core import DatasetCore
from .._data.selection import named_channels
from .._expansion.bgl_core import BGLCore
from .._fitting.remarks import goodness
from .._inputs.channel import Channel
from .._inputs.dataset import Dataset, dataset_core
from .._inputs.model import BGL, bgl_core, matched
from .._presentation.report import FOLDERS, PAGE
from .._reading import definitions
from .._reading.analysis.eos_series import Ranges
from .._reading.fields import scalar
from .._reading.loading import Inline, load
from .._storage.exports import require_exportable
from .._storage.tables import require_table_suffix
from .constants import with_constants
from .options import Outputs, Problem, assignment


def channel_from(
    given: str | Inline, tensor: bool | None = None, expansion: str | None = None
) -> Channel:
    if isinstance(given, Inline):
        return shell(Channel, definitions.from_settings(*given, tensor, expansion))
    if given.endswith("-") and not os.path.exists(given):
        raise InputError(
            f"The channel came as {given!r}: the shell took the > of its name to send the output to"
            " a file, which it has made. Quote the name, as in 'Bs->K', or write Bs_K."
        )
    return definitions.channel(given, tensor=tensor, expansion=expansion)


def build(problem: Problem, order: Any) -> tuple[BGL, Dataset]:
    given = [
        channel_from(each, problem.tensor, problem.expansion) for each in problem.channel or ()
    ]
    only = given[0].name if len(given) == 1 else None
    data = load(
        *problem.data,
        channel=only,
        svd_cut=problem.svd_cut,
        parent=problem.parent,
        lepton=problem.lepton,
    )
    plain = all(
        each is None for each in (problem.tensor, problem.expansion, problem.soft, problem.analysis)
    )
    names, remarks = ([], []) if given else named_channels(dataset_core(data), plain)
    channels = with_constants(
        problem, given or [channel_from(name, problem.tensor, problem.expansion) for name in names]
    )
    warn(remarks)
    options: dict[str, Any] = {
        "full_circle": problem.full_circle,
        "asymptotic": problem.asymptotic,
        "bounds": _bounds(problem.bound),
        "soft": _soft(problem.soft),
    }
    prior = definitions.read_prior(problem.prior) if problem.prior else {}
    model = BGL(channels, order, **options | prior)
    if problem.leave_out or problem.scale_errors:
        expansion, measured = matched(model, data)
        data = shell(
            Dataset, remedied(measured, problem.leave_out, problem.scale_errors, expansion)
        )
    if problem.ranges:
        data = _with_ranges_noted(problem.ranges, *matched(model, data))
    return model, data


def _soft(text: str | None) -> float | dict[str, float] | None:
    if text is None or "=" not in text:
        return None if text is None else scalar(text, "--soft")
    pairs = [assignment("--soft", part) for part in text.split(";")]
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"--soft {text} gives one bound two widths. Keep one.")
    return {label: scalar(width, "--soft") for label, width in pairs}


def _bounds(texts: list[str] | None) -> dict[str, list[str]]:
    """A label that comes again gains further form factors."""
    found: dict[str, list[str]] = {}
    for text in texts or ():
        label, members = assignment("--bound", text)
        known = found.setdefault(label, [])
        known += [name for name in members.split(",") if name not in known]
    return found


def _with_ranges_noted(ranges: Ranges, model: BGLCore, data: DatasetCore) -> Dataset:
    """Of an EOS file. Its ranges belong to its own order."""
    own = {name: max(powers, default=0) + 1 for name, powers in ranges.items() if ":" in name}
    if own == {
        f"{model.channels[t.channel].name}:{t.form_factor}": t.order for t in model.layout.terms
    }:
        note = effect_of_ranges(model, data, ranges)
    else:
        note = (
            "The uniform ranges of the EOS file are for its own order and form factors, and are not"
            " applied."
        )
    first, *rest = data.origins
    return shell(
        Dataset, altered(data, origins=(altered(first, notes=(note, *first.notes)), *rest))
    )


def remedied(
    data: DatasetCore,
    leave_out: list[str] | None,
    scale_errors: list[str] | None,
    model: BGLCore | None,
) -> DatasetCore:
    """Rows leave first, then single sets are scaled, and the PDG's rule comes last. That needs a
    model.
    """
    for text in leave_out or ():
        data = remedies.left_out(data, text)
    factors: dict[str, float] = {}
    for text in (text for text in scale_errors or () if text.lower() != "pdg"):
        if not (match := re.fullmatch(r"(.+)=\s*([0-9]*\.?[0-9]+)\s*", text)):
            raise InputError(
                f"--scale-errors takes pdg, or a set and its factor, as hpqcd14=1.5; not {text!r}."
            )
        if (label := match[1].strip()) in factors:
            raise InputError(f"The errors of {label} are scaled twice. Give one factor.")
        factors[label] = float(match[2])
        data = remedies.scaled(data, label, factors[label])
    if len(factors) == len(scale_errors or ()):
        return data
    if model is None:
        warn(["The PDG's factor comes from a fit, so these errors are shown without it."])
        return data
    found = goodness(model, data)
    # so that every machine of a run finds the same
    factor = round(max(found.chi2 / found.dof, 1) ** 0.5, 3)
    rule = f"chi2/dof = {found.chi2:.1f}/{found.dof:.1f} at K = {order_label(model.order)}"
    return remedies.scaled(data, None, factor, f", by the PDG's rule for {rule}")


def check_outputs(outputs: Outputs, inputs: list[str]) -> None:
    """Fail before the fit if a result could not be written, or would replace an input."""
    paths = (
        [outputs.report / name for name in (PAGE, *(f"{part}/{PAGE}" for part in FOLDERS))]
        if outputs.report
        else []
    )
    taken = {Path(text.partition("#")[0]).resolve() for text in inputs if len(text) < 250}
    for path in (*paths, *filter(None, (outputs.save, outputs.export, outputs.points))):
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
    if not outputs.export and (
        outputs.export_format != "bffjax" or outputs.export_channel or outputs.export_order
    ):
        raise InputError(
            "--export-format, --export-channel and --export-order need a file: add --export FILE."
        )


def check_outputs_for(outputs: Outputs, model: BGL) -> None:
    """Fail before the fit if the model cannot give what is asked."""
    parse_points(outputs.at, model)
    require_exportable(
        bgl_core(model), outputs.export_format, outputs.export_channel, outputs.export_order
    )


def parse_order(text: str) -> int | tuple[int, ...]:
    if re.fullmatch(r"\s*[0-9]+\s*(\.\.|-|:)\s*[0-9.]+\s*", text):
        raise InputError(
            f"-K {text} is a range, and this command takes one order. `bffjax scan` takes a range"
            " such as 2..10."
        )
    if not re.fullmatch(r"\s*-?[0-9]{1,9}(\s*,\s*-?[0-9]{1,9})*\s*", text):
        raise InputError(
            f"-K takes an order such as 5, or one for each form factor such as 5,4; not {text!r}."
        )
    orders = tuple(map(int, text.split(",")))
    return orders if len(orders) > 1 else orders[0]


def parse_orders(texts: list[str]) -> list[Any]:
    """Ranges such as 2..10 or 5..50..5, and orders such as 5 or 5,4, apart by spaces, semicolons or
    repeats of -K.
    """
    orders: list[Any] = []
    for item in (item for text in texts for item in re.split(r"[;\s]+", text) if item):
        for part in item.split(",") if ".." in item else [item]:
            if span := re.fullmatch(r"([0-9]{1,9})\.\.([0-9]{1,9})(?:\.\.([1-9][0-9]?))?", part):
                if not (found := range(int(span[1]), int(span[2]) + 1, int(span[3] or 1))):
                    raise InputError(f"The range -K {part} is empty. Write it rising, as 2..10.")
                orders += found[: MAX_ORDERS + 1]
            else:
                orders.append(parse_order(part))
    if not orders:
        raise InputError("-K takes orders such as 2..10.")
    return orders


def parse_points(texts: list[str] | None, model: BGL) -> dict[str, list[float]]:
    """The q2 of each form factor that --at names."""
    found: dict[str, list[float]] = {}
    for text in texts or ():
        name, _, values = text.rpartition("=")
        try:
            q2 = [float(item) for item in values.split(",")]
        except ValueError:
            raise InputError(
                f"--at takes values of q2 such as 0,10,20, or f+=0,10; not {text!r}."
            ) from None
        for each in [name.strip()] if name else model.names:
            # which refuses a wrong name or q2 before the fit
            bgl_core(model).rows(each, np.array(q2))
            found[each] = list(dict.fromkeys([*found.get(each, ()), *q2]))
    return found
