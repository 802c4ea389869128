"""The unitarity prior and the posterior as NumPyro distributions."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, biject_to
from numpyro.distributions.constraints import Constraint, real_vector
from numpyro.distributions.transforms import Transform

from .._base.arrays import Array, is_traced, on_any_promotion, require_x64
from .._base.errors import InputError
from .._base.memo import memoised
from .._data.dataset_core import DatasetCore
from .._expansion.bgl_core import BGLCore
from .._fitting.likelihood import Whitened, gaussian_prior, points_only, problem_of, whitened
from .._fitting.unbounded import UnboundedMap, unbounded_map
from .._inputs.dataset import Dataset
from .._inputs.model import BGL
from .._sampling.draws import draw
from .._sampling.kernel.random import Stream, key_words
from .._sampling.linear import affine
from .._sampling.problem import Problem
from .._sampling.status import input_status

_PILOT = 2**16


class _Geometry(NamedTuple):
    unbounded: UnboundedMap
    to_monomial: Array
    from_monomial: Array
    to_inner: (
        Array  # orthonormal coefficients, less the centre -> the unbounded map's inner components
    )
    log_area: Array  # of the unbounded map's axes
    constraints: Array  # on monomial coefficients
    rounding: Array  # of a unitarity sum


class _Prepared(NamedTuple):
    problem: Problem
    geometry: _Geometry
    factors: tuple[Whitened, ...]  # in monomial coefficients, and together normalised


@memoised
def _prepare(model: BGLCore, data: DatasetCore) -> _Prepared:
    rounding = model.norm_rounding("A NumPyro distribution")
    problem = problem_of(model, whitened(model, data))
    input_status(problem)
    pilot = draw(problem, np.zeros(2, np.uint32), _PILOT, stream=Stream.PILOT)
    unbounded, _ = unbounded_map(
        pilot.offset, pilot.transform, np.asarray(pilot.latent), problem.region.walls
    )
    q, r = np.linalg.qr(unbounded.axes)
    geometry = _Geometry(
        unbounded,
        model.to_monomial(),
        model.from_monomial(),
        np.linalg.solve(r, q.T),
        np.log(np.abs(np.diagonal(r))).sum(),
        model.constraint_matrix(),
        rounding,
    )
    likelihood = whitened(model, data, monomial=True)._replace(log_norm=-pilot.log_mass)
    return _Prepared(problem, geometry, (likelihood, gaussian_prior(model, monomial=True)))


def _prepared_for(model: BGL, data: Dataset) -> _Prepared:
    if is_traced(model, data):
        raise InputError(
            "These distributions need a concrete model and data: close over them, or build the"
            " distribution outside. For traced data, use UnitarityPrior with a numpyro.factor of"
            " bffjax.log_likelihood."
        )
    return _prepare(*points_only(model, data, "A NumPyro distribution"))


class _WithGeometry:
    def __init__(self, geometry: _Geometry) -> None:
        self.geometry = geometry

    def tree_flatten(self) -> Any:
        return (self.geometry,), (("geometry",), {})


class _Unitary(_WithGeometry, Constraint):
    """Coefficients that obey the bounds and, up to rounding, the linear constraints."""

    event_dim = 1

    @on_any_promotion
    def __call__(self, a: Array) -> Array:
        rows = self.geometry.constraints
        unbounded = self.geometry.unbounded
        tolerance = 1e-6 * (jnp.abs(a) @ jnp.abs(rows).T) + 1e-12
        on_surface = jnp.all(jnp.abs(a @ rows.T) <= tolerance, axis=-1)
        norms = (a @ self.geometry.from_monomial.T) ** 2 @ unbounded.membership.T
        return on_surface & jnp.all(norms <= 1 + 1e-9 + self.geometry.rounding, axis=-1)

    def feasible_like(self, prototype: Array) -> Array:
        return jnp.broadcast_to(
            self.geometry.to_monomial @ self.geometry.unbounded.centre, jnp.shape(prototype)
        )


class _ToUnitary(_WithGeometry, Transform):
    """From R^d, scaled so that the distribution has about mean 0 and covariance 1 there."""

    domain = real_vector

    @property
    def codomain(self) -> Constraint:
        return _Unitary(self.geometry)

    @on_any_promotion
    def __call__(self, x: Array) -> Array:
        unbounded = self.geometry.unbounded
        return jnp.asarray(
            (unbounded.centre + unbounded.inner(x)[0] @ unbounded.axes.T)
            @ self.geometry.to_monomial.T
        )

    @on_any_promotion
    def _inverse(self, a: Array) -> Array:
        unbounded = self.geometry.unbounded
        inner = (a @ self.geometry.from_monomial.T - unbounded.centre) @ self.geometry.to_inner.T
        return jnp.asarray(unbounded.unconstrained(inner))

    @on_any_promotion
    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: Any = None) -> Array:
        return jnp.asarray(self.geometry.unbounded.inner(x)[1] + self.geometry.log_area)

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], self.geometry.unbounded.axes.shape[0])

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], self.geometry.unbounded.axes.shape[1])


biject_to.register(_Unitary, lambda support: _ToUnitary(support.geometry))


class UnitarityPosterior(Distribution):
    """The posterior given form-factor data, normalised to about 0.1 %. Its `sample` is the exact
    sampler.

    The model and data must be concrete. For data that depend on other parameters, use
    `UnitarityPrior` with `numpyro.factor("lattice", bffjax.log_likelihood(model, data, a))`.

    Examples:
        >>> with jax.enable_x64(True):
        ...     print(bff.numpyro.UnitarityPosterior(model, data).sample(key, (3,)).shape)
        (3, 10)
    """

    pytree_data_fields = ("_prepared",)

    def __init__(self, model: BGL, data: Dataset, *, validate_args: bool | None = None) -> None:
        require_x64("in NumPyro")
        self._prepared = _prepared_for(model, data)
        super().__init__((), (sum(model.order.values()),), validate_args=validate_args)

    @property
    def support(self) -> Constraint:  # type: ignore[override]
        return _Unitary(self._prepared.geometry)

    @on_any_promotion
    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        draws = draw(self._prepared.problem, key_words(key), math.prod(sample_shape))
        rows = self._prepared.geometry.to_monomial
        values = affine(rows @ draws.transform, rows @ draws.offset, draws.latent)
        return jnp.asarray(values).reshape(*sample_shape, len(rows))

    @on_any_promotion
    def log_prob(self, value: Array, intermediates: Any = None) -> Array:
        b = value @ self._prepared.geometry.from_monomial.T
        penalty = self._prepared.problem.region.penalty(b)
        density = sum(factor(value) for factor in self._prepared.factors) - penalty / 2
        return jnp.where(self.support(value), density, -jnp.inf)


class UnitarityPrior(UnitarityPosterior):
    """The model's prior: uniform inside the bounds and on the constraints, times any Gaussian prior
    or soft edge.

    Args:
        near: Data whose posterior sets the scale of the unconstrained space. The density is
            unchanged, but NUTS is far faster if the rest of your model narrows the coefficients as
            these data do.

    Examples:
        >>> with jax.enable_x64(True):
        ...     print(bff.numpyro.UnitarityPrior(model, near=data).event_shape)
        (10,)
    """

    def __init__(
        self, model: BGL, *, near: Dataset | None = None, validate_args: bool | None = None
    ) -> None:
        super().__init__(model, Dataset.empty(), validate_args=validate_args)
        if near is not None:
            self._prepared = self._prepared._replace(geometry=_prepared_for(model, near).geometry)
