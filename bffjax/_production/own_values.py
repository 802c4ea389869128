"""A user's function of the coefficients, as a run streams it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field

import jax
import numpy as np

from .._base.arrays import Array, on_any_promotion
from .._base.errors import InputError
from .._expansion.layout import Layout
from .job import Function

_MAX_OWN = 500


@dataclass(frozen=True)
class OwnValues:
    """Two are equal if they compute the same. So a run reuses a kernel, but never one with old constants in it."""

    function: Function | None = field(default=None, compare=False)
    program: str = ""

    def __call__(self, coefficients: dict[str, Array]) -> dict[str, Array]:
        if self.function is None:
            return {}
        result, found = jax.vmap(self.function)(coefficients), dict[str, Array]()
        for name, value in (result if isinstance(result, Mapping) else {"value": result}).items():
            if not hasattr(value, "shape") or len(found) + value[0].size > _MAX_OWN:
                raise InputError(
                    f"A streamed function returns an array or a dict of arrays, of at most {_MAX_OWN} numbers."
                )
            for index in np.ndindex(value.shape[1:]):
                found[f"{name}{list(index) or ''}"] = value[:, *index].astype(float)
        return dict(sorted(found.items()))


@on_any_promotion
def own_values(function: Function | None, layout: Layout) -> OwnValues:
    if function is None:
        return OwnValues()
    with jax.enable_x64(True):
        # A fresh function, since JAX keeps the traces of one that it has seen.
        traced = jax.jit(lambda a: OwnValues(function)(a)).trace(layout.split(np.zeros((2, layout.size))))
        text = traced.lower().as_text() + str(list(traced.out_info))
    return OwnValues(function, hashlib.sha256(text.encode()).hexdigest())
