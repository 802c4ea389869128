"""The commands that fit: fit, scan, run and merge."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ..._base.errors import InputError
from ..console import name_slow_kernel, progress_bar, quiet_output, say
from ..options import (
    ModelFlags,
    OrderFlag,
    OrdersFlag,
    Outputs,
    SamplerFlags,
    output_option,
)

if TYPE_CHECKING:
    from ..._workflow.analysis import Analysis


def fit(
    analysis: Annotated["Analysis", ModelFlags, OrderFlag, SamplerFlags],
    outputs: Outputs,
    budget: Annotated[
        bool, output_option("--budget", help="Split each variance by its sources.")
    ] = False,
) -> None:
    """Fit at one order: coefficients, the frequentist fit and observables. With spectra among the
    data, also |V|.
    """
    from ..._presentation.views.fits import FitView
    from ..delivery import deliver
    from ..outputs import check_outputs

    check_outputs(outputs, analysis)
    name_slow_kernel()
    with progress_bar("draws", log=False) as progress:
        posterior = analysis.fit(progress=progress)
    deliver(FitView(posterior, analysis.summary(posterior, budget=budget)), outputs)


def scan(
    analysis: Annotated["Analysis", ModelFlags, OrdersFlag, SamplerFlags], outputs: Outputs
) -> None:
    """Fit over a range of orders, and say where the results are stable. --save keeps the first
    stable order.
    """
    from ..._presentation.views.fits import ScanView
    from ..._workflow.analysis import for_scan
    from ..delivery import deliver
    from ..outputs import check_outputs

    analysis = for_scan(analysis)
    check_outputs(outputs, analysis)
    name_slow_kernel()
    with progress_bar("orders") as progress:
        result = analysis.scan(progress=progress)
    deliver(ScanView(result), outputs)


def _fraction(option: str, value: str) -> tuple[int, int]:
    match = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", value)
    if not match or int(match[1]) >= int(match[2]):
        raise InputError(f"{option} takes i/N with i from 0 to N - 1, such as 0/4; not {value!r}.")
    return int(match[1]), int(match[2])


def _join_hosts(coordinator: str | None, process: str | None) -> None:
    import jax

    if (coordinator is None) != (process is None):
        raise InputError(
            "--coordinator and --process go together. Under Slurm or MPI, --distributed alone"
            " will do."
        )
    index, count = _fraction("--process", process) if process else (None, None)
    try:
        jax.distributed.initialize(coordinator, count, index, coordinator_bind_address=coordinator)
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"The hosts could not be joined ({error}). Give --coordinator HOST:PORT and --process"
            " i/N."
        ) from None


def run(
    analysis: Annotated["Analysis", ModelFlags, OrderFlag, SamplerFlags],
    outputs: Outputs,
    out: Annotated[
        Path, Option(metavar="DIR", help="The folder for checkpoints; one for each shard.")
    ],
    shard: Annotated[
        str, Option(metavar="i/N", help="Do only this share of the whole -n.")
    ] = "0/1",
    thin: Annotated[
        int | None, Option(metavar="T", help="Keep one draw in T in HDF5 files; 1 keeps all.")
    ] = None,
    moments_only: Annotated[
        bool, Option("--moments-only", help="Skip observables and quantiles, for speed.")
    ] = False,
    distributed: Annotated[
        bool, Option("--distributed", help="Join the processes of this Slurm or MPI job.")
    ] = False,
    coordinator: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Or join by hand: process 0's address.")
    ] = None,
    process: Annotated[
        str | None, Option(metavar="i/N", help="With --coordinator: which process this is.")
    ] = None,
) -> None:
    """Stream any number of draws into statistics, with checkpoints. The same command resumes."""
    import jax

    from ..._presentation.views.fits import RunView
    from ..._workflow.analysis import require_draws
    from ..delivery import deliver
    from ..outputs import check_outputs

    share = _fraction("--shard", shard)
    require_draws(analysis)
    check_outputs(outputs, analysis)
    if distributed or coordinator or process:
        _join_hosts(coordinator, process)
    name_slow_kernel()
    try:
        with quiet_output(), progress_bar("draws", log=jax.process_index() == 0) as progress:
            result = analysis.run(
                out, shard=share, thin=thin, moments_only=moments_only, progress=progress
            )
    except (KeyboardInterrupt, SystemExit, OSError):
        say(
            f"Stopped. What was done up to the last checkpoint is in {out}; the same command"
            " resumes."
        )
        raise
    if result is not None:
        deliver(RunView(result), outputs)


def merge(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="The folders of one run.")],
    outputs: Outputs,
) -> None:
    """Join the shards of a run, and say which are missing."""
    from ..._presentation.views.fits import RunView
    from ..._production.merging import merge
    from ..delivery import deliver
    from ..outputs import check_paths

    check_paths(outputs, [str(folder / "checkpoint.h5") for folder in folders])
    deliver(RunView(merge(*folders)), outputs)
