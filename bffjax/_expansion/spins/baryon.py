"""A baryon of spin 1/2 that decays to another of the same parity, as in Lambda_b -> Lambda_c."""

from ..._base.arrays import Array
from .structure import Amplitudes, Current, Kinematics, Outer, Spin, Summand, equal_at, itself

# These average over the helicities of a current of spin 1, so its saturation takes no further
# factor of 1/3.
_OUTER = {
    "V_time": Outer("0+", 8, 3, 1, 1, minus=-1),
    "V_long": Outer("1-", 24, 1, 3, 2, plus=-1),
    "V_perp": Outer("1-", 12, 1, 3, 1),
    "A_time": Outer("0-", 8, 1, 3, 1, plus=-1),
    "A_long": Outer("1+", 24, 3, 1, 2, minus=-1),
    "A_perp": Outer("1+", 12, 3, 1, 1),
    "T_long": Outer("T", 24, 1, 3, 1),
    "T_perp": Outer("T", 12, 1, 3, 2, plus=-1),
    "T5_long": Outer("T5", 24, 3, 1, 1),
    "T5_perp": Outer("T5", 12, 3, 1, 2, minus=-1),
}

_LATTICE_NAMES = (
    "f0",
    "f+",
    "f_perp",
    "g0",
    "g+",
    "g_perp",
    "h+",
    "h_perp",
    "htilde+",
    "htilde_perp",
)


def _relations(M: Array, m: Array) -> list[list[Summand]]:
    t_minus = (M - m) ** 2
    return [
        equal_at(0.0, "V_time", "V_long"),
        equal_at(0.0, "A_time", "A_long"),
        equal_at(t_minus, "A_perp", "A_long"),
        equal_at(0.0, "T5_perp", "T_perp"),
        equal_at(t_minus, "T5_long", "T5_perp"),
    ]


def _amplitudes(k: Kinematics) -> Amplitudes:
    """With u = sqrt(t+ - t) and d = sqrt(t- - t):

    H± = u A_perp ∓ d V_perp
    H0 = ((M + m) d V_long, (M - m) u A_long) / sqrt t
    Ht = ((M - m) u V_time, (M + m) d A_time) / sqrt t
    """
    u = ((k.M + k.m) ** 2 - k.t) ** 0.5
    d = k.root / u
    total = (k.M + k.m) * k.t**-0.5
    difference = (k.M - k.m) * k.t**-0.5
    return Amplitudes(
        plus=[{"V_perp": -d, "A_perp": u}],
        minus=[{"V_perp": d, "A_perp": u}],
        zero=[{"V_long": total * d}, {"A_long": difference * u}],
        time=[{"V_time": difference * u}, {"A_time": total * d}],
    )


BARYON = Spin(
    name="1/2",
    outer=_OUTER,
    relations=_relations,
    derived={lattice: itself(name) for lattice, name in zip(_LATTICE_NAMES, _OUTER, strict=True)},
    at_zero={name: f"{name}(0)" for name in _OUTER if name not in ("V_time", "A_time", "T5_perp")},
    current=Current(tuple(_OUTER)[:6], ("V_time", "A_time"), _amplitudes, transverse=True),
)
