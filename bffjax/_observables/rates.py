"""From an integrand to its weights on products of form factors, through the helicity amplitudes."""

import itertools
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import Array, Scalar, floats, namespace
from .._base.errors import InputError, unknown
from .._data.dataset_core import DatasetCore
from .._expansion.bgl_core import BGLCore
from .._expansion.channel_core import ChannelCore
from .._expansion.modes import LEPTON_MASS
from .._expansion.spins.structure import Amplitude, Current, Kinematics


def terms_of_rates(model: BGLCore, data: DatasetCore) -> set[str]:
    """The expanded form factors that the spectra measure."""
    terms: set[str] = set()
    for row in data.rates:
        for name in seen_by(model.channel_of(row.channel, "a spectrum"), row.lepton):
            terms |= model.terms_in(row.channel, name)
    return terms


G_FERMI = 1.1663787e-5  # GeV^-2
HBAR = 6.582119569e-13  # GeV ps

_CURRENT_OF_BOUND = {"1-": "V", "0+": "V", "1+": "A", "0-": "A", "T": "T", "T5": "T"}


class Contribution(NamedTuple):
    """A form factor, with the current through which it enters."""

    form_factor: str
    current: str


Product = tuple[Contribution, Contribution]
_Sum = list[
    dict[Contribution, Array]
]  # an amplitude: for each component, the weight of each source


def current(channel: ChannelCore) -> Current | None:
    """None for a neutral current, or where a form factor is missing."""
    found = channel.structure.current
    if found and channel.ckm and set(found.form_factors) <= set(channel.form_factors):
        return found
    return None


def require_current(channel: ChannelCore) -> Current:
    if (found := current(channel)) is None:
        needed = channel.structure.current
        raise InputError(
            f"{channel.name} has no semileptonic rate here. That needs a charged-current"
            " transition, such as b->u, and "
            + (
                f"all of {', '.join(needed.form_factors)}."
                if needed
                else "a daughter of spin 0, 1/2 or 1."
            )
        )
    return found


def seen_by(channel: ChannelCore, lepton: str) -> tuple[str, ...]:
    """The form factors that a spectrum measures."""
    used = require_current(channel)
    return tuple(name for name in used.form_factors if lepton == "tau" or name not in used.timelike)


def lepton_mass(lepton: str) -> float:
    if lepton not in LEPTON_MASS:
        raise unknown("lepton", lepton, LEPTON_MASS)
    return LEPTON_MASS[lepton]


def _amplitudes(
    channel: ChannelCore, k: Kinematics, root_e: Array, currents: Collection[str]
) -> list[_Sum]:
    """Those of `integrands.AMPLITUDES`, with e = m_l^2/t:

    N_h = H_h - 4 sqrt(e) T_h        F_h = sqrt(e) H_h - 4 T_h        Ft = sqrt(e) Ht + HS
    """
    hadronic = require_current(channel).amplitudes(k)

    def source(name: str) -> Contribution:
        return Contribution(name, _CURRENT_OF_BOUND[channel.structure.outer[name].bound])

    def scaled(amplitude: Amplitude, factor: Scalar) -> _Sum:
        return [{source(name): factor * x for name, x in part.items()} for part in amplitude]

    def plus(first: _Sum, second: _Sum) -> _Sum:
        return [a | b for a, b in zip(first, second, strict=True)] if second else first

    tensor = hadronic.tensor if "T" in currents else ([], [], [])
    pairs = list(zip((hadronic.plus, hadronic.minus, hadronic.zero), tensor, strict=True))
    natural = [plus(scaled(H, 1.0), scaled(T, -4 * root_e)) for H, T in pairs]
    flipped = [plus(scaled(H, root_e), scaled(T, -4.0)) for H, T in pairs]
    scalar: _Sum = []
    if "S" in currents:  # the equations of motion give HS = sqrt(t) Ht / (m_b -+ m_q)
        heavy, light = channel.running_masses
        divergence = {"V": ("S", heavy - light), "A": ("P", heavy + light)}
        for part in scaled(hadronic.time, k.t**0.5):
            scalar.append({})
            for (name, vector_current), x in part.items():
                scalar_current, masses = divergence[vector_current]
                scalar[-1][Contribution(name, scalar_current)] = x / masses
    return [*natural, *flipped, plus(scaled(hadronic.time, root_e), scalar)]


def product_weights(
    channel: ChannelCore,
    integrand: np.ndarray,
    currents: Collection[str],
    mass: Scalar,
    t: Array,
    M: Scalar,
    m: Scalar,
) -> dict[Product, Array]:
    """d/dq2 over eta_EW |V|^2, in 1/(ps GeV^2), is the sum of Re(weight g1 g2*) f1 f2.

    Here f1 and f2 are a product's form factors, and g1 and g2 the strengths of its currents.
    `integrand` has the amplitudes along its first two axes, and `t` lies in the physical range. M
    and m are the physical masses.
    """
    xp = namespace(channel, t, mass, M, m)
    root = xp.sqrt(((M + m) ** 2 - t) * xp.maximum((M - m) ** 2 - t, 1e-300))
    kinematics = Kinematics(t, M, m, root, floats(channel.M), floats(channel.m))
    amplitudes = _amplitudes(channel, kinematics, mass * t**-0.5, currents)
    weights: dict[Product, Array] = {}
    is_used = integrand.reshape(*integrand.shape[:2], -1).any(axis=-1)
    for a, b in np.argwhere(is_used):
        # A pseudoscalar has no H+ and H-, so one list may be empty.
        for one, other in zip(amplitudes[a], amplitudes[b], strict=False):
            for (first, x), (second, y) in itertools.product(one.items(), other.items()):
                if first <= second:  # the other order gives the complex conjugate
                    term = (1 if first == second else 2) * integrand[a, b] * x * y
                    weights[first, second] = weights.get((first, second), 0.0) + term
    if not weights:  # as for J3 of a pseudoscalar
        some = next(iter(amplitudes[-1][0]))
        weights[some, some] = 0 * t
    phase_space = G_FERMI**2 / HBAR * t * root * (1 - mass**2 / t) ** 2 / (192 * np.pi**3 * M**3)
    return {product: weight * phase_space for product, weight in weights.items()}


def coupling_factor(product: Product, strengths: Mapping[str, Any]) -> Array:
    """g1 g2*."""
    first, second = (strengths.get(source.current, 0.0) for source in product)
    return first * second.conjugate()
