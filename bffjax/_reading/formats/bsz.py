"""Coefficients of the BSZ series, in the JSON layout that flavio ships, turned into form-factor points.

    F(t) = sum_k a_k [z(t) - z(0)]^k / (1 - t/m_pole^2),  with the cut at (M + m)^2 and the optimal t0

The files hold neither masses nor poles. Those here are the ones with which flavio 2.7.1 reads them.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import InputError
from ..._data.covariance import combine, vector
from ..._data.vocabulary import Meaning
from ..._expansion.functions import z_map
from ..._expansion.names import channel_name, form_factor_name
from ..draft import Draft
from ..fields import numbers, scalar, standard_keys
from ..remarks import Remarks
from ..statements import Statements
from ..uncertainties import Matrix


class _Constants(NamedTuple):
    masses: tuple[float, float]
    poles: dict[str, float]


STATES = {"f+": "1-", "fT": "1-", "f0": "0+", "V": "1-", "T1": "1-", "A0": "0-"}
STATES |= dict.fromkeys(("A1", "A12", "T2", "T23"), "1+")
_B0, _BPLUS, _BS = 5.27966, 5.27934, 5.36692
_BSZ, _GKVD = "arXiv:1503.05534", "arXiv:1811.00983"
_TO_S, _TO_D = {"0-": 5.367, "1-": 5.415, "1+": 5.830}, {"0-": 5.279, "1-": 5.324, "1+": 5.716}
_PUBLISHED = {
    (_GKVD, "B->pi"): _Constants((_BPLUS, 0.1349768), {"0+": 5.540, "1-": 5.325}),
    (_GKVD, "B->K"): _Constants((_B0, 0.497611), {"0+": 5.630, "1-": 5.415}),
    (_GKVD, "B->D"): _Constants((_BPLUS, 1.86484), {"0+": 6.420, "1-": 6.330}),
    (_GKVD, "B->D*"): _Constants((_B0, 2.00685), {"0-": 6.275, "1-": 6.330, "1+": 6.767}),
    (_GKVD, "B->K*"): _Constants((_B0, 0.89555), {"0-": 5.336, "1-": 5.412, "1+": 5.829}),
    (_GKVD, "B->rho"): _Constants((_B0, 0.77526), {"0-": 5.279, "1-": 5.325, "1+": 5.724}),
    (_BSZ, "B->K*"): _Constants((_B0, 0.89555), _TO_S),
    (_BSZ, "Bs->phi"): _Constants((_BS, 1.019461), _TO_S),
    (_BSZ, "B->rho"): _Constants((_B0, 0.77526), _TO_D),
    (_BSZ, "B->omega"): _Constants((_B0, 0.78266), _TO_D),
    (_BSZ, "Bs->K*"): _Constants((_BS, 0.89555), _TO_D),
}


_NO_POLE = 1e9
# Those of a fresh session of flavio, where they are not the published ones above. It has no poles for B->D*.
_DEFAULT = {
    "B->pi": _Constants((_BPLUS, 0.1349768), {"0+": _NO_POLE, "1-": 5.319}),
    "B->D": _Constants((_BPLUS, 1.86484), {"0+": _NO_POLE, "1-": _NO_POLE}),
    "Bs->K": _Constants((_BS, 0.493677), {"0+": 5.63, "1-": 5.3252}),
}


def flavio_constants(channel: str) -> _Constants:
    """Those with which to write a file for it."""
    known = {name: constants for (_, name), constants in _PUBLISHED.items()} | _DEFAULT
    if channel not in known:
        raise InputError(
            f"flavio reads such files for {', '.join(known)}; not for {channel}. The format eos takes any."
        )
    return known[channel]


def is_bsz(document: Any) -> bool:
    central = standard_keys(document, "").get("value") if isinstance(document, Mapping) and len(document) < 12 else None
    return isinstance(central, Mapping) and all(isinstance(each, Mapping) for each in central.values())


def read_bsz(document: Mapping[str, Any], statements: Statements) -> Draft:
    remarks, fields = Remarks(statements.label), standard_keys(document, statements.label)
    settings = {key: statements.take(key) or fields.get(key) for key in ("channel", "q2", "masses", "poles")}
    settings["channel"] = settings["channel"] or statements.channel
    if stray := set(fields) - {*settings, "value", "error", "correlation", "covariance", "source", "note"}:
        raise remarks.refusal(f"the key {min(stray)!r} does not belong in a file of BSZ coefficients.")
    if not (settings["channel"] and settings["q2"]):
        raise remarks.refusal(
            "it holds BSZ coefficients, from which points are made. State their channel and q2, as in "
            "FILE#channel=B_K#q2=0,5,10, with as many q2 as there are coefficients."
        )
    channel = channel_name(str(settings["channel"]))
    masses, poles = _constants(channel, settings, "covariance" in fields, remarks)
    q2 = vector(numbers(_listed(settings["q2"]), f"{remarks.label}: q2"), "q2", None, remarks.label)
    try:
        terms, mean, covariance = _coefficients(fields, remarks)
    except (KeyError, TypeError, AttributeError) as error:
        raise remarks.refusal(f"it is not a whole file of BSZ coefficients: it lacks or garbles {error}.") from None

    names = list(dict.fromkeys(name for name, _ in terms))
    t_plus, t_minus = (masses[0] + masses[1]) ** 2, (masses[0] - masses[1]) ** 2
    if missing := {STATES[name] for name in names} - set(poles):
        raise remarks.refusal(
            f"the pole of {min(missing)} is missing for {channel}. Check the channel, or state `poles`."
        )
    if not 0 < masses[1] < masses[0] or q2.max() >= min(t_plus, *(poles[STATES[name]] ** 2 for name in names)):
        raise remarks.refusal("the masses must be (M, m), and every q2 must lie below the cut and the poles.")
    t0 = t_plus * (1 - np.sqrt(1 - t_minus / t_plus))
    shift = z_map(q2, t_plus, t0) - z_map(0.0, t_plus, t0)
    design = np.zeros((len(names), len(q2), len(terms)))
    for column, (name, k) in enumerate(terms):
        design[names.index(name), :, column] = shift**k
    # The relations at q2 = 0 fix these first coefficients, whether or not the file lists them.
    axial = (masses[0] ** 2 - masses[1] ** 2) / (8 * masses[0] * masses[1])
    for name, other, factor in (("f0", "f+", 1), ("A12", "A0", axial), ("T2", "T1", 1)):
        if name in names and (other, 0) in terms:
            design[names.index(name), :, [i for i, term in enumerate(terms) if term == (name, 0)]] = 0
            design[names.index(name), :, terms.index((other, 0))] = factor
        elif name in names and (name, 0) not in terms:
            raise remarks.refusal(f"{name} lacks a0, and there is no {other} to fix it.")
    design = (design / np.array([1 - q2 / poles[STATES[name]] ** 2 for name in names])[..., None]).reshape(
        -1, len(terms)
    )
    points = {
        "form_factor": [name for name in names for _ in q2],
        "q2": np.tile(q2, len(names)),
        "value": design @ mean,
    }
    matrix = Matrix("the BSZ coefficients' covariance", Meaning("covariance"), design @ covariance @ design.T)
    return Draft(remarks, points | {"channel": channel, "source": fields.get("source", "")}, matrices=[matrix])


def _listed(item: Any) -> Any:
    return item.split(",") if isinstance(item, str) else item


def _constants(channel: str, settings: Mapping[str, Any], has_covariance: bool, remarks: Remarks) -> _Constants:
    # Where both papers have a channel, only the files of the earlier one hold a covariance beside the correlation.
    papers = [paper for paper in ((_BSZ, _GKVD) if has_covariance else (_GKVD, _BSZ)) if (paper, channel) in _PUBLISHED]
    masses, poles = settings["masses"], settings["poles"]
    if not papers and not (masses and poles):
        raise remarks.refusal(
            f"no BSZ constants are known for {channel}. State them: FILE#masses=M,m#poles=1-:5.3,0+:5.5"
        )
    if masses:
        masses = vector(numbers(_listed(masses), f"{remarks.label}: masses"), "the masses", 2, remarks.label)
    else:
        masses = _PUBLISHED[papers[0], channel].masses
    if poles:
        pairs = (
            poles.items() if isinstance(poles, Mapping) else (str(each).partition(":")[::2] for each in _listed(poles))
        )
        return _Constants(masses, {state.strip(): scalar(mass, f"{remarks.label}: poles") for state, mass in pairs})
    poles = _PUBLISHED[papers[0], channel].poles
    listed = ",".join(f"{state}:{mass}" for state, mass in poles.items())
    remarks.warnings.append(
        f"it holds no poles, so those of {papers[0]} are taken. To confirm them, add #poles={listed}"
    )
    return _Constants(masses, poles)


def _coefficients(fields: Mapping[str, Any], remarks: Remarks) -> tuple[list[tuple[str, int]], np.ndarray, np.ndarray]:
    """(form factor, power) of each, their means and their covariance."""
    keys = [(name, a) for name, series in fields["value"].items() for a in series]
    for name, a in keys:
        if form_factor_name(name) not in STATES or not re.fullmatch(r"a[0-9]", a.lower()) or len(keys) > 100:
            raise remarks.refusal(f"{name}: {a} is no BSZ coefficient. They are a0 to a9, of {', '.join(STATES)}.")

    def column(key: str) -> np.ndarray:
        return numbers([fields[key][name][a] for name, a in keys], f"{remarks.label}: {key}")

    def square(key: str) -> np.ndarray:
        def entry(f: str, a: str, g: str, b: str) -> Any:
            return fields[key][f + g][a + b] if f + g in fields[key] else fields[key][g + f][b + a]

        return np.array([numbers([entry(*one, *two) for two in keys], f"{remarks.label}: {key}") for one in keys])

    if "correlation" in fields:
        covariance, _ = combine(len(keys), remarks.label, None, column("error"), square("correlation"), None)
    else:
        covariance = square("covariance")
    return [(form_factor_name(name), int(a[1])) for name, a in keys], column("value"), covariance
