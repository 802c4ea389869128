"""Whether a fit is any good, and what changes without each set."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool

from ..._base.activity import doing
from ..._base.arrays import is_traced
from ..._base.errors import InputError, SamplingError
from ..._base.plain import Value, jsonable
from ..._data.dataset_core import DatasetCore
from ..._data.rows import Bin, channels_in
from ..._expansion.bgl_core import BGLCore
from ..._fitting.checks.agreement import Tests
from ..._fitting.checks.predictive import LinearFit
from ..._fitting.exact import sampler
from ..._fitting.joint.mixture.peaks import peaks_in
from ..._fitting.posterior_core import PosteriorCore
from ..._fitting.remarks import about_draws
from ..._fitting.sample import draw_count, fitted, refitted
from ..._inputs.dataset import Dataset
from ..._inputs.model import BGL, matched
from ..._observables.table import entry_of
from ..._sampling.kernel.random import key_words
from ..estimates import estimates_of
from ..results import CheckSummary, PairTest, Pull, Shifted
from ..summary import provenance, seed_of

_DRAWS = 30_000  # of each fit that only makes a prediction


class SetCheck(NamedTuple):
    """One set against the rest."""

    chi2: float | None
    dof: float | None
    p_value: float | None
    note: str
    without: dict[str, Shifted]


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
    results: dict[str, Value]
    sets: dict[str, SetCheck]
    pairs: list[PairTest]
    pulls: list[Pull]

    _numbers: CheckSummary

    def __repr__(self) -> str:
        return f"Check(p = {self.p_value:.2g}, {len(self.sets)} sets, {len(self.pulls)} rows)"

    def to_dict(self) -> CheckSummary:
        """What `bffjax check --json` prints."""
        return jsonable(self._numbers)


def _headline_results(fit: PosteriorCore, experimental: bool) -> dict[str, Value]:
    """Of those channels that have data."""
    layout = fit.model.layout
    channels = {name for row in set(fit.data.rows) for name in channels_in(row)}
    prefixes = tuple(layout.prefix(layout.channel_index(name, "a row")) for name in channels)
    results: dict[str, Value] = {}
    for name, estimate in estimates_of(fit, experimental, fit.n).observables.items():
        has_data = name.startswith(prefixes) or ":" not in name
        if has_data and entry_of(name).is_headline:
            results[name] = {"mean": estimate["mean"], "std": estimate["std"]}
    return jsonable(results)


def _without(
    fit: PosteriorCore, rows: Bool[np.ndarray, " rows"], whole: dict[str, Value], experimental: bool
) -> tuple[dict[str, Shifted], str]:
    """The results without these rows; or why there are none."""
    if rows.all():
        return {}, ""
    try:
        results = _headline_results(refitted(fit, fit.data.subset(~rows)), experimental)
    except (InputError, SamplingError):
        return {}, "No fit is possible without it."
    shifted: dict[str, Shifted] = {}
    for name, value in results.items():
        if name in whole and whole[name]["std"]:
            shift = (value["mean"] - whole[name]["mean"]) / whole[name]["std"]
            shifted[name] = {**value, "shift": shift}
    return shifted, ""


def _pull(model: BGLCore, data: DatasetCore, index: int, label: str, pull: float) -> Pull:
    """With what its row is. A bin has the q2 of its centre, unless it is one in an angle."""
    row = data.rows[index]
    channel = model.channel_of(channels_in(row)[-1], data.label)
    at = np.mean(row.edges) if isinstance(row, Bin) else data.at[index]
    q2: Any = None
    if row.variable == "q2":
        q2 = at
    elif row.variable == "w":
        q2 = channel.q2(at)
    elif row.variable == "E":
        q2 = channel.q2(at / channel.m)
    return {
        "set": label,
        "channel": channel.name,
        "q2": jsonable(q2),
        "row": data.row_name(index),
        "form_factor": row.quantity if isinstance(row, Bin) else row.name,
        "pull": jsonable(pull),
    }


def _warnings(fit: PosteriorCore) -> list[str]:
    texts = [text for origin in fit.data.origins for text in origin.warnings]
    texts += about_draws(fit.method, fit.n, fit.diagnostics)
    if peaks_in(fit.diagnostics):
        texts.append("The tests and pulls are those of the highest peak alone.")
    return texts


@doing("checking the fit")
def check_of(fit: PosteriorCore, experimental: bool = True) -> Check:
    model = fit.model
    data = fit.data
    if not len(data):
        raise InputError("There are no data to check.")
    tests = Tests(LinearFit(fit.key, model, data, _DRAWS, fit.positive))
    results = _headline_results(fit, experimental)
    whole = tests.whole()

    sets = {}
    for label, test in tests.each_set.items():
        without, obstacle = _without(fit, tests.sets[label], results, experimental)
        note = f"{test.note} {obstacle}".strip()
        sets[label] = SetCheck(test.chi2, test.dof, test.p_value, note, without)
    pairs: list[PairTest] = [
        {"sets": list(labels), "chi2": x.chi2, "dof": x.dof, "p_value": x.p_value, "note": x.note}
        for labels, x in tests.pairs.items()
    ]
    pulls = [_pull(model, data, i, tests.set_of_row[i], x) for i, x in enumerate(tests.pulls())]

    numbers: CheckSummary = {
        "p_value": whole.p_value,
        "chi2": whole.chi2,
        "dof": whole.dof,
        "results": results,
        "pairs": pairs,
        "pulls": pulls,
        "sets": {label: jsonable(test._asdict()) for label, test in sets.items()},
        "note": whole.note,
        "n": fit.n,
        "seed": seed_of(fit.key),
        "order": model.order,
        "warnings": _warnings(fit),
        "peaks": peaks_in(fit.diagnostics),
        "positive": list(fit.positive),
        **provenance(model, data),
    }
    return Check(whole.p_value, whole.chi2, whole.dof, results, sets, pairs, pulls, numbers)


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

    Returns:
        A `Check`, which `describe` prints.

    Raises:
        InputError: If there are no data, or the call is under jit, vmap or grad.
        SamplingError: As `sample` does.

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
