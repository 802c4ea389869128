"""The rates, asymmetries and angular coefficients that a user can ask for by name."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, floats, is_traced
from .._base.errors import InputError, unknown
from .._data.bins.angular import COEFFICIENTS, OF_LEPTON_ANGLE
from .._expansion.bgl_core import BGLCore
from .._expansion.names import channel_name
from .couplings import STANDARD_MODEL, by_lepton
from .forms import Integral
from .integrands import INTEGRANDS
from .rates import lepton_mass

RATES = ("Gamma", "I_AFB", "I_Apol", "I_FL", *COEFFICIENTS)
"""The quantities that are not divided by the rate."""

_LISTED = ("Gamma", "AFB", "AFB_exp", "Apol", "FL", "Ftilde_L", *RATES[1:], "S1s to S9")


class Quantity(NamedTuple):
    name: str
    channel: int
    integrands: list[np.ndarray]  # its own; then that of the rate, if it is a ratio to the rate

    def from_parts(self, parts: Sequence[Array], eta: Callable[[], Array]) -> Array:
        """From the value of each integrand, which lacks eta_EW."""
        if self.name in RATES:
            return parts[0] * eta()
        top, bottom = parts
        if not is_traced(bottom) and not np.all(bottom > 0):
            raise InputError(
                f"{self.name} is a ratio to the rate, which is zero at some q2 given. Stay in the"
                " physical range."
            )
        return top / bottom


def quantity_of(model: BGLCore, name: str, channel: str | None) -> Quantity:
    if name not in (*RATES, *INTEGRANDS):
        hint = "AFB has the sign of arXiv:2303.11285, and AFB_exp that of the experiments."
        raise unknown("quantity", name, _LISTED, hint)
    integrand = name.removeprefix("I_")
    index = model.layout.channel_index(channel and channel_name(channel), name)
    if model.channels[index].spin == "1/2" and integrand not in (*OF_LEPTON_ANGLE, "AFB", "Apol"):
        raise InputError(
            f"{name} is defined for a meson, and {model.channels[index].name} has a baryon."
        )
    below = [] if name in RATES else [INTEGRANDS["Gamma"]]
    return Quantity(name, index, [INTEGRANDS[integrand], *below])


def bin_integrals(
    model: BGLCore,
    quantity: Quantity,
    edges: Any,
    lepton: str,
    couplings: Any,
    variable: str = "q2",
) -> list[Integral]:
    """Each integrand of a quantity, in each bin."""
    if variable not in ("q2", "w"):
        raise unknown("variable", variable, ("q2", "w"))
    limits = floats(edges, "The bin edges")
    is_list = limits.ndim == 1 and len(limits) >= 2
    if not (is_list and (is_traced(limits) or all(np.diff(limits) > 0))):
        raise InputError(
            f"The bin edges must be a list of two or more rising values of {variable}."
        )
    low = limits[:-1]
    high = limits[1:]
    if variable == "w":
        M, m, *_ = model.channels[quantity.channel].mode()
        low, high = (M**2 + m**2 - 2 * M * m * w for w in (high, low))
    mass = lepton_mass(lepton)
    coupled = by_lepton(couplings).get(lepton, STANDARD_MODEL)
    return [
        Integral(integrand, mass, low[i], high[i], couplings=coupled)
        for integrand in quantity.integrands
        for i in range(len(low))
    ]
