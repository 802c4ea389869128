"""The couplings of a semileptonic decay, as the strength of each hadronic current
(docs/angular.md).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.arrays import Array, is_traced, namespace
from .._base.errors import InputError, unknown
from .._expansion.channel_core import ChannelCore
from .._expansion.modes import LEPTON_MASS

Couplings = dict[str, Any]  # each is real or complex, and may be traced
"""Complex numbers by name. One that is absent is 0."""

ByLepton = dict[str, Couplings]
"""For each lepton that departs from the Standard Model."""

STANDARD_MODEL: Couplings = {"VL": 1.0}

# How each coupling enters the currents: vector, axial, scalar, pseudoscalar and tensor.
_CURRENTS = {
    "VL": {"V": 1, "A": 1},
    "VR": {"V": 1, "A": -1},
    "SL": {"S": 1, "P": -1},
    "SR": {"S": 1, "P": 1},
    "T": {"T": 1},
}
# Where the heavy quark is of up type, the negative lepton comes from an antiquark, and these
# currents change sign.
_FROM_ANTIQUARK = ("c->s", "c->d")
_ODD = ("A", "S", "P")


def _number(name: str, value: Any) -> Array:
    try:
        if isinstance(value, str | bool | None):
            raise TypeError
        number = namespace(value).asarray(value, complex)
    except (TypeError, ValueError):
        raise InputError(
            f"The coupling {name} must be a real or complex number, not {value!r}."
        ) from None
    if number.shape or not (is_traced(number) or np.isfinite(number)):
        raise InputError(
            f"The coupling {name} must be one finite number. For many values, use jax.vmap."
        )
    return number


def _checked(given: Any) -> Couplings:
    if not isinstance(given, Mapping):
        raise InputError(
            f"couplings must be a dict such as {{'VR': 0.1j, 'T': 0.05}}, not {given!r}."
        )
    for name in given:
        if name not in _CURRENTS:
            raise unknown(
                "coupling", name, _CURRENTS, "Or give a dict of them for each lepton: e, mu or tau."
            )
    numbers = {name: _number(name, value) for name, value in given.items()}
    present = {name: x for name, x in numbers.items() if name == "VL" or is_traced(x) or x != 0}
    return STANDARD_MODEL | present


def by_lepton(given: Any) -> ByLepton:
    """From a user's `couplings`: one dict for all leptons, or a dict of them by lepton."""
    if given is None:
        return {}
    if isinstance(given, Mapping) and set(given) <= set(LEPTON_MASS):
        return {lepton: _checked(own) for lepton, own in given.items()}
    return dict.fromkeys(LEPTON_MASS, _checked(given))


def _require_amplitudes(channel: ChannelCore, couplings: Couplings) -> None:
    if channel.spin not in ("0", "1") and set(couplings) != {"VL"}:
        raise InputError(
            f"Couplings other than VL need a meson as the daughter, and {channel.name} has a"
            " baryon."
        )
    missing = [name for name in channel.structure.tensors if name not in channel.form_factors]
    if "T" in couplings and missing:
        raise InputError(
            f"A tensor coupling needs the tensor form factors, and this {channel.name} lacks"
            f" {', '.join(missing)}. Fit them: a built-in channel has them with tensor=True, or"
            " --tensor."
        )


def strengths(channel: ChannelCore, couplings: Couplings) -> dict[str, Array]:
    """Of each current that is present."""
    _require_amplitudes(channel, couplings)
    found: dict[str, Array] = {}
    for name, value in couplings.items():
        for current, sign in _CURRENTS[name].items():
            odd = channel.transition in _FROM_ANTIQUARK and current in _ODD
            found[current] = found.get(current, 0.0) + (-sign if odd else sign) * value
    return found
