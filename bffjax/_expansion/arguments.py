"""The arguments of a channel, each checked and in its standard form."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._base.arrays import Array, floats, is_traced, owned
from .._base.errors import InputError, unknown, whole_number
from .names import form_factor_name
from .spins.structure import Outer, Summand


def expansion_name(text: Any) -> str:
    if str(text).upper() not in ("BGL", "GG"):
        raise unknown("expansion", text, ["BGL", "GG"])
    return str(text).upper()


def checked_positive(value: Any, name: str) -> Array:
    number = floats(value, name)
    if number.shape or (not is_traced(number) and not 0 < number < np.inf):
        raise InputError(f"{name} must be one positive number, not {value!r}.")
    return owned(number)


def checked_pair(value: Any, name: str) -> Array:
    pair = floats(value, name)
    pair = pair * np.array([1.0, 0.0]) if pair.shape == () else pair
    if pair.shape != (2,) or (not is_traced(pair) and not 0 <= pair[1] < pair[0] / 8 < np.inf):
        raise InputError(
            f"{name} must be a positive number, or (value, error) with a small error; not"
            f" {value!r}."
        )
    return owned(pair)


def checked_mapping(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(value, Mapping | None):
        raise InputError(f"{name} must be a mapping, such as {{'1-': ...}}, not {value!r}.")
    return dict(value or {})


def checked_outer_row(name: str, row: Mapping[str, Any]) -> tuple[str, Outer]:
    try:
        given = Outer(**row)
    except TypeError:
        raise InputError(
            f"outer[{name}] takes bound, N, a, b and c, and optionally plus, minus and gap."
        ) from None
    powers = (
        whole_number(f"outer[{name}].{key}", getattr(given, key), -20, 20)
        for key in Outer._fields[2:]
    )
    return form_factor_name(name), Outer(
        str(given.bound), float(checked_positive(given.N, f"outer[{name}].N")), *powers
    )


def checked_constraint_rows(rows: Any) -> tuple[tuple[Summand, ...], ...]:
    try:
        return tuple(
            tuple(
                Summand(form_factor_name(n), t if t == "t-" else float(t), float(factor))
                for n, t, factor in row
            )
            for row in rows
        )
    except (TypeError, ValueError):
        raise InputError("Each constraint is a list of terms [form factor, q2, factor].") from None


def checked_quark_masses(value: Any) -> Array:
    masses = owned(floats(value, "quark_masses"))
    if masses.shape != (2,) or not (is_traced(masses) or 0 <= masses[1] < masses[0] < np.inf):
        raise InputError(
            "quark_masses is the pair of the heavy and the light quark's mass in GeV, not"
            f" {value!r}."
        )
    return masses
