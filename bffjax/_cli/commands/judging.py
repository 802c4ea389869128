"""The commands that say how far a fit can be trusted: check, closure and limits."""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from ..._base.errors import whole_number
from ..console import name_slow_kernel, progress_bar
from ..options import At, Json, ModelFlags, OrderFlag, SamplerFlags, order_option, output_option

if TYPE_CHECKING:
    from ..._workflow.analysis import Analysis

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


def check(
    analysis: Annotated["Analysis", ModelFlags, OrderFlag, SamplerFlags], as_json: Json = False
) -> None:
    """Test the fit, each set, each pair of sets and each row; and give the results without each
    set.
    """
    from ..._presentation.views.judgements import CheckView
    from ..delivery import print_result

    name_slow_kernel()
    print_result(CheckView(analysis.check()), as_json)


def closure(
    analysis: Annotated["Analysis", ModelFlags, OrderFlag, SamplerFlags],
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
    from ..._analysis.checks.closure import MOST_EXPERIMENTS
    from ..._presentation.views.judgements import ClosureView
    from ..delivery import print_result

    whole_number("--experiments", experiments, 2, MOST_EXPERIMENTS)
    name_slow_kernel()
    with progress_bar("experiments") as progress:
        result = analysis.closure(
            experiments, truth=truth or "posterior", observables=observable or (), progress=progress
        )
    print_result(ClosureView(result), as_json)


def limits(
    analysis: Annotated["Analysis", ModelFlags],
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
    from ..._presentation.views.judgements import LimitsView
    from ..._reading.analysis.settings import READERS
    from ..._workflow.analysis import for_limits
    from ..delivery import print_result
    from ..outputs import parse_points

    fixed = None if order is None else READERS["order"](order, "-K")
    analysis = for_limits(analysis, fixed)
    points = parse_points(at, analysis.model)
    result = analysis.limits(
        fixed, delta_chi2=delta_chi2, observables=observable or (), points=points
    )
    print_result(LimitsView(result), as_json)
