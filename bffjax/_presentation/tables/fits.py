"""The tables of a fit."""

from collections.abc import Callable, Iterable, Mapping, Sequence

from ..._analysis.results import ElementByBin, FitSummary, Matrix, Values
from ..._analysis.scan import order_label
from ..._base.plain import Value
from ..._expansion.names import name_at
from ..._fitting.joint.mixture.peaks import Peak
from ..._observables.table import is_at_zero, without_channel
from ..glossary import meaning, meaning_of_bound, sign_of
from .cells import (
    COLUMNS,
    Cells,
    Columns,
    Measured,
    Name,
    Number,
    Table,
    Words,
    in_columns,
    measured,
)


def series_cells(series: Values) -> list[Measured]:
    return list(map(Measured, series["mean"], series["std"]))


def _coefficients(file: str, title: str, by_name: Mapping[str, Values]) -> list[Table]:
    """A column for each form factor; or, where they are many, a row."""
    are_many = len(by_name) > COLUMNS
    columns: Columns = {}
    for name, series in by_name.items():
        for k, cell in enumerate(series_cells(series)):
            if are_many:
                columns.setdefault(f"k = {k}", {})[Name(name)] = cell
            else:
                columns.setdefault(Name(name), {})[str(k)] = cell
    return in_columns(file, title, "form factor" if are_many else "k", columns)


def _list(
    file: str, title: str, values: Mapping[str, Value], explain: Callable[[str], str] | None = None
) -> list[Table]:
    header: Cells = ["quantity", "value"]
    rows: list[Cells] = [[Name(name), measured(value)] for name, value in values.items()]
    if explain:
        header.append(Words("meaning"))
        for row, name in zip(rows, values, strict=True):
            row.append(Words(explain(name)))
    return [Table(file, title, header, rows)] if rows else []


def sign_conventions(names: Iterable[str]) -> str:
    """For the title of a table that has no room to explain each name."""
    return "".join(f"; {words}" for words in dict.fromkeys(map(sign_of, names)) if words)


def glossary(names: Iterable[str], file: str = "observables") -> list[Table]:
    explained = [
        name for name in dict.fromkeys(map(without_channel, names)) if not is_at_zero(name)
    ]
    rows: list[Cells] = [[Name(name), Words(meaning(name))] for name in explained]
    table = Table(f"{file}_glossary", "What the names mean", ["quantity", Words("meaning")], rows)
    return [table] if rows else []


def _observables(file: str, title: str, values: Mapping[str, Value]) -> list[Table]:
    """A list; or, for three channels or more, a column for each."""
    columns: Columns = {}
    for name, value in values.items():
        channel, _, bare = name.rpartition(":")
        columns.setdefault(channel or "all", {})[Name(bare)] = measured(value)
    if len(set(columns) - {"all"}) < 3:
        return _list(file, title, values, meaning)
    title += sign_conventions(values)
    return in_columns(file, title, "quantity", columns) + glossary(values, file)


def _frequentist(fit: FitSummary) -> list[Table]:
    best = fit["frequentist"] or fit["frequentist_lower_order"]
    if best is None:
        return [Table("frequentist", "Frequentist fit: none, since no order has dof >= 1", [], [])]
    title = "Frequentist fit"
    if not fit["frequentist"]:
        title += f" at K = {order_label(best['order'])}, the highest order with dof >= 1"
    title += f": chi2 = {best['chi2']:.2f}, dof = {best['dof']}, p = {best['p_value']:.2g}"
    tables = _coefficients("frequentist", title, best["coefficients"])
    tables += _list("frequentist_parameters", "Frequentist parameters", best.get("parameters", {}))
    if "chi2_by_set" in best:
        rows: list[Cells] = [
            [label, Number(part["chi2"], ".2f"), str(part["points"])]
            for label, part in best["chi2_by_set"].items()
        ]
        header = ["data", "chi2", "points"]
        tables.append(Table("chi2", "Frequentist chi2 by data set", header, rows))
    return tables


def _by_bin(number: int, element: ElementByBin) -> Table:
    rows: list[Cells] = [
        [Number(low, "g"), Number(high, "g"), value]
        for (low, high), value in zip(element["bins"], series_cells(element), strict=True)
    ]
    title = f"{element['name']} bin by bin, from {element['label']} and the fit without spectra"
    header: Cells = [f"{element['variable']} from", "to", Name(element["name"])]
    return Table(f"ckm_by_bin_{number}", title, header, rows)


def _budget(budget: Mapping[str, Mapping[str, float]]) -> list[Table]:
    sources = [source for source in next(iter(budget.values())) if source != "total"]
    rows: list[Cells] = []
    for name, shares in budget.items():
        total = shares["total"] or 1
        percents = [Number(100 * shares[source] / total, ".1f") for source in sources]
        rows.append([Name(name), *percents])
    title = "Error budget, in percent of the variance"
    if len(sources) <= COLUMNS:
        return [Table("error_budget", title, ["quantity", *sources], rows)]

    # Many sources go by number, with a key.
    numbers = [f"[{i + 1}]" for i in range(len(sources))]
    key = list(zip(sources, numbers, strict=True))
    return [
        Table("error_budget", title, ["quantity", *numbers], rows),
        Table("error_budget_2", "Its sources", ["source", "column"], key),
    ]


def _correlations(file: str, title: str, names: Sequence[str], matrix: Matrix) -> Table:
    rows: list[Cells] = [
        [Name(name), *(Number(x, ".3f") for x in row)]
        for name, row in zip(names, matrix, strict=True)
    ]
    return Table(file, title, ["", *map(Name, names)], rows)


def coefficient_correlations(fit: FitSummary) -> Table:
    names = [f"{name}[{k}]" for name, order in fit["order"].items() for k in range(order)]
    title = "Correlations of the coefficients"
    return _correlations("coefficient_correlations", title, names, fit["coefficient_correlation"])


def points_tables(fit: FitSummary) -> list[Table]:
    if "form_factors" not in fit:
        return []
    points = fit["form_factors"]
    names = points["form_factor"]
    if len(set(points["channel"])) > 1:
        names = list(map("{}:{}".format, points["channel"], names))
    rows: list[Cells] = [
        [Name(name), Number(q2, ".10g"), value]
        for name, q2, value in zip(names, points["q2"], series_cells(points), strict=True)
    ]
    title = f"Form factors at K = {order_label(fit['order'])}"
    values = Table("form_factors", title, ["form factor", "q2 in GeV^2", "value"], rows)
    places = list(map(name_at, names, points["q2"]))
    title = "Correlations of the form factors"
    return [values, _correlations("form_factor_correlations", title, places, points["correlation"])]


def _peaks(peaks: Sequence[Peak]) -> list[Table]:
    if not peaks:
        return []
    header = ["peak", "mass", *peaks[0]["observables"]]
    rows: list[Cells] = [
        [str(number), f"{100 * peak['mass']:.3g} %", *map(measured, peak["observables"].values())]
        for number, peak in enumerate(peaks, 1)
    ]
    return [Table("peaks", "The posterior's peaks, which all other results cover", header, rows)]


def fit_tables(fit: FitSummary, orthonormal: bool, correlations: bool) -> list[Table]:
    if not fit["n"]:
        return []
    tables = _coefficients("coefficients", "Coefficients a_k (Bayesian)", fit["coefficients"])
    if correlations:
        tables.append(coefficient_correlations(fit))
    if orthonormal:
        title = "Coefficients in the orthonormal basis"
        tables += _coefficients("orthonormal", title, fit["orthonormal_coefficients"])
    tables += _frequentist(fit)
    tables += _observables("observables", "Observables", fit["observables"])
    tables += _peaks(fit.get("peaks", []))
    tables += _observables("derived", "Derived quantities", fit["derived"])
    tables += points_tables(fit)

    parameters = fit.get("parameters", {})
    nuisances = {name: x for name, x in parameters.items() if name not in fit["observables"]}
    tables += _list("nuisance", "Nuisance parameters", nuisances, meaning)
    tables += _list("function", "Streamed function", fit.get("function", {}))
    title = "Saturation: the share of each unitarity bound that is used"
    tables += _list("saturation", title, fit["saturation"], meaning_of_bound)
    for number, element in enumerate(fit.get("ckm_by_bin", []), 1):
        tables.append(_by_bin(number, element))
    if "error_budget" in fit:
        tables += _budget(fit["error_budget"])
    return tables
