"""Limits as the command line prints them."""

import math
import textwrap

from .._analysis.limits.orders import SETTLED
from .._analysis.scan import order_label
from .glossary import meaning
from .heading import aligned, inputs
from .render import WIDTH, as_text
from .tables import Cell, Number, Quantity, Summary, Table, Words


def _range(entry: Summary) -> list[Cell]:
    """With digits down to a thousandth of its width."""
    lower = entry["lower"]
    upper = entry["upper"]
    if lower is None or upper is None:
        return [Number(lower, ".4g"), "inf" if entry["converged"] else Number(upper, ".4g")]
    last = math.floor(math.log10(max(upper - lower, 1e-12 * abs(upper), 1e-300))) - 3
    return [Number(side, f".{max(-last, 0)}f" if last > -10 else ".10g") for side in (lower, upper)]


def _verdict(entry: Summary) -> str:
    order = order_label(entry["order"])
    if entry["converged"]:
        state = f"converged at K = {order}, to {SETTLED:.0e} of each width"
    else:
        state = f"NOT converged at K = {order}" + f" ({', '.join(entry['moving'])})" * (
            entry["bound"] != "arc" and bool(entry["moving"])
        )
    gaps = [each["gap"] for each in entry["limits"].values() if each["gap"] is not None]
    proof = f" Form factors are proven to a duality gap of {max(gaps):.0e}." if gaps else ""
    return (
        f"{entry['bound']}: {state}; the least chi2 is {entry['chi2']:.2f}.{proof}"
        f" {entry['assumes']}"
    )


def limits_text(found: Summary) -> str:
    entries = [found, *found["alternatives"]]
    header: list[Cell] = [
        f"{each['bound']}: {side}" if len(entries) > 1 and side == "lower" else side
        for each in entries
        for side in ("lower", "upper")
    ]
    rows: list[list[Cell]] = [
        [
            Quantity(name),
            *(cell for each in entries for cell in _range(each["limits"][name])),
            Words(meaning(name)),
        ]
        for name in found["limits"]
    ]
    title = (
        f"Limits: the range that unitarity allows, with chi2 within {found['delta_chi2']:g} of its"
        " least value"
    )
    notes = [_verdict(each) for each in entries]
    if any(each["gap"] is None for each in found["limits"].values()):
        notes.append(
            "Limits that are not convex come from searches with several starts, which cannot prove"
            " that none is wider."
        )
    if any(name.endswith("Vub_low") for name in found["limits"]):
        notes.append(
            "Vub_low, Vub_high and Vub_full hold LHCb's data at their central values: add those"
            " errors."
        )
    table = Table("limits", title, ["quantity", *header, Words("meaning")], rows)
    return "\n\n".join(
        [aligned(inputs(found)), as_text(table), *(textwrap.fill(note, WIDTH) for note in notes)]
    )
