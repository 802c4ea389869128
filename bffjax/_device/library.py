"""Finding the compiled kernel. It imports nothing slow, so that `--version` can ask."""

import ctypes
import functools
import hashlib
import importlib.util
import os
from pathlib import Path

from .._base.errors import InputError, unknown

VARIABLE = "BFFJAX_KERNEL"
SOURCES = Path(__file__).parents[1] / "_sampling" / "kernel" / "cpp"
REMEDY = (
    "The native kernel, which is several times faster on a CPU, was not built with this copy of"
    " bffjax. Install a C++20 compiler (g++ 12 or clang 14, or later), then install bffjax again"
    " with `pip install --no-cache-dir`."
)


@functools.cache
def library(name: str) -> ctypes.CDLL | None:
    """The one of this name that was built from these very sources; see CMakeLists.txt."""
    files = sorted([*SOURCES.glob("*.h"), *SOURCES.glob("*.cpp")])
    digest = hashlib.sha256(
        "".join(hashlib.sha256(file.read_bytes()).hexdigest() for file in files).encode()
    )
    package = importlib.util.find_spec("_bffjax_kernel")
    for folder in (package and package.submodule_search_locations) or ():
        try:
            return ctypes.CDLL(str(Path(folder) / f"{name}-{digest.hexdigest()[:12]}.so"))
        except OSError:
            continue
    return None


@functools.cache
def instruction_sets() -> list[str]:
    """Those that this processor runs, the best first."""
    if (entry := library("entry")) is None:
        return []
    entry.bffjax_instruction_sets.restype = ctypes.c_char_p
    return list(filter(library, entry.bffjax_instruction_sets().decode().split()))


def is_wanted() -> bool:
    """Whether a CPU is to take the native kernel."""
    asked = os.environ.get(VARIABLE, "")
    if asked not in ("", "native", "jax"):
        raise unknown(f"value of {VARIABLE}", asked, ("native", "jax"))
    if asked == "native" and not instruction_sets():
        raise InputError(f"{VARIABLE} is 'native'. {REMEDY}")
    return asked != "jax" and bool(instruction_sets())


def in_words() -> str:
    """Which kernel a CPU takes, and why if that is the slower one."""
    if is_wanted():
        return f"native ({instruction_sets()[0]})"
    if instruction_sets():
        return f"jax. Unset {VARIABLE} for the native kernel, which is faster."
    return f"jax. {REMEDY}"
