"""The tables of `check` and `closure`."""

import textwrap

from .._analysis.scan import order_label
from .._base.display import printable
from .heading import aligned, settings
from .render import WIDTH, as_text
from .tables import Cell, Measured, Number, Quantity, Summary, Table, Words

LARGEST_PULLS = 10


def _test(entry: Summary) -> list[Cell]:
    if entry["dof"] is None:
        return ["", "", ""]
    return [
        Number(entry["chi2"], ".2f"),
        Number(entry["dof"], ".0f"),
        Number(entry["p_value"], ".2g"),
    ]


def whole_fit(check: Summary) -> str:
    found = (
        f"chi2 = {check['chi2']:.1f} where {check['dof']:.1f} is expected, p ="
        f" {check['p_value']:.2g}"
    )
    return f"The whole fit, at K = {order_label(check['order'])}: {found}. {check['note']}".strip()


def whole_fit_table(check: Summary) -> Table:
    cells: list[Cell] = [
        Number(check["chi2"], ".1f"),
        Number(check["dof"], ".1f"),
        Number(check["p_value"], ".2g"),
    ]
    return Table("check_whole", "The whole fit", ["chi2", "expected", "p"], [cells])


def _without(check: Summary) -> Table:
    """Where there are many results, only those that a set moves by a quarter of an error, and its
    largest shift.
    """
    rows: list[list[Cell]] = []
    for label, entry in check["sets"].items():
        largest = max((abs(each["shift"]) for each in entry["without"].values()), default=0)
        for name, each in entry["without"].items():
            if len(check["results"]) <= 6 or abs(each["shift"]) >= min(0.25, largest):
                both = (Measured(x["mean"], x["std"]) for x in (check["results"][name], each))
                rows.append([Words(label), Quantity(name), *both, Number(each["shift"], "+.2f")])
    title = "Results without each set, and their shift in errors of the whole fit"
    title += "; the larger shifts only" * (len(check["results"]) > 6)
    return Table(
        "check_without",
        title,
        [Words("left out"), "quantity", "with all", "without", "shift"],
        rows,
    )


def check_tables(check: Summary, most_pulls: int | None = None) -> list[Table]:
    numbers = ["chi2", "dof", "p"]
    sets = [
        [Words(label), *_test(each), Words(each["note"])] for label, each in check["sets"].items()
    ]
    pairs = [
        [*map(Words, each["sets"]), *_test(each)]
        for each in sorted(check["pairs"], key=lambda x: x["p_value"])
    ]
    shown = [each for each in check["pulls"] if each["pull"] is not None]
    shown = sorted(shown, key=lambda each: -abs(each["pull"]))[:most_pulls]
    pulls: list[list[Cell]] = [
        [Words(x["set"]), Words(x["row"]), Number(x["pull"], "+.2f")] for x in shown
    ]
    tables = [
        Table(
            "check_sets", "Each set against the rest", [Words("set"), *numbers, Words("note")], sets
        ),
        Table("check_pairs", "Each pair of sets", [Words("set"), Words("and"), *numbers], pairs),
        _without(check),
        Table(
            "check_pulls",
            "The largest pulls, of each row against all others",
            [Words("set"), Words("row"), "pull"],
            pulls,
        ),
    ]
    return [table for table in tables if table.rows]


def check_text(check: Summary) -> str:
    tables = map(as_text, check_tables(check, LARGEST_PULLS))
    return "\n\n".join([aligned(settings(check)), *tables, printable(whole_fit(check))])


def closure_text(found: Summary) -> str:
    def percent(share: float | None) -> Cell:
        return "" if share is None else Number(100 * share, ".1f")

    rows: list[list[Cell]] = [
        [
            Quantity(name),
            Number(each["truth"], ".4g"),
            Measured(each["bias"], each["bias_error"]),
            Number(each["std"], ".2g"),
            *(percent(each[key]) for key in ("coverage", "coverage_95", "limits_coverage")),
        ]
        for name, each in found["results"].items()
    ]
    header = ["quantity", "truth", "bias", "mean error", "68 % interval", "95 % interval", "limits"]
    title = (
        f"Bias, and coverage in %, of {found['experiments']:,} experiments at K ="
        f" {order_label(found['order'])}"
    )
    note = (
        "A coverage near 68 % has an error of"
        f" {100 * (0.68 * 0.32 / found['experiments']) ** 0.5:.1f}. The limits are those of one"
        " standard deviation, at this order. Name an observable with --observable to get its"
        " limits too; soft bounds and Gaussian priors have none."
    )
    heading = aligned(settings(found) | {"truth": found["truth"]})
    return "\n\n".join(
        [heading, as_text(Table("closure", title, header, rows)), textwrap.fill(note, WIDTH)]
    )
