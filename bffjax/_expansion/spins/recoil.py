"""The heavy-quark basis of a pair of form factors that meet at q2 = 0: (f+, f0), and (T1, T2).

    first  = [(1 + r) h1 - (1 - r) h2] / (2 sqrt r)
    second = sqrt(r) [(w + 1) h1 / (1 + r) - (w - 1) h2 / (1 - r)]

with r = m/M and w = (M^2 + m^2 - t)/(2 M m). The functions give h1 and h2 by their weights on the
pair.
"""

from typing import Any

from ..._base.arrays import Array


def ratio_and_recoil(M: Any, m: Any, t: Any) -> tuple[Array, Array]:
    """(r, w)."""
    return m / M, (M**2 + m**2 - t) / (2 * M * m)


def h1_weights(M: Array, m: Array, t: Array) -> tuple[Array, Array]:
    r, w = ratio_and_recoil(M, m, t)
    scale = (1 + r) * M**2 / (2 * t * r**0.5)
    return -2 * r * (w - 1) * scale, (1 - r) ** 2 * scale


def h2_weights(M: Array, m: Array, t: Array) -> tuple[Array, Array]:
    r, w = ratio_and_recoil(M, m, t)
    scale = (1 - r) * M**2 / (2 * t * r**0.5)
    return -2 * r * (w + 1) * scale, (1 + r) ** 2 * scale
