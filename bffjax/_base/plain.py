"""Plain values, as JSON holds them."""

import math
from collections.abc import Mapping
from typing import Any, TypedDict


class Value(TypedDict):
    mean: float
    std: float


def jsonable(value: Any) -> Any:
    """`value` with arrays as lists, and None for NaN, which JSON lacks."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
