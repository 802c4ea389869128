"""Whether a fit is any good, and what changes without each set."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._base.activity import doing
from ..._base.arrays import is_traced
from ..._base.errors import InputError, SamplingError
from ..._data.dataset_core import DatasetCore
from ..._data.rows import Bin, channels_in
from ..._expansion.bgl_core import BGLCore
from ..._expansion.channel_core import ELEMENTS
from ..._fitting.checks.agreement import Tests
from ..._fitting.checks.predictive import LinearFit
from ..._fitting.exact import sampler
from ..._fitting.joint.mixture.peaks import peaks_in
from ..._fitting.posterior_core import PosteriorCore
from ..._fitting.remarks import about_draws
from ..._fitting.sample import draw_count, fitted, refitted
from ..._inputs.dataset import Dataset
from ..._inputs.model import BGL, matched
from ..._sampling.kernel.random import key_words
from ..summary import estimates_of, jsonable, provenance, seed_of

_DRAWS = 30_000  # of each fit that only makes a prediction

Results = dict[str, dict[str, float]]


class SetCheck(NamedTuple):
    """One set against the rest."""

    chi2: float | None
    dof: float | None
    p_value: float | None
    note: str
    without: Results


@dataclass(frozen=True, repr=False)
class Check:
    """The result of `check`.

    Attributes:
        p_value: Of the whole fit. It is uniform for data that the model describes, at any order.
        chi2, dof: chi^2 at the posterior's mean, and the value to expect of it.
        results: The `mean` and `std` of the headline results: the form factors at q2 = 0, R and
            |V|.
        sets: For each label, that set against the rest: `chi2`, `dof` and `p_value`, which are None
            where the rest cannot predict it, and a `note`. `without` has the results without the
            set, each with its `shift` in standard deviations of the whole fit.
        pairs: `sets`, `chi2`, `dof` and `p_value`, for each pair of which one set predicts the
            other.
        pulls: For each row, its `set`, `form_factor` and `q2`, and its `pull` against all the other
            rows.
    """

    p_value: float
    chi2: float
    dof: float
    results: Results
    sets: dict[str, SetCheck]
    pairs: list[dict[str, Any]]
    pulls: list[dict[str, Any]]
    _about: dict[str, Any]

    def __repr__(self) -> str:
        return f"Check(p = {self.p_value:.2g}, {len(self.sets)} sets, {len(self.pulls)} rows)"

    def to_dict(self) -> dict[str, Any]:
        """What `bffjax check --json` prints."""
        found = {
            name: getattr(self, name)
            for name in ("p_value", "chi2", "dof", "results", "pairs", "pulls")
        }
        return (
            found
            | {"sets": {label: each._asdict() for label, each in self.sets.items()}}
            | self._about
        )


def is_headline(name: str) -> bool:
    bare = name.rpartition(":")[2]
    return bare.endswith("(0)") or bare in ("R", "Vub_full", *ELEMENTS)


def _results(fit: PosteriorCore, experimental: bool) -> Results:
    """The headline results of those channels that have data."""
    layout = fit.model.layout
    measured = {
        layout.channel_index(name, "a row")
        for row in set(fit.data.rows)
        for name in channels_in(row)
    }
    prefixes = tuple(map(layout.prefix, measured))
    found = {
        name: {"mean": x.mean(), "std": x.std()}
        for name, x in fit.parameters.items()
        if is_headline(name)
    }
    for name, each in estimates_of(fit, experimental, fit.n)[0].items():
        if is_headline(name) and (name.startswith(prefixes) or ":" not in name):
            found[name] = {"mean": each["mean"], "std": each["std"]}
    return jsonable(found)


def _without(
    fit: PosteriorCore, rows: np.ndarray, whole: Results, experimental: bool
) -> tuple[Results, str]:
    """The results without these rows; or why there are none."""
    if rows.all():
        return {}, ""
    try:
        found = _results(refitted(fit, fit.data.subset(~rows)), experimental)
    except (InputError, SamplingError):
        return {}, "No fit is possible without it."
    return {
        name: each | {"shift": (each["mean"] - whole[name]["mean"]) / whole[name]["std"]}
        for name, each in found.items()
        if whole.get(name, {}).get("std")
    }, ""


def _places(model: BGLCore, data: DatasetCore, labels: list[str]) -> list[dict[str, Any]]:
    """What each row is. A bin has the q2 of its centre, if it is one in q2 or w."""
    found = []
    for index, row in enumerate(data.rows):
        at = np.mean(row.edges) if isinstance(row, Bin) else data.at[index]
        channel = model.channel_of(channels_in(row)[-1], data.label)
        q2 = at if row.variable == "q2" else None
        if row.variable in ("w", "E"):
            q2 = channel.q2(at if row.variable == "w" else at / channel.m)
        place = {
            "set": labels[index],
            "channel": channel.name,
            "q2": q2,
            "row": data.row_name(index),
        }
        found.append(place | {"form_factor": row.quantity if isinstance(row, Bin) else row.name})
    return found


@doing("checking the fit")
def check_of(fit: PosteriorCore, experimental: bool = True) -> Check:
    if not len(fit.data):
        raise InputError("There are no data to check.")
    tests = Tests(LinearFit(fit.key, fit.model, fit.data, _DRAWS, fit.positive))
    results = _results(fit, experimental)
    whole = tests.whole()
    sets = {}
    for label, test in tests.each_set.items():
        without, lack = _without(fit, tests.sets[label], results, experimental)
        sets[label] = SetCheck(
            test.chi2, test.dof, test.p_value, f"{test.note} {lack}".strip(), without
        )
    pairs = [{"sets": list(labels), **test._asdict()} for labels, test in tests.pairs.items()]
    places = _places(fit.model, fit.data, tests.set_of_row)
    pulls = [place | {"pull": x} for place, x in zip(places, tests.pulls(), strict=True)]
    about: dict[str, Any] = {
        "note": whole.note,
        "n": fit.n,
        "seed": seed_of(fit.key),
        "order": fit.model.order,
    }
    about["warnings"] = [text for origin in fit.data.origins for text in origin.warnings]
    about["warnings"] += about_draws(fit.method, fit.n, fit.diagnostics)
    if peaks := peaks_in(fit.diagnostics):
        about["warnings"].append("The tests and pulls are those of the highest peak alone.")
    about |= {"peaks": peaks, "positive": fit.positive}
    about |= provenance(fit.model, fit.data)
    return Check(
        whole.p_value, whole.chi2, whole.dof, results, sets, pairs, jsonable(pulls), jsonable(about)
    )


def check(
    key: Any,
    model: BGL,
    data: Dataset,
    n: int | None = None,
    *,
    experimental_errors: bool = True,
    positive: str | Sequence[str] | None = None,
) -> Check:
    """Test the whole fit, each set against the rest, each pair of sets and each row; see
    docs/checks.md.

    A set with values y and covariance C has chi^2 = (y - m)^T (C + S)^-1 (y - m), where m and S are
    the mean and the covariance that a fit without it predicts. `n` is the number of draws behind
    the results. It and `positive` are as in `sample`.

    Examples:
        >>> found = bff.check(key, model, data)
        >>> print(f"{found.p_value:.1f}")
        0.5
    """
    if is_traced(key, model, data):
        raise InputError(
            "check makes many fits, which Python drives. Call it outside jit, vmap and grad."
        )
    expansion, measured = matched(model, data)
    count = draw_count(n, expansion, measured, "exact")
    options = sampler("exact", None, "mixed", positive)
    return check_of(
        fitted(key_words(key), expansion, measured, count, options), experimental_errors
    )
