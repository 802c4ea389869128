"""Saying what is going on, once a step has taken more than a moment."""

import contextlib
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator

from .._base.activity import under_way

_PATIENCE = 2.5
_LOG_SECONDS = 10.0
_TICK = 0.25
_ERASE = "\r\x1b[K"


class _Narrator:
    """On a terminal it keeps one line up to date. Elsewhere it writes a line now and then."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.quiet_since = time.monotonic()  # when the user last saw anything else
        self.next_line = 0.0
        self.is_showing = False
        self.bar: Callable[[str], None] | None = None  # a progress bar shows the text instead

    def clear(self) -> None:
        """Make way for other output."""
        with self.lock:
            self._erase()
            self.quiet_since = time.monotonic()

    def _erase(self) -> None:
        if self.is_showing:
            print(_ERASE, end="", file=sys.stderr, flush=True)
        self.is_showing = False

    def tick(self) -> None:
        now = time.monotonic()
        activities = under_way()
        if not activities or now - max(activities[0].since, self.quiet_since) < _PATIENCE:
            self._erase()
            return
        text = f"{': '.join(each.what for each in activities)} ({now - activities[0].since:.0f} s)"
        if self.bar:
            self.bar(text)
        elif sys.stderr.isatty():
            width = shutil.get_terminal_size().columns - 1
            print(_ERASE + text[:width], end="", file=sys.stderr, flush=True)
            self.is_showing = True
        elif now >= self.next_line:
            print(f"Working: {text}", file=sys.stderr, flush=True)
            self.next_line = now + _LOG_SECONDS


narrator = _Narrator()


@contextlib.contextmanager
def narrating() -> Iterator[None]:
    """The main thread may be inside compiled code, so another one keeps watch."""
    has_ended = threading.Event()

    def watch() -> None:
        while not has_ended.wait(_TICK):
            with narrator.lock, contextlib.suppress(OSError):  # the reader may have gone away
                narrator.tick()

    watcher = threading.Thread(target=watch, daemon=True)
    narrator.next_line = 0.0
    watcher.start()
    try:
        yield
    finally:
        has_ended.set()
        watcher.join()
        narrator.clear()
