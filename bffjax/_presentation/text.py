"""Results as the command line prints them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._analysis.scan import CRITERION, Scan, order_label
from .._analysis.summary import jsonable, summary
from .._data.measurements import Measurements
from .._fitting.posterior import Posterior
from .._inputs.dataset import Dataset, measurements_of
from .._observables.standard import average_names
from .._production.merging import Run
from .notation import value_error
from .render import as_text, printable
from .tables import Measured, Number, Summary, Table, fit_tables, scan_tables


def settings(fit: Summary) -> dict[str, str]:
    """What a result depends on, besides its data and order."""
    model = fit["model"]
    options = [
        f"{channel['name']} ({'full circle' if channel['t_cut'] is None else 'arc'}, t0 = {channel['t0']})"
        for channel in model["channels"]
    ]
    options += ["asymptotic sum rules"] * model["asymptotic"] + ["Gaussian prior"] * ("prior_mean" in model)
    found = {"model": ", ".join(options), "data": " + ".join(each["label"] for each in fit["data"])}
    method = fit.get("method", "") + (f" with sigma = {fit['sigma']}" if fit.get("sigma") else "")
    found["draws"] = f"{fit['n']:,}, seed {fit['seed']}" + (f", method {method}" if method else "")
    return found | ({} if fit.get("experimental_errors", True) else {"experimental inputs": "held fixed"})


def outcome(fit: Summary) -> dict[str, str]:
    found = {"order K": order_label(fit["order"])}
    if "r_hat" in (chains := fit.get("diagnostics", {})):
        return found | {
            "chains": f"{chains['chains']}, R-hat {chains['r_hat'] or np.nan:.3f}, effective sample size "
            f"{chains['ess']:.0f} or more, {chains['divergences']} divergences"
        }
    if fit["n"]:
        evidence = value_error(fit["log_evidence"], max(fit["log_evidence_error"] or 0, 1e-6))
        found |= {"acceptance": f"{fit['acceptance']:.3g}", "log evidence": evidence}
    return found


def _lines(entries: Mapping[str, str]) -> str:
    width = max(map(len, entries)) + 1
    return "\n".join(f"{key + ':':{width}} {printable(value)}" for key, value in entries.items())


def headline(fit: Summary) -> list[str]:
    """The CKM elements that a fit gives."""
    values = fit.get("observables", {})
    names = {name: name for name in values if name in fit.get("parameters", ())}
    average = average_names(values)
    names = names or ({"Vub": average[2]} if average else {})
    return [
        f"|{element}| = {value_error(values[name]['mean'], values[name]['std'])}" for element, name in names.items()
    ]


def fit_text(fit: Summary, orthonormal: bool = False) -> str:
    tables = map(as_text, fit_tables(fit, orthonormal))
    return "\n\n".join([_lines(settings(fit) | outcome(fit)), *tables, *headline(fit)])


def scan_text(scan: Scan, orthonormal: bool = False) -> str:
    tables = map(as_text, scan_tables(scan, orthonormal=orthonormal))
    return "\n\n".join([_lines(settings(scan.fits[0])), *tables, CRITERION, printable(scan.verdict)])


def data_summary(data: Measurements) -> dict[str, Any]:
    """How data were understood, as plain values."""

    def matrix(covariance: np.ndarray) -> dict[str, Any]:
        error = np.sqrt(np.diagonal(covariance))
        correlation = covariance / np.outer(error, error)
        values = np.linalg.eigvalsh(correlation)
        return {"error": error, "correlation": correlation, "condition_number": values[-1] / values[0]}

    points = {"channel": data.channel, "form_factor": data.form_factor, "variable": data.variable, "at": data.point}
    keys = ("channel", "lepton", "kind", "variable", "bins", "value")
    return jsonable(
        {
            "data": [{"label": o.label, "source": o.source, "points": o.size} for o in data.all_origins()],
            "points": points | {"value": data.value} | matrix(data.covariance) if len(data) else None,
            "spectra": [
                {"label": s.origin.label} | {k: getattr(s, k) for k in keys} | matrix(s.covariance)
                for s in data.spectra
            ],
            "notes": [text for origin in data.all_origins() for text in origin.notes],
            "warnings": [text for origin in data.all_origins() for text in origin.warnings],
        }
    )


def _correlations(entry: Summary) -> Table:
    size = min(len(entry["error"]), 20)
    title = "Correlations" + " of the first 20" * (size < len(entry["error"]))
    title += f" (condition number {entry['condition_number']:.3g})"
    rows: Any = [[str(i + 1), *(Number(x, ".3f") for x in entry["correlation"][i][:size])] for i in range(size)]
    return Table("correlations", title, ["", *(str(i + 1) for i in range(size))], rows)


def data_text(data: Measurements) -> str:
    found, tables = data_summary(data), []
    if p := found["points"]:
        columns = zip(p["channel"], p["form_factor"], p["variable"], p["at"], p["value"], p["error"], strict=True)
        rows: Any = [
            [str(i), c or "?", name, f"{v} = {at:g}", Measured(x, e)]
            for i, (c, name, v, at, x, e) in enumerate(columns, 1)
        ]
        tables += [
            Table("points", f"{len(rows)} points", ["", "channel", "form factor", "at", "value"], rows),
            _correlations(p),
        ]
    for s in found["spectra"]:
        columns = zip(s["kind"], s["variable"], s["bins"], s["value"], s["error"], strict=True)
        rows = [
            [str(i), kind, f"{v} = [{a:g}, {b:g}]", Measured(x, e)]
            for i, (kind, v, (a, b), x, e) in enumerate(columns, 1)
        ]
        title = f"{s['label']}: {len(rows)} bins of {s['channel'] or 'an unnamed channel'}, lepton {s['lepton']}"
        tables += [Table("bins", title, ["", "observable", "bin", "value"], rows), _correlations(s)]
    sources = "\n".join(printable(f"{each['label']}: {each['source'] or 'no source given'}") for each in found["data"])
    remarks = [printable(f"{kind[:-1].title()}: {text}") for kind in ("notes", "warnings") for text in found[kind]]
    return "\n\n".join([sources, *map(as_text, tables), *(["\n".join(remarks)] if remarks else [])])


def describe(result: Posterior | Scan | Run | Dataset) -> str:
    """A fit, scan, run or data set as the command line prints it, in value(error) notation."""
    if isinstance(result, Dataset):
        return data_text(measurements_of(result))
    if isinstance(result, Scan):
        return scan_text(result)
    return fit_text(result.summary if isinstance(result, Run) else summary(result))
