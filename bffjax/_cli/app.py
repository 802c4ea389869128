"""The command line: its commands, and how it ends on an error."""

import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer
from typer import Option

from .._base.errors import InputError, SamplingError
from .._base.version import __version__
from .._device import library
from .commands import fitting, judging, showing
from .console import plain_warnings, say
from .grouping import grouped
from .help import Command, Group
from .waiting import narrating

app = typer.Typer(
    help="Exact Bayesian fits of hadronic form factors under unitarity (arXiv:2303.11285).",
    epilog="Start with: bffjax fit hpqcd14 rbcukqcd23 -K 5 -n 1e6",
    cls=Group,
    rich_markup_mode=None,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"bffjax {__version__}\nkernel on a CPU: {library.in_words()}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    pass


_EXAMPLES: dict[Callable[..., None], str] = {
    fitting.fit: "fit hpqcd14 rbcukqcd23 -K 5 -n 1e6",
    fitting.scan: "scan hpqcd14 rbcukqcd23 -K 2..10",
    judging.check: "check hpqcd14 rbcukqcd23 fnalmilc19",
    judging.closure: "closure hpqcd14 rbcukqcd23 --truth 'f+(0)=0.35'",
    judging.limits: "limits hpqcd14 rbcukqcd23 --at 0,10",
    fitting.run: "run hpqcd14 rbcukqcd23 -K 10 -n 1e9 --out production",
    fitting.merge: "merge production/*",
    showing.show: "show hpqcd14",
    showing.data: "data B_Dstar",
    showing.selftest: "selftest",
}
for command, example in _EXAMPLES.items():
    app.command(cls=Command, epilog=f"Example: bffjax {example}")(grouped(command))


def run_command() -> None:
    try:
        with plain_warnings(), narrating():
            app(prog_name="bffjax")
    except (InputError, SamplingError) as error:
        say(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except OSError as error:
        say(
            f"Error: {error.filename or 'a file'} could not be read or written:"
            f" {error.strerror or error}."
        )
        sys.exit(1)
    except MemoryError:
        say("Error: out of memory. Ask for fewer draws, or stream them with `bffjax run`.")
        sys.exit(1)
