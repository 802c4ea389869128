"""The exact sampler with no physics, for any linear problem under bounds on sums of squares."""

import operator
from collections import Counter
from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from .._base.arrays import (
    Array,
    Flag,
    Scalar,
    floats,
    forbid_gradient,
    is_traced,
    namespace,
    on_any_promotion,
    on_host,
    owned,
    read_only,
)
from .._base.errors import InputError, SamplingError, whole_number
from .._base.struct import Struct
from .._base.tracing import each_member, with_derivatives_of, without_derivative
from .._device.linalg import as_constant
from .draws import Draws, draw
from .envelope.factors import factorised
from .gradients.evidence import log_mass_change
from .gradients.motion import motion, no_motion
from .gradients.sample import Sample
from .kernel.batch import MovingDraws
from .kernel.random import key_words
from .linear import affine
from .problem import Problem, Region
from .status import LARGEST_ENTRY, Status, input_status, nan_unless_ok, with_failure

_MOST_COLUMNS = 1000
_MOST_ROWS = 100_000
_MOST_NUMBERS = 800_000_000  # draws times columns: some 10 GB


class TruncatedGaussian(Struct):
    """The result of `truncated_gaussian`. It is a pytree."""

    _problem: Problem
    _key: Array
    _draws: Draws
    _status: Array

    @property
    def draws(self) -> Float[Array, "n size"]:
        """The draws of b, in float64. They are computed when they are read."""
        return each_member(TruncatedGaussian._all_draws, self._checked(), np.ndim(self._status))

    @property
    def log_mass(self) -> Array:
        """The log of the integral of exp(-|matrix b - target|^2 / 2) over the allowed b.

        With constraints it is the integral over their surface, with that surface's own volume.
        """
        return each_member(TruncatedGaussian._log_mass, self._checked(), np.ndim(self._status))

    @property
    def log_mass_error(self) -> Scalar:
        """The Monte Carlo error of `log_mass`."""
        return read_only(self._draws.log_mass_error)

    @property
    def acceptance(self) -> Scalar:
        """The share of candidates accepted. It describes the sampler, and has no derivative."""
        refusal = "The acceptance has no derivative. Differentiate `log_mass`, or a mean of draws."
        return without_derivative(self._draws.acceptance, self._problem, refusal)

    @property
    def status(self) -> Array:
        """A `Status` value. Only traced calls return one other than OK, and then NaN draws."""
        return read_only(self._status)

    def __repr__(self) -> str:
        size = self._problem.region.size
        n = self._draws.latent.shape[-1]
        return f"TruncatedGaussian(n={n}, size={size})"

    def _checked(self) -> "TruncatedGaussian":
        if self._draws.transform.dtype != np.float64:
            raise InputError(
                "JAX has rounded this result to float32. Set jax_enable_x64 before passing it to"
                " JAX."
            )
        return on_host(self)

    def _sample(self) -> Sample:
        draws = self._draws
        return Sample(
            self._problem, self._problem.region, draws.latent, draws.offset, draws.transform
        )

    def _all_draws(self) -> Array:
        latent: Any = self._draws.latent
        if is_traced(self._problem):
            moving = with_derivatives_of(
                lambda result: motion(result._sample(), result._key),
                lambda result: no_motion(result._draws.latent),
                self,
            )
            latent = MovingDraws(latent, moving)
        return affine(self._draws.transform, self._draws.offset, latent)

    def _log_mass(self) -> Array:
        return with_derivatives_of(
            lambda result: log_mass_change(result._sample()),
            lambda result: result._draws.log_mass,
            self,
        )


def _numbers(given: Any, name: str, axes: int) -> Array:
    array = owned(floats(given, name))
    if array.ndim != axes:
        what = "a matrix" if axes == 2 else "a vector"
        raise InputError(
            f"{name} must be {what}; it has the shape {array.shape}. For a batch, use jax.vmap."
        )
    if not is_traced(array) and not np.all(np.abs(array) <= LARGEST_ENTRY):
        raise InputError(
            f"{name} holds NaN, infinity or an entry above {LARGEST_ENTRY:g}, which float64 cannot"
            " sample accurately. Check it, and the errors that you divided it by."
        )
    return array


def _index(given: Any) -> int:
    if isinstance(given, bool | np.bool_):
        raise TypeError
    return operator.index(given)


def _balls(given: Any, size: int) -> tuple[tuple[int, ...], ...]:
    if given is None:
        return (tuple(range(size)),)
    try:
        balls = tuple(tuple(_index(i) for i in ball) for ball in given)
    except TypeError:
        raise InputError(
            "balls must list the indices in each ball as plain integers, as in [range(0, 5),"
            " range(5, 10)]. They are static under jit."
        ) from None
    counts = Counter(index for ball in balls for index in ball)
    faults = {
        f"lies outside the matrix's {size} columns": [i for i in counts if not 0 <= i < size],
        "is listed twice": [i for i, count in counts.items() if count > 1],
        "is in no ball": [i for i in range(size) if i not in counts],
    }
    for fault, indices in faults.items():
        if indices:
            raise InputError(f"The index {indices[0]} {fault}. Put each into exactly one ball.")
    if not all(balls):
        raise InputError("One of the balls is empty. Leave it out.")
    return balls


def _region(constraints: Any, balls: tuple[tuple[int, ...], ...], size: int) -> Region:
    if constraints is None or floats(constraints, "constraints").shape == (0,):
        return Region(np.zeros((0, size)), balls, ((),) * len(balls))
    rows = _numbers(constraints, "constraints", 2)
    if rows.shape[1] != size or len(rows) >= size:
        raise InputError(
            f"constraints has the shape {rows.shape}. It needs the matrix's {size} columns, and"
            " fewer rows than that."
        )
    rows = rows / namespace(rows).sqrt((rows**2).sum(axis=1, keepdims=True) + 1e-300)
    if is_traced(rows):
        # Their zeros cannot be seen, so each may involve every ball.
        refusal = "`truncated_gaussian` has no derivative by its constraints."
        touching = (tuple(range(len(rows))),) * len(balls)
        return Region(forbid_gradient(rows, refusal), balls, touching)
    if len(rows) and np.linalg.matrix_rank(rows, tol=1e-11) < len(rows):
        raise InputError("The constraints repeat each other, or one is zero. Leave those out.")
    touching = tuple(tuple(np.flatnonzero(rows[:, ball].any(axis=1)).tolist()) for ball in balls)
    return Region(rows, balls, touching)


def _are_dependent(constraints: Array) -> Flag:
    """For traced constraints, which cannot be refused."""
    if not is_traced(constraints) or not len(constraints):
        return False
    values = as_constant(jnp.linalg.svdvals, constraints)
    return ~(values[-1] > 1e-11)


@on_any_promotion
def truncated_gaussian(
    key: Any,
    matrix: Any,
    target: Any,
    balls: Iterable[Iterable[int]] | None = None,
    constraints: Any = None,
    n: int = 100_000,
) -> TruncatedGaussian:
    """Exact, independent draws of b from exp(-|matrix b - target|^2 / 2), inside unit balls.

    This is the sampler of `sample`, for other problems under a dispersive bound. It works under
    `jit`, `vmap` and `scan`. The log mass has first and second derivatives by `matrix` and
    `target`, and the mean of a continuous function of the draws has first ones.

    Args:
        key: A JAX random key. The same key gives the same draws.
        matrix: (rows, size), divided by the root of the data's covariance. It may have fewer rows
            than columns, or none. The limits are 100,000 rows and 1,000 columns.
        target: (rows,): the data, divided likewise.
        balls: The indices in each bound |b[ball]| <= 1. Each index lies in exactly one. By default
            one ball holds them all. Static under `jit`.
        constraints: (count, size): independent rows C, for the exact constraints C b = 0.
        n: The number of draws. Static under `jit`.

    Returns:
        The draws, with `acceptance`, `log_mass`, `log_mass_error` and `status`.

    Raises:
        InputError: If a shape, an index or a number cannot be used.
        SamplingError: If the target lies so far outside the balls that hardly any candidate is
            accepted. A traced call says so in its `status`, as it does for bad numbers.

    Examples:
        >>> result = bff.truncated_gaussian(key, [[10.0, 0, 0]], [5.0], balls=[range(3)])
        >>> result.draws.shape
        (100000, 3)
        >>> print(f"{result.draws[:, 0].mean():.2f}")
        0.49
    """
    words = key_words(key)
    matrix = _numbers(matrix, "matrix", 2)
    target = _numbers(target, "target", 1)
    rows, size = matrix.shape
    whole_number("The number of the matrix's rows", rows, 0, _MOST_ROWS)
    whole_number("The number of the matrix's columns", size, 1, _MOST_COLUMNS)
    if len(target) != rows:
        raise InputError(f"target has {len(target)} entries. It needs one for each of {rows} rows.")
    if is_traced(n):
        raise InputError("n sets the shape of the result, so it must be static under jit.")
    n = whole_number("n", n, 1, _MOST_NUMBERS // size, "Make more draws in several calls.")
    problem = factorised(Problem(matrix, target, _region(constraints, _balls(balls, size), size)))

    status = input_status(problem)
    status = with_failure(status, _are_dependent(problem.region.constraints), Status.INVALID_INPUT)
    try:
        draws = draw(problem, words, n)
    except SamplingError as error:
        raise SamplingError(
            f"{error} The target lies far outside what the balls allow. Check its scale. Fewer"
            " draws may succeed."
        ) from None
    status = with_failure(status, draws.is_short, Status.HOPELESS_ACCEPTANCE)
    spoilt = nan_unless_ok(status)
    draws = draws._replace(offset=draws.offset * spoilt, log_mass=draws.log_mass * spoilt)
    return TruncatedGaussian(problem, words, draws, status)
