"""One draw, as a user's function gets it; and the mean of such a function."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..._base.arrays import Array, floats, is_traced, on_host
from ..._base.errors import InputError
from ..._base.struct import Struct
from ..._expansion.bgl_core import BGLCore
from ..._observables.forms import integrate
from ..._observables.parameters import eta_name, eta_row
from ..._observables.quantities import bin_integrals, quantity_of
from ..._sampling.kernel.blocks import BLOCK
from ..._sampling.kernel.random import Stream, normals_of_draws
from ..._sampling.status import nan_unless_ok
from ..posterior_core import PosteriorCore, each_fit
from .derivatives import means


class Draw(Struct, Mapping[str, Array]):
    """The monomial coefficients of one draw by name. It also evaluates itself, at any order K.

    Attributes:
        parameters: In a joint fit, this draw's |V|, eta_EW and lifetimes.
    """

    _model: BGLCore
    _offset: Array  # the orthonormal coefficients are offset + transform @ latent
    _transform: Array
    _latent: Array
    _key: Array  # with the draw's index in its sample, this gives its eta_EW
    _index: Array
    parameters: dict[str, Array]

    def __getitem__(self, name: str) -> Array:
        if name not in self._model.names:
            raise KeyError(f"{name!r} is none of the form factors {', '.join(self._model.names)}")
        return self._linear(self._model.to_monomial()[self._model.layout.term(name).span])

    def __iter__(self) -> Iterator[str]:
        return iter(self._model.names)

    def __len__(self) -> int:
        return len(self._model.names)

    def __repr__(self) -> str:
        return f"Draw(order={self._model.layout.short_order})"

    def form_factor(self, name: str, q2: Any) -> Array:
        """As `Posterior.form_factor`, with the shape of `q2`."""
        t = floats(q2, "q2")
        ratio = self._model.curved(name, t, lambda part: self.form_factor(part, t))
        if ratio is not None:
            return ratio
        return self._linear(self._model.rows(name, t.reshape(-1))).reshape(t.shape)

    def binned(
        self,
        edges: Any,
        quantity: str = "Gamma",
        *,
        lepton: str = "mu",
        variable: str = "q2",
        channel: str | None = None,
        couplings: Any = None,
    ) -> Array:
        """(len(edges) - 1,): as `bffjax.binned`, in bins of "q2" or of "w"."""
        wanted = quantity_of(self._model, quantity, channel)
        integrals = bin_integrals(self._model, wanted, edges, lepton, couplings, variable)
        forms = integrate(self._model, wanted.channel, integrals)
        values = forms.through(self._offset, self._transform)(self._latent[:, None])[:, 0]
        parts = jnp.split(values, len(wanted.integrands))
        return wanted.from_parts(parts, lambda: self._eta(wanted.channel))

    def _linear(self, rows: Array) -> Array:
        return rows @ self._offset + rows @ self._transform @ self._latent

    def _eta(self, index: int) -> Array:
        channel = self._model.channels[index]
        if (name := eta_name(self._model, channel.transition)) in self.parameters:
            return self.parameters[name]
        row = eta_row(self._model, channel.transition)
        pulls = normals_of_draws(self._key, Stream.EXTERNAL, self._index[None], row + 1)
        return channel.eta_EW[0] + channel.eta_EW[1] * pulls[row, 0]


def _as_numbers(result: Any) -> Any:
    """A truth value counts as 1 or 0."""
    leaves = jax.tree.leaves(result)
    numeric = jax.Array | np.ndarray | np.generic | int | float | complex
    if not leaves or not all(isinstance(leaf, numeric) for leaf in leaves):
        raise InputError(
            "The function must return a number, an array, or a tuple or dict of those; not"
            f" {str(result)[:80]!r}."
        )
    return jax.tree.map(lambda x: jnp.asarray(x) * np.float64(1), result)


def _values(fit: PosteriorCore, function: Callable[[Draw], Any], draws: slice) -> Any:
    def of_one(latent: Array, index: Array, parameters: dict[str, Array]) -> Any:
        latent = latent.astype(float)
        draw = Draw(fit.model, fit.offset, fit.transform, latent, fit.key, index, parameters)
        return _as_numbers(function(draw))

    indices = jnp.arange(*draws.indices(fit.n))
    parameters = {name: values[draws] for name, values in fit.parameters.items()}
    try:
        return jax.vmap(of_one, (1, 0, 0))(fit.latent[:, draws], indices, parameters)
    except (jax.errors.ConcretizationTypeError, jax.errors.TracerArrayConversionError) as error:
        raise InputError(
            "The function is given all draws at once through jax.vmap, so it must be written in"
            " JAX. Use jax.numpy in place of numpy and math, and jnp.where in place of `if`."
        ) from error


@each_fit
def expectation(fit: PosteriorCore, function: Callable[[Draw], Any]) -> Any:
    if is_traced(fit):
        found = means(fit, _values(fit, function, slice(None)))
    else:
        # A block at a time, to bound the function's memory.
        with jax.enable_x64(True):
            sums = []
            for first in range(0, fit.n, BLOCK):
                values = _values(fit, function, slice(first, first + BLOCK))
                sums.append(on_host(jax.tree.map(lambda x: x.sum(axis=0), values)))
            found = jax.tree.map(lambda *parts: sum(parts) / fit.n, *sums)
    # A comparison with NaN is merely false, so a fit that has failed would give a number.
    return jax.tree.map(lambda x: x * nan_unless_ok(fit.status), found)
