"""The coefficients of a series, as papers publish them, turned into form-factor points.

A file lists them by name, such as `a1_fplus`. Which series they belong to is stated, or is said by
the file itself.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._base.arrays import Array
from ..._base.errors import InputError, unknown
from ..._data.covariance import vector
from ..._data.vocabulary import Meaning
from ..._expansion.catalogue import built_in
from ..._expansion.names import channel_name
from ..._expansion.published import KINDS, Coefficient, Series, series_named
from ..._expansion.spins.lookup import is_form_factor, standard_name
from ..fields import listed, numbers, scalar
from ..raw_data import RawData
from ..statements import Statements
from ..uncertainties import covariance_of

SETTINGS = ("series", "channel", "q2", "masses", "poles", "t_cut", "t0")
_ROUNDING = 1e-5  # of an eigenvalue of a correlation matrix
_MOST = 400
# as in arXiv:1602.01399
_SHARED = {
    "gpp": ("gplus", "gperp"),
    "htildepp": ("htildeplus", "htildeperp"),
}
_NAMES = (
    r"[ab][_^]?(?P<power>[0-9]{1,2})[_^](?P<name>.+)",
    r"(?:[ab]_)?(?P<name>.+)_a?(?P<power>[0-9]{1,2})",
)


def _parsed(text: str) -> list[Coefficient]:
    """The terms that a name such as `a1_fplus`, `a^1_hA1`, `a_g_1` or `f+_1` stands for."""
    for match in filter(None, (re.fullmatch(pattern, text[:100]) for pattern in _NAMES)):
        names = _SHARED.get(match["name"], (match["name"],))
        if all(map(is_form_factor, names)):
            return [Coefficient(name, int(match["power"])) for name in names]
    return []


def is_coefficient(text: str) -> bool:
    return bool(_parsed(text)) and not is_form_factor(text)


def _without_rounding(covariance: Array, raw: RawData) -> Array:
    """Coefficients that obey a constraint have a singular covariance, which rounding can make
    slightly negative.
    """
    errors = np.sqrt(np.maximum(np.diagonal(covariance), 1e-300))
    values, axes = np.linalg.eigh(covariance / np.outer(errors, errors))
    is_barely_negative = -_ROUNDING < values[0] < -1e-12
    if not (is_barely_negative and np.allclose(covariance, covariance.T, rtol=1e-6, atol=0)):
        return covariance
    raw.notes.append(
        f"the coefficients' correlations have the eigenvalue {values[0]:.1e}, which is taken as 0."
    )
    return (axes * np.maximum(values, 0)) @ axes.T * np.outer(errors, errors)


def make_points(raw: RawData, names: list[str], q2: Any, design: np.ndarray) -> None:
    """In the place of the coefficients, the points that `design` makes of them."""
    covariance = design @ _without_rounding(covariance_of(raw), raw) @ design.T
    raw.fields |= {"form_factor": names, "q2": np.array(q2), "value": design @ raw.fields["value"]}
    raw.errors = []
    raw.matrices = []
    raw.add("the covariance that the coefficients give", Meaning("covariance"), covariance)


def _stated_poles(poles: Any, label: str) -> dict[str, float]:
    """From a mapping, or from text such as `1-:5.325,0+:none`."""
    if not isinstance(poles, Mapping):
        pairs = (str(each).partition(":") for each in listed(poles))
        poles = {state: mass for state, _, mass in pairs}
    return {
        state.strip(): np.inf if str(mass).lower() == "none" else scalar(mass, f"{label}: poles")
        for state, mass in poles.items()
    }


def _stated_constants(settings: Mapping[str, Any], label: str) -> dict[str, Any]:
    constants: dict[str, Any] = {}
    if settings["masses"]:
        masses = numbers(listed(settings["masses"]), f"{label}: masses")
        constants["masses"] = tuple(vector(masses, "the masses", 2, label))
    if settings["poles"]:
        constants["poles"] = _stated_poles(settings["poles"], label)
    for key, rules in {"t_cut": ("t+", "pole"), "t0": ("t-", "opt")}.items():
        given = settings[key]
        if given is not None:
            constants[key] = given if given in rules else scalar(given, f"{label}: {key}")
    return constants


def _series(settings: Mapping[str, Any], raw: RawData) -> Series:
    channel = settings["channel"] and channel_name(str(settings["channel"]))
    if not settings["series"]:
        kinds = "; ".join(f"{name} is {words}" for name, words in KINDS.items())
        raise raw.refusal(
            "it holds the coefficients of a series, from which points are made. State which"
            f" series, as FILE#series=NAME#channel=NAME: {kinds}. See docs/data.md."
        )
    own = _stated_constants(settings, raw.label)
    series = series_named(str(settings["series"]), channel, own, raw.label, settings.get("paper"))
    if series.kind == "BSZ" and "poles" not in own:
        stated = ",".join(f"{state}:{mass}" for state, mass in series.poles.items())
        raw.warnings.append(
            f"it holds no poles, so those of {series.source} are taken. To confirm them, add"
            f" #poles={stated}"
        )
    return series


def _columns(names: list[str], channel: str, label: str) -> dict[Coefficient, int]:
    """The place of each term among the names. One name may stand for the terms of two series."""
    spin = built_in(channel).spin
    columns: dict[Coefficient, int] = {}
    for column, name in enumerate(names):
        terms = [
            Coefficient(standard_name(spin, written) or "", power)
            for written, power in _parsed(name)
        ]
        if not terms or not all(term.form_factor for term in terms):
            hint = "Write it like a1_fplus."
            raise unknown(f"coefficient of {channel} in {label}:", name, [], hint)
        columns |= dict.fromkeys(terms, column)
    return columns


def _convert(raw: RawData, settings: dict[str, Any]) -> None:
    label = raw.label
    names = [str(name) for name in listed(raw.fields.pop("names"))]
    settings["channel"] = settings["channel"] or raw.fields.get("channel")
    value_count = len(raw.fields.get("value", ()))
    if not len(set(names)) == len(names) == value_count <= _MOST:
        raise raw.refusal(
            f"each coefficient needs a name of its own, and a value. The limit is {_MOST}."
        )
    series = _series(settings, raw)
    columns = _columns(names, series.channel, label)
    if settings["q2"] is None:
        q2 = series.usual_q2(1 + max(term.power for term in columns))
        raw.warnings.append(
            f"points are made at q2 = {', '.join(f'{t:g}' for t in q2)}. A fit depends on that"
            " choice: state those where the authors had data, as FILE#q2=A,B."
        )
    else:
        stated = numbers(listed(settings["q2"]), f"{label}: q2")
        q2 = np.asarray(vector(stated, "q2", None, label))
    form_factors, design = series.design(columns, len(names), q2, label)
    raw.readings.append(f"{len(names)} coefficients: {series}")
    point_names = [name for name in form_factors for _ in q2]
    make_points(raw, point_names, np.tile(q2, len(form_factors)), design)
    raw.fields["channel"] = series.channel


def as_series(raw: RawData, statements: Statements, **implied: Any) -> RawData:
    """Raw data whose `names` are coefficients. They become points once any matrix that follows has
    been read.
    """
    settings = {
        key: statements.take(key) or raw.fields.pop(key, None) or implied.get(key)
        for key in SETTINGS
    }
    for key in SETTINGS:
        raw.fields.pop(key, None)
    if implied.get("channel") not in (None, channel_name(str(settings["channel"]))):
        raise InputError(
            f"{statements.label} is of {implied['channel']}, and not of {settings['channel']}."
        )
    raw.when_stated = lambda ready: _convert(ready, implied | settings)
    return raw
