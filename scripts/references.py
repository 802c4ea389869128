"""The published and independent results in tests/reference, and comparisons with them."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import bffjax as bff

_FOLDER = Path(__file__).parents[1] / "tests" / "reference"
PAPER = json.loads((_FOLDER / "paper_tables.json").read_text(encoding="utf-8"))["fits"]
INDEPENDENT = json.loads((_FOLDER / "independent_results.json").read_text(encoding="utf-8"))

MEAN_TOLERANCE, ERROR_TOLERANCE = 0.15, 0.10


class Comparison(NamedTuple):
    name: str
    printed: str
    pull: float  # our mean less the paper's, in its quoted errors
    ratio: float  # our error over the paper's

    @property
    def exempt(self) -> bool:
        """Vub_low is heavy-tailed at high K, so the paper's estimate of its error is
        itself noisy.
        """
        return self.name == "Vub_low"

    @property
    def passed(self) -> bool:
        return abs(self.pull) <= MEAN_TOLERANCE and (
            self.exempt or abs(self.ratio - 1) <= ERROR_TOLERANCE
        )


def parse(printed: str) -> tuple[float, float]:
    value, error = re.fullmatch(r"(-?[0-9.]+)\(([0-9.]+)\)", printed).groups()
    return float(value), float(error) * (
        1 if "." in error else 10.0 ** -len(value.partition(".")[2])
    )


def _compare(name: str, printed: str, mean: float, std: float) -> Comparison:
    value, error = parse(printed)
    return Comparison(name, printed, (mean - value) / error, std / error)


def compare(row: dict[str, Any], result: dict[str, Any]) -> Iterator[Comparison]:
    """A row of the paper against a summary, or against its frequentist part."""
    for name in ("f+", "f0"):
        ours = result["coefficients"][name]
        for k, columns in enumerate(zip(row[name], ours["mean"], ours["std"], strict=True)):
            yield _compare(f"{name}[{k}]", *columns)
    for name, printed in row.get("observables", {}).items():
        yield _compare(
            name, printed, result["observables"][name]["mean"], result["observables"][name]["std"]
        )


def quality_matches(names: str, row: dict[str, Any], fit: dict[str, Any]) -> bool:
    """Whether dof, chi2/dof and p agree to their printed digits.

    The paper made its HPQCD 14 points by resampling BCL coefficients, where ours are exact. That
    moves its errors by 1 to 2 %, and so chi2 by twice as much.
    """
    ratio, noise = float(row["chi2_per_dof"]), 0.04 * ("hpqcd14" in names)
    close = abs(fit["chi2"] / fit["dof"] - ratio) <= 0.005 + noise * ratio
    return (
        fit["dof"] == row["dof"]
        and close
        and abs(fit["p_value"] - float(row["p_value"])) <= 0.005 + noise / 2
    )


def load(names: list[str]) -> bff.Dataset:
    return bff.load(*(f"eos:{name}" if "::" in name else name for name in names))


def problem(row: dict[str, Any]) -> tuple[bff.BGL, bff.Dataset]:
    """The model and data of an independent result, which has the masses of the expansion in rates,
    a fixed n_I, and 1.519(7) ps for the B0.
    """
    variant = row.get("variant")
    channels = [
        bff.channel(name, rate_masses=None, n_I=bff.channel(name).n_I) for name in row["channels"]
    ]
    channels = [
        each.replace(lifetime=(1.519, 0.007))
        if each.name.startswith("B->") and each.lifetime is not None
        else each
        for each in channels
    ]
    model = bff.BGL(
        channels, row["K"], full_circle=variant == "full-circle", asymptotic=variant == "asymptotic"
    )
    return model, load(row["data"])
