"""The measurements of flavio (https://flav-io.github.io): branching fractions, their bins, ratios R
and F_L.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.errors import unknown
from ..._data.bins.reactions import reaction
from ..._data.bins.spectrum import WHOLE_RANGE
from ..._data.vocabulary import Meaning
from ..fields import numbers, scalar
from ..raw_data import RawData, as_whole
from ..statements import Statements

# Each function: its observable, its variable, and the stem of the names of its edges.
_FUNCTIONS = {
    "BR": ("branching_fraction", "q2", None),
    "<BR>": ("branching_fraction", "q2", "q2"),
    "<BR>/BR": ("fraction", "q2", "q2"),
    "<BR>/<cl>": ("branching_fraction", "cos_theta_l", "cl"),
    "<BR>/<cV>": ("branching_fraction", "cos_theta_v", "cV"),
    "<BR>/<phi>": ("branching_fraction", "chi", "phi"),
    "FLtot": ("FL", "q2", None),
    "<FL>": ("FL", "q2", "q2"),
}
_RATIOS = {"Rtaul": "tau/mu", "Rtaumu": "tau/mu", "Rmue": "mu/e"}
_FUNCTIONS |= dict.fromkeys(_RATIOS, ("R", "q2", None)) | {
    f"<{name}>": ("R", "q2", "q2") for name in _RATIOS
}
_DESCRIPTIONS = ("experiment", "inspire", "hepdata", "url", "description")
_POWER = re.compile(r"(.*?[0-9.)])\s*(?:\s1)?[eE]([+-]?[0-9]+)")


def is_flavio(document: Any) -> bool:
    entries = (
        document.values() if isinstance(document, Mapping) and "datasets" not in document else ()
    )
    have_values = (isinstance(x, Mapping) and "values" in map(str.lower, x) for x in entries)
    return bool(entries) and all(have_values)


def read_flavio(document: Mapping[str, Any], statements: Statements) -> RawData:
    name = statements.pick(document, "measurement")
    entry = {key.lower(): item for key, item in document[name].items()}
    raw = RawData(
        name, {"source": f"{entry.get('inspire') or name}, as compiled by the flavio project"}
    )
    if stray := set(entry) - {*_DESCRIPTIONS, "observables", "values", "correlation"}:
        raise unknown(
            f"key in {name}:", min(stray), [*_DESCRIPTIONS, "observables", "values", "correlation"]
        )
    with as_whole(raw.label, "a complete measurement of flavio"):
        if "observables" in entry:
            _add_rows(
                raw,
                [
                    each if isinstance(each, Mapping) else {"name": each}
                    for each in entry["observables"]
                ],
            )
            _add_distributions(raw, entry)
        else:
            _add_typed_values(raw, entry)
    statements.heed_entry(raw, entry)
    return raw


def _add_rows(raw: RawData, observables: list[Mapping[str, Any]]) -> None:
    rows = []
    for observable in observables:
        function, _, process = observable["name"].removesuffix(")").partition("(")
        decay = reaction(process)
        if function not in _FUNCTIONS or decay is None or decay.lepton is None:
            raise raw.refusal(
                f"the observable {observable['name']} is not supported. Those of semileptonic"
                f" decays to one hadron are: {', '.join(_FUNCTIONS)}."
            )
        kind, variable, stem = _FUNCTIONS[function]
        sides = [f"{stem}min", f"{stem}max"] if stem else []
        if stray := set(observable) - {"name", "value", *sides}:
            raise raw.refusal(f"{observable['name']} takes no argument {min(stray)!r}.")
        edges = [scalar(observable[side], f"{raw.label}: {side}") for side in sides]
        low, high = edges or WHOLE_RANGE
        # flavio measures the lepton's angle from the other direction than the experiments.
        low, high = (-high, -low) if stem == "cl" else (low, high)
        lepton = _RATIOS.get(function.strip("<>"), decay.lepton)
        rows.append((kind, variable, low, high, lepton, decay.channel, decay.parent))
        if function.strip("<>") == "Rtaul" and len(rows) == 1:
            raw.notes.append("the light lepton below the line of R is taken to be the muon.")
    raw.take_bins(rows)


def _add_typed_values(raw: RawData, entry: Mapping[str, Any]) -> None:
    given = entry["values"]
    if isinstance(given, Mapping):
        rows: list[Mapping[str, Any]] = [
            {"name": name, "value": value} for name, value in given.items()
        ]
    else:
        rows = given
    _add_rows(raw, rows)
    for row in rows:
        if not isinstance(row["value"], str):
            raise raw.refusal(
                f"{row['name']} has a distribution of its own. Only values with errors are read."
            )
    # In flavio, a power of ten at the end belongs to the value and to every error.
    powers = [_POWER.fullmatch(row["value"].strip()) for row in rows]
    texts = []
    for row, power in zip(rows, powers, strict=True):
        if not power:
            texts.append(row["value"])
            continue
        number = power[1].removeprefix("(").removesuffix(")") if power[1][0] == "(" else power[1]
        texts.append(f"({number})e{power[2]}")
    raw.take_values(texts)
    if "correlation" in entry:
        _add_correlation(raw, entry["correlation"], Meaning("correlation"))


def _add_correlation(raw: RawData, given: Any, meaning: Meaning) -> None:
    """A whole matrix, its upper triangle, or one number for every pair."""
    if not isinstance(given, list):
        given = np.where(
            np.eye(len(raw.fields["value"])), 1.0, scalar(given, f"{raw.label}: correlation")
        )
    raw.add("`correlation`", meaning, given)


def _add_distributions(raw: RawData, entry: Mapping[str, Any]) -> None:
    """Several Gaussians about one mean are convolved, so their covariances add."""
    label = raw.label
    given = entry["values"]
    for index, part in enumerate(given if isinstance(given, list) else [given], 1):
        known = {"distribution", "central_value", "standard_deviation", "correlation", "covariance"}
        is_normal = part["distribution"] in ("normal", "multivariate_normal")
        if not is_normal or set(part) - known or "correlation" in entry:
            raise raw.refusal(
                f"its distribution {part['distribution']} is not a plain Gaussian, as a fit needs."
            )
        mean = numbers(part["central_value"], f"{label}: central_value")
        if not np.array_equal(raw.fields.setdefault("value", mean), mean):
            raise raw.refusal("its distributions have different central values.")
        meaning = Meaning(part=("part", str(index)))
        if "covariance" in part:
            raw.add("`covariance`", meaning._replace(kind="covariance"), part["covariance"])
            continue
        raw.add(
            f"`standard_deviation` {index}", meaning, part["standard_deviation"], f"part {index}"
        )
        if "correlation" in part:
            _add_correlation(raw, part["correlation"], meaning._replace(kind="correlation"))
