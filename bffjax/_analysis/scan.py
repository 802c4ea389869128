"""Fits over a range of orders, and whether their results depend on the order."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._base.display import html_table, value_error
from .._base.errors import FitWarning, InputError, SamplingError, warn
from .._data.bins.angular import SIGNS
from .._fitting.posterior import Posterior
from .._fitting.sample import sample
from .._inputs.dataset import Dataset
from .._inputs.model import BGL
from .._sampling.kernel.calls import Progress
from .summary import jsonable, summary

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

    fits: list[dict[str, Any]]
    stable: range
    drifting: tuple[str, ...]
    weights: list[float]
    average: dict[str, dict[str, float]]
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
    def quote(self) -> dict[str, Any] | None:
        """The result to quote: the first stable `order`, and its `observables`. None without a
        stable range.

        Each has its `mean` and `std`, and their least and greatest values over that range:
        `mean_range`, `std_range`.
        """
        if not self.stable:
            return None
        plateau = [self.fits[i] for i in self.stable]
        found = {}
        for name, first in plateau[0]["observables"].items():
            means, stds = (
                [fit["observables"][name][key] for fit in plateau] for key in ("mean", "std")
            )
            ranges = {"mean_range": [min(means), max(means)], "std_range": [min(stds), max(stds)]}
            found[name] = {"mean": first["mean"], "std": first["std"], **ranges}
        return {"order": plateau[0]["order"], "observables": found}

    def __repr__(self) -> str:
        orders = [order_label(fit["order"]) for fit in self.fits]
        stable = (
            f"from K = {orders[self.stable[0]]} to {orders[self.stable[-1]]}"
            if self.stable
            else "nowhere"
        )
        return f"Scan({len(orders)} orders from K = {orders[0]} to {orders[-1]}, stable {stable})"

    def _repr_html_(self) -> str:
        names = list(self.fits[0]["observables"])[:10]
        rows = (
            [
                order_label(fit["order"]),
                "yes" * (i in self.stable),
                *(
                    value_error(fit["observables"][n]["mean"], fit["observables"][n]["std"])
                    for n in names
                ),
            ]
            for i, fit in enumerate(self.fits)
        )
        signs = f" {SIGNS['AFB']}." * any("AFB" in name for name in names)
        return html_table(self.verdict + signs, ["K", "stable", *names], rows)

    def to_list(self) -> list[dict[str, Any]]:
        """What `bffjax scan --json` prints: each summary, with the scan's findings added."""
        orders = [fit["order"] for fit in self.fits]
        shared = {
            "verdict": self.verdict,
            "criterion": CRITERION,
            "stable_from": orders[self.stable[0]] if self.stable else None,
            "stable_to": orders[self.stable[-1]] if self.stable else None,
            "drifts_from": orders[self.stable.stop] if self.drifting else None,
            "average": self.average,
            "quote": self.quote,
        }
        return [
            fit | {"stable": i in self.stable, "evidence_weight": self.weights[i], "scan": shared}
            for i, fit in enumerate(self.fits)
        ]


def _disagreements(first: Mapping[str, Any], second: Mapping[str, Any]) -> list[str]:
    found = []
    for name, a in first["observables"].items():
        b = second["observables"][name]
        width = max(a["std"], b["std"])
        for key, allowed in (("mean", SHIFT), ("std", CHANGE)):
            if abs(a[key] - b[key]) > allowed * width + MARGIN * np.hypot(
                a[f"{key}_error"], b[f"{key}_error"]
            ):
                found.append(name)
    return found


def stable_range(fits: Sequence[Mapping[str, Any]]) -> tuple[range, tuple[str, ...]]:
    """The stable range, and the observables that end it."""
    for start in range(len(fits)):
        stop = start + 1
        ending = list[str]()
        while stop < len(fits) and not (
            ending := [n for f in fits[start:stop] for n in _disagreements(f, fits[stop])]
        ):
            stop += 1
        if stop - start >= RUN:
            return range(start, stop), tuple(dict.fromkeys(ending))
    return range(0), ()


def _shares_of_evidence(fits: Sequence[Mapping[str, Any]]) -> np.ndarray:
    log_evidence = np.array([fit["log_evidence"] for fit in fits])
    weights = np.exp(log_evidence - log_evidence.max())
    return weights / weights.sum()


def _average(fits: Sequence[Mapping[str, Any]]) -> dict[str, dict[str, float]]:
    weights = _shares_of_evidence(fits)
    average = {}
    for name in fits[0]["observables"]:
        means, stds = (
            np.array([fit["observables"][name][key] for fit in fits]) for key in ("mean", "std")
        )
        mean = weights @ means
        average[name] = {"mean": mean, "std": np.sqrt(weights @ (stds**2 + (means - mean) ** 2))}
    return jsonable(average)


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

    Examples:
        >>> bff.scan(key, model, data, range(3, 7))
        Scan(4 orders from K = 3 to 6, stable from K = 4 to 6)
    """
    wanted = (
        [order for order, _ in zip(orders, range(MAX_ORDERS + 1), strict=False)]
        if np.iterable(orders)
        else []
    )
    if not 0 < len(wanted) <= MAX_ORDERS:
        raise InputError(f"A scan takes a list of 1 to {MAX_ORDERS} orders, such as range(2, 11).")
    unique = {tuple(each.order.values()): each for each in map(model.with_order, wanted)}
    models = sorted(unique.values(), key=lambda each: sum(each.order.values()))
    fits = []
    fitted = []
    skipped = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        for done, each in enumerate(models, 1):
            try:
                posterior = sample(key, each, data, n, **options)
                fits.append(summary(posterior, experimental_errors=experimental_errors))
                fitted.append(each)
            except SamplingError as error:
                if done == len(models) and not fits:
                    raise
                skipped.append(f"K = {order_label(each.order)} is left out. {error}")
            if progress:
                progress(done, len(models))
        stable, drifting = stable_range(fits)
        if stable:
            posterior = sample(key, fitted[stable[0]], data, n, **options)
    for fit in fits:
        fit["warnings"] += skipped
    warn(dict.fromkeys(text for fit in fits for text in fit["warnings"]))
    average = _average([fits[i] for i in stable] or fits)
    return Scan(fits, stable, drifting, jsonable(_shares_of_evidence(fits)), average, posterior)
