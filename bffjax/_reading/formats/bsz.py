"""Two layouts of coefficients in JSON: that of the BSZ series which flavio ships, and that of
slophep.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._data.vocabulary import Meaning
from ..._expansion.published import BSZ
from ..fields import matrix, numbers, standard_keys
from ..raw_data import RawData, Uncertainty, as_whole
from ..statements import Statements
from ..words.prose import Text
from .series import SETTINGS, as_series


def is_bsz(document: Any) -> bool:
    if not isinstance(document, Mapping) or len(document) >= 12:
        return False
    central = standard_keys(document, "").get("value")
    return isinstance(central, Mapping) and all(isinstance(x, Mapping) for x in central.values())


def _take_numbers(raw: RawData, fields: Mapping[str, Any]) -> None:
    """Values are under a form factor and a coefficient, and a matrix under pairs of each."""
    keys = [(name, a) for name, series in fields["value"].items() for a in series]
    kind = "correlation" if "correlation" in fields else "covariance"

    def column(key: str) -> np.ndarray:
        return numbers([fields[key][name][a] for name, a in keys], f"{raw.label}: {key}")

    def entry(f: str, a: str, g: str, b: str) -> Any:
        matrix = fields[kind]
        return matrix[f + g][a + b] if f + g in matrix else matrix[g + f][b + a]

    raw.fields["names"] = [f"{name}_{a.lower()}" for name, a in keys]
    raw.fields["value"] = column("value")
    if kind == "correlation":
        raw.add("`error`", Meaning(), column("error"))
    few = keys[:401]  # more are refused later, and would take long here
    rows = [numbers([entry(*one, *two) for two in few], f"{raw.label}: {kind}") for one in few]
    raw.matrices = [Uncertainty(f"`{kind}`", Meaning(kind), np.array(rows))]


def read_bsz(document: Mapping[str, Any], statements: Statements) -> RawData:
    raw = RawData(statements.label)
    fields = standard_keys(document, statements.label)
    known = {*SETTINGS, "value", "error", "correlation", "covariance", "source", "note"}
    if stray := set(fields) - known:
        raise raw.refusal(f"the key {min(stray)!r} does not belong in a file of BSZ coefficients.")
    given = fields | statements.given
    if not ((given.get("channel") or statements.channel) and given.get("q2")):
        raise raw.refusal(
            "it holds BSZ coefficients, from which points are made. State their channel and q2, as"
            " in FILE#channel=B_K#q2=0,5,10, with as many q2 as there are coefficients."
        )
    if "note" in fields:
        statements.texts.append(Text("`note`", str(fields["note"])))
    raw.fields = {key: fields[key] for key in (*SETTINGS, "source") if key in fields}
    with as_whole(raw.label, "a whole file of BSZ coefficients"):
        _take_numbers(raw, fields)
    # Where both papers have a channel, only the files of the earlier one hold a covariance beside
    # the correlation.
    return as_series(raw, statements, series="BSZ", paper=BSZ if "covariance" in fields else None)


# The masses with which slophep evaluates its series, which are flavio's.
_SLOPHEP_CHANNELS = {
    "BdToPi": ("B->pi", [5.27966, 0.13957039]),
    "BdToD": ("B->D", [5.27966, 1.86966]),
    "BdToDst": ("B->D*", [5.27966, 2.01026]),
    "BsToDsst": ("Bs->Ds*", [5.36692, 2.1122]),
}
_SLOPHEP_SERIES = {
    "BSZ": "BSZ",
    "BGL_FNAL/MILC2021": "BGL",
    "BGL_JLQCD2023": "BGL",
    "HPQCD2023": "w",
}
_STRANGE = 0.493677**2 - 0.13957**2  # (m_K^2 - m_pi^2) / (1 GeV)^2, in HPQCD's series for Bs -> Ds*


def is_slophep(document: Any) -> bool:
    has_keys = isinstance(document, Mapping) and {"Params", "Mean"} <= set(document)
    return has_keys and "@" in str(document["Params"])[:99]


def _with_strange_terms(
    names: list[str], mean: np.ndarray
) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Each a becomes a (1 + _STRANGE s), where the file has its s. Returns them, with their
    Jacobian.
    """
    own = [i for i, name in enumerate(names) if not name.endswith("_Mpi^2/Lambda")]
    partner_names = [f"a^{names[i][1:]}_Mpi^2/Lambda" for i in own]
    partners = np.array(partner_names)[:, None] == np.array(names)
    factor = 1 + _STRANGE * partners @ mean
    jacobian = factor[:, None] * np.eye(len(names))[own] + _STRANGE * mean[own, None] * partners
    return [names[i] for i in own], mean[own] * factor, jacobian


def read_slophep(document: Mapping[str, Any], statements: Statements) -> RawData:
    """Each parameter is named as in `FFBdToDst@BSZ:A0_1`, which says its channel and its series."""
    raw = RawData(statements.label)
    with as_whole(raw.label, "a whole file of slophep"):
        ((process, model),) = {
            re.fullmatch(r"FF(\w+)@(.+):.+", name).groups()  # type: ignore[union-attr]
            for name in document["Params"]
        }
        if process not in _SLOPHEP_CHANNELS or model not in _SLOPHEP_SERIES:
            raise raw.refusal(
                f"it holds parameters of the model {model} for {process}. Only the series"
                f" {', '.join(_SLOPHEP_SERIES)} are read, for {', '.join(_SLOPHEP_CHANNELS)}."
            )
        known = {"Params", "Mean", "Cov", "Error", "Corr", "Type", "Comments"}
        has_more = any(document[key] for key in document.keys() - known)
        if document.get("Type", "Symmetric") != "Symmetric" or has_more:
            raise raw.refusal("only symmetric errors with a covariance are read, and no constants.")
        statements.texts += [
            Text("`Comments`", str(comment)) for comment in document.get("Comments", ())
        ]
        mean = numbers(
            [document["Mean"][name] for name in document["Params"]], f"{raw.label}: Mean"
        )
        covariance = matrix(document["Cov"], len(mean), f"{raw.label}: Cov", Meaning("covariance"))
        names, mean, jacobian = _with_strange_terms(
            [name.partition(":")[2] for name in document["Params"]], mean
        )
    raw.fields = {"names": names, "value": mean}
    channel, masses = _SLOPHEP_CHANNELS[process]
    raw.add("`Cov`", Meaning("covariance"), jacobian @ covariance @ jacobian.T)
    return as_series(raw, statements, series=_SLOPHEP_SERIES[model], channel=channel, masses=masses)
