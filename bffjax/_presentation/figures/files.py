"""Figures as the bytes of PDF and PNG files. That is most of a report's time, so a second process
helps.

It runs this file, which therefore imports nothing but matplotlib, and is handed the figures that
this process made.
"""

import contextlib
import io
import pickle
import re
import subprocess
import sys
import warnings
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure
from matplotlib.patheffects import Normal
from matplotlib.text import Text
from matplotlib.ticker import ScalarFormatter

SETTINGS: Any = {"text.usetex": False, "figure.dpi": 180, "savefig.dpi": "figure"}


class Files(NamedTuple):
    pdf: bytes
    png: bytes


class Numbers(ScalarFormatter):
    """Plain tick labels, which draw much faster than typeset ones, under a typeset power of ten."""

    def get_offset(self) -> str:
        return re.sub(
            r"^1e(.+)",
            lambda power: rf"$\times 10^{{{power[1].replace('−', '-')}}}$",
            super().get_offset(),
        )


def _files(figure: Figure) -> Files:
    pdf = io.BytesIO()
    png = io.BytesIO()
    if engine := figure.get_layout_engine():  # with which each file would be drawn twice
        engine.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(png, format="png", pil_kwargs={"compress_level": 3})
    # Letters become outlines. Journals refuse matplotlib's Type 3 fonts, and embedding others would
    # double the time.
    for text in figure.findobj(Text):
        text.set_path_effects([Normal()])
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Files(pdf.getvalue(), png.getvalue())


def serve() -> None:
    warnings.simplefilter("ignore")
    matplotlib.rcParams.update(pickle.load(sys.stdin.buffer))
    while sys.stdin.buffer.peek():  # type: ignore[union-attr]
        pickle.dump(_files(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
        sys.stdout.flush()


def files_of(figures: Iterable[Figure]) -> list[Files]:
    """The helper starts on the first while the others are made. What it has not done by then is
    done here.
    """
    command = [sys.executable, "-P", "-c", f"import {__name__} as f; f.serve()"]
    pipe = subprocess.PIPE
    # A helper that fails is not missed.
    with contextlib.suppress(BrokenPipeError), contextlib.ExitStack() as stack:
        helper: Any = stack.enter_context(
            subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
        )
        pool = stack.enter_context(ThreadPoolExecutor(1))
        stack.callback(helper.kill)

        def ask(figure: Figure) -> Files:
            helper.stdin.write(pickle.dumps(figure))
            helper.stdin.flush()
            return pickle.load(helper.stdout)

        # Read as a plain dict, or matplotlib would choose its backend now.
        settings = {key: x for key, x in dict.items(matplotlib.rcParams) if key != "backend"}
        pool.submit(pickle.dump, settings, helper.stdin)
        jobs = [(figure, pool.submit(ask, figure)) for figure in figures]
        found = [
            _files(figure) if job.cancel() or job.exception() else job.result()
            for figure, job in jobs[::-1]
        ]
    return found[::-1]
