"""The commands and their options. What they do is in `commands`, which is imported only to run one."""

import os
import sys
from pathlib import Path
from types import ModuleType
from typing import Annotated

import typer
from typer import Argument, Option

from .._base.errors import InputError, SamplingError
from .._base.version import __version__
from .._device import library
from .console import plain_warnings, say
from .grouping import grouped
from .help import Command, Group
from .options import (
    At,
    ExpansionName,
    Json,
    LeaveOut,
    Lepton,
    Outputs,
    Parent,
    Problem,
    Sampling,
    ScaleErrors,
    Sources,
    SvdCut,
    Tensor,
)

app = typer.Typer(
    help="Exact Bayesian fits of hadronic form factors under unitarity (arXiv:2303.11285).",
    epilog="Start with: bffjax fit hpqcd14 rbcukqcd23 -K 5 -n 1e6",
    cls=Group,
    rich_markup_mode=None,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)

Order = Annotated[
    str,
    Option(
        "-K",
        "--order",
        metavar="K",
        help="Coefficients for each form factor: 5, or 5,4. Default: 5.",
        rich_help_panel="Model",
    ),
]


def _commands() -> ModuleType:
    from . import commands

    return commands


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"bffjax {__version__}\nkernel on a CPU: {library.in_words()}")
        raise typer.Exit


@app.callback()
def _root(_: Annotated[bool, Option("--version", callback=_print_version, help="Print the version.")] = False) -> None:
    pass


@app.command("fit", cls=Command, epilog="Example: bffjax fit hpqcd14 rbcukqcd23 -K 5 -n 1e6")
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
    _commands().fit_command(problem, sampling, outputs, order, budget)


@app.command("scan", cls=Command, epilog="Example: bffjax scan hpqcd14 rbcukqcd23 -K 2..10")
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
    _commands().scan_command(problem, sampling, outputs, orders)


@app.command("check", cls=Command, epilog="Example: bffjax check hpqcd14 rbcukqcd23 fnalmilc19")
@grouped
def _check(problem: Problem, sampling: Sampling, order: Order = "5", as_json: Json = False) -> None:
    """Test the fit, each set, each pair of sets and each row; and give the results without each set."""
    _commands().check_command(problem, sampling, order, as_json)


@app.command("closure", cls=Command, epilog="Example: bffjax closure hpqcd14 rbcukqcd23 --truth 'f+(0)=0.35'")
@grouped
def _closure(
    problem: Problem,
    sampling: Sampling,
    order: Order = "5",
    experiments: Annotated[int, Option(metavar="N", help="How many pseudo-experiments. Default: 1000.")] = 1000,
    truth: Annotated[
        list[str] | None,
        Option(
            metavar="posterior|mean|FILE|NAME(Q2)=X",
            help="A new draw of the fit each time (the default); its mean; draws of a saved fit; or the mean moved to "
            "values such as 'f+(0)=0.35', which may be repeated.",
        ),
    ] = None,
    observable: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Only this observable, with its limits. Repeatable.", rich_help_panel="Output"),
    ] = None,
    as_json: Json = False,
) -> None:
    """Fit pseudo-data with the covariance of these data: the bias, and how often errors and limits cover the truth."""
    _commands().closure_command(problem, sampling, order, experiments, truth or ["posterior"], observable, as_json)


@app.command("limits", cls=Command, epilog="Example: bffjax limits hpqcd14 rbcukqcd23 --at 0,10")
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
    delta_chi2: Annotated[
        float, Option(metavar="DELTA", help="How far chi2 may exceed its least value. Default: 1.")
    ] = 1.0,
    observable: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Only this observable, which saves time. Repeatable.", rich_help_panel="Output"),
    ] = None,
    at: At = None,
    as_json: Json = False,
) -> None:
    """The range of each observable that unitarity and the data allow. It needs neither a prior nor a truncation."""
    _commands().limits_command(problem, order, delta_chi2, observable, at, as_json)


@app.command("run", cls=Command, epilog="Example: bffjax run hpqcd14 rbcukqcd23 -K 10 -n 1e9 --out production")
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
    _commands().run_command(
        problem, sampling, outputs, out, order, shard, thin, moments_only, distributed, coordinator, process
    )


@app.command("merge", cls=Command)
@grouped
def _merge(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="The folders of one run.")], outputs: Outputs
) -> None:
    """Join the shards of a run, and say which are missing."""
    _commands().merge_command(folders, outputs)


@app.command("show", cls=Command)
@grouped
def _show(
    data: Sources,
    channel: Annotated[str | None, Option(metavar="NAME", help="The channel, where the data do not name it.")] = None,
    svd_cut: SvdCut = None,
    parent: Parent = None,
    lepton: Lepton = None,
    scale_errors: ScaleErrors = None,
    leave_out: LeaveOut = None,
    as_analysis: Annotated[
        bool, Option("--as-analysis", help="Print the posterior of an EOS file as an analysis file of bffjax.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Show how data were understood: what each column became, points, correlations, condition number and warnings."""
    if as_analysis:
        return _commands().translate_command(
            data, any((channel, svd_cut, parent, lepton, scale_errors, leave_out)), as_json
        )
    _commands().show_command(data, channel, svd_cut, parent, lepton, scale_errors, leave_out, as_json)


@app.command("data", cls=Command)
def _data(
    channel: Annotated[
        str | None, Argument(metavar="[CHANNEL]", help="Show this built-in channel's constants, with their sources.")
    ] = None,
    tensor: Tensor = None,
    expansion: ExpansionName = None,
    eos: Annotated[str | None, Option(metavar="CHANNEL", help="List the EOS entries of this channel instead.")] = None,
) -> None:
    """List the bundled data sets and the built-in channels; or a channel's constants; or its EOS entries."""
    _commands().data_command(channel, tensor, expansion, eos)


@app.command("selftest", cls=Command)
def _selftest(as_json: Json = False) -> None:
    """Check this device against known results, and print its speed and the versions. Run it first on a GPU."""
    _commands().selftest_command(as_json)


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
