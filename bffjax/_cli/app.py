"""The commands."""

import json
import os
import re
import sys
from pathlib import Path
from typing import Annotated, Any

import jax
import typer
from typer import Argument, Option

from .._analysis.budget import error_budget
from .._analysis.limits_summary import limits_summary
from .._analysis.scan import Scan, order_label, scan
from .._analysis.summary import summary
from .._base.errors import InputError, SamplingError
from .._base.version import __version__
from .._expansion.catalogue import sourced_constants
from .._fitting.posterior import Posterior
from .._fitting.sample import sample
from .._inputs.dataset import measurements_of
from .._inputs.model import matched
from .._presentation import channels, datasets, text
from .._presentation.limits import limits_text
from .._presentation.report import write_report
from .._production import merging, runs
from .._reading import definitions, loading
from .._storage.exports import export
from .._storage.posteriors import save
from .console import plain_warnings, progress_bar, python_interrupts, quiet_output, say
from .grouping import grouped
from .options import (
    At,
    ExpansionName,
    Json,
    Lepton,
    Outputs,
    Parent,
    Problem,
    Sampling,
    Sources,
    SvdCut,
    Tensor,
    channel_from,
    parse_order,
    parse_orders,
    parse_points,
)

app = typer.Typer(
    help="Exact Bayesian fits of hadronic form factors under unitarity (arXiv:2303.11285).",
    epilog="Start with: bffjax fit hpqcd14 rbcukqcd23 -K 5 -n 1e6",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

Order = Annotated[
    str,
    Option("-K", "--order", metavar="K", help="Coefficients for each form factor: 5, or 5,4.", rich_help_panel="Model"),
]


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"bffjax {__version__}")
        raise typer.Exit


@app.callback()
def _root(_: Annotated[bool, Option("--version", callback=_print_version, help="Print the version.")] = False) -> None:
    pass


def _deliver(result: Posterior | Scan | merging.Run, fit: dict[str, Any], outputs: Outputs) -> None:
    """The files are written even if the printing fails, and the results printed even if a file cannot be written."""
    try:
        for note in fit["notes"]:
            say(f"Note: {note}")
        if isinstance(result, Scan):
            printed = json.dumps(result.to_list()) if outputs.json else text.scan_text(result, outputs.orthonormal)
        else:
            printed = json.dumps(fit) if outputs.json else text.fit_text(fit, outputs.orthonormal)
        print(printed, flush=True)
    finally:
        with python_interrupts():
            _write_files(result, fit, outputs)


def _write_files(result: Posterior | Scan | merging.Run, fit: dict[str, Any], outputs: Outputs) -> None:
    if not fit["n"]:
        return
    chosen = result.posterior if isinstance(result, Scan) else result
    if outputs.save:
        kept = chosen.posterior() if isinstance(chosen, merging.Run) else chosen
        save(kept, outputs.save)
        say(f"Saved {kept.n:,} draws at K = {order_label(kept.model.order)} to {outputs.save}")
    if outputs.export and isinstance(chosen, merging.Run):
        chosen.export(outputs.export)
    elif outputs.export and isinstance(chosen, Posterior):
        export(chosen, outputs.export)
    if outputs.report:
        say(f"Wrote {write_report(result, fit, outputs.report)}")


@app.command("fit", epilog="Example: bffjax fit hpqcd14 rbcukqcd23 -K 5 -n 1e6")
@grouped
def _fit(
    problem: Problem,
    sampling: Sampling,
    outputs: Outputs,
    order: Order = "5",
    budget: Annotated[
        bool, Option("--budget", help="Split each variance by its sources.", rich_help_panel="Output")
    ] = False,
) -> None:
    """Fit at one order: coefficients, the frequentist fit and observables. With spectra among the data, also |V|."""
    outputs.check(problem.inputs)
    model, data = problem.build(parse_order(order))
    with progress_bar("draws", log=False) as progress:
        posterior = sample(sampling.key, model, data, sampling.draws, progress=progress, **sampling.sampler)
    fit = summary(posterior, experimental_errors=not sampling.fixed_experiment)
    if budget:
        fit["error_budget"] = error_budget(posterior, experimental_errors=not sampling.fixed_experiment)
    _deliver(posterior, fit, outputs)


@app.command("scan", epilog="Example: bffjax scan hpqcd14 rbcukqcd23 -K 2..10")
@grouped
def _scan(
    problem: Problem,
    sampling: Sampling,
    outputs: Outputs,
    orders: Annotated[
        list[str] | None,
        Option(
            "-K",
            "--order",
            metavar="ORDERS",
            help="A range 2..10 (the default) or 5..50..5; a list 3,5,8; unequal orders '3,2 4,3'. Repeatable.",
            rich_help_panel="Model",
        ),
    ] = None,
) -> None:
    """Fit over a range of orders, and say where the results are stable. --save keeps the first stable order."""
    outputs.check(problem.inputs)
    wanted = parse_orders(orders or ["2..10"])
    # A scan of one order is no scan, so a lone 3,5,8 is a list.
    wanted = list(wanted[0]) if len(wanted) == 1 and isinstance(wanted[0], tuple) else wanted
    model, data = problem.build(wanted[0])
    with progress_bar("orders") as progress:
        options = {"experimental_errors": not sampling.fixed_experiment, "progress": progress, **sampling.sampler}
        result = scan(sampling.key, model, data, wanted, sampling.draws, **options)
    _deliver(result, result.fits[0], outputs)


@app.command("limits", epilog="Example: bffjax limits hpqcd14 rbcukqcd23 --at 0,10")
@grouped
def _limits(
    problem: Problem,
    order: Annotated[
        str | None,
        Option(
            "-K",
            "--order",
            metavar="K",
            help="Keep to this order. By default it rises until the limits converge.",
            rich_help_panel="Model",
        ),
    ] = None,
    delta_chi2: Annotated[float, Option(metavar="DELTA", help="How far chi2 may exceed its least value.")] = 1.0,
    observable: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Only this observable, which saves time. Repeatable.", rich_help_panel="Output"),
    ] = None,
    at: At = None,
    as_json: Json = False,
) -> None:
    """The range of each observable that unitarity and the data allow. It needs neither a prior nor a truncation."""
    model, data = problem.build(5 if order is None else parse_order(order))
    found = limits_summary(*matched(model, data), delta_chi2, order is None, observable or (), parse_points(at, model))
    for note in found["notes"]:
        say(f"Note: {note}")
    print(json.dumps(found) if as_json else limits_text(found))


def _fraction(option: str, value: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", value)
    if not match or int(match[1]) >= int(match[2]):
        raise InputError(f"{option} takes i/N with i from 0 to N - 1, such as 0/4; not {value!r}.")
    return int(match[1]), int(match[2])


def _join_hosts(coordinator: str | None, process: str | None) -> None:
    if (coordinator is None) != (process is None):
        raise InputError("--coordinator and --process go together. Under Slurm or MPI, --distributed alone will do.")
    index, count = _fraction("--process", process) if process else (None, None)
    try:
        jax.distributed.initialize(coordinator, count, index, coordinator_bind_address=coordinator)
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"The hosts could not be joined ({error}). Give --coordinator HOST:PORT and --process i/N."
        ) from None


@app.command("run", epilog="Example: bffjax run hpqcd14 rbcukqcd23 -K 10 -n 1e9 --out production")
@grouped
def _run(
    problem: Problem,
    sampling: Sampling,
    outputs: Outputs,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for checkpoints; one for each shard.")],
    order: Order = "5",
    shard: Annotated[str, Option(metavar="i/N", help="Do only this share of the whole -n.")] = "0/1",
    thin: Annotated[int | None, Option(metavar="T", help="Keep one draw in T in HDF5 files; 1 keeps all.")] = None,
    moments_only: Annotated[bool, Option("--moments-only", help="Skip observables and quantiles, for speed.")] = False,
    distributed: Annotated[bool, Option("--distributed", help="Join the processes of this Slurm or MPI job.")] = False,
    coordinator: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Or join by hand: process 0's address.")
    ] = None,
    process: Annotated[str | None, Option(metavar="i/N", help="With --coordinator: which process this is.")] = None,
) -> None:
    """Stream any number of draws into statistics, with checkpoints. The same command resumes."""
    outputs.check(problem.inputs)
    share = _fraction("--shard", shard)
    if sampling.draws is None:
        raise InputError("A run needs its number of draws, such as -n 1e9.")
    model, data = problem.build(parse_order(order))
    if distributed or coordinator or process:
        _join_hosts(coordinator, process)
    options = {"shard": share, "thin": thin, "moments_only": moments_only, **sampling.sampler}
    try:
        with quiet_output(), progress_bar("draws", log=jax.process_index() == 0) as progress:
            options |= {"experimental_errors": not sampling.fixed_experiment, "progress": progress}
            result = runs.run(sampling.key, model, data, sampling.draws, out, **options)
    except (KeyboardInterrupt, SystemExit, OSError):
        say(f"Stopped. What was done up to the last checkpoint is in {out}; the same command resumes.")
        raise
    if result is not None:
        _deliver(result, result.summary, outputs)


@app.command("merge")
@grouped
def _merge(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="The folders of one run.")], outputs: Outputs
) -> None:
    """Join the shards of a run, and say which are missing."""
    outputs.check([str(folder / "checkpoint.h5") for folder in folders])
    result = merging.merge(*folders)
    _deliver(result, result.summary, outputs)


@app.command("show")
@grouped
def _show(
    data: Sources,
    channel: Annotated[str | None, Option(metavar="NAME", help="The channel, where the data do not name it.")] = None,
    svd_cut: SvdCut = None,
    parent: Parent = None,
    lepton: Lepton = None,
    as_json: Json = False,
) -> None:
    """Show how data were understood: what each column became, points, correlations, condition number and warnings."""
    if isinstance(channel, list):  # those of an analysis file
        channel = channel_from(channel[0]).name if len(channel) == 1 else None
    name = definitions.channel(channel).name if channel and os.path.isfile(channel) else channel
    dataset = measurements_of(loading.load(*data, channel=name, svd_cut=svd_cut, parent=parent, lepton=lepton))
    print(json.dumps(datasets.data_summary(dataset)) if as_json else datasets.data_text(dataset))


@app.command("data")
def _data(
    channel: Annotated[
        str | None, Argument(metavar="[CHANNEL]", help="Show this built-in channel's constants, with their sources.")
    ] = None,
    tensor: Tensor = None,
    expansion: ExpansionName = None,
    eos: Annotated[str | None, Option(metavar="CHANNEL", help="List the EOS entries of this channel instead.")] = None,
) -> None:
    """List the bundled data sets and the built-in channels; or a channel's constants; or its EOS entries."""
    if (channel and eos) or ((tensor is not None or expansion) and not (channel or eos)):
        raise InputError("Name one channel: CHANNEL for its constants, or --eos CHANNEL for its entries.")
    if channel:
        print(channels.constants_text(channel, sourced_constants(channel, tensor, expansion or "BGL")))
    elif eos:
        as_named = tensor is None and not expansion and not os.path.isfile(eos)
        for name, refusal in loading.eos_entries(eos if as_named else channel_from(eos, tensor, expansion)).items():
            print(f"eos:{name}" + (f"\n    refused: {refusal}" if refusal else ""))
    else:
        sets = (f"  {name:15} {source}" for name, source in loading.bundled().items())
        print("Bundled data (Bs->K)", *sets, "", channels.catalogue_text(), sep="\n")


def run_command() -> None:
    try:
        with plain_warnings():
            app(prog_name="bffjax")
    except (InputError, SamplingError) as error:
        say(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        say(f"Error: {error.filename or 'a file'} could not be read or written: {error.strerror or error}.")
        sys.exit(1)
    except MemoryError:
        say("Error: out of memory. Ask for fewer draws, or stream them with `bffjax run`.")
        sys.exit(1)
