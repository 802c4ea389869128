"""A user's function of the coefficients, as a run streams it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import Array, on_any_promotion
from .._base.errors import InputError
from .._base.struct import Struct, static
from .._expansion.layout import Layout
from .._sampling.kernel.batch import Batch
from .job import Function

_MAX_OWN = 500


@dataclass(frozen=True)
class _Function:
    """Two are equal if they compute the same. So a run reuses a kernel, but never one with old
    constants in it.
    """

    function: Function = field(compare=False)
    program: str = ""

    def __call__(self, coefficients: dict[str, Array]) -> dict[str, Array]:
        result = jax.vmap(self.function)(coefficients)
        found = dict[str, Array]()
        for name, value in (result if isinstance(result, Mapping) else {"value": result}).items():
            if not hasattr(value, "shape") or len(found) + value[0].size > _MAX_OWN:
                raise InputError(
                    "A streamed function returns an array or a dict of arrays, of at most"
                    f" {_MAX_OWN} numbers."
                )
            for index in np.ndindex(value.shape[1:]):
                found[f"{name}{list(index) or ''}"] = value[:, *index].astype(float)
        return dict(sorted(found.items()))


class OwnValues(Struct):
    """A function of draws. Only JAX can run it."""

    monomial: Array  # latent -> coefficients; the last column is the offset
    function: _Function = static()
    layout: Layout = static()
    names: tuple[str, ...] = static()

    def __call__(self, draws: Batch) -> Array:
        a = self.monomial[:, :-1] @ draws.latent + self.monomial[:, -1:]
        return jnp.reshape(
            jnp.array(list(self.function(self.layout.split(a.T)).values())), (-1, a.shape[1])
        )


@on_any_promotion
def own_values(function: Function, layout: Layout, monomial: Array) -> OwnValues:
    with jax.enable_x64(True):
        # A fresh function, since JAX keeps the traces of one that it has seen.
        traced = jax.jit(lambda a: _Function(function)(a)).trace(
            layout.split(np.zeros((2, layout.size)))
        )
        text = traced.lower().as_text() + str(names := tuple(traced.out_info))
    return OwnValues(
        monomial, _Function(function, hashlib.sha256(text.encode()).hexdigest()), layout, names
    )
