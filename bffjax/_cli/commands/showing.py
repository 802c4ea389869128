"""The commands that fit no data of the user's: show, data and selftest."""

import functools
import json
import os
from typing import TYPE_CHECKING, Annotated, Any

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

if TYPE_CHECKING:
    from ..._data.dataset_core import DatasetCore
    from ..._reading.analysis.settings import Settings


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


def _settings(flags: dict[str, Any]) -> "Settings":
    from ..._reading.analysis.files import settings_from
    from ..._reading.analysis.settings import READERS

    given = {key: value for key, value in flags.items() if value is not None}
    names = {key: "--" + key.replace("_", "-") for key in given}
    return settings_from({key: READERS[key](value, names[key]) for key, value in given.items()})


def _only_channel(settings: "Settings") -> str | None:
    """For rows that do not name theirs. It need not be built in, nor be defined at all."""
    from ..._workflow.building import channel_from

    if len(settings.channels) != 1:
        return None
    (given,) = settings.channels
    if isinstance(given, str) and not os.path.isfile(given):
        return given
    return channel_from(given).name


def _require_known_names(settings: "Settings", data: "DatasetCore") -> None:
    from ..._data.plausibility import require_known_names

    # Only a channel of the user's own can have further form factors.
    if all(isinstance(x, str) and not os.path.isfile(x) for x in settings.channels):
        require_known_names(data)


def _as_table(settings: "Settings") -> str:
    from ..._reading.finishing import arguments_of, made_from
    from ..._reading.loading import read_raw
    from ..._storage.plain_table import plain_table

    channel = _only_channel(settings)
    raw, *others = read_raw(settings.data, channel, settings.parent, settings.lepton)
    if others:
        raise InputError(
            "A table holds one set. Give --as-table one file, with any of its matrices."
        )
    arguments = arguments_of(raw)
    data = made_from(arguments, raw, None)
    _require_known_names(settings, data)
    for note in data.origins[0].notes:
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
    flags = {
        "channels": channel,
        "svd_cut": svd_cut,
        "parent": parent,
        "lepton": lepton,
        "scale_errors": scale_errors,
        "leave_out": leave_out,
    }
    if as_analysis:
        print(_as_analysis(data, any(flags.values()) or as_table, as_json))
        return
    settings = _settings({"data": data, **flags})
    if not as_table:
        print(_as_understood(settings, as_json))
    elif settings.svd_cut or settings.scale_errors or settings.leave_out or as_json:
        raise InputError(
            "--as-table prints the data as they were read. Leave out --json, --svd-cut,"
            " --scale-errors and --leave-out."
        )
    else:
        print(_as_table(settings), end="")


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
    from ..._base.shell import shell
    from ..._expansion.catalogue import sourced_constants
    from ..._inputs.channel import Channel
    from ..._presentation.channels import catalogue_text, constants_text
    from ..._reading.loading import bundled, eos_entries
    from ..._workflow.building import channel_from

    if (channel and eos) or ((tensor is not None or expansion) and not (channel or eos)):
        raise InputError(
            "Name one channel: CHANNEL for its constants, or --eos CHANNEL for its entries."
        )
    if channel:
        print(constants_text(channel, sourced_constants(channel, tensor, expansion or "BGL")))
    elif eos:
        as_named = tensor is None and not expansion and not os.path.isfile(eos)
        chosen = eos if as_named else shell(Channel, channel_from(eos, tensor, expansion))
        for name, refusal in eos_entries(chosen).items():
            print(f"eos:{name}" + (f"\n    refused: {refusal}" if refusal else ""))
    else:
        sets = (f"  {name:15} {source}" for name, source in bundled().items())
        print("Bundled data (Bs->K)", *sets, "", catalogue_text(), sep="\n")


def _as_understood(settings: "Settings", as_json: bool) -> str:
    from ..._presentation.views.data import DataView
    from ..._workflow.building import loaded, remedied

    data = loaded(settings, _only_channel(settings))
    _require_known_names(settings, data)
    view = DataView(remedied(settings, data, None))
    return json.dumps(view.numbers) if as_json else view.text()


def selftest(as_json: Json = False) -> None:
    """Check this device against known results, and print its speed and the versions. Run it first
    on a GPU.
    """
    from ..._base.plain import jsonable
    from ..._presentation.heading import aligned
    from ..._production import selftest

    show = say if as_json else functools.partial(print, flush=True)
    versions = selftest.versions()
    for line in aligned(versions).splitlines():
        show(line)

    trials = []
    for trial in selftest.checks():
        trials.append(trial._asdict() | {"passed": trial.passed})
        outcome = trial.failure or f"{trial.deviation:.7g}, where {trial.allowed:g} is allowed"
        show(f"{'ok    ' if trial.passed else 'FAILED'} {trial.name}: {outcome}")
    passed = all(trial["passed"] for trial in trials)

    rates = selftest.rates() if passed else {}
    for name, rate in rates.items():
        show(f"{name}: {rate / 1e6:.3g} million draws a second, at K = 10")
    if as_json:
        numbers = {"passed": passed, "checks": trials, "rates": rates, "versions": versions}
        print(json.dumps(jsonable(numbers)))
    if not passed:
        raise SamplingError(
            "This device failed the self-test. Do not use its results, and report the lines above."
        )
    show("All checks passed.")
