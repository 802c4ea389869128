"""The result of a fit."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float

from .._base.arrays import Array, Scalar, floats, is_traced, namespace, on_any_promotion
from .._base.struct import Struct, altered, static
from .._base.tracing import each_member
from .._data.dataset_core import DatasetCore
from .._expansion.bgl_core import BGLCore
from .._expansion.names import split_name
from .._expansion.spins.lookup import curved_name
from .._sampling.kernel.random import Key
from .._sampling.linear import affine, moments, squared_norms

F = TypeVar("F", bound=Callable[..., Any])


class CoefficientMoments(NamedTuple):
    """The mean and covariance of latent draws z, and the map b = offset + transform @ z."""

    offset: Float[Array, " size"]
    transform: Float[Array, "size dimension"]
    mean: Float[Array, " dimension"]
    covariance: Float[Array, "dimension dimension"]

    def of(
        self, rows: Float[Array, "rows size"]
    ) -> tuple[Float[Array, " rows"], Float[Array, "rows rows"]]:
        """The mean and covariance of `rows` @ b."""
        through = rows @ self.transform
        mean = rows @ self.offset + through @ self.mean
        return mean, through @ self.covariance @ through.T

    def varies(self, rows: Float[Array, "rows size"]) -> Bool[Array, " rows"]:
        """Which of `rows` @ b have more than rounding for an error. A constraint can fix one."""
        through = rows @ self.transform
        variance = ((through @ self.covariance) * through).sum(axis=1)
        of_coefficients = np.diagonal(self.transform @ self.covariance @ self.transform.T)
        return variance > 1e-24 * (rows**2 @ of_coefficients)


class PosteriorCore(Struct):
    """The core of `bffjax.Posterior`. After a vmap, every array has the axes of the batch
    in front.
    """

    model: BGLCore
    data: DatasetCore
    key: Key
    method: str = static()
    precision: str = static()
    positive: tuple[str, ...] = static()
    kernel: str = static()
    sigma: Scalar | None
    # The orthonormal coefficients are offset + transform @ latent.
    latent: Float[Array, "dimension n"]
    offset: Float[Array, " size"]
    transform: Float[Array, "size dimension"]
    acceptance: Scalar
    log_evidence: Scalar
    log_evidence_error: Scalar
    status: Scalar
    parameters: dict[str, Float[Array, " n"]]
    diagnostics: dict[str, Scalar]

    @property
    def n(self) -> int:
        return self.latent.shape[-1]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.latent.shape[:-2]

    def members(self, index: Any) -> "PosteriorCore":
        """Those of a batch that a NumPy index picks."""
        shape = self.batch_shape
        places = namespace(index).arange(math.prod(shape)).reshape(shape)[index]

        def picked(array: Array) -> Array:
            own_shape = array.shape[len(shape) :]
            members = namespace(array, places).asarray(array)
            return members.reshape(math.prod(shape), *own_shape)[places]

        return jax.tree.map(picked, self)

    def shared_model(self) -> BGLCore | None:
        """The model of a batch, if all members have the same. Traced, it is NaN where
        they differ.
        """
        first = (0,) * len(self.batch_shape)
        xp = namespace(self.model)
        same = [xp.all(array == array[first]) for array in jax.tree.leaves(self.model)]
        if xp is np:
            return jax.tree.map(lambda array: array[first], self.model) if all(same) else None
        factor = xp.where(xp.stack(same).all(), 1.0, np.nan)
        return jax.tree.map(lambda array: array[first] * factor, self.model)

    def coefficients(self) -> dict[str, Array]:
        return self.model.layout.split(_linear(self, BGLCore.to_monomial))

    def orthonormal_coefficients(self) -> dict[str, Array]:
        return self.model.layout.split(_linear(self, lambda model: np.eye(model.layout.size)))

    def saturation(self) -> dict[str, Array]:
        return _saturation(self)

    def form_factor(self, name: str, q2: Any) -> Array:
        t = floats(q2, "q2")
        if curved_name(split_name(name)[1]) and (found := _curved(self, name, t)) is not None:
            return found
        values = _linear(self, lambda model, at: model.rows(name, at), t.reshape(-1))
        return values.reshape(values.shape[:-1] + t.shape)

    def moments(self) -> CoefficientMoments:
        return CoefficientMoments(self.offset, self.transform, *moments(self.latent))

    def take(self, draws: slice | np.ndarray) -> "PosteriorCore":
        """Some of the draws, as a fit of their own, in NumPy arrays."""
        parameters = {name: values[draws] for name, values in self.parameters.items()}
        with jax.enable_x64(True):
            latent = np.asarray(self.latent[:, draws])
        return altered(self, latent=latent, parameters=parameters)


def each_fit(function: F) -> F:
    """Let a function of one fit also take the batch that `vmap` or `scan` returns."""

    @functools.wraps(function)
    @on_any_promotion
    def wrapped(fit: PosteriorCore, *args: Any, **kwargs: Any) -> Any:
        axes = len(fit.batch_shape)
        if not axes:
            return function(fit, *args, **kwargs)
        # A model that all share stays concrete, so that its set-up is not compiled.
        model = None if is_traced(fit.model) else fit.shared_model()

        def of_member(one: PosteriorCore) -> Any:
            return function(altered(one, model=model) if model else one, *args, **kwargs)

        return each_member(of_member, fit, axes)

    return wrapped  # type: ignore[return-value]


@each_fit
def _linear(fit: PosteriorCore, rows_of: Callable[..., Array], *args: Array) -> Array:
    rows = rows_of(fit.model, *args)
    return affine(rows @ fit.transform, rows @ fit.offset, fit.latent)


@each_fit
def _curved(fit: PosteriorCore, name: str, t: Array) -> Array | None:
    return fit.model.curved(name, t, lambda part: fit.form_factor(part, t))


@each_fit
def _saturation(fit: PosteriorCore) -> dict[str, Array]:
    norms = squared_norms(fit.transform, fit.offset, fit.latent, fit.model.layout.membership)
    return dict(zip(fit.model.bounds, norms, strict=True))
