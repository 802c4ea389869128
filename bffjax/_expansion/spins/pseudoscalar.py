"""A pseudoscalar meson that decays to another, as in B -> pi."""

from ..._base.arrays import Array
from .recoil import h1_weights, h2_weights
from .structure import Amplitudes, Current, Derived, Kinematics, Outer, Spin, Summand, equal_at

_OUTER = {
    "f+": Outer("1-", 48, 3, 3, 2),
    "f0": Outer("0+", 16, 1, 1, 1, plus=-1, minus=-1),
    "fT": Outer("T", 48, 3, 3, 1, plus=1),
}


def _f_par(M: Array, m: Array, t: Array) -> tuple[Array, Array]:
    """With E the daughter's energy, f_par and f_perp solve

    f+ = [f_par + (M - E) f_perp] / sqrt(2 M)
    f0 = sqrt(2 M) [(M - E) f_par + (E^2 - m^2) f_perp] / (M^2 - m^2)
    """
    E = (M**2 + m**2 - t) / (2 * M)
    root = (2 * M) ** 0.5
    return (m**2 - E**2) * root / t, (M - E) * (M**2 - m**2) / (root * t)


def _f_perp(M: Array, m: Array, t: Array) -> tuple[Array, Array]:
    E = (M**2 + m**2 - t) / (2 * M)
    root = (2 * M) ** 0.5
    return (M - E) * root / t, (m**2 - M**2) / (root * t)


_DERIVED = {
    "G": Derived(("f+",), lambda M, m, t: (2 * (M * m) ** 0.5 / (M + m),)),
    "f_par": Derived(("f+", "f0"), _f_par, zero_over_zero=(0,), partner="f_perp"),
    "f_perp": Derived(("f+", "f0"), _f_perp, zero_over_zero=(0,), partner="f_par"),
    "h+": Derived(("f+", "f0"), h1_weights, zero_over_zero=(0,), partner="h-"),
    "h-": Derived(("f+", "f0"), h2_weights, zero_over_zero=(0,), partner="h+"),
    "hT": Derived(("fT",), lambda M, m, t: (2 * (M * m) ** 0.5 / (M + m),)),
}


def _relations(M: Array, m: Array) -> list[list[Summand]]:
    return [equal_at(0.0, "f+", "f0")]


def _amplitudes(k: Kinematics) -> Amplitudes:
    """H0 = sqrt(Lambda/t) f+, Ht = (M^2 - m^2) f0 / sqrt t and T0 = -sqrt(Lambda) fT / (M + m)."""
    return Amplitudes(
        plus=[],
        minus=[],
        zero=[{"f+": k.root * k.t**-0.5}],
        time=[{"f0": (k.M**2 - k.m**2) * k.t**-0.5}],
        tensor=([], [], [{"fT": -k.root / (k.M + k.m)}]),
    )


PSEUDOSCALAR = Spin(
    name="0",
    outer=_OUTER,
    relations=_relations,
    derived=_DERIVED,
    at_zero={"f0": "f(0)", "f+": "f(0)", "fT": "fT(0)"},
    current=Current(("f+", "f0"), ("f0",), _amplitudes, transverse=False),
)
