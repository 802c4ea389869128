"""The result of a streamed run, from one folder or from several shards."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

import numpy as np

from .._analysis.results import FitSummary, RunState
from .._analysis.summary import context
from .._base.display import html_table, value_error
from .._base.errors import InputError, warn
from .._base.shell import shell
from .._base.struct import altered
from .._data.bins.angular import SIGNS
from .._fitting.joint.building import checked_target
from .._fitting.joint.plan import plan_of
from .._fitting.joint.reweighted import MOST_MISSED
from .._fitting.posterior import Posterior
from .._fitting.posterior_core import PosteriorCore
from .._sampling.kernel.blocks import block_count
from .._storage.exports import export_moments
from .._storage.other_codes import Fitted
from .checkpoints import Shard, read_shard
from .identity import differences
from .job import Calibration, Job
from .pooling import Pooled, latent_map, pooled
from .stream_summary import coefficient_moments, redrawn, stream_summary

_REDRAWN = 100_000
_MAX_LOADED = 2 * 10**9


@dataclass(frozen=True, repr=False)
class Run:
    """The result of `run` or `merge`.

    Attributes:
        summary: What `--json` prints: the keys of `bffjax.summary`, with quantiles, covariances,
            form-factor bands, the values of a streamed function, and under "run" what is still
            missing.
    """

    summary: FitSummary = field(repr=False)
    _shards: Sequence[Shard] = field(repr=False)
    _pooled: Pooled | None = field(repr=False)

    def __repr__(self) -> str:
        return f"Run(n={self.summary['n']}, order={self._shards[0].job.model.layout.short_order})"

    def _repr_html_(self) -> str:
        rows = (
            [name, value_error(x["mean"], x["std"])]
            for name, x in self.summary.get("observables", {}).items()
        )
        return html_table(
            f"A run of {self.summary['n']:,} draws. {SIGNS['AFB']}.", ["quantity", "value"], rows
        )

    def posterior(self) -> Posterior:
        """The draws that were kept, in order. If none were, the first 100,000, drawn again.

        Raises:
            InputError: If there are no draws yet, or more than fit in memory.
        """
        if self._shards[0].job.thin is None:
            return first_draws(self)
        return shell(Posterior, _kept_draws(self))

    def export(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        format: str = "bffjax",
        channel: str | None = None,
        order: int | None = None,
    ) -> dict[str, Any]:
        """As `bffjax.export`, from all the run's draws."""
        n = self.summary["n"]
        return export_moments(moments_of_run(self), self.summary, n, path, format, channel, order)


def _blocks_of(
    segment: dict[str, Any], calibration: Calibration
) -> dict[int, tuple[np.ndarray, ...]]:
    """For each block in a file: its latent draws, one to a row, and those of each parameter."""
    latent = segment["latent"]
    old_offset = segment["orthonormal_offset"]
    change = latent_map(old_offset, segment["orthonormal_map"].T, calibration)[1:]
    if not np.array_equal(change[:, 1:], np.eye(len(change))):
        latent = latent @ change[:, 1:].T + change[:, 0]
    parameters = [segment["parameters"][name] for name in calibration.parameters]
    ends = np.cumsum(segment["lengths"])[:-1]
    pieces = [np.split(column, ends) for column in (latent, *parameters)]
    return dict(zip(segment["blocks"], zip(*pieces, strict=True), strict=True))


def _kept_draws(run: "Run") -> PosteriorCore:
    numbers = run.summary
    calibration = (run._pooled or run._shards[0]).calibration
    dimension = calibration.transform.shape[1]
    job = run._shards[0].job
    if numbers["n"] // (job.thin or 1) * dimension > _MAX_LOADED:
        raise InputError(
            "The kept draws would not fit in memory. Read their files one by one; see"
            " docs/stored.md."
        )
    blocks: dict[int, tuple[np.ndarray, ...]] = {}
    for shard in run._shards:
        for segment in shard.read_segments():
            blocks |= _blocks_of(segment, calibration)
    if not blocks:
        raise InputError("This run holds no draws yet.")
    in_order = [blocks[index] for index in sorted(blocks)]
    latent, *parameters = map(np.concatenate, zip(*in_order, strict=True))

    share = len(latent) / numbers["n"]
    diagnostics = {
        key: np.asarray(value * share if key.startswith("ess") else value)[()]
        for key, value in numbers.get("diagnostics", {}).items()
    }
    return altered(
        redrawn(job, 1),
        latent=latent.T.copy(),
        offset=calibration.offset,
        transform=calibration.transform,
        parameters=dict(zip(calibration.parameters, parameters, strict=True)),
        diagnostics=diagnostics,
        acceptance=np.float64(numbers["acceptance"]),
        log_evidence=np.float64(numbers["log_evidence"]),
        log_evidence_error=np.float64(numbers["log_evidence_error"]),
    )


def moments_of_run(run: Run) -> Fitted:
    if not run._pooled:
        raise InputError("This run holds no draws yet.")
    job = run._shards[0].job
    return Fitted(job.model, job.data, coefficient_moments(run._pooled))


def first_draws(run: Run, n: int = _REDRAWN) -> Posterior:
    return shell(Posterior, redrawn(run._shards[0].job, n))


def _shared_blocks(a: range, b: range) -> int:
    """How many blocks two arithmetic progressions have in common."""
    # What they share is such a progression too. It starts within one period of where both have.
    period = math.lcm(a.step, b.step)
    before_b = max(0, math.ceil((b.start - a.start) / a.step))
    for block in a[before_b:][: period // a.step]:
        if block in b:
            return len(range(block, min(a[-1], b[-1]) + 1, period))
    return 0


def _distinct(shards: Sequence[Shard]) -> tuple[list[Shard], list[str]]:
    """The shards without those whose blocks others already hold, and a remark on each of those."""
    used: list[Shard] = []
    remarks = []
    for shard in sorted(shards, key=lambda each: (-each.done, each.count, each.index)):
        # Different shards of one partition cannot overlap.
        rivals = [x for x in used if x.count != shard.count or x.index == shard.index]
        shared = {x.folder: _shared_blocks(shard.finished, x.finished) for x in rivals}
        others = ", ".join(str(folder) for folder, count in shared.items() if count)
        if not others:
            used.append(shard)
        elif sum(shared.values()) == len(shard.finished):
            remarks.append(f"{shard.folder} is left out: its blocks are already in {others}.")
        else:
            raise InputError(
                f"{shard.folder} shares some of its blocks with {others}, and they cannot be"
                " separated. Merge shards of one partition i/N."
            )
    return sorted(used, key=lambda each: each.index), remarks


def _about_earlier_draws(shards: Sequence[Shard]) -> list[str]:
    """Draws in a checkpoint of version 3 or earlier come from one peak."""
    earlier = 0
    for shard in shards:
        for calibration, _, n in shard.parts:
            if calibration.joint and calibration.joint.verdict.coverage is None:
                earlier += n
    if not earlier:
        return []
    job = shards[0].job
    target, _ = checked_target(job.model, job.data)
    plan = plan_of(job.model.region(), target, job.sampler.dtype)
    if not plan.missed > MOST_MISSED:
        return []
    return [
        f"{earlier:,} of these draws were made by an earlier release, from one approximation that"
        f" misses about {plan.coverage['mass_elsewhere']:.1%} of the posterior. Do not quote this"
        " run. Start it anew in another folder."
    ]


def _state(shards: Sequence[Shard], n: int) -> RunState:
    """Missing shards are named in the coarsest partition that refines all those present."""
    wanted = shards[0].job.n
    missing = []
    unfinished = []
    if n < wanted:
        present = {(shard.index, shard.count) for shard in shards}
        counts = {shard.count for shard in shards}
        finest = math.lcm(*counts)
        for index in range(min(finest, block_count(wanted), 10**6)):
            if all((index % count, count) not in present for count in counts):
                missing.append(f"{index}/{finest}")
        unfinished = [f"{x.index}/{x.count}" for x in shards if x.done < len(x.blocks)]
    return {
        "n": wanted,
        "complete": n == wanted,
        "missing_shards": missing,
        "unfinished_shards": unfinished,
    }


def _gaps(state: RunState, n: int) -> str:
    lists = {"Missing shards": state["missing_shards"], "Unfinished": state["unfinished_shards"]}
    gaps = [f"{what}: {', '.join(names)}." for what, names in lists.items() if names]
    return f"This is {n:,} of the run's {state['n']:,} draws. {' '.join(gaps)}"


def _empty_summary(job: Job) -> FitSummary:
    numbers = {"n": 0, "order": job.model.order, "acceptance": None, "log_evidence": None}
    numbers |= {"warnings": [], "coefficients": {}, "observables": {}}
    return cast(FitSummary, {**numbers, **context(job.model, job.data, job.key)})


def combine(shards: Sequence[Shard], expect_all: bool = True) -> Run:
    first = shards[0]
    for other in shards[1:]:
        if changed := differences(first, other):
            raise InputError(
                f"{first.folder} and {other.folder} are different problems ({', '.join(changed)})."
                " Merge one run."
            )
    used, remarks = _distinct(shards)
    n = sum(shard.draws_in(shard.finished) for shard in used)
    state = _state(used, n)
    if expect_all and not n:
        raise InputError(f"{first.folder} holds no draws yet. Let the run go on, then merge.")
    if expect_all and not state["complete"]:
        remarks.append(_gaps(state, n))

    if n:
        together = pooled([part for shard in used for part in shard.parts])
        # If any shard drew in float32, the whole has its margin.
        job = min((shard.job for shard in used), key=lambda x: x.sampler.precision != "mixed")
        summary = stream_summary(job, together)
    else:
        together = None
        summary = _empty_summary(first.job)
        remarks.append("This shard is empty: the run has fewer blocks than shards.")
    summary["warnings"] += remarks + _about_earlier_draws(used)
    summary["run"] = state
    return Run(summary, used, together)


def merge(*folders: str | os.PathLike[str]) -> Run:
    """Join the folders of one run's shards. No block counts twice, and a warning names what is
    missing.

    Returns:
        One `Run`, with the statistics of all.

    Raises:
        InputError: If the folders hold different problems, or no draws, or overlap in a way that
            cannot be separated.

    Examples:
        >>> for i in range(2):
        ...     part = bff.run(key, model, data, 200_000, f"shard{i}", shard=(i, 2))
        >>> bff.merge("shard0", "shard1").summary["n"]
        200000
    """
    if not folders or not all(isinstance(folder, str | os.PathLike) for folder in folders):
        raise InputError("Give merge one or more run folders, each as an argument of its own.")
    result = combine([read_shard(Path(folder)) for folder in folders])
    warn(result.summary["warnings"])
    return result
