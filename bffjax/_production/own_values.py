"""A user's function of the coefficients, as a run streams it."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .._base.arrays import Array, on_any_promotion
from .._base.errors import InputError
from .._base.struct import Struct, static
from .._expansion.layout import Layout
from .._sampling.kernel.batch import Batch
from .job import Function

_MAX_OWN = 500


@dataclass(frozen=True)
class _Function:
    """Two are equal if they compute the same, so a run never reuses a kernel with old constants."""

    function: Function = field(compare=False)
    program: str = ""  # a digest of what it computes

    def __call__(self, coefficients: dict[str, Array]) -> dict[str, Float[Array, " draws"]]:
        result = jax.vmap(self.function)(coefficients)
        arrays = result if isinstance(result, Mapping) else {"value": result}
        values: dict[str, Array] = {}
        for name, array in arrays.items():
            if not hasattr(array, "shape") or len(values) + array[0].size > _MAX_OWN:
                raise InputError(
                    "A streamed function returns an array or a dict of arrays, of at most"
                    f" {_MAX_OWN} numbers."
                )
            for index in np.ndindex(array.shape[1:]):
                values[f"{name}{list(index) or ''}"] = array[:, *index].astype(float)
        return dict(sorted(values.items()))


class OwnValues(Struct):
    """A function of draws. Only JAX can run it."""

    monomial: Float[Array, "size dimension+1"]  # the last column is the offset
    function: _Function = static()
    layout: Layout = static()
    names: tuple[str, ...] = static()

    def __call__(self, draws: Batch) -> Float[Array, "values draws"]:
        a = self.monomial[:, :-1] @ draws.latent + self.monomial[:, -1:]
        values = self.function(self.layout.split(a.T))
        return jnp.array(list(values.values())).reshape(-1, a.shape[1])


@on_any_promotion
def own_values(
    function: Function, layout: Layout, monomial: Float[Array, "size columns"]
) -> OwnValues:
    example = layout.split(np.zeros((2, layout.size)))
    with jax.enable_x64(True):
        # A fresh function, since JAX keeps the traces of one that it has seen.
        traced = jax.jit(lambda a: _Function(function)(a)).trace(example)
        names = tuple(traced.out_info)
        program = traced.lower().as_text() + str(names)
    digest = hashlib.sha256(program.encode()).hexdigest()
    return OwnValues(monomial, _Function(function, digest), layout, names)
