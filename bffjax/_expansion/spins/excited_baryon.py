"""A baryon of spin 1/2+ that decays to one of 3/2-, as in Lambda_b -> Lambda(1520). It has no rates
here.
"""

from ..._base.arrays import Array
from .baryon import BARYON
from .structure import Outer, Spin, Summand, equal_at


def _from_spin_half(name: str, factor: int) -> Outer:
    row = BARYON.outer[name]
    return row._replace(N=factor * row.N, a=row.b, b=row.a)


_OUTER = {name: _from_spin_half(name, 6) for name in BARYON.outer}
_OUTER |= {
    f"{current}_perp32": _from_spin_half(f"{current}_perp", 2) for current in ("V", "A", "T", "T5")
}


def _relations(M: Array, m: Array) -> list[list[Summand]]:
    t_minus = (M - m) ** 2
    x = (M + m) / (M - m)
    return [
        equal_at(0.0, "V_time", "V_long", x**2),
        equal_at(0.0, "A_long", "A_time", x**2),
        equal_at(0.0, "T5_perp", "T_perp", x**2),
        equal_at(0.0, "T5_perp32", "T_perp32", -(x**2)),
        [Summand("A_time", t_minus, 1.0)],
        equal_at(t_minus, "V_perp", "V_perp32", -1.0),
        equal_at(t_minus, "V_long", "V_perp32", 2 / x),
        equal_at(t_minus, "T_perp", "T_perp32", -1.0),
        equal_at(t_minus, "T_long", "T_perp32", 2 * x),
        *(
            [
                *equal_at(t_minus, f"{current}_perp", f"{current}_long"),
                Summand(f"{current}_perp32", t_minus, -1.0),
            ]
            for current in ("A", "T5")
        ),
    ]


EXCITED_BARYON = Spin(
    name="3/2",
    outer=_OUTER,
    relations=_relations,
    derived={},
    at_zero={
        name: f"{name}(0)"
        for name in _OUTER
        if name not in ("V_time", "A_time", "T5_perp", "T5_perp32")
    },
    current=None,
)
