"""What a program can rely on: public names with their parameters, flags, and JSON keys.

`python tests/released/surface.py` prints the record of the installed bffjax. Each release keeps its
own in this folder.
"""

import dataclasses
import importlib
import inspect
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import typer.main

from bffjax._cli.app import app

MODULES = ("bffjax", "bffjax.plot", "bffjax.numpyro")
CONSTRUCTED = ("Analysis", "BGL", "Channel", "Dataset", "UnitarityPosterior", "UnitarityPrior")
OPERATORS = ("__len__", "__add__", "__radd__")
SPECTRUM = """# observable: BR
# lepton: mu
q2_min,q2_max,value
0,5,3.9(6)e-5
5,10,3.2(5)e-5
10,15,3.3(4)e-5
15,20,2.5(4)e-5
20,24,0.8(2)e-5
"""
COMMANDS = {
    "fit": "fit hpqcd14 rbcukqcd23 -K 5 --budget --export export.json",
    "fit at a high order": "fit hpqcd14 rbcukqcd23 -K 6",
    "joint fit": "fit hpqcd14 rbcukqcd23 bins.csv --channel Bs_K -K 4 -n 4000",
    "scan": "scan hpqcd14 rbcukqcd23 -K 4..6",
    "run": "run hpqcd14 rbcukqcd23 -K 4 -n 1e5 --out run",
    "merge": "merge run",
    "show": "show hpqcd14 bins.csv",
    "limits": "limits hpqcd14 rbcukqcd23 -K 4 --at 0,10 --observable R",
    "fit with points": "fit hpqcd14 rbcukqcd23 -K 4 --at 0,10",
    "joint run": "run hpqcd14 rbcukqcd23 bins.csv --channel Bs_K -K 4 -n 1e5 --out joint",
    "check": "check hpqcd14 rbcukqcd23 -K 4 -n 4000",
    "closure": "closure hpqcd14 rbcukqcd23 -K 4 -n 4000 --experiments 20",
}


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in found
    ]


def members(cls):
    own = (each for each in cls.__mro__ if each.__module__.startswith("bffjax"))
    names = {name for each in own for name in vars(each)}
    names |= (
        {field.name for field in dataclasses.fields(cls)}
        if dataclasses.is_dataclass(cls)
        else set()
    )
    return sorted(name for name in names if not name.startswith("_") or name in OPERATORS)


def names():
    """Each public name, with its parameters if it is called."""
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            found[path] = (
                parameters(item) if inspect.isfunction(item) or name in CONSTRUCTED else None
            )
            if hasattr(item, "_fields") or (
                dataclasses.is_dataclass(item) and name not in CONSTRUCTED
            ):
                private = any(each[0].startswith("_") for each in parameters(item))
                found[path] = None if private else parameters(item)
            for member in members(item) if inspect.isclass(item) else ():
                value = getattr(item, member, None)
                found[f"{path}.{member}"] = parameters(value) if inspect.isfunction(value) else None
    return found


def flags():
    """Each flag of each command: whether it is a switch, whether it repeats, and its default."""
    root = typer.main.get_command(app)
    return {
        f"{name} {flag}": [p.is_flag, p.multiple, repr(p.default)]
        for name, command in {"bffjax": root, **root.commands}.items()
        for p in command.params
        for flag in p.opts
        if flag.startswith("-")
    }


def keys(value, path=""):
    """The paths of all keys in a JSON value."""
    if isinstance(value, list):
        return {key for item in value for key in keys(item, f"{path}[]")}
    items = value.items() if isinstance(value, dict) else ()
    return {
        found for key, item in items for found in {f"{path}/{key}"} | keys(item, f"{path}/{key}")
    }


def printed_keys(output_of, folder):
    """`output_of` runs a command line in `folder`."""
    (folder / "bins.csv").write_text(SPECTRUM)
    printed = {name: json.loads(output_of(f"{line} --json")) for name, line in COMMANDS.items()}
    printed["export"] = json.loads((folder / "export.json").read_text())
    return {name: sorted(keys(value)) for name, value in printed.items()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place:
        command = [sys.executable, "-m", "bffjax"]
        found = printed_keys(
            lambda line: subprocess.check_output([*command, *line.split()], cwd=place), Path(place)
        )
    parts = {"names": names(), "flags": flags(), "keys": found}
    lines = {
        part: ",\n".join(f"  {json.dumps(k)}: {json.dumps(x)}" for k, x in own.items())
        for part, own in parts.items()
    }
    print("{\n" + ",\n".join(f' "{part}": {{\n{text}\n }}' for part, text in lines.items()) + "\n}")
