"""Timing tools, and the problems that the benchmarks share."""

import itertools
import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

import jax
import numpy as np

import bffjax as bff
from bffjax._device.library import in_words

DOCS = Path(__file__).parents[1] / "docs"
_CALLS = itertools.count(1)
KEY = jax.random.key(0)
LATTICE = ["hpqcd14", "rbcukqcd23"]
VECTOR = [
    f"eos:B->D^*::FormFactors@{name}" for name in ("FNAL+MILC:2021A", "HPQCD:2023A", "JLQCD:2023A")
]
SCALAR = [
    "eos:B->D::f_++f_0@FNAL+MILC:2015B",
    "eos:B->D::f_++f_0@HPQCD:2015A",
    "eos:B_s->D_s::f_++f_0@HPQCD:2019A",
]


def seconds(
    tasks: Mapping[str, Callable[[], Any]], repeats: int, memory: float = 0
) -> dict[str, float]:
    """The median time of each task. They take turns, so that a busy machine slows them all alike.

    Each waits for the threads of BLAS to fall asleep, which spin for 0.1 s after their last
    product. A virtual machine's host may take back memory that has lain idle for seconds, which is
    then ten times slower to get. So `memory` bytes are written and freed before each task.
    """
    times: dict[str, list[float]] = {name: [] for name in tasks}
    for _ in range(repeats):
        for name, task in tasks.items():
            np.ones(int(memory), np.uint8)
            time.sleep(0.15)
            start = time.perf_counter()
            jax.block_until_ready(task())
            times[name].append(time.perf_counter() - start)
    return {name: float(np.median(found)) for name, found in times.items()}


def unseen(data: bff.Dataset) -> bff.Dataset:
    """The same data but for their last digits, so that a call is a first call: no set-up is
    remembered.
    """
    return data.replace(value=data.value * (1 + 1e-12 * next(_CALLS)))


def fresh_python(*arguments: str) -> str:
    """The output of a new process."""
    environment = {
        key: value for key, value in os.environ.items() if "COMPILATION_CACHE" not in key
    }
    environment["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"
    command = [sys.executable, *arguments]
    return subprocess.run(
        command, env=environment, check=True, capture_output=True, text=True
    ).stdout


def peak_megabytes() -> float:
    """This process's peak resident memory, on Linux. Unlike getrusage, it leaves out
    the parent's.
    """
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def machine() -> str:
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    versions = ", ".join(
        f"{name} {metadata.version(name)}" for name in ("bffjax", "jax", "numpy", "numpyro")
    )
    return (
        f"{model[1] if model else platform.machine()}, {len(os.sched_getaffinity(0))} cores, kernel"
        f" {in_words()}; JAX device {jax.devices()[0].device_kind}; Python"
        f" {platform.python_version()}, {versions}"
    )


def table(header: list[str], rows: list[list[Any]]) -> str:
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def publish(page: str, name: str, text: str) -> None:
    """Print `text`, and put it between the markers of `name` on a page of the docs."""
    print(text, end="\n\n", flush=True)
    before, start, rest = (DOCS / page).read_text(encoding="utf-8").partition(f"<!-- {name} -->")
    _, end, after = rest.partition("<!-- end -->")
    (DOCS / page).write_text(f"{before}{start}\n{text}\n{end}{after}", encoding="utf-8")
