"""The result of a fit."""

import copy
import enum
import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from .._base.arrays import Array, floats, is_traced, on_host
from .._base.errors import InputError
from .._base.struct import Struct, static
from .._data.dataset import Dataset
from .._expansion.model import BGL
from .._sampling.linear import affine, squared_norms
from .frequentist import LeastSquares, highest_order_fit

F = TypeVar("F", bound=Callable[..., Any])


class Status(enum.IntEnum):
    """How a fit ended. An ordinary call raises an error; a traced one cannot, and gives NaN draws."""

    OK = 0
    INVALID_INPUT = 1
    HOPELESS_ACCEPTANCE = 2
    ORDER_TOO_HIGH = 3


def each_fit(function: F) -> F:
    """Let a function of one posterior also take the batch that `vmap` or `scan` returns."""

    @functools.wraps(function)
    def wrapped(posterior: "Posterior", *args: Any, **kwargs: Any) -> Any:
        posterior = _checked(posterior)
        if posterior._latent.ndim == 2:
            return function(posterior, *args, **kwargs)
        mapped = jax.vmap(lambda one: wrapped(one, *args, **kwargs))
        if is_traced(posterior, args, kwargs):
            return mapped(posterior)
        with jax.enable_x64(True):
            return on_host(jax.jit(mapped)(posterior))

    return wrapped  # type: ignore[return-value]


def _checked(posterior: Any) -> "Posterior":
    if not isinstance(posterior, Posterior):
        raise InputError(f"A Posterior is needed here, as `sample` returns it; not a {type(posterior).__name__}.")
    if posterior._transform.dtype != np.float64:
        raise InputError("JAX has rounded this posterior to float32. Set jax_enable_x64 before passing it to JAX.")
    return on_host(posterior)


def concrete(posterior: "Posterior", what: str) -> "Posterior":
    """One successful fit, with its values at hand."""
    posterior = _checked(posterior)
    if is_traced(posterior) or posterior._latent.ndim > 2:
        raise InputError(f"{what} needs one finished fit. Call it outside jit and vmap, on a single posterior.")
    if posterior.status != Status.OK:
        raise InputError(f"{what} needs a successful fit, and this one ended as {Status(int(posterior.status)).name}.")
    return posterior


class Posterior(Struct):
    """Draws of the coefficients, with what they came from. It is a pytree.

    Draws are stored compactly, and each property computes its float64 array when it is read.

    Attributes:
        model, data: What was fitted, without rows that the model lacks.
        log_evidence, log_evidence_error: The log marginal likelihood and its Monte Carlo error.
            A joint fit has none, and gives NaN.
        status: A `Status` value. Only traced calls return one other than OK.
        parameters: In a joint fit, the draws of |V|, eta_EW and the lifetimes.
        diagnostics: In a joint fit, `r_hat` (the largest), `ess` (the smallest), `divergences` and `chains`.
        method: "exact", "paper", "nuts" or "resampled".
    """

    model: BGL
    data: Dataset
    log_evidence: Array
    log_evidence_error: Array
    status: Array
    parameters: dict[str, Array]
    diagnostics: dict[str, Array]
    method: str = static()
    _precision: str = static()
    _sigma: Array | None
    _acceptance: Array
    _key: Array
    _latent: Array  # (dimension, n); the orthonormal coefficients are _offset + _transform @ _latent
    _offset: Array
    _transform: Array

    @property
    def n(self) -> int:
        """The number of draws."""
        return self._latent.shape[-1]

    @property
    def acceptance(self) -> Array:
        """The share of candidates accepted. It describes the sampler, and has no derivative."""
        return _opaque(self._acceptance, self.log_evidence) if is_traced(self.log_evidence) else self._acceptance

    @property
    def coefficients(self) -> dict[str, Array]:
        """The monomial coefficients by name, each (n, K), as the paper prints them."""
        return self.model._layout.split(_linear(self, BGL._to_monomial))

    @property
    def orthonormal_coefficients(self) -> dict[str, Array]:
        """The coefficients of the polynomials that are orthonormal on the arc, each (n, K)."""
        return self.model._layout.split(_linear(self, lambda model: np.eye(model._layout.size)))

    @property
    def saturation(self) -> dict[str, Array]:
        """The unitarity sum of each bound, each (n,)."""
        return _saturation(self)

    @property
    def frequentist(self) -> LeastSquares | None:
        """The `LeastSquares` fit at this order, or where that has dof < 1 at the highest order that has one."""
        fit = each_fit(lambda one: highest_order_fit(one.model, one.data))(self)
        return fit if is_traced(fit) else copy.deepcopy(fit)

    def form_factor(self, name: str, q2: Any) -> Array:
        """(n, len(q2)): a form factor, in any basis of its channel."""
        t = floats(q2, "q2")
        values = _linear(self, lambda model, at: model._rows(name, at), t.reshape(-1))
        return values.reshape(values.shape[:-1] + t.shape)

    def __repr__(self) -> str:
        return f"Posterior(n={self.n}, order={self.model.order}, data={self.data._label!r}, method={self.method!r})"


@each_fit
def _linear(posterior: Posterior, rows_of: Callable[..., Array], *args: Any) -> Array:
    rows = rows_of(posterior.model, *args)
    return affine(rows @ posterior._transform, rows @ posterior._offset, posterior._latent)


@each_fit
def _saturation(posterior: Posterior) -> dict[str, Array]:
    groups = posterior.model._layout.membership
    norms = squared_norms(posterior._transform, posterior._offset, posterior._latent, groups)
    return dict(zip(posterior.model.bounds, norms, strict=True))


@jax.custom_vjp
def _opaque(value: Array, depends_on: Array) -> Array:
    return value


def _refuse(_: None, cotangent: Any) -> tuple[None, None]:
    if not isinstance(cotangent, jax.custom_derivatives.SymbolicZero):
        raise InputError("The acceptance has no derivative. Differentiate the log evidence, or a mean over draws.")
    return None, None


_opaque.defvjp(lambda value, _: (value.value, None), _refuse, symbolic_zeros=True)
