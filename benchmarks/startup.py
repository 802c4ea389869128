"""Whole commands, over a process that imports JAX and makes one array. It needs the extra `eos`."""

import tempfile
from functools import partial
from pathlib import Path

from measure import LATTICE, fresh_python, publish, seconds, table

FIT = ("fit", *LATTICE, "-K", "5", "-n", "1e6")
PION = ("B->pi::f_++f_0+f_T@FNAL+MILC:2015C", "B->pi::f_++f_0@RBC+UKQCD:2015A", "B^0->pi^-l^+nu::BR@HFLAV:2019A")

with tempfile.TemporaryDirectory() as folder:
    command = partial(fresh_python, "-m", "bffjax")
    tasks = {
        "Importing JAX": partial(fresh_python, "-c", "import jax.numpy as jnp; jnp.zeros(3).block_until_ready()"),
        "`--help`": partial(command, "--help"),
        "`--version`": partial(command, "--version"),
        "The README's fit": partial(command, *FIT),
        "The same with `--report`": partial(command, *FIT, "--report", folder),
        "The joint B -> π fit": partial(command, "fit", *(f"eos:{name}" for name in PION)),
        "The global b -> c fit": partial(command, "fit", str(Path(__file__).parents[1] / "examples" / "b_to_c.yaml")),
    }
    taken = seconds(tasks, 5)
rows = [[name, f"{x:.1f}", f"{x / taken['Importing JAX']:.2f}"] for name, x in taken.items()]
publish("performance.md", "startup", table(["Command", "Seconds", "Over importing JAX"], rows))
