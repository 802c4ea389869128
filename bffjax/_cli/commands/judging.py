"""The commands that say how far a fit can be trusted: check, closure and limits."""

import json
import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..._base.errors import warn, whole_number
from ..console import name_slow_kernel, progress_bar, say
from ..options import At, Json, Order, Problem, Sampling, order_option, output_option
from ..waiting import narrator

if TYPE_CHECKING:
    from ..._fitting.posterior_core import PosteriorCore

_TRUTH = (
    "A new draw of the fit each time (the default); its mean; draws of a saved fit; or the mean"
    " moved to values such as 'f+(0)=0.35', which may be repeated."
)
_OWN_ORDER = "Keep to this order. By default it rises until the limits converge."
Observables = Annotated[
    list[str] | None,
    output_option(
        "--observable", metavar="NAME", help="Only this one, with its limits. Repeatable."
    ),
]


def _quiet_fit(problem: Problem, sampling: Sampling, order: str) -> "PosteriorCore":
    """It gives no warnings, since these commands judge the fit themselves."""
    from ..._fitting.exact import sampler
    from ..._fitting.sample import draw_count, fitted
    from ..._inputs.model import matched
    from ..building import build, parse_order

    model, data = matched(*build(problem, parse_order(order)))
    name_slow_kernel()
    count = draw_count(sampling.draws, model, data, sampling.method)
    return fitted(sampling.key, model, data, count, sampler(**sampling.sampler))


def _print(found: dict[str, Any], in_words: Callable[[dict[str, Any]], str], as_json: bool) -> None:
    warn(found["warnings"])
    for note in found["notes"]:
        say(f"Note: {note}")
    narrator.clear()
    print(json.dumps(found) if as_json else in_words(found))


def check(problem: Problem, sampling: Sampling, order: Order = "5", as_json: Json = False) -> None:
    """Test the fit, each set, each pair of sets and each row; and give the results without each
    set.
    """
    from ..._analysis.checks.check import check_of
    from ..._presentation.checks import check_text

    _print(
        check_of(_quiet_fit(problem, sampling, order), not sampling.fixed_experiment).to_dict(),
        check_text,
        as_json,
    )


def closure(
    problem: Problem,
    sampling: Sampling,
    order: Order = "5",
    experiments: Annotated[
        int, Option(metavar="N", help="How many pseudo-experiments. Default: 1000.")
    ] = 1000,
    truth: Annotated[
        list[str] | None, Option(metavar="posterior|mean|FILE|NAME(Q2)=X", help=_TRUTH)
    ] = None,
    observable: Observables = None,
    as_json: Json = False,
) -> None:
    """Fit pseudo-data with the covariance of these data: the bias, and how often errors and limits
    cover the truth.
    """
    from ..._analysis.checks.closure import MOST_EXPERIMENTS, closure, one_truth
    from ..._fitting.posterior import posterior_core
    from ..._presentation.checks import closure_text
    from ..._storage.posteriors import load_posterior

    count = whole_number("--experiments", experiments, 2, MOST_EXPERIMENTS)
    truth = truth or ["posterior"]
    truths = fit = _quiet_fit(problem, sampling, order)
    if len(truth) == 1 and truth[0] not in ("posterior", "mean") and os.path.isfile(truth[0]):
        truths = posterior_core(load_posterior(truth[0]))
    elif truth != ["posterior"]:
        truths = one_truth(fit, [] if truth == ["mean"] else truth)
    with progress_bar("experiments") as progress:
        found = closure(fit, truths, count, observable or (), progress) | {
            "truth": ", ".join(truth)
        }
    _print(found, closure_text, as_json)


def limits(
    problem: Problem,
    order: Annotated[str | None, order_option(metavar="K", help=_OWN_ORDER)] = None,
    delta_chi2: Annotated[
        float, Option(metavar="DELTA", help="How far chi2 may exceed its least value. Default: 1.")
    ] = 1.0,
    observable: Observables = None,
    at: At = None,
    as_json: Json = False,
) -> None:
    """The range of each observable that unitarity and the data allow. It needs neither a prior nor
    a truncation.
    """
    from ..._analysis.limits.summary import limits_summary
    from ..._inputs.model import matched
    from ..._presentation.limits import limits_text
    from ..building import build, parse_order, parse_points

    model, data = build(problem, 5 if order is None else parse_order(order))
    found = limits_summary(
        *matched(model, data), delta_chi2, order is None, observable or (), parse_points(at, model)
    )
    _print(found, limits_text, as_json)
