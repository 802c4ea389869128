"""The standard names of binned variables, observables and normalisations."""

from typing import Any

from ..._base.errors import InputError, unknown
from ..._expansion.names import bare
from .angular import COEFFICIENTS, angular_name

_VARIABLES = {"q2": "q2", "qsq": "q2", "w": "w", "chi": "chi"} | {
    f"costheta{suffix}": f"cos_theta_{name}"
    for name, suffixes in (("l", ("l", "ell")), ("v", ("v", "nu", "d", "d*")))
    for suffix in suffixes
}
_OBSERVABLES = {
    "br": "branching_fraction",
    "branchingfraction": "branching_fraction",
    "branchingratio": "branching_fraction",
    "width": "width",
    "partialwidth": "width",
    "fraction": "fraction",
    "shape": "shape",
    "r": "R",
    "ratio": "ratio",
}


def _standard(what: str, text: Any, table: dict[str, str], hint: str = "") -> str:
    key = bare(str(text)).replace("(", "").replace(")", "").replace("**", "")
    if key not in table:
        raise unknown(f"or unsupported {what}", text, dict.fromkeys(table.values()), hint)
    return table[key]


def variable_name(text: Any) -> str:
    return _standard("binned variable", text, _VARIABLES)


def observable_name(text: Any) -> str:
    hint = "Angular ones are J1s to J9, S1s to S9, FL, Ftilde_L and AFB."
    return angular_name(text) or _standard("binned observable", text, _OBSERVABLES, hint)


def normalisation_name(text: Any) -> str:
    return _standard(
        "normalisation",
        text,
        {key: kind for key, kind in _OBSERVABLES.items() if key not in ("r", "ratio")},
    )


def kind_of(observable: str, normalisation: Any, label: str) -> str:
    """How an observable of this standard name is normalised."""
    if observable not in COEFFICIENTS:
        return "average" if angular_name(observable) else observable
    if normalisation is None:
        raise InputError(
            f"{label}: state the `normalisation` of {observable}: width, branching_fraction,"
            " fraction (of the whole rate) or shape (any). docs/angular.md defines them."
        )
    return normalisation_name(normalisation)
