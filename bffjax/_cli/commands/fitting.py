"""The commands that fit: fit, scan, run and merge."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ..._base.errors import InputError
from ..console import name_slow_kernel, progress_bar, quiet_output, say
from ..options import Order, Outputs, Problem, Sampling, order_option, output_option

if TYPE_CHECKING:
    from ..._inputs.dataset import Dataset
    from ..._inputs.model import BGL

_ORDERS = (
    "A range 2..10 (the default) or 5..50..5; a list 3,5,8; unequal orders '3,2 4,3'. Repeatable."
)


def _prepared(problem: Problem, outputs: Outputs, order: Any) -> "tuple[BGL, Dataset]":
    """The model and the data, once it is known that the results can be written."""
    from ..building import build, check_outputs, check_outputs_for

    check_outputs(outputs, problem.inputs)
    model, data = build(problem, order)
    check_outputs_for(outputs, model)
    return model, data


def fit(
    problem: Problem,
    sampling: Sampling,
    outputs: Outputs,
    order: Order = "5",
    budget: Annotated[
        bool, output_option("--budget", help="Split each variance by its sources.")
    ] = False,
) -> None:
    """Fit at one order: coefficients, the frequentist fit and observables. With spectra among the
    data, also |V|.
    """
    from ..._analysis.budget import error_budget
    from ..._analysis.summary import summary
    from ..._fitting.sample import sample
    from ..building import parse_order
    from ..delivery import deliver

    model, data = _prepared(problem, outputs, parse_order(order))
    name_slow_kernel()
    with progress_bar("draws", log=False) as progress:
        posterior = sample(
            sampling.key, model, data, sampling.draws, progress=progress, **sampling.sampler
        )
    found = summary(posterior, experimental_errors=not sampling.fixed_experiment)
    if budget:
        found["error_budget"] = error_budget(
            posterior, experimental_errors=not sampling.fixed_experiment
        )
    deliver(posterior, found, outputs)


def scan(
    problem: Problem,
    sampling: Sampling,
    outputs: Outputs,
    orders: Annotated[list[str] | None, order_option(metavar="ORDERS", help=_ORDERS)] = None,
) -> None:
    """Fit over a range of orders, and say where the results are stable. --save keeps the first
    stable order.
    """
    import numpy as np

    from ..._analysis.scan import scan
    from ..building import parse_orders
    from ..delivery import deliver

    wanted = parse_orders(orders or ["2..10"])
    # A scan of one order is no scan, so a lone 3,5,8 is a list.
    wanted = list(wanted[0]) if len(wanted) == 1 and isinstance(wanted[0], tuple) else wanted
    # All orders fit the same data, so the PDG's factor is that of the highest.
    model, data = _prepared(
        problem, outputs, max(wanted, key=np.mean) if problem.scale_errors else wanted[0]
    )
    name_slow_kernel()
    with progress_bar("orders") as progress:
        options = {
            "experimental_errors": not sampling.fixed_experiment,
            "progress": progress,
            **sampling.sampler,
        }
        result = scan(sampling.key, model, data, wanted, sampling.draws, **options)
    deliver(result, result.fits[result.stable[0] if result.stable else -1], outputs)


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
    problem: Problem,
    sampling: Sampling,
    outputs: Outputs,
    out: Annotated[
        Path, Option(metavar="DIR", help="The folder for checkpoints; one for each shard.")
    ],
    order: Order = "5",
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

    from ..._production.runs import run
    from ..building import parse_order
    from ..delivery import deliver

    options = {
        "shard": _fraction("--shard", shard),
        "thin": thin,
        "moments_only": moments_only,
        **sampling.sampler,
    }
    if sampling.draws is None:
        raise InputError("A run needs its number of draws, such as -n 1e9.")
    model, data = _prepared(problem, outputs, parse_order(order))
    if distributed or coordinator or process:
        _join_hosts(coordinator, process)
    name_slow_kernel()
    try:
        with quiet_output(), progress_bar("draws", log=jax.process_index() == 0) as progress:
            options |= {"experimental_errors": not sampling.fixed_experiment, "progress": progress}
            result = run(sampling.key, model, data, sampling.draws, out, **options)
    except (KeyboardInterrupt, SystemExit, OSError):
        say(
            f"Stopped. What was done up to the last checkpoint is in {out}; the same command"
            " resumes."
        )
        raise
    if result is not None:
        deliver(result, result.summary, outputs)


def merge(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="The folders of one run.")],
    outputs: Outputs,
) -> None:
    """Join the shards of a run, and say which are missing."""
    from ..._production.merging import merge
    from ..building import check_outputs
    from ..delivery import deliver

    check_outputs(outputs, [str(folder / "checkpoint.h5") for folder in folders])
    result = merge(*folders)
    deliver(result, result.summary, outputs)
