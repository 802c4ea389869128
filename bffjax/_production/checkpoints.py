"""The folder of a streamed run: its checkpoint, its kept draws and its lock."""

import contextlib
import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from .._base.errors import InputError
from .._base.files import TEMPORARY
from .._base.locks import try_lock
from .._expansion.bgl_core import BGLCore
from .._fitting.exact import Sampler
from .._fitting.joint.weighting.verdict import Verdict
from .._fitting.joint.weighting.weights import Quality
from .._sampling.kernel.blocks import BLOCK, block_count, block_length
from .._storage import container
from .._storage.records import data_from, data_record, draws_record
from .job import Calibration, Job, JointCalibration, PartialSums, Sums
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
    # The files of kept draws, with their checksums.
    segments: dict[str, str] = dataclasses.field(default_factory=dict)
    # Sums under other calibrations, which `sums` lacks.
    earlier: list[PartialSums] = dataclasses.field(default_factory=list)

    @property
    def blocks(self) -> range:
        return range(self.index, block_count(self.job.n), self.count)

    @property
    def finished(self) -> range:
        return self.blocks[: self.done]

    def draws_in(self, blocks: range) -> int:
        """Only the last block of a run can be short."""
        if not blocks:
            return 0
        return (len(blocks) - 1) * BLOCK + int(block_length(self.job.n, blocks[-1]))

    @property
    def parts(self) -> list[PartialSums]:
        n = self.draws_in(self.finished) - sum(each.n for each in self.earlier)
        return [*self.earlier, PartialSums(self.calibration, self.sums, n)]

    def go_on_with(self, calibration: Calibration) -> None:
        if self.done == len(self.blocks):
            return
        if self.sums and not is_same(self.calibration, calibration):
            self.earlier = self.parts
            self.sums = {}
        self.calibration = calibration

    def write(self) -> None:
        job = self.job._asdict()
        job["model"] = self.job.model.to_dict()
        job["data"] = data_record(self.job.data)
        job["sampler"] = self.job.sampler._asdict()
        content = {"job": job, "calibration": _by_name(self.calibration)}
        for key in ("index", "count", "done", "sums", "segments"):
            content[key] = getattr(self, key)
        content["earlier"] = [_by_name(part) for part in self.earlier]
        container.write(self.folder / CHECKPOINT, "checkpoint", content)

    def write_segment(self, draws: list[np.ndarray]) -> None:
        """Store the kept draws of the last blocks done. A later `write` makes them count."""
        first = self.done - len(draws)
        calibration = self.calibration
        latent, parameters = np.hsplit(np.concatenate(draws), [calibration.transform.shape[1]])
        latent = latent.astype(self.job.sampler.dtype)
        monomial = self.job.model.to_monomial()
        record = draws_record(latent, calibration.offset, calibration.transform, monomial)
        record["parameters"] = dict(zip(calibration.parameters, parameters.T, strict=True))
        record["blocks"] = np.array(self.blocks[first : self.done])
        record["lengths"] = np.array([len(block) for block in draws])
        name = f"draws-{first:09d}.h5"
        self.segments[name] = container.write(self.folder / name, "draws", {"draws": record})

    def read_segments(self) -> Iterator[dict[str, Any]]:
        for name, checksum in self.segments.items():
            yield container.read(self.folder / Path(name).name, "draws", checksum)["draws"]


def _by_name(value: Any) -> Any:
    """Named tuples as nested dicts."""
    if not hasattr(value, "_asdict"):
        return value
    return {key: _by_name(item) for key, item in value._asdict().items()}


def _joint_from(record: dict[str, Any]) -> JointCalibration:
    verdict = record["verdict"] | {"quality": Quality(**record["verdict"]["quality"])}
    return JointCalibration(
        ckm=tuple(record["ckm"]),
        nuisances=tuple(record["nuisances"]),
        shift=record["shift"],
        scale=record["scale"],
        verdict=Verdict(**verdict),
    )


def _calibration_from(record: dict[str, Any]) -> Calibration:
    record["observables"] = tuple(record["observables"])
    record["own"] = tuple(record["own"])
    if record.get("joint"):
        record["joint"] = _joint_from(record["joint"])
    return Calibration(**record)


def _job_from(record: dict[str, Any]) -> Job:
    sampler = record["sampler"]
    sampler["positive"] = tuple(sampler.get("positive", ()))
    record["sampler"] = Sampler(**sampler)
    record["model"] = BGLCore.from_dict(record["model"])
    record["data"] = data_from(record["data"])
    return Job(**record)


def _upgrade_version_1(content: dict[str, Any]) -> None:
    content["job"]["in_factors"] = False
    if sums := content["sums"]:
        sums["tally"] = np.append(sums["tally"], sums["tally"][0])


def read_shard(folder: Path) -> Shard:
    """The folder's state, with every file that it lists checked."""
    if not (folder / CHECKPOINT).exists():
        raise InputError(f"{folder} is not the folder of a run: it has no {CHECKPOINT}.")
    content = container.read(folder / CHECKPOINT, "checkpoint")
    if "in_factors" not in content["job"]:
        _upgrade_version_1(content)
    job = _job_from(content.pop("job"))
    # Older versions call it the gauge.
    calibration = _calibration_from(content.pop("calibration", None) or content.pop("gauge"))
    earlier = [
        PartialSums(_calibration_from(part["calibration"]), part["sums"], part["n"])
        for part in content.pop("earlier", ())
    ]
    shard = Shard(folder, job, calibration, earlier=earlier, **content)
    for _ in shard.read_segments():
        pass
    return shard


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
