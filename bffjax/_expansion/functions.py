"""The z map and the factors that make a form factor a bounded analytic function."""

from typing import Any

from jaxtyping import Float

from .._base.arrays import Array, floats, namespace


def z_map(q2: Any, t_cut: Any, t0: Any) -> Array:
    """z = (s - s0)/(s + s0), with s = sqrt(t_cut - q2) and s0 = sqrt(t_cut - t0).

    It maps the plane cut from `t_cut` onto the unit disc, and `t0` to its centre.
    """
    xp = namespace(q2, t_cut, t0)
    s = xp.sqrt(floats(t_cut) - floats(q2))
    s0 = xp.sqrt(floats(t_cut) - floats(t0))
    return (s - s0) / (s + s0)


def q2_of_z(z: Array, t_cut: Array, t0: Array) -> Array:
    return t_cut - (t_cut - t0) * ((1 + z) / (1 - z)) ** 2


def blaschke(t: Array, t_cut: Array, poles: Array) -> Array:
    """The product of z(t; t_cut, M^2) over the masses in `poles` that lie below the cut."""
    xp = namespace(t, t_cut, poles)
    below = poles**2 < t_cut
    factors = z_map(t[..., None], t_cut, xp.where(below, poles**2, 0.0))
    return xp.prod(xp.where(below, factors, 1.0), axis=-1)


def resonances(t: Array, t_cut: Array, t_plus: Array, poles: Array) -> Array:
    """R, the product of (M^2 - t)/(s + sqrt(t_cut))^2 over the masses in `poles` between the cut
    and t+.
    """
    xp = namespace(t, t_cut, t_plus, poles)
    s = xp.sqrt(t_cut - t[..., None])
    factors = (poles**2 - t[..., None]) / (s + xp.sqrt(t_cut)) ** 2
    between = (t_cut < poles**2) & (poles**2 < t_plus)
    return xp.prod(xp.where(between, factors, 1.0), axis=-1)


def outer(
    t: Array,
    *,
    t_cut: Array,
    t0: Array,
    t_plus: Array,
    t_minus: Array,
    scale: Array,
    a: int,
    b: int,
    c: int,
) -> Array:
    """phi = sqrt(scale s/s0) (s + s0) (t+ - t)^(a/4) (s + s-)^(b/2) (s + sqrt(t_cut))^-(c+3).

    `scale` is n_I/(N pi chi), and s, s0 and s- are sqrt(t_cut - x) at x = t, t0 and t-.
    """
    xp = namespace(t, t_cut, t0, t_plus, t_minus, scale)
    s = xp.sqrt(t_cut - t)
    s0 = xp.sqrt(t_cut - t0)
    s_minus = xp.sqrt(t_cut - t_minus)
    phase_space = (t_plus - t) ** (a / 4) * (s + s_minus) ** (b / 2)
    subtractions = (s + xp.sqrt(t_cut)) ** -(c + 3)
    return xp.sqrt(scale * s / s0) * (s + s0) * phase_space * subtractions


def bcl_basis(
    t: Array, count: int, *, t_cut: float, t0: float, pole: float | None, vector: bool
) -> Float[Array, "points count"]:
    """The terms z^k / (1 - t/pole^2) of a BCL series (arXiv:0807.2722).

    With `vector`, the threshold condition takes (-1)^(k - count) (k/count) z^count from each z^k.
    """
    xp = namespace(t)
    z = z_map(t, t_cut, t0)[:, None]
    k = xp.arange(count)
    terms = z**k - vector * (-1.0) ** (k - count) * k / count * z**count
    return terms if pole is None else terms / (1 - t / pole**2)[:, None]
