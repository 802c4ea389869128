"""The table of `limits`, and what must be said beneath it."""

import math

from ..._analysis.limits.orders import SETTLED
from ..._analysis.results import LimitsSummary, LimitsUnderBound, Range
from ..._analysis.scan import order_label
from ..._observables.table import measurements_in
from ..glossary import meaning
from .cells import Cells, Name, Number, Table, Words


def _range(limits: Range) -> Cells:
    """With digits down to a thousandth of its width."""
    lower = limits["lower"]
    upper = limits["upper"]
    if lower is None or upper is None:
        return [Number(lower, ".4g"), "inf" if limits["converged"] else Number(upper, ".4g")]
    width = max(upper - lower, 1e-12 * abs(upper), 1e-300)
    decimals = 3 - math.floor(math.log10(width))
    form = f".{max(decimals, 0)}f" if decimals < 10 else ".10g"
    return [Number(lower, form), Number(upper, form)]


def limits_table(numbers: LimitsSummary) -> Table:
    bounds = [numbers, *numbers["alternatives"]]
    header: Cells = ["quantity"]
    for bound in bounds:
        header += [f"{bound['bound']}: lower" if len(bounds) > 1 else "lower", "upper"]
    rows = []
    for name in numbers["limits"]:
        ranges = [cell for bound in bounds for cell in _range(bound["limits"][name])]
        rows.append([Name(name), *ranges, Words(meaning(name))])
    title = (
        f"Limits: the range that unitarity allows, with chi2 within {numbers['delta_chi2']:g} of"
        " its least value"
    )
    return Table("limits", title, [*header, Words("meaning")], rows)


def _verdict(bound: LimitsUnderBound) -> str:
    order = order_label(bound["order"])
    if bound["converged"]:
        state = f"converged at K = {order}, to {SETTLED:.0e} of each width"
    elif bound["moving"] and bound["bound"] != "arc":  # on an arc, all move
        state = f"NOT converged at K = {order} ({', '.join(bound['moving'])})"
    else:
        state = f"NOT converged at K = {order}"
    gaps = [limits["gap"] for limits in bound["limits"].values() if limits["gap"] is not None]
    proof = f" Form factors are proven to a duality gap of {max(gaps):.0e}." if gaps else ""
    return (
        f"{bound['bound']}: {state}; the least chi2 is {bound['chi2']:.2f}.{proof}"
        f" {bound['assumes']}"
    )


def limits_notes(numbers: LimitsSummary) -> list[str]:
    notes = [_verdict(bound) for bound in (numbers, *numbers["alternatives"])]
    if any(limits["gap"] is None for limits in numbers["limits"].values()):
        notes.append(
            "Limits that are not convex come from searches with several starts, which cannot prove"
            " that none is wider."
        )
    for measurement, names in measurements_in(numbers["limits"]).items():
        notes.append(
            f"For {', '.join(names)}, {measurement.experiment}'s data are held at their central"
            " values: add those errors."
        )
    return notes
