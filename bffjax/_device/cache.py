"""The command line's store of compiled kernels (docs/performance.md). The library itself sets none.

JAX's own store writes in place and trusts what it reads. An entry is machine code, so this one is private to its user,
keeps each kind of processor apart, writes whole files, and checks each before it is used.
"""

import contextlib
import hashlib
import os
import platform
import re
import stat
from pathlib import Path

import jax

from .._base.files import TEMPORARY, write_atomically

VARIABLE = "BFFJAX_CACHE"
MOST_BYTES = 256 * 2**20
_ENTRY = re.compile(r"[0-9a-f]{64}\.kernel")
_DIGEST = 32


def _machine() -> str:
    """What decides whether machine code runs here. JAX's own key covers its version, the options and any GPU."""
    features: set[str] = set()
    with contextlib.suppress(OSError):
        features = set(
            re.findall(r"^(?:flags|Features|model name|CPU part)\s*:.*", Path("/proc/cpuinfo").read_text(), re.M)
        )
    return " ".join([platform.system(), platform.machine(), *(sorted(features) or [platform.node()])])


def _is_private(folder: Path) -> bool:
    found = folder.stat()
    return os.name != "posix" or (found.st_uid == os.geteuid() and not found.st_mode & (stat.S_IWGRP | stat.S_IWOTH))


class Store:
    """It has the `get` and `put` that JAX asks for. No fault of the file system gets beyond them."""

    def __init__(self, folder: Path, most_bytes: int = MOST_BYTES) -> None:
        self._path, self.most_bytes, self.machine = folder, most_bytes, _machine()

    def _file(self, key: str) -> Path:
        return self._path / f"{hashlib.sha256((self.machine + key).encode()).hexdigest()}.kernel"

    def get(self, key: str) -> bytes | None:
        file = self._file(key)
        try:
            content = file.read_bytes()
        except OSError:
            return None
        if hashlib.sha256(file.name.encode() + content[_DIGEST:]).digest() != content[:_DIGEST]:
            return None
        with contextlib.suppress(OSError):
            os.utime(file)
        return content[_DIGEST:]

    def put(self, key: str, value: bytes) -> None:
        file = self._file(key)
        with contextlib.suppress(OSError, ValueError):
            write_atomically(file, hashlib.sha256(file.name.encode() + value).digest() + value)
            self._trim()

    def _trim(self) -> None:
        """The entries that were used longest ago go first. Files of other names are not ours."""
        found = []
        for file in self._path.iterdir():
            if _ENTRY.fullmatch(file.name) or file.match(TEMPORARY):
                with contextlib.suppress(FileNotFoundError):  # another job may be trimming too
                    found.append((file.stat(), file))
        held = 0
        for status, file in sorted(found, key=lambda each: -each[0].st_mtime):
            if (held := held + status.st_size) > self.most_bytes:
                file.unlink(missing_ok=True)


def chosen_folder() -> Path | None:
    """None where the store is turned off, or cannot be private."""
    given = os.environ.get(VARIABLE)
    if given is not None and given.lower() in ("", "0", "off", "no", "false"):
        return None
    try:
        base = Path(given) if given else Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "bffjax"
        (folder := base / "kernels").mkdir(mode=0o700, parents=True, exist_ok=True)
        return folder if _is_private(folder) else None
    except (OSError, RuntimeError):  # the latter if there is no home
        return None


def keep_kernels() -> None:
    """From now on in this process, unless the user has set up JAX's own cache."""
    from jax._src import compilation_cache

    hook = "get_file_cache"  # it is private to JAX, so a version without it gets no store
    if jax.config.values["jax_compilation_cache_dir"] or not hasattr(compilation_cache, hook):
        return
    if (folder := chosen_folder()) is not None:
        setattr(compilation_cache, hook, lambda path: (Store(folder), path))
        jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
        jax.config.update("jax_compilation_cache_dir", str(folder))
