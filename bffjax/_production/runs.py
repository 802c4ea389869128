"""Streamed runs that survive being killed."""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .._base.arrays import is_traced
from .._base.errors import InputError, SamplingError, warn, whole_number
from .._fitting.exact import CHAIN_METHODS, sampler
from .._fitting.joint.sampling import LEAST_WORTH
from .._inputs.dataset import Dataset
from .._inputs.model import BGL, matched
from .._sampling.kernel.blocks import BLOCK
from .._sampling.kernel.calls import Progress
from .._sampling.kernel.random import key_words
from .checkpoints import CHECKPOINT, Shard, is_writer, locked, read_shard
from .hosts import agree
from .identity import as_begun, differences
from .job import MOST_IN_FLOAT32, Function, Job
from .merging import Run, combine
from .pooling import added
from .streaming import Streamer

MAX_DRAWS = 10**13
_SECONDS = 2.0
_SEGMENT_BYTES = 32 * 2**20


@contextlib.contextmanager
def _deferred_signals() -> Iterator[list[int]]:
    """Note SIGTERM and SIGINT, so that the run can save before it obeys them."""
    caught: list[int] = []
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGTERM, signal.SIGINT):
            previous[number] = signal.signal(number, lambda received, _: caught.append(received))
    try:
        yield caught
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


def _together(action: Callable[[], int]) -> list[int]:
    """Every process's result of `action`. If it fails in one, all raise, so that none waits."""
    try:
        value = action()
    except Exception:
        agree(-1)
        raise
    values = agree(value)
    if -1 in values:
        raise SamplingError(f"Process {values.index(-1)} of this run failed. Its output says why.")
    return values


def _resumed(fresh: Shard) -> Shard:
    if not (fresh.folder / CHECKPOINT).exists():
        fresh.write()
        return fresh
    old = read_shard(fresh.folder)
    changed = differences(old, fresh)
    if (old.index, old.count) != (fresh.index, fresh.count):
        changed.append("shard")
    if changed:
        raise InputError(
            f"{fresh.folder} holds a run with other settings ({', '.join(changed)}). Repeat its"
            " command to resume it, or use a new folder."
        )
    old.go_on_with(fresh.calibration)
    return old


def _advance(shard: Shard, streamer: Streamer, progress: Progress | None) -> None:
    kept: list[np.ndarray] = []
    saved = time.monotonic()

    def save_if_due() -> int:
        nonlocal saved
        is_large = sum(part.nbytes for part in kept) > _SEGMENT_BYTES
        is_finished = shard.done == len(shard.blocks)
        is_overdue = time.monotonic() - saved > _SECONDS
        if caught or is_large or is_finished or is_overdue:
            store()
            saved = time.monotonic()
        return caught[0] if caught else 0

    def store() -> None:
        if is_writer():
            if kept:
                shard.write_segment(kept)
            shard.write()
        kept.clear()

    def stop(number: int) -> None:
        store()
        raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)

    def watch(_: int) -> None:
        """A lone process need not finish its round."""
        if caught and jax.process_count() == 1:
            stop(caught[0])

    with _deferred_signals() as caught:
        for blocks, sums, draws in streamer.rounds(shard.blocks[shard.done :], watch):
            shard.sums = added(shard.sums, sums)
            shard.done += len(blocks)
            kept += draws
            if number := max(_together(save_if_due)):
                stop(number)
            if progress:
                progress(shard.draws_in(shard.finished), shard.draws_in(shard.blocks))


def _lock(stack: contextlib.ExitStack, folder: Path) -> int:
    if is_writer():
        stack.enter_context(locked(folder))
    return 0


def _opened(fresh: Shard) -> Shard:
    """The writer reads the folder, and tells the other processes how far the run has come."""
    shard = fresh

    def resume() -> int:
        nonlocal shard
        if is_writer():
            shard = _resumed(fresh)
        return shard.done

    done, *_ = _together(resume)
    shard.done = done
    return shard


def _require_good_weights(streamer: Streamer, folder: Path) -> None:
    """A run that has begun may go on."""
    is_poor = streamer.mixture and streamer.mixture.adapted.worth < LEAST_WORTH
    if is_poor and not (folder / CHECKPOINT).exists():
        raise SamplingError(
            "The importance weights are poor, even for a mixture of approximations. A run"
            " cannot turn to sequential Monte Carlo; `bffjax fit` does."
        )


def _about_constants(asked: Job, begun: Job, folder: Path) -> list[str]:
    if begun.model.to_dict() == asked.model.to_dict() and begun.data.rows == asked.data.rows:
        return []
    kept = "lifetimes"
    if not begun.in_factors:
        kept += ", and rates at the masses of the expansion"
    return [
        f"{folder} was begun with an earlier release's {kept}, and keeps them. A new folder takes"
        " the present ones."
    ]


def _perform(
    asked: Job,
    folder: Path,
    share: tuple[int, int],
    function: Function | None,
    progress: Progress | None,
) -> Run | None:
    with contextlib.ExitStack() as stack:
        _together(lambda: _lock(stack, folder))
        job = as_begun(asked, folder)
        streamer = Streamer(job, function)
        _require_good_weights(streamer, folder)
        shard = _opened(Shard(folder, job, streamer.calibration, *share))
        if progress:
            progress(shard.draws_in(shard.finished), shard.draws_in(shard.blocks))
        _advance(shard, streamer, progress)
    if not is_writer():
        return None
    result = combine([shard], expect_all=shard.count == 1)
    result.summary["warnings"] += _about_constants(asked, job, folder)
    warn(result.summary["warnings"])
    return result


def run(
    key: Any,
    model: BGL,
    data: Dataset,
    n: int,
    out: str | os.PathLike[str],
    *,
    shard: tuple[int, int] = (0, 1),
    function: Function | None = None,
    thin: int | None = None,
    moments_only: bool = False,
    method: str = "exact",
    sigma: float | None = None,
    precision: str = "mixed",
    positive: str | Sequence[str] | None = None,
    experimental_errors: bool = True,
    progress: Progress | None = None,
) -> Run | None:
    """Stream `n` draws into statistics, on all devices, with checkpoints in the folder `out`.

    The same call resumes an interrupted run. The draws are those of `sample` with this key. Under
    `jax.distributed` every process makes the call; the first writes the folder, and the others
    return None.

    Args:
        shard: (i, N): do only the i-th of N shares of the `n` draws. `merge` joins them.
        function: A JAX function of one draw's coefficients by name, which returns an array or a
            dict of arrays. Its values get the same statistics as the observables.
        thin: Keep one draw in `thin` in HDF5 files; 1 keeps all.
        precision: Beyond 1e10 draws, a new run is always in float64.
        positive: As in `sample`.
        moments_only: Stream only means, covariances, bands, any |V| and the evidence, which is
            several times faster.

    Returns:
        The `Run`, with its summary and any draws that were kept.

    Raises:
        InputError: If `out` holds a run with other settings, or the call is under jit or vmap.
        SamplingError: If the acceptance is hopeless, the weights of a joint fit are poor, or
            another process has failed.

    Examples:
        >>> bff.run(key, model, data, 200_000, "production").summary["n"]
        200000
    """
    if is_traced(key, model, data):
        raise InputError(
            "`run` writes files, so it cannot be called under jit or vmap. Use `sample` there."
        )
    if np.shape(shard) != (2,) or (moments_only and function is not None):
        raise InputError(
            "`shard` is a pair (i, N); and a run of moments only cannot stream a function."
        )
    count = whole_number("The number of shards", shard[1], 1, 10**6)
    index = whole_number("The shard index", shard[0], 0, count - 1)
    job = Job(
        *matched(model, data),
        key=key_words(key),
        n=whole_number("n", n, 1, MAX_DRAWS),
        sampler=sampler(method, sigma, precision, positive),
        experimental_errors=bool(experimental_errors),
        moments_only=bool(moments_only),
        thin=None if thin is None else whole_number("thin", thin, 1, BLOCK),
    )
    if method in CHAIN_METHODS or (method == "paper" and not job.data.is_linear):
        raise InputError(
            f"A run of these data cannot use the method {method!r}. Leave out the method."
        )
    if job.n > MOST_IN_FLOAT32:
        job = job._replace(sampler=job.sampler._replace(precision="float64"))
    return _perform(job, Path(out), (index, count), function, progress)
