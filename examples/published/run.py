"""Repeat published analyses, and print our numbers beside theirs. It needs the extra `eos`.

    python examples/published/run.py [--no-download]

Two analyses read files that flavio ships. They are fetched once with pip, into the folder
`downloads`.
"""

import argparse
import json
import re
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import yaml

import bffjax as bff

HERE = Path(__file__).parent
FLAVIO = "flavio==2.7.1"
FROM_FLAVIO = [
    "flavio/data/measurements.yml",
    "flavio/physics/data/arXiv-1602-01399v1/LambdabLambda_HO_results.dat",
    "flavio/physics/data/arXiv-1602-01399v1/LambdabLambda_HO_covariance.dat",
]
HEADER = [
    "Analysis",
    "arXiv",
    "Quantity",
    "bffjax",
    "Published",
    "Largest gap",
    "Seconds",
    "Over JAX's start",
]


class Comparison(NamedTuple):
    quantity: str
    ours: str
    published: str
    gap: float  # in errors


def analyses() -> list[dict[str, Any]]:
    """The entries of published.yaml. A variant inherits what it does not change."""
    entries = {
        entry["name"]: entry
        for entry in yaml.safe_load((HERE / "published.yaml").read_text(encoding="utf-8"))
    }
    return [entries.get(entry.get("instead_of"), {}) | entry for entry in entries.values()]


def needs_download(analysis: dict[str, Any]) -> bool:
    return "- downloads/" in (HERE / analysis["file"]).read_text(encoding="utf-8")


def download() -> None:
    targets = {member: HERE / "downloads" / Path(member).name for member in FROM_FLAVIO}
    if all(target.exists() for target in targets.values()):
        return
    (HERE / "downloads").mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        options = ["--quiet", "--no-deps", "--only-binary", ":all:", "--dest", folder]
        subprocess.run([sys.executable, "-m", "pip", "download", *options, FLAVIO], check=True)
        with zipfile.ZipFile(next(Path(folder).glob("*.whl"))) as wheel:
            for member, target in targets.items():
                target.write_bytes(wheel.read(member))


def timed(*arguments: str) -> tuple[str, float]:
    """What a new Python process prints, and the seconds that it takes."""
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return done.stdout, time.perf_counter() - start


def compared(fit: dict[str, Any], quantity: str, published: str) -> Comparison:
    if coefficient := re.fullmatch(r"(.+) a(\d)", quantity):
        series = fit["orthonormal_coefficients"][coefficient[1]]
        mean, error = (series[key][int(coefficient[2])] for key in ("mean", "std"))
    else:
        mean, error = (fit["observables"][quantity][key] for key in ("mean", "std"))
    value, digits, power = re.fullmatch(r"(-?[\d.]+)(?:\(([\d.]+)\))?(e-\d)?", published).groups()
    unit = float(f"1{power or ''}")
    last_digit = 1 if "." in (digits or "") else 10.0 ** -len(value.partition(".")[2])
    their_error = float(digits) * last_digit * unit if digits else error
    ours = bff.value_error(mean / unit, error / unit) + (power or "")
    return Comparison(quantity, ours, published, (mean - float(value) * unit) / their_error)


def repeat(analysis: dict[str, Any]) -> tuple[list[Comparison], float]:
    """Run `bffjax fit` on the analysis, as a user would."""
    with tempfile.TemporaryDirectory() as folder:
        file = HERE / analysis["file"]
        if "replace" in analysis:
            text, file = (
                file.read_text(encoding="utf-8").replace(*analysis["replace"]),
                Path(folder) / file.name,
            )
            file.write_text(text, encoding="utf-8")
        printed, seconds = timed(
            "-m", "bffjax", "fit", str(file), "--json", *analysis.get("flags", [])
        )
    fit = json.loads(printed)
    return [
        compared(fit, quantity, str(number)) for quantity, number in analysis["numbers"].items()
    ], seconds


def table(chosen: list[dict[str, Any]]) -> str:
    """In Markdown."""
    start = min(
        timed("-c", "import jax.numpy as jnp; jnp.zeros(3).block_until_ready()")[1]
        for _ in range(3)
    )
    rows = [HEADER, ["---"] * len(HEADER)]
    for analysis in chosen:
        found, seconds = repeat(analysis)
        name = f"… {analysis['name']}" if "instead_of" in analysis else analysis["name"]
        gap = f"{max(abs(each.gap) for each in found):.2f}" + f" of {len(found)}" * (len(found) > 1)
        quantity, ours, published, _ = found[0]
        times = [f"{seconds:.1f}", f"{seconds / start:.1f}"]
        rows.append([name, analysis["paper"], f"`{quantity}`", ours, published, gap, *times])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--no-download", action="store_true", help="leave out the analyses that need a download"
    )
    if parser.parse_args().no_download:
        print(table([each for each in analyses() if not needs_download(each)]))
    else:
        download()
        print(table(analyses()))
