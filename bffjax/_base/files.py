"""Writing a file whole or not at all."""

import os
import uuid
from pathlib import Path

from .errors import InputError

TEMPORARY = ".*.partial"


def require_writable(path: Path) -> None:
    """Fail now, before a long computation, if `path` cannot become a file."""
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if path.is_dir():
        cause = "it is a folder"
    elif folder.is_dir():
        cause = None
    else:
        cause = f"{folder} is not a folder"
    try:
        if cause is None:  # permissions alone do not show a read-only disk
            (trial := folder / f".{uuid.uuid4().hex}.partial").touch(exist_ok=False)
            trial.unlink()
    except OSError as error:
        cause = f"no file can be made in {folder} ({error.strerror})"
    if cause:
        raise InputError(f"{path} cannot be written: {cause}. Choose another path.")


def write_atomically(path: Path, content: bytes | memoryview | str) -> None:
    """Replace `path` by `content`. After a crash or a full disk it holds the old content or the
    new.
    """
    path = path.resolve()
    if path.exists() and not path.is_file():
        raise InputError(f"{path} exists and is not a regular file. Choose another path.")
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with temporary.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)
    if os.name == "posix":
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
