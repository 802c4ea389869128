"""Whole commands, over a process that imports JAX and makes one array. It needs the extra `eos`."""

import tempfile
from functools import partial
from pathlib import Path

from measure import LATTICE, fresh_python, publish, seconds, table

FIT = ("fit", *LATTICE, "-K", "5", "-n", "1e6")
PION = ("B->pi::f_++f_0+f_T@FNAL+MILC:2015C", "B->pi::f_++f_0@RBC+UKQCD:2015A", "B^0->pi^-l^+nu::BR@HFLAV:2019A")

with tempfile.TemporaryDirectory() as folder:

    def first(*arguments: str) -> None:
        fresh_python("-m", "bffjax", *arguments, cache=tempfile.mkdtemp(dir=folder))

    again = partial(fresh_python, "-m", "bffjax", cache=folder)
    joint, report = ("fit", *(f"eos:{name}" for name in PION)), (*FIT, "--report", str(Path(folder) / "report"))
    again(*report), again(*joint)
    tasks = {
        "Importing JAX": partial(fresh_python, "-c", "import jax.numpy as jnp; jnp.zeros(3).block_until_ready()"),
        "`--help`": partial(first, "--help"),
        "`--version`": partial(first, "--version"),
        "The README's fit, the first time": partial(first, *FIT),
        "The same again": partial(again, *FIT),
        "The same again, with `--report`": partial(again, *report),
        "The joint B -> π fit, the first time": partial(first, *joint),
        "That again": partial(again, *joint),
    }
    taken = seconds(tasks, 5, warm=False)
rows = [[name, f"{x:.1f}", f"{x / taken['Importing JAX']:.2f}"] for name, x in taken.items()]
publish("performance.md", "startup", table(["Command", "Seconds", "Over importing JAX"], rows))
