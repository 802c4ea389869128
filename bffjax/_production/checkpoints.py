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
from .._base.memo import fingerprint
from .._expansion.expansion import Expansion
from .._fitting.exact import Sampler
from .._sampling.blocks import BLOCK, block_count, block_length
from .._storage import container
from .._storage.records import data_from, data_record, draws_record
from .streaming import Calibration, Job, Sums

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
    segments: dict[str, str] = dataclasses.field(default_factory=dict)  # files of kept draws, with their checksums

    @property
    def blocks(self) -> range:
        return range(self.index, block_count(self.job.n), self.count)

    @property
    def finished(self) -> range:
        return self.blocks[: self.done]

    def draws_in(self, blocks: range) -> int:
        return (len(blocks) - 1) * BLOCK + int(block_length(self.job.n, blocks[-1])) if blocks else 0

    def write(self) -> None:
        job = self.job._asdict() | {"model": self.job.model.to_dict(), "data": data_record(self.job.data)}
        job["sampler"] = self.job.sampler._asdict()
        state = {key: getattr(self, key) for key in ("index", "count", "done", "sums", "segments")}
        container.write(
            self.folder / CHECKPOINT, "checkpoint", {"job": job, "gauge": self.calibration._asdict(), **state}
        )

    def write_segment(self, draws: list[np.ndarray]) -> None:
        """Store the kept draws of the last `len(draws)` blocks done. A later `write` makes them count."""
        first = self.done - len(draws)
        record = draws_record(
            np.concatenate(draws), self.calibration.offset, self.calibration.transform, self.job.model.to_monomial()
        )
        record |= {"blocks": np.array(self.blocks[first : self.done]), "lengths": np.array([len(d) for d in draws])}
        name = f"draws-{first:09d}.h5"
        self.segments[name] = container.write(self.folder / name, "draws", {"draws": record})

    def read_segments(self) -> Iterator[dict[str, Any]]:
        for name, checksum in self.segments.items():
            yield container.read(self.folder / Path(name).name, "draws", checksum)["draws"]


def read_shard(folder: Path) -> Shard:
    """The folder's state, with every file that it lists checked."""
    if not (folder / CHECKPOINT).exists():
        raise InputError(f"{folder} is not the folder of a run: it has no {CHECKPOINT}.")
    content = container.read(folder / CHECKPOINT, "checkpoint")
    job, calibration = content.pop("job"), content.pop("gauge")
    job |= {
        "model": Expansion.from_dict(job["model"]),
        "data": data_from(job["data"]),
        "sampler": Sampler(**job["sampler"]),
    }
    calibration |= {key: tuple(calibration[key]) for key in ("observables", "own")}
    shard = Shard(folder, Job(**job), Calibration(**calibration), **content)
    for _ in shard.read_segments():
        pass
    return shard


def _identity(job: Job) -> dict[str, Any]:
    """What must match between shards. Labels and citations may differ, so that files can move."""
    data = job.data
    points = (data.form_factor, data.variable, [job.model.layout.channel_index(c, "data") for c in data.channel])
    return {
        "order": job.model.order,
        "model": job.model.to_dict(),
        "data": (points, fingerprint((data.point, data.value, data.covariance))),
        "seed": job.key.tolist(),
        **{key: getattr(job, key) for key in ("n", "experimental_errors", "moments_only", "thin")},
        **job.sampler._asdict(),
    }


def differences(first: Shard, second: Shard) -> list[str]:
    """The settings in which two shards are not parts of one run."""
    a, b = _identity(first.job), _identity(second.job)
    found = [key for key in a if a[key] != b[key]]
    if found:
        return [key for key in found if key != "model" or "order" not in found]

    def close(x: Any, y: Any, tolerance: Any) -> bool:
        return np.shape(x) == np.shape(y) and bool(np.all(np.abs(x - y) <= tolerance))

    one, two = first.calibration, second.calibration
    if one.own != two.own or not close(one.pilot_mean, two.pilot_mean, 1e-3 * one.scale):
        return ["streamed function" if one.own or two.own else "hardware or library version"]
    same = close(one.transform, two.transform, 1e-5 * np.abs(one.transform).max())
    return (
        []
        if same and close(one.shift, two.shift, 0) and close(one.scale, two.scale, 0)
        else ["hardware or library version"]
    )


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold the folder for this process. The system drops the lock when the process dies, however it dies."""
    import fcntl

    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. A run needs a folder of its own.")
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / "lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another process is running in {folder}. Wait for it, or give each shard a folder of its own."
            ) from None
        for leftover in folder.glob(TEMPORARY):
            leftover.unlink()
        yield


def is_writer() -> bool:
    return jax.process_index() == 0
