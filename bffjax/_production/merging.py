"""The result of a streamed run, from one folder or from several shards."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._analysis.summary import context
from .._base.display import html_table, value_error
from .._base.errors import InputError, warn
from .._base.shell import shell
from .._base.struct import altered
from .._data.bins.angular import SIGNS
from .._fitting.joint.plan import plan_of
from .._fitting.joint.reweighted import MOST_MISSED
from .._fitting.joint.sampling import checked_target
from .._fitting.posterior import Posterior, posterior_core
from .._sampling.kernel.blocks import block_count
from .._storage.exports import export_moments
from .._storage.other_codes import Fitted
from .checkpoints import Shard, differences, read_shard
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

    summary: dict[str, Any] = field(repr=False)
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
        """The draws that were kept, in order. If none were, the run's first 100,000,
        drawn again.
        """
        job = self._shards[0].job
        calibration = (self._pooled or self._shards[0]).calibration
        if job.thin is None:
            return first_draws(self)
        if self.summary["n"] // job.thin * calibration.transform.shape[1] > _MAX_LOADED:
            raise InputError(
                "The kept draws would not fit in memory. Read their files one by one; see"
                " docs/data.md."
            )
        blocks: dict[int, list[np.ndarray]] = {}
        for segment in (segment for shard in self._shards for segment in shard.read_segments()):
            change = latent_map(
                segment["orthonormal_offset"], segment["orthonormal_map"].T, calibration
            )[1:]
            is_own = np.array_equal(change[:, 1:], np.eye(len(change)))
            latent = (
                segment["latent"] if is_own else segment["latent"] @ change[:, 1:].T + change[:, 0]
            )
            columns = [latent, *(segment["parameters"][name] for name in calibration.parameters)]
            pieces = zip(
                *(np.split(column, np.cumsum(segment["lengths"])) for column in columns),
                strict=True,
            )
            blocks |= zip(segment["blocks"], map(list, pieces), strict=False)
        if not blocks:
            raise InputError("This run holds no draws yet.")
        latent, *values = map(
            np.concatenate, zip(*(blocks[index] for index in sorted(blocks)), strict=True)
        )
        share = len(latent) / self.summary["n"]
        diagnostics = {
            k: np.asarray(x * share if k.startswith("ess") else x)[()]
            for k, x in self.summary.get("diagnostics", {}).items()
        }
        totals = {
            key: np.float64(self.summary[key]) for key in ("log_evidence", "log_evidence_error")
        }
        draws: dict[str, Any] = {
            "latent": latent.T.copy(),
            "offset": calibration.offset,
            "transform": calibration.transform,
        }
        draws |= {
            "parameters": dict(zip(calibration.parameters, values, strict=True)),
            "diagnostics": diagnostics,
        }
        acceptance = np.float64(self.summary["acceptance"])
        return shell(
            Posterior,
            altered(posterior_core(first_draws(self, 1)), **totals, **draws, acceptance=acceptance),
        )

    def export(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        format: str = "bffjax",
        channel: str | None = None,
        order: int | None = None,
    ) -> dict[str, Any]:
        """As `bffjax.export`, from all the run's draws."""
        return export_moments(moments_of_run(self), self.summary, path, format, channel, order)


def moments_of_run(run: Run) -> Fitted:
    if not run._pooled:
        raise InputError("This run holds no draws yet.")
    return Fitted(
        run._shards[0].job.model, run._shards[0].job.data, coefficient_moments(*run._pooled[:3])
    )


def first_draws(run: Run, n: int = _REDRAWN) -> Posterior:
    return shell(Posterior, redrawn(run._shards[0].job, n))


def _shared_blocks(a: range, b: range) -> int:
    """How many blocks two arithmetic progressions have in common."""
    period = math.lcm(a.step, b.step)
    first = next(
        (
            block
            for block in a[max(0, -((a.start - b.start) // a.step)) :][: period // a.step]
            if block in b
        ),
        None,
    )
    return 0 if first is None else len(range(first, min(a[-1], b[-1]) + 1, period))


def _distinct(shards: Sequence[Shard]) -> tuple[list[Shard], list[str]]:
    """The shards without those whose blocks others already hold, and a remark on each of those."""
    used: dict[int, list[Shard]] = {}
    remarks = []
    for shard in sorted(shards, key=lambda each: (-each.done, each.count, each.index)):
        own = shard.finished
        rivals = [
            o
            for count, group in used.items()
            for o in group
            if count != shard.count or o.index == shard.index
        ]
        shared = {other.folder: _shared_blocks(own, other.finished) for other in rivals}
        others = ", ".join(str(folder) for folder, count in shared.items() if count)
        if not others:
            used.setdefault(shard.count, []).append(shard)
        elif sum(shared.values()) == len(own):
            remarks.append(f"{shard.folder} is left out: its blocks are already in {others}.")
        else:
            raise InputError(
                f"{shard.folder} shares some of its blocks with {others}, and they cannot be"
                " separated. Merge shards of one partition i/N."
            )
    return (
        sorted((shard for group in used.values() for shard in group), key=lambda each: each.index),
        remarks,
    )


def _about_earlier_draws(shards: Sequence[Shard]) -> list[str]:
    """Draws in a checkpoint of version 3 or earlier come from one peak."""
    stints = [stint for shard in shards for stint in shard.stints]
    verdicts = [
        (each.n, each.calibration.joint.verdict) for each in stints if each.calibration.joint
    ]
    earlier = sum(n for n, verdict in verdicts if verdict.coverage is None)
    if not earlier:
        return []
    job = shards[0].job
    plan = plan_of(job.model.region(), checked_target(job.model, job.data)[0], job.sampler.dtype)
    if not plan.missed > MOST_MISSED:
        return []
    return [
        f"{earlier:,} of these draws were made by an earlier release, from one approximation that"
        f" misses about {plan.coverage['mass_elsewhere']:.1%} of the posterior. Do not quote this"
        " run. Start it anew in another folder."
    ]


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
    job = first.job
    count = math.lcm(*(shard.count for shard in used))
    present = {(shard.index, shard.count) for shard in used}
    counts = {shard.count for shard in used}
    absent = (
        i
        for i in range(min(count, block_count(job.n), 10**6))
        if all((i % c, c) not in present for c in counts)
    )
    missing = [f"{i}/{count}" for i in absent] if n < job.n else []
    unfinished = [f"{s.index}/{s.count}" for s in used if s.done < len(s.blocks) and n < job.n]
    if expect_all and n < job.n:
        gaps = [
            f"{what}: {', '.join(names)}."
            for what, names in (("Missing shards", missing), ("Unfinished", unfinished))
            if names
        ]
        remarks.append(f"This is {n:,} of the run's {job.n:,} draws. {' '.join(gaps)}")
    together = pooled([stint for shard in used for stint in shard.stints]) if n else None
    if together:
        job = min((shard.job for shard in used), key=lambda each: each.sampler.precision != "mixed")
        summary = stream_summary(job, together)
    elif expect_all:
        raise InputError(f"{first.folder} holds no draws yet. Let the run go on, then merge.")
    else:
        summary = {
            "n": 0,
            "order": job.model.order,
            "acceptance": None,
            "log_evidence": None,
            "warnings": [],
        }
        summary |= {"coefficients": {}, "observables": {}} | context(job.model, job.data, job.key)
        remarks.append("This shard is empty: the run has fewer blocks than shards.")
    summary["warnings"] += remarks + _about_earlier_draws(used)
    summary["run"] = {
        "n": job.n,
        "complete": n == job.n,
        "missing_shards": missing,
        "unfinished_shards": unfinished,
    }
    return Run(summary, used, together)


def merge(*folders: str | os.PathLike[str]) -> Run:
    """Join the folders of one run's shards. No block counts twice, and a warning names what is
    missing.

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
