"""A lock on a file, which the system drops when the process dies, however it dies."""

import sys
from typing import IO


def try_lock(file: IO[str]) -> bool:
    """Whether this process now holds the lock. It lasts until the file is closed."""
    try:
        if sys.platform == "win32":
            import msvcrt

            file.seek(0)
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True
