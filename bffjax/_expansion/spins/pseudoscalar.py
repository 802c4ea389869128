"""A pseudoscalar meson that decays to another, as in B -> pi."""

from ..._base.arrays import Array
from .recoil import h1_weights, h2_weights
from .structure import Amplitudes, Current, Derived, Kinematics, Outer, Spin, Summand, equal_at

_OUTER = {
    "f+": Outer("1-", 48, 3, 3, 2),
    "f0": Outer("0+", 16, 1, 1, 1, plus=-1, minus=-1),
    "fT": Outer("T", 48, 3, 3, 1, plus=1),
}

_DERIVED = {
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
