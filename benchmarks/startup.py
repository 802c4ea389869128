"""Whole commands, over a process that imports JAX and makes one array. It needs the extra `eos`."""

import tempfile
from functools import partial
from pathlib import Path

from measure import LATTICE, fresh_python, publish, seconds, table

FIT = ("fit", *LATTICE, "-K", "5", "-n", "1e6")
PION = (
    "B->pi::f_++f_0+f_T@FNAL+MILC:2015C",
    "B->pi::f_++f_0@RBC+UKQCD:2015A",
    "B^0->pi^-l^+nu::BR@HFLAV:2019A",
)
GLOBAL = str(Path(__file__).parents[1] / "examples" / "published" / "b_to_c.yaml")

with tempfile.TemporaryDirectory() as folder:
    command = partial(fresh_python, "-m", "bffjax")
    tasks = {
        "Importing JAX": partial(
            fresh_python, "-c", "import jax.numpy as jnp; jnp.zeros(3).block_until_ready()"
        ),
        "`--help`": partial(command, "--help"),
        "`--version`": partial(command, "--version"),
        "The README's fit": partial(command, *FIT),
        "The same with `--report`": partial(command, *FIT, "--report", folder),
        "The joint B -> π fit": partial(command, "fit", *(f"eos:{name}" for name in PION)),
        "The global b -> c fit": partial(command, "fit", GLOBAL),
        "`fit` of the three Bs -> K sets": partial(command, "fit", *LATTICE, "fnalmilc19"),
        "`check` of them": partial(command, "check", *LATTICE, "fnalmilc19"),
        "`check` of the global b -> c fit": partial(command, "check", GLOBAL),
    }
    taken = seconds(tasks, 5)
rows = [[name, f"{x:.1f}", f"{x / taken['Importing JAX']:.2f}"] for name, x in taken.items()]
publish("performance.md", "startup", table(["Command", "Seconds", "Over importing JAX"], rows))
