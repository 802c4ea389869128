"""The folder of a streamed run: its checkpoint, its kept draws and its lock."""

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .._base.errors import InputError, warn
from .._base.files import TEMPORARY
from .._base.locks import try_lock
from .._base.struct import altered
from .._data.rows import channels_in, points_in
from .._expansion.bgl_core import BGLCore
from .._expansion.channel_core import ChannelCore
from .._expansion.constants import CHANNELS, STRANGE_PARTNER
from .._expansion.modes import FORMER_LIFETIME, LIFETIME
from .._fitting.exact import Sampler
from .._fitting.joint.reweighted import Verdict
from .._fitting.joint.weights import Quality
from .._sampling.kernel.blocks import BLOCK, block_count, block_length
from .._storage import container
from .._storage.records import data_from, data_record, draws_record, with_former_lifetime
from .job import MOST_IN_FLOAT32, Calibration, Job, JointCalibration, Stint, Sums
from .pooling import is_same

CHECKPOINT = "checkpoint.h5"


@dataclasses.dataclass
class Shard:
    """How far one folder has come. Shard i of N takes the blocks i, i + N, ... in order."""

    folder: Path
    job: Job
    calibration: Calibration
    index: int
    count: int
    done: int = 0
    sums: Sums = dataclasses.field(default_factory=dict)
    # files of kept draws, with their checksums
    segments: dict[str, str] = dataclasses.field(default_factory=dict)
    # under other calibrations; `sums` lacks them
    earlier: list[Stint] = dataclasses.field(default_factory=list)

    @property
    def blocks(self) -> range:
        return range(self.index, block_count(self.job.n), self.count)

    @property
    def finished(self) -> range:
        return self.blocks[: self.done]

    def draws_in(self, blocks: range) -> int:
        return (
            (len(blocks) - 1) * BLOCK + int(block_length(self.job.n, blocks[-1])) if blocks else 0
        )

    @property
    def stints(self) -> list[Stint]:
        n = self.draws_in(self.finished) - sum(each.n for each in self.earlier)
        return [*self.earlier, Stint(self.calibration, self.sums, n)]

    def go_on_with(self, calibration: Calibration) -> None:
        if self.done == len(self.blocks):
            return
        if self.sums and not is_same(self.calibration, calibration):
            self.earlier = self.stints
            self.sums = {}
        self.calibration = calibration

    def write(self) -> None:
        job = self.job._asdict() | {
            "model": self.job.model.to_dict(),
            "data": data_record(self.job.data),
        }
        job["sampler"] = self.job.sampler._asdict()
        state = {key: getattr(self, key) for key in ("index", "count", "done", "sums", "segments")}
        state["earlier"] = list(map(_by_name, self.earlier))
        container.write(
            self.folder / CHECKPOINT,
            "checkpoint",
            {"job": job, "calibration": _by_name(self.calibration), **state},
        )

    def write_segment(self, draws: list[np.ndarray]) -> None:
        """Store the kept draws of the last `len(draws)` blocks done. A later `write` makes them
        count.
        """
        first = self.done - len(draws)
        calibration = self.calibration
        latent, parameters = np.hsplit(np.concatenate(draws), [calibration.transform.shape[1]])
        latent = latent.astype(self.job.sampler.dtype)
        record = draws_record(
            latent, calibration.offset, calibration.transform, self.job.model.to_monomial()
        )
        record["parameters"] = dict(zip(calibration.parameters, parameters.T, strict=True))
        record |= {
            "blocks": np.array(self.blocks[first : self.done]),
            "lengths": np.array([len(d) for d in draws]),
        }
        name = f"draws-{first:09d}.h5"
        self.segments[name] = container.write(self.folder / name, "draws", {"draws": record})

    def read_segments(self) -> Iterator[dict[str, Any]]:
        for name, checksum in self.segments.items():
            yield container.read(self.folder / Path(name).name, "draws", checksum)["draws"]


def _by_name(value: Any) -> Any:
    return (
        {key: _by_name(item) for key, item in value._asdict().items()}
        if hasattr(value, "_asdict")
        else value
    )


def _calibration_from(record: dict[str, Any]) -> Calibration:
    record |= {key: tuple(record[key]) for key in ("observables", "own")}
    if joint := record.get("joint"):
        verdict = Verdict(**joint["verdict"] | {"quality": Quality(**joint["verdict"]["quality"])})
        names = {key: tuple(joint[key]) for key in ("ckm", "nuisances")}
        record["joint"] = JointCalibration(**joint | names | {"verdict": verdict})
    return Calibration(**record)


def read_shard(folder: Path) -> Shard:
    """The folder's state, with every file that it lists checked."""
    if not (folder / CHECKPOINT).exists():
        raise InputError(f"{folder} is not the folder of a run: it has no {CHECKPOINT}.")
    content = container.read(folder / CHECKPOINT, "checkpoint")
    # its name in version 1
    job = content.pop("job")
    calibration = content.pop("calibration", None) or content.pop("gauge")
    if "in_factors" not in job:  # version 1
        job["in_factors"] = False
        sums = content["sums"]
        sums |= {"tally": np.append(sums["tally"], sums["tally"][0])} if sums else {}
    job |= {
        "model": BGLCore.from_dict(job["model"]),
        "data": data_from(job["data"]),
        "sampler": Sampler(
            **job["sampler"] | {"positive": tuple(job["sampler"].get("positive", ()))}
        ),
    }
    earlier = [
        Stint(_calibration_from(x["calibration"]), x["sums"], x["n"])
        for x in content.pop("earlier", ())
    ]
    shard = Shard(folder, Job(**job), _calibration_from(calibration), earlier=earlier, **content)
    for _ in shard.read_segments():
        pass
    return shard


def _identity(job: Job) -> dict[str, Any]:
    """What must match between shards, but for the data's numbers. Labels may differ, so that files
    can move.
    """
    index = job.model.layout.channel_index
    rows = [
        (
            (
                [index(name, "data") for name in channels_in(row)],
                [(p.name, p.variable) for p in points_in(row)],
            )
            if points_in(row)
            else (index(row.channel, "data"), dataclasses.replace(row, channel=None))  # type: ignore[arg-type]
        )
        for row in job.data.rows
    ]
    settings = {
        key: getattr(job, key) for key in ("n", "experimental_errors", "moments_only", "thin")
    }
    settings |= job.sampler._asdict() | ({"precision": None} if job.n > MOST_IN_FLOAT32 else {})
    model = job.model.to_dict()
    model["channels"] = [each | {"source": None} for each in model["channels"]]
    return {
        "order": job.model.order,
        "model": model,
        "data": rows,
        "seed": job.key.tolist(),
        **settings,
    }


def _as_in_version_1(channel: ChannelCore, begun: BGLCore) -> ChannelCore:
    n_I = next((each.n_I for each in begun.channels if each.name == channel.name), None)
    if channel.name in STRANGE_PARTNER and (n_I, channel.n_I) == (CHANNELS[channel.name].n_I, 2):
        warn(
            [
                f"This run began with n_I = {n_I} for {channel.name}, and keeps it. A new run would"
                " take 2."
            ]
        )
        channel = altered(channel, n_I=n_I)
    return altered(channel, rate_masses=None)


def _with_begun_lifetime(channel: ChannelCore, begun: BGLCore) -> ChannelCore:
    """Where the built-in one has changed since."""
    old = next((each.lifetime for each in begun.channels if each.name == channel.name), None)
    if old is None or channel.lifetime is None:
        return channel
    changes = [(FORMER_LIFETIME[parent], LIFETIME[parent]) for parent in FORMER_LIFETIME]
    has_changed = (tuple(old), tuple(channel.lifetime)) in changes
    return altered(channel, lifetime=old) if has_changed else channel


def as_begun(job: Job, folder: Path) -> Job:
    """The job with which to go on in a folder. A run keeps the constants and the precision that it
    began with.

    One from format version 1 has no rate masses, so its rates take those of the expansion. It also
    counted the strange spectator twice.
    """
    if not (folder / CHECKPOINT).exists():
        return job
    begun = read_shard(folder).job
    channels = tuple(_with_begun_lifetime(each, begun.model) for each in job.model.channels)
    job = job._replace(model=altered(job.model, channels=channels))
    if any(row.lifetime == FORMER_LIFETIME["B+"] for row in begun.data.bins):
        rows = tuple(map(with_former_lifetime, job.data.rows))
        job = job._replace(data=altered(job.data, rows=rows))
    if not begun.in_factors:
        channels = tuple(_as_in_version_1(each, begun.model) for each in job.model.channels)
        job = job._replace(model=altered(job.model, channels=channels), in_factors=False)
    if job.n > MOST_IN_FLOAT32:
        job = job._replace(sampler=job.sampler._replace(precision=begun.sampler.precision))
    return job


def _same_numbers(first: Job, second: Job) -> bool:
    """Up to rounding, which a reader's arithmetic may change from one release to the next."""
    a = first.data
    b = second.data
    scales = {
        "at": 1 + np.abs(a.at),
        "value": np.abs(a.value),
        "covariance": np.outer(a.error, a.error),
    }
    return all(
        np.all(np.abs(getattr(a, key) - getattr(b, key)) <= 1e-13 * scale)
        for key, scale in scales.items()
    )


def _same_function(first: Shard, second: Shard) -> bool:
    """By the means of its values in the pilot samples. Unless those are one sample, only within
    their errors.
    """
    one = first.calibration
    two = second.calibration
    if one.own != two.own or not one.own:
        return one.own == two.own
    gap = np.abs(one.pilot_mean - two.pilot_mean) / one.scale
    own = slice(-len(one.own), None)
    if gap[: len(one.offset)].max() < 1e-3:
        return bool(gap[own].max() < 1e-3)
    spread = (
        np.sqrt(first.sums["powers"][1] / first.stints[-1].n) if first.sums else np.ones(len(gap))
    )
    return bool(np.all(gap[own] < 0.1 * np.maximum(spread[own], 1)))


def differences(first: Shard, second: Shard) -> list[str]:
    """The settings in which two shards are not parts of one run."""
    a = _identity(first.job)
    b = _identity(second.job)
    found = [
        key
        for key in a
        if a[key] != b[key] or (key == "data" and not _same_numbers(first.job, second.job))
    ]
    if found:
        return [key for key in found if key != "model" or "order" not in found]
    return [] if _same_function(first, second) else ["streamed function"]


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder for this process."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. A run needs a folder of its own.")
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("a") as lock:
        if not try_lock(lock):
            raise InputError(
                f"Another process is running in {folder}. Wait for it, or give each shard a folder"
                " of its own."
            )
        for leftover in folder.glob(TEMPORARY):
            leftover.unlink()
        yield


def is_writer() -> bool:
    return jax.process_index() == 0
