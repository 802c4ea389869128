"""The tables of a scan in K."""

from collections.abc import Mapping

from ..._analysis.results import FitSummary, Values
from ..._analysis.scan import Scan, order_label
from .cells import COLUMNS, Cell, Cells, Columns, Name, Number, Table, in_columns, measured
from .fits import glossary, series_cells, sign_conventions


def _by_order(file: str, title: str, rows: Mapping[str, Mapping[str, Cell]]) -> list[Table]:
    """A row for each order. The highest has the most columns, and so gives their sequence."""
    names = dict.fromkeys(name for row in reversed(list(rows.values())) for name in row)
    columns: Columns = {
        Name(name): {label: row.get(name, "") for label, row in rows.items()} for name in names
    }
    tables = in_columns(file, title, "K", columns, COLUMNS - 1)
    return [table._replace(name=f"{file}_{i}") for i, table in enumerate(tables, 1)]


def _coefficients(by_name: Mapping[str, Values]) -> dict[str, Cell]:
    return {
        f"{name}[{k}]": cell
        for name, series in by_name.items()
        for k, cell in enumerate(series_cells(series))
    }


def _frequentist_cells(fit: FitSummary) -> Cells:
    best = fit["frequentist"]
    if best is None:
        return [Number(None), Number(None), Number(None)]
    return [Number(best["chi2"], ".2f"), Number(best["dof"], "d"), Number(best["p_value"], ".2g")]


def _quality(scan: Scan) -> Table:
    header = ["K", "stable", "acceptance", "log evidence", "weight", "chi2", "dof", "p"]
    header += [f"saturation {label}" for label in scan.fits[0]["saturation"]]
    rows = []
    for i, fit in enumerate(scan.fits):
        row: Cells = [order_label(fit["order"]), "yes" if i in scan.stable else ""]
        row += [Number(fit["acceptance"], ".2f"), Number(fit["log_evidence"], ".2f")]
        row.append(Number(scan.weights[i], ".3f"))
        row += _frequentist_cells(fit)
        row += map(measured, fit["saturation"].values())
        rows.append(row)
    return Table("scan", "Evidence, frequentist fit and saturation", header, rows)


def scan_tables(scan: Scan, coefficients: bool = False, orthonormal: bool = False) -> list[Table]:
    fits = {order_label(fit["order"]): fit for fit in scan.fits}
    observables = {
        label: {name: measured(value) for name, value in fit["observables"].items()}
        for label, fit in fits.items()
    }
    title = "Observables" + sign_conventions(scan.average)
    tables = [_quality(scan), *_by_order("scan_observables", title, observables)]
    tables += glossary(scan.average)
    if coefficients:
        rows = {label: _coefficients(fit["coefficients"]) for label, fit in fits.items()}
        tables += _by_order("scan_coefficients", "Coefficients (Bayesian)", rows)
    if orthonormal:
        rows = {label: _coefficients(x["orthonormal_coefficients"]) for label, x in fits.items()}
        title = "Coefficients in the orthonormal basis"
        tables += _by_order("scan_orthonormal_coefficients", title, rows)
    if coefficients:
        best = {label: fit["frequentist"] for label, fit in fits.items()}
        rows = {label: _coefficients(x["coefficients"]) for label, x in best.items() if x}
        tables += _by_order("scan_frequentist", "Coefficients (frequentist)", rows)
    return tables


def quote_tables(scan: Scan) -> list[Table]:
    quote = scan.quote
    if quote is None:
        return []
    rows: list[Cells] = []
    for name, value in quote["observables"].items():
        error = value["std"] or 1.0
        shift = max(abs(mean - value["mean"]) for mean in value["mean_range"])
        least, most = value["std_range"]
        changes = f"{least / error - 1:+.0%} to {most / error - 1:+.0%}"
        rows.append([Name(name), measured(value), Number(shift / error, ".2f"), changes])
    last = order_label(scan.fits[scan.stable[-1]]["order"])
    title = f"To quote: K = {order_label(quote['order'])}, and how far it moves up to K = {last}"
    header = ["quantity", "value", "largest shift, in errors", "change of the error"]
    return [Table("quote", title + sign_conventions(scan.average), header, rows)]
