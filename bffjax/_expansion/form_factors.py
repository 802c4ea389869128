"""The standard form factors: their outer functions, their other bases and their kinematic constraints."""

from typing import NamedTuple

from .._base.arrays import Array, namespace


class Outer(NamedTuple):
    """The row of a form factor in the general outer function, with N = norm t+^plus t-^minus."""

    bound: str
    N: float
    a: int
    b: int
    c: int
    plus: int = 0
    minus: int = 0


class Summand(NamedTuple):
    """factor * form_factor(q2), a term of a sum that vanishes."""

    form_factor: str
    q2: Array
    factor: Array


OUTER = {
    "f+": Outer("1-", 48, 3, 3, 2),
    "f0": Outer("0+", 16, 1, 1, 1, plus=-1, minus=-1),
    "fT": Outer("T", 48, 3, 3, 1, plus=1),
    "g": Outer("1-", 96, 3, 3, 1),
    "f": Outer("1+", 24, 1, 1, 1),
    "F1": Outer("1+", 48, 1, 1, 2),
    "F2": Outer("0-", 64, 3, 3, 1),
}

DERIVED = {
    "V": ("g",),
    "A0": ("F2",),
    "A1": ("f",),
    "A2": ("f", "F1"),
    "A12": ("F1",),
    "hV": ("g",),
    "hA1": ("f",),
    "hA2": ("f", "F1", "F2"),
    "hA3": ("f", "F1", "F2"),
}
"""The other bases for a vector daughter, each with the expanded form factors that it needs."""

_NEAR = 1e-5


def at_zero_over_zero(name: str, x: Array) -> Array:
    """Where, in x = q2/t-, `name` is finite only by a constraint: at zero recoil, and for hA2 and hA3 at q2 = 0."""
    return ((abs(x - 1) < _NEAR) & (name in ("A2", "hA2", "hA3"))) | ((abs(x) < _NEAR) & (name in ("hA2", "hA3")))


def derived_weights(name: str, M: Array, m: Array, t: Array) -> tuple[Array, ...]:
    """The factors that multiply `DERIVED[name]` to give `name` at `t`."""
    r, w = m / M, (M**2 + m**2 - t) / (2 * M * m)
    root = r**0.5
    match name:
        case "V":
            return ((M + m) / 2,)
        case "A0":
            return (0.5,)
        case "A1":
            return (1 / (M + m),)
        case "A12":
            return (1 / (8 * M * m),)
        case "A2":
            scale = (M + m) / (((M + m) ** 2 - t) * ((M - m) ** 2 - t))
            return scale * (M**2 - m**2 - t), -2 * m * scale
        case "hV":
            return (M * root,)
        case "hA1":
            return (1 / (M * root * (1 + w)),)
    # Solve r hA2 + hA3 = x and (r w - 1) hA2 + (r - w) hA3 = y, each given by its weights on (f, F1, F2).
    x = ((w - r) / (M * root * (w**2 - 1)), -1 / (M**2 * root * (w**2 - 1)), 0.0)
    y = (-1 / (M * root), 0.0, root)
    on_x, on_y = (r - w, -1.0) if name == "hA2" else (1 - r * w, r)
    return tuple((on_x * xi + on_y * yi) / (1 + r**2 - 2 * r * w) for xi, yi in zip(x, y, strict=True))


def log_jacobian(name: str, M: Array, m: Array, t: Array) -> Array:
    """One point's share of the log determinant of the map from (g, f, F1, F2) to its own basis."""
    xp = namespace(M, m, t)
    t = xp.where(at_zero_over_zero(name, t / (M - m) ** 2), t - 2 * _NEAR * (M - m) ** 2, t)
    if name not in ("hA2", "hA3"):
        return xp.log(xp.abs(derived_weights(name, M, m, t)[-1])) + 0 * t
    (_, a, b), (_, c, d) = derived_weights("hA2", M, m, t), derived_weights("hA3", M, m, t)
    return xp.log(xp.abs(a * d - b * c)) / 2


def kinematic_constraints(M: Array, m: Array) -> list[list[Summand]]:
    """f+(0) = f0(0), F1(t-) = (M - m) f(t-) and F2(0) = 2 F1(0)/(M^2 - m^2), as sums that vanish."""
    t_minus = (M - m) ** 2
    return [
        [Summand("f+", 0.0, 1.0), Summand("f0", 0.0, -1.0)],
        [Summand("F1", t_minus, 1.0), Summand("f", t_minus, m - M)],
        [Summand("F2", 0.0, 1.0), Summand("F1", 0.0, -2 / (M**2 - m**2))],
    ]
