"""The entry point. It imports nothing slow, so that it is in place before the libraries load."""

import atexit
import gc
import signal
import threading


def main() -> None:
    atexit.register(gc.freeze)  # or Python spends half a second of its exit in looking for garbage
    # KeyboardInterrupt is swallowed inside JAX's import, and crashes its compiler. So Ctrl-C simply
    # ends the process, except where a run saves its checkpoint or a file is being written.
    interruptible = threading.current_thread() is threading.main_thread()
    interruptible = interruptible and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if interruptible:
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        from .app import run_command

        run_command()
    finally:
        if interruptible:
            signal.signal(signal.SIGINT, signal.default_int_handler)
