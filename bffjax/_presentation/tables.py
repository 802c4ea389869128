"""The tables of a fit or a scan, made from summaries. Renderers turn them into text, HTML, LaTeX or
CSV.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from .._analysis.scan import Scan, order_label
from .._expansion.names import name_at
from .glossary import meaning, meaning_of_bound, sign_of

Summary = Mapping[str, Any]

_COLUMNS = 7


class Measured(NamedTuple):
    value: float | None
    error: float | None


class Quantity(NamedTuple):
    name: str


class Number(NamedTuple):
    value: float | None
    format: str = ".3g"


class Words(NamedTuple):
    """An explanation, set flush left."""

    text: str


Cell = str | Measured | Quantity | Number | Words


class Table(NamedTuple):
    name: str
    title: str
    header: Sequence[Cell]
    rows: Sequence[Sequence[Cell]]


def _measured(entry: Summary) -> Measured:
    return Measured(entry["mean"], entry["std"])


def _in_columns(
    name: str,
    title: str,
    corner: str,
    columns: Mapping[Cell, Mapping[Cell, Cell]],
    width: int = _COLUMNS,
) -> list[Table]:
    """Columns, each of which maps a row's heading to a cell, in as many tables as it takes to stay
    narrow.
    """
    parts: list[tuple[list[Cell], list[list[Cell]]]] = []
    for first in range(0, len(columns), width):
        heads = list(columns)[first : first + width]
        rows = dict.fromkeys(row for head in heads for row in columns[head])
        parts.append(
            (
                [corner, *heads],
                [[row, *(columns[head].get(row, "") for head in heads)] for row in rows],
            )
        )
    return [
        Table(name + f"_{i}" * (i > 1), title + " (continued)" * (i > 1), *part)
        for i, part in enumerate(parts, 1)
    ]


def _coefficients(name: str, title: str, entries: Summary) -> list[Table]:
    """A column for each form factor; or, where they are many, a row."""
    series: dict[Cell, dict[Cell, Cell]] = {
        Quantity(key): {
            str(k): Measured(*pair) for k, pair in enumerate(zip(e["mean"], e["std"], strict=True))
        }
        for key, e in entries.items()
    }
    if len(series) <= _COLUMNS:
        return _in_columns(name, title, "k", series)
    powers = max(series.values(), key=len)
    by_power: dict[Cell, dict[Cell, Cell]] = {
        f"k = {k}": {key: column[k] for key, column in series.items() if k in column}
        for k in powers
    }
    return _in_columns(name, title, "form factor", by_power)


def _observables(title: str, entries: Summary, file: str = "observables") -> list[Table]:
    """A list; or, for three channels or more, a column for each."""
    channels: dict[Cell, dict[Cell, Cell]] = {}
    for key, entry in entries.items():
        channel, _, name = key.rpartition(":")
        channels.setdefault(channel or "all", {})[Quantity(name)] = _measured(entry)
    if len(set(channels) - {"all"}) < 3:
        return _scalars(file, title, entries, meaning)
    return _in_columns(file, title + _signs(entries), "quantity", channels) + _glossary(
        entries, file
    )


def _scalars(
    name: str, title: str, entries: Summary, words: Callable[[str], str] | None = None
) -> list[Table]:
    rows: list[list[Cell]] = [
        [Quantity(key), _measured(entry), *([Words(words(key))] if words else [])]
        for key, entry in entries.items()
    ]
    return (
        [Table(name, title, ["quantity", "value", *([Words("meaning")] if words else [])], rows)]
        if rows
        else []
    )


def _signs(names: Iterable[str]) -> str:
    """For the title of a table that has no room to explain each name."""
    return "".join(f"; {words}" for words in dict.fromkeys(map(sign_of, names)) if words)


def _glossary(names: Iterable[str], of: str = "observables") -> list[Table]:
    bare = dict.fromkeys(name.rpartition(":")[2] for name in names)
    rows: list[list[Cell]] = [
        [Quantity(name), Words(meaning(name))] for name in bare if not name.endswith("(0)")
    ]
    return (
        [Table(f"{of}_glossary", "What the names mean", ["quantity", Words("meaning")], rows)]
        if rows
        else []
    )


def _frequentist(fit: Summary) -> list[Table]:
    found = fit["frequentist"] or fit["frequentist_lower_order"]
    if found is None:
        return [Table("frequentist", "Frequentist fit: none, since no order has dof >= 1", [], [])]
    where = (
        ""
        if fit["frequentist"]
        else f" at K = {order_label(found['order'])}, the highest order with dof >= 1"
    )
    title = (
        f"Frequentist fit{where}: chi2 = {found['chi2']:.2f}, dof = {found['dof']}, p ="
        f" {found['p_value']:.2g}"
    )
    tables = _coefficients("frequentist", title, found["coefficients"])
    tables += _scalars(
        "frequentist_parameters", "Frequentist parameters", found.get("parameters", {})
    )
    if "chi2_by_set" in found:
        rows: list[list[Cell]] = [
            [k, Number(v["chi2"], ".2f"), str(v["points"])] for k, v in found["chi2_by_set"].items()
        ]
        tables.append(
            Table("chi2", "Frequentist chi2 by data set", ["data", "chi2", "points"], rows)
        )
    return tables


def _by_bin(index: int, entry: Summary) -> Table:
    values = zip(entry["bins"], entry["mean"], entry["std"], strict=True)
    rows: list[list[Cell]] = [
        [Number(low, "g"), Number(high, "g"), Measured(mean, std)]
        for (low, high), mean, std in values
    ]
    title = f"{entry['name']} bin by bin, from {entry['label']} and the fit without spectra"
    return Table(
        f"ckm_by_bin_{index}",
        title,
        [f"{entry['variable']} from", "to", Quantity(entry["name"])],
        rows,
    )


def _budget(budget: Mapping[str, Mapping[str, float]]) -> list[Table]:
    """Many sources go by number, with a key."""
    parts = [part for part in next(iter(budget.values())) if part != "total"]
    rows: list[list[Cell]] = [
        [
            Quantity(name),
            *(Number(100 * shares[part] / (shares["total"] or 1), ".1f") for part in parts),
        ]
        for name, shares in budget.items()
    ]
    title = "Error budget, in percent of the variance"
    numbers = [f"[{i + 1}]" for i in range(len(parts))]
    if len(parts) <= _COLUMNS:
        return [Table("error_budget", title, ["quantity", *parts], rows)]
    key = Table(
        "error_budget_2",
        "Its sources",
        ["source", "column"],
        list(zip(parts, numbers, strict=True)),
    )
    return [Table("error_budget", title, ["quantity", *numbers], rows), key]


def _correlations(
    name: str, title: str, names: Sequence[str], matrix: Sequence[Sequence[float]]
) -> Table:
    rows: list[list[Cell]] = [
        [Quantity(own), *(Number(x, ".3f") for x in row)]
        for own, row in zip(names, matrix, strict=True)
    ]
    return Table(name, title, ["", *map(Quantity, names)], rows)


def points_tables(fit: Summary) -> list[Table]:
    if not (points := fit.get("form_factors")):
        return []
    several = len(set(points["channel"])) > 1
    names = [
        f"{channel}:" * several + name
        for channel, name in zip(points["channel"], points["form_factor"], strict=True)
    ]
    columns = zip(names, points["q2"], points["mean"], points["std"], strict=True)
    rows: list[list[Cell]] = [
        [Quantity(name), Number(t, ".10g"), Measured(mean, std)] for name, t, mean, std in columns
    ]
    at = list(map(name_at, names, points["q2"]))
    return [
        Table(
            "form_factors",
            f"Form factors at K = {order_label(fit['order'])}",
            ["form factor", "q2 in GeV^2", "value"],
            rows,
        ),
        _correlations(
            "form_factor_correlations",
            "Correlations of the form factors",
            at,
            points["correlation"],
        ),
    ]


def _peaks(peaks: Sequence[Summary]) -> list[Table]:
    if not peaks:
        return []
    header = ["peak", "mass", *peaks[0]["observables"]]
    rows: list[list[Cell]] = [
        [str(number), f"{100 * peak['mass']:.3g} %", *map(_measured, peak["observables"].values())]
        for number, peak in enumerate(peaks, 1)
    ]
    return [Table("peaks", "The posterior's peaks, which all other results cover", header, rows)]


def fit_tables(fit: Summary, orthonormal: bool = False, correlations: bool = False) -> list[Table]:
    if not fit["n"]:
        return []
    tables = _coefficients("coefficients", "Coefficients a_k (Bayesian)", fit["coefficients"])
    if correlations:
        names = [f"{name}[{k}]" for name, order in fit["order"].items() for k in range(order)]
        tables.append(
            _correlations(
                "coefficient_correlations",
                "Correlations of the coefficients",
                names,
                fit["coefficient_correlation"],
            )
        )
    if orthonormal:
        tables += _coefficients(
            "orthonormal", "Coefficients in the orthonormal basis", fit["orthonormal_coefficients"]
        )
    tables += _frequentist(fit)
    tables += _observables("Observables", fit["observables"])
    tables += _peaks(fit.get("peaks", []))
    tables += _observables("Derived quantities", fit.get("derived", {}), "derived")
    tables += points_tables(fit)
    nuisances = {
        name: entry
        for name, entry in fit.get("parameters", {}).items()
        if name not in fit["observables"]
    }
    tables += _scalars("nuisance", "Nuisance parameters", nuisances, meaning)
    tables += _scalars("function", "Streamed function", fit.get("function", {}))
    tables += _scalars(
        "saturation",
        "Saturation: the share of each unitarity bound that is used",
        fit["saturation"],
        meaning_of_bound,
    )
    tables += [_by_bin(index, entry) for index, entry in enumerate(fit.get("ckm_by_bin", ()), 1)]
    return tables + (_budget(fit["error_budget"]) if "error_budget" in fit else [])


def _by_order(name: str, title: str, labels: list[str], rows: list[dict[str, Cell]]) -> list[Table]:
    """A row for each order."""
    keys = dict.fromkeys(key for row in reversed(rows) for key in row)
    columns: dict[Cell, dict[Cell, Cell]] = {
        Quantity(key): {label: row.get(key, "") for label, row in zip(labels, rows, strict=True)}
        for key in keys
    }
    tables = _in_columns(name, title, "K", columns, _COLUMNS - 1)
    return [table._replace(name=f"{name}_{i}") for i, table in enumerate(tables, 1)]


def _flat(entries: Summary) -> dict[str, Cell]:
    pairs = (
        (name, enumerate(zip(e["mean"], e["std"], strict=True))) for name, e in entries.items()
    )
    return {f"{name}[{k}]": Measured(*pair) for name, column in pairs for k, pair in column}


def scan_tables(scan: Scan, coefficients: bool = False, orthonormal: bool = False) -> list[Table]:
    fits = scan.fits
    labels = [order_label(fit["order"]) for fit in fits]
    quality: list[list[Cell]] = []
    for i, (label, fit) in enumerate(zip(labels, fits, strict=True)):
        least = fit["frequentist"] or {}
        quality.append(
            [
                label,
                "yes" if i in scan.stable else "",
                Number(fit["acceptance"], ".2f"),
                Number(fit["log_evidence"], ".2f"),
                Number(scan.weights[i], ".3f"),
                Number(least.get("chi2"), ".2f"),
                Number(least.get("dof"), "d"),
                Number(least.get("p_value"), ".2g"),
                *map(_measured, fit["saturation"].values()),
            ]
        )
    header = ["K", "stable", "acceptance", "log evidence", "weight", "chi2", "dof", "p"]
    header += [f"saturation {label}" for label in fits[0]["saturation"]]
    tables = [Table("scan", "Evidence, frequentist fit and saturation", header, quality)]
    values: list[dict[str, Cell]] = [
        {name: _measured(x) for name, x in fit["observables"].items()} for fit in fits
    ]
    tables += _by_order("scan_observables", "Observables" + _signs(scan.average), labels, values)
    tables += _glossary(scan.average)
    for key, wanted, title in (
        ("coefficients", coefficients, "Coefficients (Bayesian)"),
        ("orthonormal_coefficients", orthonormal, "Coefficients in the orthonormal basis"),
    ):
        tables += (
            _by_order(f"scan_{key}", title, labels, [_flat(fit[key]) for fit in fits])
            if wanted
            else []
        )
    least_squares = {
        label: _flat(f["frequentist"]["coefficients"])
        for label, f in zip(labels, fits, strict=True)
        if f["frequentist"]
    }
    if coefficients:
        tables += _by_order(
            "scan_frequentist",
            "Coefficients (frequentist)",
            [*least_squares],
            [*least_squares.values()],
        )
    return tables


def quote_tables(scan: Scan) -> list[Table]:
    if (quote := scan.quote) is None:
        return []
    rows: list[list[Cell]] = []
    for name, entry in quote["observables"].items():
        scale = entry["std"] or 1.0
        shift = max(abs(x - entry["mean"]) for x in entry["mean_range"])
        least, most = entry["std_range"]
        changes = f"{least / scale - 1:+.0%} to {most / scale - 1:+.0%}"
        rows.append([Quantity(name), _measured(entry), Number(shift / scale, ".2f"), changes])
    last = order_label(scan.fits[scan.stable[-1]]["order"])
    title = f"To quote: K = {order_label(quote['order'])}, and how far it moves up to K = {last}"
    header = ["quantity", "value", "largest shift, in errors", "change of the error"]
    return [Table("quote", title + _signs(scan.average), header, rows)]
