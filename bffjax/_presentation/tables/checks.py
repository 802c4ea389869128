"""The tables of `check` and `closure`."""

from ..._analysis.results import CheckSummary, Chi2Test, ClosureSummary
from ..._analysis.scan import order_label
from .cells import Cell, Cells, Measured, Name, Number, Table, Words, measured

LARGEST_PULLS = 10
_FEW_RESULTS = 6
_TEST = ("chi2", "dof", "p")


def _test(test: Chi2Test) -> Cells:
    if test["dof"] is None:
        return ["", "", ""]
    return [Number(test["chi2"], ".2f"), Number(test["dof"], ".0f"), Number(test["p_value"], ".2g")]


def whole_fit(check: CheckSummary) -> str:
    return (
        f"The whole fit, at K = {order_label(check['order'])}: chi2 = {check['chi2']:.1f} where"
        f" {check['dof']:.1f} is expected, p = {check['p_value']:.2g}. {check['note']}"
    ).strip()


def whole_fit_table(check: CheckSummary) -> Table:
    row = [Number(check["chi2"], ".1f"), Number(check["dof"], ".1f")]
    row.append(Number(check["p_value"], ".2g"))
    return Table("check_whole", "The whole fit", ["chi2", "expected", "p"], [row])


def _sets(check: CheckSummary) -> Table:
    rows = [[Words(label), *_test(x), Words(x["note"])] for label, x in check["sets"].items()]
    header: list[Cell] = [Words("set"), *_TEST, Words("note")]
    return Table("check_sets", "Each set against the rest", header, rows)


def _pairs(check: CheckSummary) -> Table:
    worst_first = sorted(check["pairs"], key=lambda pair: pair["p_value"] or 0)
    rows = [[*map(Words, pair["sets"]), *_test(pair)] for pair in worst_first]
    return Table("check_pairs", "Each pair of sets", [Words("set"), Words("and"), *_TEST], rows)


def _without(check: CheckSummary) -> Table:
    """Of many results, only those that a set moves by a quarter of an error, or moves the most."""
    are_many = len(check["results"]) > _FEW_RESULTS
    rows: list[Cells] = []
    for label, test in check["sets"].items():
        largest = max((abs(value["shift"]) for value in test["without"].values()), default=0)
        for name, value in test["without"].items():
            if not are_many or abs(value["shift"]) >= min(0.25, largest):
                both = measured(check["results"][name]), measured(value)
                rows.append([Words(label), Name(name), *both, Number(value["shift"], "+.2f")])
    title = "Results without each set, and their shift in errors of the whole fit"
    if are_many:
        title += "; the larger shifts only"
    header: Cells = [Words("left out"), "quantity", "with all", "without", "shift"]
    return Table("check_without", title, header, rows)


def _pulls(check: CheckSummary, most: int | None) -> Table:
    known = [pull for pull in check["pulls"] if pull["pull"] is not None]
    largest = sorted(known, key=lambda pull: -abs(pull["pull"] or 0))[:most]
    rows: list[Cells] = [
        [Words(pull["set"]), Words(pull["row"]), Number(pull["pull"], "+.2f")] for pull in largest
    ]
    title = "The largest pulls, of each row against all others"
    return Table("check_pulls", title, [Words("set"), Words("row"), "pull"], rows)


def check_tables(check: CheckSummary, most_pulls: int | None = None) -> list[Table]:
    tables = [_sets(check), _pairs(check), _without(check), _pulls(check, most_pulls)]
    return [table for table in tables if table.rows]


def _percent(share: float | None) -> Cell:
    return "" if share is None else Number(100 * share, ".1f")


def closure_table(closure: ClosureSummary) -> Table:
    rows = []
    for name, result in closure["results"].items():
        row: Cells = [Name(name), Number(result["truth"], ".4g")]
        row += [Measured(result["bias"], result["bias_error"]), Number(result["std"], ".2g")]
        row += map(_percent, (result["coverage"], result["coverage_95"], result["limits_coverage"]))
        rows.append(row)
    header = ["quantity", "truth", "bias", "mean error", "68 % interval", "95 % interval", "limits"]
    title = (
        f"Bias, and coverage in %, of {closure['experiments']:,} experiments at K ="
        f" {order_label(closure['order'])}"
    )
    return Table("closure", title, header, rows)


def closure_note(closure: ClosureSummary) -> str:
    error = 100 * (0.68 * 0.32 / closure["experiments"]) ** 0.5
    return (
        f"A coverage near 68 % has an error of {error:.1f}. The limits are those of one standard"
        " deviation, at this order. Name an observable with --observable to get its limits too;"
        " soft bounds and Gaussian priors have none."
    )
