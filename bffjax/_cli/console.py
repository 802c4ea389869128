"""Standard error: warnings and progress."""

import contextlib
import os
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from .._base.display import printable
from .._base.errors import FitWarning
from .._device import library
from .waiting import narrator

_LOG_SECONDS = 10.0


def say(text: str) -> None:
    """A reader that has gone away, as `head` does, must not stop the work."""
    try:
        narrator.clear()
        print(printable(text), file=sys.stderr, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


def name_slow_kernel() -> None:
    from .._device.description import current_device

    if not (device := current_device()).native and not device.is_accelerator:
        say(f"Note: The kernel is {library.in_words()}")


@contextlib.contextmanager
def python_interrupts() -> Iterator[None]:
    """Let Ctrl-C raise KeyboardInterrupt for a while, where there is something to tidy up."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each FitWarning once, as a line of text."""
    seen: set[str] = set()
    with warnings.catch_warnings():
        usual = warnings.showwarning

        def show(message: Any, category: type[Warning], *where: Any) -> None:
            if not issubclass(category, FitWarning):
                usual(message, category, *where)
            elif str(message) not in seen:
                seen.add(str(message))
                say(f"Warning: {message}")

        warnings.simplefilter("always", FitWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


@contextlib.contextmanager
def quiet_output() -> Iterator[None]:
    """Send to standard error whatever a library prints, as the collectives of several hosts do."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)


class _Pace:
    """The rate and the time left, from the work done since the first report."""

    def __init__(self, unit: str) -> None:
        self.unit = unit
        self.start: float | None = None
        self.done_at_start = 0

    def __call__(self, done: int, total: int) -> str:
        if self.start is None:
            self.start = time.monotonic()
            self.done_at_start = done
        text = f"{done:,} of {total:,} {self.unit}"
        rate = (done - self.done_at_start) / (time.monotonic() - self.start + 1e-9)
        if rate <= 0:
            return text
        return f"{text}, {rate:.3g} a second, {(total - done) / rate:.0f} s left"


@contextlib.contextmanager
def progress_bar(unit: str, log: bool = True) -> Iterator[Callable[[int, int], None] | None]:
    """A bar on a terminal. Elsewhere, if `log`, a line now and then, as suits the log of a batch
    job.
    """
    pace = _Pace(unit)
    if not sys.stderr.isatty():
        last = -_LOG_SECONDS

        def line(done: int, total: int) -> None:
            nonlocal last
            text = pace(done, total)
            if time.monotonic() - last >= _LOG_SECONDS or done == total:
                last = time.monotonic()
                say(text)

        yield line if log else None
        return
    from rich import console, progress

    columns = (progress.BarColumn(), progress.TextColumn("{task.description}"))
    # The cursor stays visible, since Ctrl-C ends the process at once.
    terminal = console.Console(stderr=True)
    with progress.Progress(*columns, console=terminal, transient=True) as bar:
        terminal.show_cursor(True)
        task = bar.add_task("setting up", total=None)

        def advance(done: int, total: int) -> None:
            narrator.clear()
            bar.update(task, completed=done, total=total, description=pace(done, total))

        narrator.bar = lambda text: bar.update(task, description=text)
        try:
            yield advance
        finally:
            narrator.bar = None
