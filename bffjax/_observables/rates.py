"""Semileptonic rates in terms of helicity amplitudes. Each observable is one integrand."""

import itertools

import numpy as np

from .._base.arrays import Array, floats, namespace
from .._base.errors import InputError, unknown
from .._expansion.decay import TAU_MASS, Decay
from .._expansion.spins.structure import Current, Kinematics

G_FERMI = 1.1663787e-5  # GeV^-2
HBAR = 6.582119569e-13  # GeV ps
LEPTON_MASS = {"e": 0.000510999, "mu": 0.10565, "tau": TAU_MASS}

_POSITIVE_LEPTON = ("c->s", "c->d")
_PRODUCTS = ((0, 0), (1, 1), (2, 2), (3, 3), (2, 3), (0, 1))  # of the amplitudes H+, H-, H0, Ht


def _integrand(plain: list[float], massive: list[float]) -> np.ndarray:
    """Weights on H+^2, H-^2, H0^2, Ht^2, H0 Ht and H+ H-: a constant, and a multiple of m_l^2/q2."""
    return np.array([plain, massive], float)


INTEGRANDS = {
    "Gamma": _integrand([1, 1, 1, 0, 0, 0], [1 / 2, 1 / 2, 1 / 2, 3 / 2, 0, 0]),
    "AFB": _integrand([3 / 4, -3 / 4, 0, 0, 0, 0], [0, 0, 0, 0, 3 / 2, 0]),
    "Apol": _integrand([1, 1, 1, 0, 0, 0], [-1 / 2, -1 / 2, -1 / 2, -3 / 2, 0, 0]),
    "FL": _integrand([0, 0, 1, 0, 0, 0], [0, 0, 1 / 2, 3 / 2, 0, 0]),
}


def angular_integrand(angle: str, low: float, high: float) -> np.ndarray:
    """The rate in a bin of an angle, in the experiments' convention, where H- goes with (1 + cos theta_l)^2."""
    rate = INTEGRANDS["Gamma"]
    if angle == "chi":
        modulation = (np.sin(2 * high) - np.sin(2 * low)) / 2
        return (rate * (high - low) - modulation * _integrand([0, 0, 0, 0, 0, 1], [0, 0, 0, 0, 0, -1])) / (2 * np.pi)
    low, high = max(low, -1.0), min(high, 1.0)
    one, c, c2 = ((high**k - low**k) / k for k in (1, 2, 3))
    if angle == "cos_theta_v":
        return 3 / 2 * c2 * INTEGRANDS["FL"] + 3 / 4 * (one - c2) * (rate - INTEGRANDS["FL"])
    sine = one - c2
    plain = [one - 2 * c + c2, one + 2 * c + c2, 2 * sine, 0, 0, 0]
    return 3 / 8 * _integrand(plain, [sine, sine, 2 * c2, 2 * one, -4 * c, 0])


def current(channel: Decay) -> Current | None:
    """None for a neutral current, or where a form factor is missing."""
    found = channel.structure.current
    return found if found and channel.ckm and set(found.form_factors) <= set(channel.form_factors) else None


def require_current(channel: Decay) -> Current:
    if (found := current(channel)) is None:
        needed = channel.structure.current
        raise InputError(
            f"{channel.name} has no semileptonic rate here. That needs a charged-current transition, such as b->u, and "
            + (f"all of {', '.join(needed.form_factors)}." if needed else "a daughter of spin 0, 1/2 or 1.")
        )
    return found


def seen_by(channel: Decay, lepton: str) -> tuple[str, ...]:
    """The form factors that a spectrum measures."""
    used = require_current(channel)
    return tuple(name for name in used.form_factors if lepton == "tau" or name not in used.timelike)


def lepton_mass(lepton: str) -> float:
    if lepton not in LEPTON_MASS:
        raise unknown("lepton", lepton, LEPTON_MASS)
    return LEPTON_MASS[lepton]


def pair_weights(channel: Decay, integrand: Array, mass: Array, t: Array, M: Array, m: Array) -> Array:
    """(pairs, ...): the factors on products of form factors in d/dq2 over eta_EW |V|^2, in 1/(ps GeV^2).

    `integrand` is (2, 6, ...), and `t` lies in the physical range. M and m are the physical masses.
    """
    xp, used = namespace(channel, t, mass, M, m), require_current(channel)
    root, e = xp.sqrt(((M + m) ** 2 - t) * xp.maximum((M - m) ** 2 - t, 1e-300)), mass**2 / t
    amplitudes = used.amplitudes(Kinematics(t, M, m, root, floats(channel.M), floats(channel.m)))
    if channel.transition in _POSITIVE_LEPTON:
        amplitudes = amplitudes._replace(plus=amplitudes.minus, minus=amplitudes.plus)
    weights: dict[tuple[int, int], Array] = dict.fromkeys(used.pairs, 0.0)
    for index, (left, right) in enumerate(_PRODUCTS):
        factor = integrand[0, index] + integrand[1, index] * e
        for one, other in zip(amplitudes[left], amplitudes[right], strict=True):
            for (i, a), (j, b) in itertools.product(one.items(), other.items()):
                weights[min(i, j), max(i, j)] += factor * a * b
    phase_space = G_FERMI**2 / HBAR * t * root * (1 - e) ** 2 / (192 * np.pi**3 * M**3)
    return xp.stack(list(weights.values())) * phase_space
