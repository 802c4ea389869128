"""The arguments of a channel, each checked and in its standard form."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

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


def checked_pair(value: Any, name: str) -> Float[Array, " 2"]:
    """(value, error). A lone number has no error."""
    pair = floats(value, name)
    if pair.shape == ():
        pair = pair * np.array([1.0, 0.0])
    if pair.shape == (2,) and (is_traced(pair) or 0 <= pair[1] < pair[0] / 8 < np.inf):
        return owned(pair)
    raise InputError(
        f"{name} must be a positive number, or (value, error) with a small error; not {value!r}."
    )


def checked_mapping(value: Any, name: str) -> dict[str, Any]:
    if not isinstance(value, Mapping | None):
        raise InputError(f"{name} must be a mapping, such as {{'1-': ...}}, not {value!r}.")
    return dict(value or {})


def checked_numbers(value: Any, name: str) -> Array:
    return owned(floats(value, name))


def optional(check: Callable[[Any, str], Array], value: Any, name: str) -> Array | None:
    return None if value is None else check(value, name)


def checked_susceptibilities(chi: Any) -> dict[str, Array]:
    given = checked_mapping(chi, "chi")
    return {str(bound): checked_positive(x, f"chi[{bound}]") for bound, x in given.items()}


def checked_poles(poles: Any) -> dict[str, Array]:
    given = checked_mapping(poles, "poles")
    return {
        str(bound): checked_numbers(x, f"poles[{bound}]").reshape(-1) for bound, x in given.items()
    }


def _outer_row(name: str, row: Mapping[str, Any]) -> tuple[str, Outer]:
    try:
        given = Outer(**row)
    except TypeError:
        raise InputError(
            f"outer[{name}] takes bound, N, a, b and c, and optionally plus, minus and gap."
        ) from None
    norm = float(checked_positive(given.N, f"outer[{name}].N"))
    powers = [
        whole_number(f"outer[{name}].{key}", getattr(given, key), -20, 20)
        for key in Outer._fields[2:]
    ]
    return form_factor_name(name), Outer(str(given.bound), norm, *powers)


def checked_outer_rows(outer: Any) -> tuple[tuple[str, Outer], ...]:
    return tuple(_outer_row(name, row) for name, row in checked_mapping(outer, "outer").items())


def _summand(name: str, q2: Any, factor: Any) -> Summand:
    return Summand(form_factor_name(name), q2 if q2 == "t-" else float(q2), float(factor))


def checked_constraint_rows(rows: Any) -> tuple[tuple[Summand, ...], ...]:
    try:
        return tuple(tuple(_summand(*term) for term in row) for row in rows)
    except (TypeError, ValueError):
        raise InputError("Each constraint is a list of terms [form factor, q2, factor].") from None


def checked_quark_masses(value: Any, name: str) -> Float[Array, " 2"]:
    masses = checked_numbers(value, name)
    if masses.shape == (2,) and (is_traced(masses) or 0 <= masses[1] < masses[0] < np.inf):
        return masses
    raise InputError(
        f"{name} is the pair of the heavy and the light quark's mass in GeV, not {value!r}."
    )
