"""What each command does."""

import functools
import json
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .._analysis.budget import error_budget
from .._analysis.checks.check import check_of
from .._analysis.checks.closure import MOST_EXPERIMENTS, closure, one_truth
from .._analysis.limits_summary import limits_summary
from .._analysis.scan import scan
from .._analysis.summary import jsonable, summary
from .._base.errors import InputError, SamplingError, warn, whole_number
from .._device import library
from .._device.description import current_device
from .._expansion.catalogue import sourced_constants
from .._fitting.exact import sampler
from .._fitting.fit import Fit
from .._fitting.posterior import fit_of
from .._fitting.sample import draw_count, fitted, sample
from .._inputs.dataset import measurements_of
from .._inputs.model import matched
from .._presentation import channels, datasets, text
from .._presentation.checks import check_text, closure_text
from .._presentation.limits import limits_text
from .._production import merging, runs, selftest
from .._reading import definitions, loading
from .._reading.analysis.files import in_our_format, is_analysis
from .._storage.posteriors import load_posterior
from .building import (
    build,
    channel_from,
    check_outputs,
    check_outputs_for,
    parse_order,
    parse_orders,
    parse_points,
    remedied,
)
from .console import progress_bar, quiet_output, say
from .delivery import deliver
from .options import (
    Outputs,
    Problem,
    Sampling,
)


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


def _name_slow_kernel() -> None:
    if not (device := current_device()).native and not device.is_accelerator:
        say(f"Note: The kernel is {library.in_words()}")


def fit_command(problem: Problem, sampling: Sampling, outputs: Outputs, order: str, budget: bool) -> None:
    check_outputs(outputs, problem.inputs)
    model, data = build(problem, parse_order(order))
    check_outputs_for(outputs, model)
    _name_slow_kernel()
    with progress_bar("draws", log=False) as progress:
        posterior = sample(sampling.key, model, data, sampling.draws, progress=progress, **sampling.sampler)
    fit = summary(posterior, experimental_errors=not sampling.fixed_experiment)
    if budget:
        fit["error_budget"] = error_budget(posterior, experimental_errors=not sampling.fixed_experiment)
    deliver(posterior, fit, outputs)


def scan_command(problem: Problem, sampling: Sampling, outputs: Outputs, orders: list[str] | None) -> None:
    check_outputs(outputs, problem.inputs)
    wanted = parse_orders(orders or ["2..10"])
    # A scan of one order is no scan, so a lone 3,5,8 is a list.
    wanted = list(wanted[0]) if len(wanted) == 1 and isinstance(wanted[0], tuple) else wanted
    # All orders fit the same data, so the PDG's factor is that of the highest.
    model, data = build(problem, max(wanted, key=np.mean) if problem.scale_errors else wanted[0])
    check_outputs_for(outputs, model)
    _name_slow_kernel()
    with progress_bar("orders") as progress:
        options = {"experimental_errors": not sampling.fixed_experiment, "progress": progress, **sampling.sampler}
        result = scan(sampling.key, model, data, wanted, sampling.draws, **options)
    deliver(result, result.fits[result.stable[0] if result.stable else -1], outputs)


def _quiet_fit(problem: Problem, sampling: Sampling, order: str) -> Fit:
    """For the commands that judge a fit themselves."""
    model, data = matched(*build(problem, parse_order(order)))
    _name_slow_kernel()
    count = draw_count(sampling.draws, model, data, sampling.method)
    return fitted(sampling.key, model, data, count, sampler(**sampling.sampler))


def _print(found: dict[str, Any], in_words: Callable[[dict[str, Any]], str], as_json: bool, **more: str) -> None:
    warn(found["warnings"])
    for note in found["notes"]:
        say(f"Note: {note}")
    print(json.dumps(found) if as_json else f"{text.aligned(text.settings(found) | more)}\n\n{in_words(found)}")


def check_command(problem: Problem, sampling: Sampling, order: str, as_json: bool) -> None:
    _print(check_of(_quiet_fit(problem, sampling, order), not sampling.fixed_experiment).to_dict(), check_text, as_json)


def closure_command(
    problem: Problem,
    sampling: Sampling,
    order: str,
    experiments: int,
    truth: list[str],
    observable: list[str] | None,
    as_json: bool,
) -> None:
    count = whole_number("--experiments", experiments, 2, MOST_EXPERIMENTS)
    truths = fit = _quiet_fit(problem, sampling, order)
    if len(truth) == 1 and truth[0] not in ("posterior", "mean") and os.path.isfile(truth[0]):
        truths = fit_of(load_posterior(truth[0]))
    elif truth != ["posterior"]:
        truths = one_truth(fit, [] if truth == ["mean"] else truth)
    with progress_bar("experiments") as progress:
        found = closure(fit, truths, count, observable or (), progress) | {"truth": ", ".join(truth)}
    _print(found, closure_text, as_json, truth=found["truth"])


def limits_command(
    problem: Problem,
    order: str | None,
    delta_chi2: float,
    observable: list[str] | None,
    at: list[str] | None,
    as_json: bool,
) -> None:
    model, data = build(problem, 5 if order is None else parse_order(order))
    found = limits_summary(*matched(model, data), delta_chi2, order is None, observable or (), parse_points(at, model))
    for note in found["notes"]:
        say(f"Note: {note}")
    print(json.dumps(found) if as_json else limits_text(found))


def run_command(
    problem: Problem,
    sampling: Sampling,
    outputs: Outputs,
    out: Path,
    order: str,
    shard: str,
    thin: int | None,
    moments_only: bool,
    distributed: bool,
    coordinator: str | None,
    process: str | None,
) -> None:
    check_outputs(outputs, problem.inputs)
    share = _fraction("--shard", shard)
    if sampling.draws is None:
        raise InputError("A run needs its number of draws, such as -n 1e9.")
    model, data = build(problem, parse_order(order))
    check_outputs_for(outputs, model)
    if distributed or coordinator or process:
        _join_hosts(coordinator, process)
    _name_slow_kernel()
    options = {"shard": share, "thin": thin, "moments_only": moments_only, **sampling.sampler}
    try:
        with quiet_output(), progress_bar("draws", log=jax.process_index() == 0) as progress:
            options |= {"experimental_errors": not sampling.fixed_experiment, "progress": progress}
            result = runs.run(sampling.key, model, data, sampling.draws, out, **options)
    except (KeyboardInterrupt, SystemExit, OSError):
        say(f"Stopped. What was done up to the last checkpoint is in {out}; the same command resumes.")
        raise
    if result is not None:
        deliver(result, result.summary, outputs)


def merge_command(folders: list[Path], outputs: Outputs) -> None:
    check_outputs(outputs, [str(folder / "checkpoint.h5") for folder in folders])
    result = merging.merge(*folders)
    deliver(result, result.summary, outputs)


def show_command(
    data: list[str],
    channel: Any,
    svd_cut: float | None,
    parent: str | None,
    lepton: str | None,
    scale_errors: list[str] | None,
    leave_out: list[str] | None,
    as_json: bool,
) -> None:
    if isinstance(channel, list):  # those of an analysis file
        channel = channel_from(channel[0]).name if len(channel) == 1 else None
    name = definitions.channel(channel).name if channel and os.path.isfile(channel) else channel
    dataset = measurements_of(loading.load(*data, channel=name, svd_cut=svd_cut, parent=parent, lepton=lepton))
    dataset = remedied(dataset, leave_out, scale_errors, None)
    print(json.dumps(datasets.data_summary(dataset)) if as_json else datasets.data_text(dataset))


def translate_command(sources: list[str], has_options: bool, as_json: bool) -> None:
    import yaml

    found = in_our_format(sources[0]) if len(sources) == 1 and is_analysis(sources[0]) else None
    if found is None or found[2] is None or has_options:
        raise InputError("--as-analysis takes one analysis file of EOS, as FILE#POSTERIOR, and no other option.")
    print(
        json.dumps(found[1])
        if as_json
        else yaml.safe_dump(found[1], sort_keys=False, default_flow_style=None, width=120)
    )


def data_command(channel: str | None, tensor: bool | None, expansion: str | None, eos: str | None) -> None:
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


def selftest_command(as_json: bool) -> None:
    versions, checks = selftest.versions(), []
    show = say if as_json else functools.partial(print, flush=True)
    for line in text.aligned(versions).splitlines():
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
        print(json.dumps(jsonable({"passed": passed, "checks": listed, "rates": rates, "versions": versions})))
    if not passed:
        raise SamplingError("This device failed the self-test. Do not use its results, and report the lines above.")
    show("All checks passed.")
