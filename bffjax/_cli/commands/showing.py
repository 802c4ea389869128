"""The commands that fit no data of the user's: show, data and selftest."""

import functools
import json
import os
from typing import Annotated

from typer import Argument, Option

from ..._base.errors import InputError, SamplingError
from ..console import say
from ..options import (
    ExpansionName,
    Json,
    LeaveOut,
    Lepton,
    Parent,
    ScaleErrors,
    Sources,
    SvdCut,
    Tensor,
)


def _as_analysis(sources: list[str], has_options: bool, as_json: bool) -> str:
    import yaml

    from ..._reading.analysis.files import in_our_format, is_analysis

    is_one = len(sources) == 1 and is_analysis(sources[0])
    _, document, ranges = in_our_format(sources[0]) if is_one else (None, None, None)
    if ranges is None or has_options:
        raise InputError(
            "--as-analysis takes one analysis file of EOS, as FILE#POSTERIOR, and no other option."
        )
    if as_json:
        return json.dumps(document)
    return yaml.safe_dump(document, sort_keys=False, default_flow_style=None, width=120)


def _as_table(sources: list[str], **stated: str | None) -> str:
    from ..._reading.finishing import arguments_of, made_from
    from ..._reading.loading import read_raw
    from ..._storage.plain_table import plain_table

    raw, *others = read_raw(sources, **stated)
    if others:
        raise InputError(
            "A table holds one set. Give --as-table one file, with any of its matrices."
        )
    arguments = arguments_of(raw)
    for note in made_from(arguments, raw, None).origins[0].notes:
        say(f"Note: {note}")
    return plain_table(arguments, raw)


def show(
    data: Sources,
    channel: Annotated[
        str | None, Option(metavar="NAME", help="The channel, where the data do not name it.")
    ] = None,
    svd_cut: SvdCut = None,
    parent: Parent = None,
    lepton: Lepton = None,
    scale_errors: ScaleErrors = None,
    leave_out: LeaveOut = None,
    as_analysis: Annotated[
        bool,
        Option(
            "--as-analysis",
            help="Print the posterior of an EOS file as an analysis file of bffjax.",
        ),
    ] = False,
    as_table: Annotated[
        bool, Option("--as-table", help="Print the data as a plain table, which reads back equal.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Show how data were understood: what each column became, points, correlations, condition
    number and warnings.
    """
    from ..._data.plausibility import require_known_names
    from ..._inputs.dataset import dataset_core
    from ..._presentation.datasets import data_summary, data_text
    from ..._reading.loading import load
    from ..building import channel_from, remedied

    if as_analysis:
        return print(
            _as_analysis(
                data,
                any((channel, svd_cut, parent, lepton, scale_errors, leave_out, as_table)),
                as_json,
            )
        )
    has_own_channel = isinstance(channel, list) or bool(channel and os.path.isfile(channel))
    if isinstance(channel, list):  # those of an analysis file
        channel = channel_from(channel[0]).name if len(channel) == 1 else None
    name = channel_from(channel).name if channel and os.path.isfile(channel) else channel
    if as_table:
        if svd_cut or scale_errors or leave_out or as_json:
            raise InputError(
                "--as-table prints the data as they were read. Leave out --json, --svd-cut,"
                " --scale-errors and --leave-out."
            )
        return print(_as_table(data, channel=name, parent=parent, lepton=lepton), end="")
    dataset = dataset_core(load(*data, channel=name, svd_cut=svd_cut, parent=parent, lepton=lepton))
    if not has_own_channel:
        require_known_names(dataset)
    dataset = remedied(dataset, leave_out, scale_errors, None)
    print(json.dumps(data_summary(dataset)) if as_json else data_text(dataset))


def data(
    channel: Annotated[
        str | None,
        Argument(
            metavar="[CHANNEL]", help="Show this built-in channel's constants, with their sources."
        ),
    ] = None,
    tensor: Tensor = None,
    expansion: ExpansionName = None,
    eos: Annotated[
        str | None, Option(metavar="CHANNEL", help="List the EOS entries of this channel instead.")
    ] = None,
) -> None:
    """List the bundled data sets and the built-in channels; or a channel's constants; or its EOS
    entries.
    """
    from ..._expansion.catalogue import sourced_constants
    from ..._presentation.channels import catalogue_text, constants_text
    from ..._reading.loading import bundled, eos_entries
    from ..building import channel_from

    if (channel and eos) or ((tensor is not None or expansion) and not (channel or eos)):
        raise InputError(
            "Name one channel: CHANNEL for its constants, or --eos CHANNEL for its entries."
        )
    if channel:
        print(constants_text(channel, sourced_constants(channel, tensor, expansion or "BGL")))
    elif eos:
        as_named = tensor is None and not expansion and not os.path.isfile(eos)
        for name, refusal in eos_entries(
            eos if as_named else channel_from(eos, tensor, expansion)
        ).items():
            print(f"eos:{name}" + (f"\n    refused: {refusal}" if refusal else ""))
    else:
        sets = (f"  {name:15} {source}" for name, source in bundled().items())
        print("Bundled data (Bs->K)", *sets, "", catalogue_text(), sep="\n")


def selftest(as_json: Json = False) -> None:
    """Check this device against known results, and print its speed and the versions. Run it first
    on a GPU.
    """
    from ..._analysis.summary import jsonable
    from ..._presentation.heading import aligned
    from ..._production import selftest

    versions = selftest.versions()
    checks = []
    show = say if as_json else functools.partial(print, flush=True)
    for line in aligned(versions).splitlines():
        show(line)
    for check in selftest.checks():
        checks.append(check)
        outcome = check.failure or f"{check.deviation:.7g}, where {check.allowed:g} is allowed"
        show(f"{'ok    ' if check.passed else 'FAILED'} {check.name}: {outcome}")
    passed = all(check.passed for check in checks)
    rates = selftest.rates() if passed else {}
    for name, rate in rates.items():
        show(f"{name}: {rate / 1e6:.3g} million draws a second, at K = 10")
    if as_json:
        listed = [check._asdict() | {"passed": check.passed} for check in checks]
        print(
            json.dumps(
                jsonable({"passed": passed, "checks": listed, "rates": rates, "versions": versions})
            )
        )
    if not passed:
        raise SamplingError(
            "This device failed the self-test. Do not use its results, and report the lines above."
        )
    show("All checks passed.")
