"""How many cores this process may keep busy."""

import functools
import math
import os
from pathlib import Path

from .._base.errors import InputError

_MOST = 4096
_OF_THE_JOB = ("SLURM_CPUS_PER_TASK", "OMP_NUM_THREADS")


def core_count() -> int:
    """BFFJAX_THREADS if it is set, and else the least that the system and the job allow."""
    if own := os.environ.get("BFFJAX_THREADS", "").strip():
        if not (count := _count_in(own)):
            raise InputError(
                f"BFFJAX_THREADS must be a whole number from 1 to {_MOST}, not {own!r}. Correct it,"
                " or unset it."
            )
        return count
    # OpenMP takes a list, whose first number is for the outermost threads.
    of_job = [_count_in(os.environ.get(name, "").partition(",")[0]) for name in _OF_THE_JOB]
    return min(filter(None, [_visible_cores(), cgroup_quota(Path("/")), *of_job]))


def _count_in(text: str) -> int | None:
    text = text.strip()
    return int(text) if text.isdecimal() and len(text) < 9 and 0 < int(text) <= _MOST else None


def _visible_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _words_in(path: Path) -> list[str]:
    try:
        return path.read_text().split()
    except OSError:
        return []


@functools.cache
def cgroup_quota(root: Path) -> int | None:
    """The cores' worth of time that Linux allows this process, rounded up. Each group above its own
    may set a limit too.
    """
    quotas = []
    for line in _words_in(root / "proc/self/cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        own = Path(group.lstrip("/"))
        for level in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / controllers / level
            # Version 2 has the quota and its period in one file, and version 1 in two.
            names = ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")
            words = [word for name in names for word in _words_in(folder / name)]
            if len(words) == 2 and all(map(str.isdecimal, words)):
                quotas.append(math.ceil(int(words[0]) / int(words[1])))
    return min(quotas, default=None)
