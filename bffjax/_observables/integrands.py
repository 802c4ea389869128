"""The angular coefficients J_i, and every other observable in terms of them (docs/angular.md).

An integrand is a Hermitian matrix W over seven amplitudes A, and stands for sum_ab W_ab A_a A_b*.
The amplitudes N have the lepton's natural helicity, and F the flipped one.
"""

import numpy as np

from .._data.bins.angular import IN_RATE, INDICES

AMPLITUDES = ("N+", "N-", "N0", "F+", "F-", "F0", "Ft")
_Np, _Nm, _N0, _Fp, _Fm, _F0, _Ft = np.eye(len(AMPLITUDES))
_IS_NATURAL = _Np + _Nm + _N0


def _re(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Re(a b*)."""
    return (np.outer(a, b) + np.outer(b, a)) / 2


def _im(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Im(a b*)."""
    return (np.outer(a, b) - np.outer(b, a)) / 2j


def _square(a: np.ndarray) -> np.ndarray:
    return np.outer(a, a)


J = {
    "1s": (3 * _square(_Np) + 3 * _square(_Nm) + _square(_Fp) + _square(_Fm)) / 4,
    "1c": _square(_N0) + _square(_F0) + 2 * _square(_Ft),
    "2s": (_square(_Np) + _square(_Nm) - _square(_Fp) - _square(_Fm)) / 4,
    "2c": _square(_F0) - _square(_N0),
    "3": _re(_Fp, _Fm) - _re(_Np, _Nm),
    "4": (_re(_Np + _Nm, _N0) - _re(_Fp + _Fm, _F0)) / 2,
    "5": _re(_Nm - _Np, _N0) + _re(_Fp + _Fm, _Ft),
    "6s": _square(_Nm) - _square(_Np),
    "6c": -4 * _re(_F0, _Ft),
    "7": _im(_Fp - _Fm, _Ft) - _im(_Np + _Nm, _N0),
    "8": (_im(_Np - _Nm, _N0) - _im(_Fp - _Fm, _F0)) / 2,
    "9": _im(_Fp, _Fm) - _im(_Np, _Nm),
}

_RATE = np.sum([IN_RATE.get(f"J{i}", 0.0) * J[i].real for i in INDICES], axis=0)
_FORWARD = 3 / 8 * (J["6c"] + 2 * J["6s"])


def without_flips(integrand: np.ndarray) -> np.ndarray:
    """The part with the lepton's natural helicity. In the Standard Model the rest comes with its
    mass.
    """
    return integrand * _square(_IS_NATURAL)


INTEGRANDS = {
    "Gamma": _RATE,
    "AFB": -_FORWARD,
    "Apol": 2 * without_flips(_RATE) - _RATE,
    "FL": (3 * J["1c"] - J["2c"]) / 4,
    "AFB_exp": _FORWARD,
    "Ftilde_L": _RATE / 3 - 2 / 3 * (J["2c"] + 2 * J["2s"]),
    **{f"J{i}": J[i] for i in INDICES},
    **{f"S{i}": 3 / 4 * J[i] for i in INDICES},
}


def angular_integrand(angle: str, low: float, high: float) -> np.ndarray:
    """The rate in a bin of one angle, with the other two integrated out."""
    if angle == "chi":
        cosine = (np.sin(2 * high) - np.sin(2 * low)) / 2
        sine = (np.cos(2 * low) - np.cos(2 * high)) / 2
        return (_RATE * (high - low) + J["3"] * cosine + J["9"] * sine) / (2 * np.pi)
    low = max(low, -1.0)
    high = min(high, 1.0)
    # The integrals of 1, the cosine and its square.
    one, c, c2 = ((high**k - low**k) / k for k in (1, 2, 3))
    if angle == "cos_theta_v":
        of_sine_squared = 3 * J["1s"] - J["2s"]
        of_cosine_squared = 3 * J["1c"] - J["2c"]
        return 3 / 8 * (of_sine_squared * (one - c2) + of_cosine_squared * c2)
    constant, of_cos_2l, of_cos_l = (J[f"{i}c"] + 2 * J[f"{i}s"] for i in (1, 2, 6))
    return 3 / 8 * (constant * one + of_cos_2l * (2 * c2 - one) + of_cos_l * c)
