"""A pseudoscalar meson that decays to a vector meson, as in B -> D*."""

from functools import partial
from typing import Any

import numpy as np

from ..._base.arrays import Array
from .recoil import h1_weights, h2_weights, ratio_and_recoil
from .structure import Amplitudes, Current, Derived, Kinematics, Outer, Spin, Summand, equal_at

_OUTER = {
    "g": Outer("1-", 96, 3, 3, 1),
    "f": Outer("1+", 24, 1, 1, 1),
    "F1": Outer("1+", 48, 1, 1, 2),
    "F2": Outer("0-", 64, 3, 3, 1),
    "T1": Outer("T", 24, 3, 3, 2),
    "T2": Outer("T5", 24, 1, 1, 2, plus=-1, minus=-1),
    "T23": Outer("T5", 48, 1, 1, 1, plus=1, gap=-2),
}


def _relations(M: Array, m: Array) -> list[list[Summand]]:
    t_minus = (M - m) ** 2
    return [
        equal_at(t_minus, "F1", "f", M - m),
        equal_at(0.0, "F2", "F1", 2 / (M**2 - m**2)),
        equal_at(0.0, "T2", "T1"),
        equal_at(t_minus, "T23", "T2", (M + m) ** 2 / (4 * M * m)),
    ]


def _kallen(M: Any, m: Any, t: Any) -> Array:
    """Lambda = (t+ - t)(t- - t)."""
    return ((M + m) ** 2 - t) * ((M - m) ** 2 - t)


def _a2(M: Array, m: Array, t: Array) -> tuple[Array, ...]:
    """A2 = (M + m)[(M^2 - m^2 - t) f - 2 m F1] / Lambda."""
    scale = (M + m) / _kallen(M, m, t)
    return scale * (M**2 - m**2 - t), -2 * m * scale


def _t3(M: Array, m: Array, t: Array) -> tuple[Array, ...]:
    """T3 = (M - m)[(M + m)(M^2 + 3 m^2 - t) T2 - 8 M m^2 T23] / Lambda."""
    scale = (M - m) / _kallen(M, m, t)
    return scale * (M + m) * (M**2 + 3 * m**2 - t), -8 * M * m**2 * scale


def _ha1(M: Array, m: Array, t: Array) -> tuple[Array, ...]:
    r, w = ratio_and_recoil(M, m, t)
    return (1 / (M * r**0.5 * (1 + w)),)


def _ha(index: int, M: Array, m: Array, t: Array) -> tuple[Array, ...]:
    """hA2 or hA3, by its weights on (f, F1, F2). They solve

    r hA2 + hA3 = x
    (r w - 1) hA2 + (r - w) hA3 = y
    """
    r, w = ratio_and_recoil(M, m, t)
    root = r**0.5
    x_on_f = (w - r) / (M * root * (w**2 - 1))
    x_on_F1 = -1 / (M**2 * root * (w**2 - 1))
    y_on_f = -1 / (M * root)
    y_on_F2 = root

    # Cramer's rule.
    determinant = 1 + r**2 - 2 * r * w
    on_x, on_y = (r - w, -1.0) if index == 2 else (1 - r * w, r)
    weights = (on_x * x_on_f + on_y * y_on_f, on_x * x_on_F1, on_y * y_on_F2)
    return tuple(weight / determinant for weight in weights)


def _ht3(M: Array, m: Array, t: Array) -> tuple[Array, ...]:
    """hT3 = [2 sqrt(r) T3 - (1 - r) hT1 + (1 + r) hT2] / (1 - r^2)."""
    r = m / M
    # Each by its weights on (T1, T2, T23).
    T3 = (0.0, *_t3(M, m, t))
    hT1 = (*h1_weights(M, m, t), 0.0)
    hT2 = (*h2_weights(M, m, t), 0.0)
    return tuple(
        (2 * r**0.5 * t3 - (1 - r) * h1 + (1 + r) * h2) / (1 - r**2)
        for t3, h1, h2 in zip(T3, hT1, hT2, strict=True)
    )


HEAVY_QUARK_BASIS = ("hV", "hA1", "hA2", "hA3", "hT1", "hT2", "hT3")


def from_heavy_quark_basis(M: float, m: float, t: float) -> dict[str, Array]:
    """Each expanded form factor by its weights on `HEAVY_QUARK_BASIS`. Unlike the inverse, these
    are always finite.
    """
    r, w = ratio_and_recoil(M, m, t)
    hV, hA1, hA2, hA3, hT1, hT2, hT3 = np.eye(7)
    root = r**0.5
    g = hV / (M * root)
    f = M * root * (1 + w) * hA1
    F1 = M**2 * root * (1 + w) * ((w - r) * hA1 - (w - 1) * (r * hA2 + hA3))
    F2 = ((1 + w) * hA1 + (r * w - 1) * hA2 + (r - w) * hA3) / root
    T1 = ((1 + r) * hT1 - (1 - r) * hT2) / (2 * root)
    T2 = root * ((w + 1) * hT1 / (1 + r) - (w - 1) * hT2 / (1 - r))
    T3 = ((1 - r) * hT1 - (1 + r) * hT2 + (1 - r**2) * hT3) / (2 * root)
    T23 = ((M + m) * (M**2 + 3 * m**2 - t) * T2 - _kallen(M, m, t) * T3 / (M - m)) / (8 * M * m**2)
    return {"g": g, "f": f, "F1": F1, "F2": F2, "T1": T1, "T2": T2, "T23": T23}


_DERIVED = {
    "V": Derived(("g",), lambda M, m, t: ((M + m) / 2,)),
    "A0": Derived(("F2",), lambda M, m, t: (0.5,)),
    "A1": Derived(("f",), lambda M, m, t: (1 / (M + m),)),
    "A2": Derived(("f", "F1"), _a2, zero_over_zero=(1,)),
    "A12": Derived(("F1",), lambda M, m, t: (1 / (8 * M * m),)),
    "T3": Derived(("T2", "T23"), _t3, zero_over_zero=(1,)),
    "hV": Derived(("g",), lambda M, m, t: ((M * m) ** 0.5,)),
    "hA1": Derived(("f",), _ha1),
    "hA2": Derived(("f", "F1", "F2"), partial(_ha, 2), zero_over_zero=(0, 1), partner="hA3"),
    "hA3": Derived(("f", "F1", "F2"), partial(_ha, 3), zero_over_zero=(0, 1), partner="hA2"),
    "hT1": Derived(("T1", "T2"), h1_weights, zero_over_zero=(0,), partner="hT2"),
    "hT2": Derived(("T1", "T2"), h2_weights, zero_over_zero=(0,), partner="hT1"),
    "hT3": Derived(("T1", "T2", "T23"), _ht3, zero_over_zero=(0, 1)),
}


def _times_ha1(name: str) -> Derived:
    """The ratios R0, R1 and R2 of arXiv:1203.2654 are 2 sqrt(M m) / (M + m) times A0, V and A2,
    over hA1.
    """
    own = _DERIVED[name]

    def weights(M: Array, m: Array, t: Array) -> tuple[Array, ...]:
        factor = 2 * (M * m) ** 0.5 / (M + m)
        return tuple(factor * weight for weight in own.weights(M, m, t))

    return own._replace(weights=weights)


_DERIVED |= {"R0 hA1": _times_ha1("A0"), "R1 hA1": _times_ha1("V"), "R2 hA1": _times_ha1("A2")}

IN_F = ("f", "g", "F1")


def weights_in_f(M: Array, m: Array, t: Array) -> tuple[Array, ...]:
    """F(w)^2 is the sum of these, each times the square of its form factor in `IN_F`.

    It is proportional to the rate of a massless lepton, H+^2 + H-^2 + H0^2, and is 1 in the
    heavy-quark limit at w = 1.
    """
    r, w = ratio_and_recoil(M, m, t)
    scale = 1 / (M**2 * r * (w + 1) * ((M - m) ** 2 * (w + 1) + 4 * w * t))
    return 2 * t * scale, t * _kallen(M, m, t) / 2 * scale, scale


def _amplitudes(k: Kinematics) -> Amplitudes:
    """H± = f ∓ sqrt(Lambda) g / 2, H0 = F1 / sqrt t and Ht = sqrt(Lambda/t) F2 / 2.

    T± = [(M^2 - m^2) T2 ± sqrt(Lambda) T1] / sqrt t and T0 = 4 M m T23 / (M + m).

    It is V, A0, A1 and A12 that carry over to the physical masses, since they have no dimension.
    """
    f = (k.M + k.m) / (k.expansion_M + k.expansion_m)
    F1 = k.M * k.m / (k.expansion_M * k.expansion_m)
    T1 = k.root * k.t**-0.5
    T2 = (k.M**2 - k.m**2) * k.t**-0.5
    return Amplitudes(
        plus=[{"g": -k.root / 2 / f, "f": f}],
        minus=[{"g": k.root / 2 / f, "f": f}],
        zero=[{"F1": F1 * k.t**-0.5}],
        time=[{"F2": k.root / 2 * k.t**-0.5}],
        tensor=(
            [{"T1": T1, "T2": T2}],
            [{"T1": -T1, "T2": T2}],
            [{"T23": 4 * k.M * k.m / (k.M + k.m)}],
        ),
    )


VECTOR = Spin(
    name="1",
    outer=_OUTER,
    relations=_relations,
    derived=_DERIVED,
    at_zero={name: f"{name}(0)" for name in ("g", "F1", "F2", "T1", "T23")},
    current=Current(("g", "f", "F1", "F2"), ("F2",), _amplitudes, transverse=True),
    ratios=("R0", "R1", "R2"),
)
