"""Fits over a range of orders, and whether their results depend on the order."""

import itertools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.display import html_table, value_error
from .._base.errors import FitWarning, InputError, SamplingError, warn
from .._base.plain import Value, jsonable
from .._data.bins.angular import SIGNS
from .._fitting.posterior import Posterior
from .._fitting.sample import sample
from .._inputs.dataset import Dataset
from .._inputs.model import BGL
from .._sampling.kernel.calls import Progress
from .results import FitSummary, Quote, Quoted, ScanFindings, ScannedFit
from .summary import summary

MAX_ORDERS = 200
SHIFT = 0.3
CHANGE = 0.2
MARGIN = 3.0
RUN = 3

CRITERION = (
    f"Two orders agree if every observable's mean differs by at most {SHIFT} standard deviations"
    f" and its standard deviation by at most {CHANGE:.0%}, each plus {MARGIN:g} Monte Carlo errors."
    f" The stable range is the first run of {RUN} or more scanned orders that all agree with each"
    " other."
)


def order_label(order: Mapping[str, int]) -> str:
    values = list(order.values())
    return str(values[0]) if len(set(values)) == 1 else ",".join(map(str, values))


@dataclass(frozen=True, repr=False)
class Scan:
    """The result of `scan`.

    Attributes:
        fits: The `summary` of each order.
        stable: The indices in `fits` of the stable range; empty if there is none.
        drifting: The observables that end that range, if a later order was scanned.
        weights: Each order's share of the evidence.
        average: The mean and std of each observable over the stable range, weighted by the
            evidence, with the spread between orders included. Without a stable range it covers all
            orders. Quote `quote`, not this.
        posterior: The draws at the first stable order, or else at the last.
    """

    fits: list[FitSummary]
    stable: range
    drifting: tuple[str, ...]
    weights: list[float]
    average: dict[str, Value]
    posterior: Posterior

    @property
    def verdict(self) -> str:
        """Where the results are stable, and where they drift again, in words."""
        labels = [order_label(fit["order"]) for fit in self.fits]
        if not self.stable:
            return (
                f"No {RUN} successive orders agree, so these results depend on K. Scan further, or"
                " more finely."
            )
        text = f"Stable from K = {labels[self.stable[0]]} to K = {labels[self.stable[-1]]}"
        if not self.drifting:
            return (
                f"{text}, the last order scanned. A plateau is not a limit: results can drift again"
                " at higher K."
            )
        return (
            f"{text}. Results drift again from K = {labels[self.stable.stop]}"
            f" ({', '.join(self.drifting)}). That is the prior at work: a bound on an arc loosens"
            " with K, and a flat prior on the full circle tightens."
        )

    @property
    def quote(self) -> Quote | None:
        """The result to quote: the first stable `order`, and its `observables`. None without a
        stable range.

        Each has its `mean` and `std`, and their least and greatest values over that range:
        `mean_range`, `std_range`.
        """
        if not self.stable:
            return None
        plateau = [self.fits[i] for i in self.stable]
        observables: dict[str, Quoted] = {}
        for name, first in plateau[0]["observables"].items():
            means, stds = means_and_stds(plateau, name)
            observables[name] = {
                "mean": first["mean"],
                "std": first["std"],
                "mean_range": [float(means.min()), float(means.max())],
                "std_range": [float(stds.min()), float(stds.max())],
            }
        return {"order": plateau[0]["order"], "observables": observables}

    def __repr__(self) -> str:
        orders = [order_label(fit["order"]) for fit in self.fits]
        stable = "nowhere"
        if self.stable:
            stable = f"from K = {orders[self.stable[0]]} to {orders[self.stable[-1]]}"
        return f"Scan({len(orders)} orders from K = {orders[0]} to {orders[-1]}, stable {stable})"

    def _repr_html_(self) -> str:
        names = list(self.fits[0]["observables"])[:10]
        rows = []
        for i, fit in enumerate(self.fits):
            estimates = [fit["observables"][name] for name in names]
            values = [value_error(x["mean"], x["std"]) for x in estimates]
            rows.append([order_label(fit["order"]), "yes" if i in self.stable else "", *values])
        caption = self.verdict
        if any("AFB" in name for name in names):
            caption += f" {SIGNS['AFB']}."
        return html_table(caption, ["K", "stable", *names], rows)

    def to_list(self) -> list[ScannedFit]:
        """What `bffjax scan --json` prints: each summary, with the scan's findings added."""
        orders = [fit["order"] for fit in self.fits]
        findings: ScanFindings = {
            "verdict": self.verdict,
            "criterion": CRITERION,
            "stable_from": orders[self.stable[0]] if self.stable else None,
            "stable_to": orders[self.stable[-1]] if self.stable else None,
            "drifts_from": orders[self.stable.stop] if self.drifting else None,
            "average": self.average,
            "quote": self.quote,
        }
        return [
            {**fit, "stable": i in self.stable, "evidence_weight": weight, "scan": findings}
            for i, (fit, weight) in enumerate(zip(self.fits, self.weights, strict=True))
        ]


def _disagreements(first: FitSummary, second: FitSummary) -> list[str]:
    names = []
    for name, a in first["observables"].items():
        b = second["observables"][name]
        width = max(a["std"], b["std"])
        allowed_shift = SHIFT * width + MARGIN * np.hypot(a["mean_error"], b["mean_error"])
        allowed_change = CHANGE * width + MARGIN * np.hypot(a["std_error"], b["std_error"])
        if abs(a["mean"] - b["mean"]) > allowed_shift or abs(a["std"] - b["std"]) > allowed_change:
            names.append(name)
    return names


def _agreeing_from(fits: Sequence[FitSummary], start: int) -> tuple[range, tuple[str, ...]]:
    """The orders from `start` on that all agree, and the observables that end them."""
    for stop in range(start + 1, len(fits)):
        ending = [name for fit in fits[start:stop] for name in _disagreements(fit, fits[stop])]
        if ending:
            return range(start, stop), tuple(dict.fromkeys(ending))
    return range(start, len(fits)), ()


def stable_range(fits: Sequence[FitSummary]) -> tuple[range, tuple[str, ...]]:
    """The stable range, and the observables that end it."""
    for start in range(len(fits)):
        agreeing, ending = _agreeing_from(fits, start)
        if len(agreeing) >= RUN:
            return agreeing, ending
    return range(0), ()


def _shares_of_evidence(fits: Sequence[FitSummary]) -> np.ndarray:
    log_evidence = np.array([fit["log_evidence"] for fit in fits])
    weights = np.exp(log_evidence - log_evidence.max())
    return weights / weights.sum()


def means_and_stds(fits: Sequence[FitSummary], name: str) -> tuple[np.ndarray, np.ndarray]:
    """Of one observable, at each order."""
    estimates = [fit["observables"][name] for fit in fits]
    return np.array([x["mean"] for x in estimates]), np.array([x["std"] for x in estimates])


def _average(fits: Sequence[FitSummary]) -> dict[str, Value]:
    weights = _shares_of_evidence(fits)
    average = {}
    for name in fits[0]["observables"]:
        means, stds = means_and_stds(fits, name)
        mean = weights @ means
        variance = weights @ (stds**2 + (means - mean) ** 2)
        average[name] = {"mean": mean, "std": np.sqrt(variance)}
    return jsonable(average)


def _models(model: BGL, orders: Iterable[Any]) -> list[BGL]:
    """One for each distinct order, from the fewest coefficients to the most."""
    wanted = list(itertools.islice(orders, MAX_ORDERS + 1)) if np.iterable(orders) else []
    if not 0 < len(wanted) <= MAX_ORDERS:
        raise InputError(f"A scan takes a list of 1 to {MAX_ORDERS} orders, such as range(2, 11).")
    distinct = {tuple(each.order.values()): each for each in map(model.with_order, wanted)}
    return sorted(distinct.values(), key=lambda each: sum(each.order.values()))


def scan(
    key: Any,
    model: BGL,
    data: Dataset,
    orders: Iterable[Any],
    n: int | None = None,
    *,
    experimental_errors: bool = True,
    progress: Progress | None = None,
    **options: Any,
) -> Scan:
    """A fit at each of `orders`, such as `range(2, 11)` or `[(3, 2), (4, 3)]`, in place of the
    model's own.

    Each fit is the one that `sample` gives with this key and `options`. An order whose acceptance
    is hopeless is left out, with a warning.

    Returns:
        A `Scan`, with the summary of each fit and the range in which they are stable.

    Raises:
        InputError: If the orders are no list of orders, or too many. Also as `sample` does.

    Examples:
        >>> bff.scan(key, model, data, range(3, 7))
        Scan(4 orders from K = 3 to 6, stable from K = 4 to 6)
    """
    models = _models(model, orders)
    fits: list[FitSummary] = []
    skipped = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # each is given once, below
        for done, at_order in enumerate(models, 1):
            try:
                posterior = sample(key, at_order, data, n, **options)
                fits.append(summary(posterior, experimental_errors=experimental_errors))
            except SamplingError as error:
                if done == len(models) and not fits:
                    raise
                skipped.append(f"K = {order_label(at_order.order)} is left out. {error}")
            if progress:
                progress(done, len(models))

        # To draw one order again costs less than to keep the draws of all.
        stable, drifting = stable_range(fits)
        if stable:
            posterior = sample(key, model.with_order(fits[stable[0]]["order"]), data, n, **options)
    for fit in fits:
        fit["warnings"] += skipped
    warn(dict.fromkeys(text for fit in fits for text in fit["warnings"]))
    average = _average([fits[i] for i in stable] or fits)
    return Scan(fits, stable, drifting, jsonable(_shares_of_evidence(fits)), average, posterior)
