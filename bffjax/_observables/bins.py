"""What measured bins hold, as quadratic forms in the coefficients."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from .._base.arrays import Array, Scalar, is_traced, namespace
from .._base.errors import InputError
from .._base.struct import Struct, altered, static
from .._data.bins.angular import OF_LEPTON_ANGLE, OF_PSEUDOSCALAR
from .._data.rows import ANGLES, Bin
from .._expansion.bgl_core import BGLCore
from .._expansion.channel_core import ChannelCore
from .forms import Forms, Integral, integrate
from .integrands import INTEGRANDS, angular_integrand, without_flips
from .rates import HBAR, lepton_mass, require_current


class Bins(Struct):
    forms: Forms  # the rate in each bin, then each distinct rate that some bin is divided by
    scale: Array  # from 1/ps to the bins' unit, lifetime apart
    # for each bin, its place among those rates from 1 on; 0 if it has none
    divisor: tuple[int, ...] = static()

    def __call__(self, inputs: Array) -> Float[Array, "bins draws"]:
        """Ratios as they are measured, the others over eta_EW |V|^2 and any
        lifetime.
        """
        return self.from_integrals(self.forms(inputs))

    def from_integrals(self, integrals: Array) -> Array:
        xp = namespace(integrals)
        count = len(self.divisor)
        if not any(self.divisor):
            return integrals * self.scale[:, None]
        factors = xp.concatenate([xp.ones_like(integrals[:1]), 1 / integrals[count:]])
        return integrals[:count] * self.scale[:, None] * factors[np.array(self.divisor)]

    def through(self, offset: Array, transform: Array) -> "Bins":
        return altered(self, forms=self.forms.through(offset, transform))


def _integral(
    channel: ChannelCore, row: Bin, quantity: str, edges: tuple[float, float], lepton: str
) -> Integral:
    M, m, *_ = channel.mode(row.parent)
    low, high = edges
    in_q2: tuple[Scalar, Scalar] = edges
    if row.variable in ANGLES:
        if row.variable == "chi" and high - low > 7:  # all of it, once
            low, high = -np.pi, np.pi
        integrand = angular_integrand(row.variable, low, high)
        in_q2 = 0.0, np.inf
    else:
        integrand = INTEGRANDS[quantity]
    if row.variable == "w":
        t_minus = (M - m) ** 2
        in_q2 = t_minus + 2 * M * m * (1 - high), t_minus + 2 * M * m * (1 - low)
    # Terms in m_e^2 are below 1e-6 of a rate, but a frequentist fit would seem to measure f0 or F2
    # by them.
    if lepton == "e":
        integrand = without_flips(integrand)
    return Integral(integrand, lepton_mass(lepton), *in_q2, hadrons=(M, m))


def _require_physical(channel: ChannelCore, row: Bin, label: str) -> None:
    require_current(channel)
    if row.variable in ANGLES[1:] and channel.spin != "1":
        raise InputError(
            f"{label}: the angle {row.variable} needs a vector daughter, which {channel.name}"
            " lacks."
        )
    without_vector = OF_PSEUDOSCALAR if channel.spin == "0" else OF_LEPTON_ANGLE
    if channel.spin != "1" and row.quantity not in without_vector:
        raise InputError(
            f"{label}: {row.quantity} needs a vector daughter, which {channel.name} lacks."
        )
    M, m, *_ = channel.mode(row.parent)
    mass = lepton_mass(row.lepton)
    low, high = row.edges
    if is_traced(M, m):
        return
    if mass >= M - m:
        raise InputError(f"{label}: {channel.name} cannot decay to a {row.lepton}.")
    t_minus = (M - m) ** 2
    ranges = {
        "q2": (mass**2, t_minus),
        "w": (1, 1 + (t_minus - mass**2) / (2 * M * m)),
        "chi": (-3.2, 6.3),  # from -pi or from 0, as rounded
    }
    start, stop = ranges.get(row.variable, (-1, 1))
    if high <= start or low >= stop or (row.variable == "chi" and high > stop):
        raise InputError(
            f"{label}: the bin {row.variable} = [{low:g}, {high:g}] lies outside the range"
            f" [{start:.4g}, {stop:.4g}] of {channel.name}. Check the variable, its unit and the"
            " channel."
        )


def bins_of(model: BGLCore, rows: Sequence[Bin], label: str, monomial: bool = False) -> Bins:
    """For bins of one channel."""
    index = model.layout.channel_index(rows[0].channel, label)
    channel = model.channels[index]
    for row in rows:
        _require_physical(channel, row, label)
    below = [
        None if row.absolute else (row.variable, row.whole, row.whole_lepton, row.parent)
        for row in rows
    ]
    distinct = {key: row for key, row in zip(below, rows, strict=True) if key}
    integrals = [_integral(channel, row, row.quantity, row.edges, row.lepton) for row in rows]
    integrals += [
        _integral(channel, row, "Gamma", row.whole, row.whole_lepton) for row in distinct.values()
    ]
    scale = [
        (
            (row.factor or channel.mode(row.parent).factor) * (HBAR if row.kind == "width" else 1)
            if row.absolute
            else 1.0
        )
        for row in rows
    ]
    divisor = tuple([None, *distinct].index(key) for key in below)
    return Bins(
        integrate(model, index, integrals, monomial), namespace(scale).asarray(scale), divisor
    )
