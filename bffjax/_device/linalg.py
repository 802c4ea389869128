"""Linear algebra for the device. The factorisations are safe under vmap, and differentiable to any
order.

jaxlib spreads a batch of LAPACK calls over its thread pool and waits, which deadlocks once every
thread does so. Here the members of a batch take turns, and derivatives are products of the results.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from .._base.arrays import Array, is_traced, matmul
from .description import current_device
from .execute import one_at_a_time

T = TypeVar("T")


def weighted_sums(weights: Array, a: Array, b: Array) -> Array:
    """weights @ (a * b). For a few sums, an accelerator is spared from storing the products."""
    is_fused = len(weights) <= 16 and is_traced(a) and current_device().is_accelerator
    return (weights[:, :, None] * a * b).sum(axis=1) if is_fused else weights @ (a * b)


def group_sums(membership: Array, terms: Array) -> Array:
    """membership @ terms, for a few rows. An accelerator is spared from storing the terms."""
    if current_device().is_accelerator:
        return jnp.stack([(row[:, None] * terms).sum(axis=0) for row in membership])
    return matmul(membership, terms)


def as_constant(function: Callable[..., T], *arrays: Any) -> T:
    """`function(*arrays)`, which may call LAPACK, with a derivative of zero."""
    if is_traced(arrays):
        return one_at_a_time(function)(*jax.lax.stop_gradient(arrays))
    return function(*arrays)


def _inversion(invert: Callable[[Array], Array]) -> Callable[[Array], Array]:
    @jax.custom_jvp
    def traced(matrix: Array) -> Array:
        return one_at_a_time(invert)(matrix)

    @traced.defjvp
    def derivative(primals: tuple[Array], changes: tuple[Array]) -> tuple[Array, Array]:
        found = traced(*primals)
        return found, -found @ changes[0] @ found

    return lambda matrix: traced(matrix) if is_traced(matrix) else np.linalg.inv(matrix)


inverse = _inversion(jnp.linalg.inv)
lower_inverse = _inversion(
    lambda root: jax.scipy.linalg.solve_triangular(root, jnp.eye(len(root)), lower=True)
)


@jax.custom_jvp
def _cholesky(matrix: Array) -> Array:
    return one_at_a_time(jnp.linalg.cholesky)(matrix)


@_cholesky.defjvp
def _cholesky_derivative(primals: tuple[Array], changes: tuple[Array]) -> tuple[Array, Array]:
    """dL = L Phi(L^-1 dA L^-T), where Phi keeps the lower triangle and halves the diagonal."""
    root = _cholesky(*primals)
    undo = lower_inverse(root)
    change = (changes[0] + changes[0].T) / 2
    return root, root @ (undo @ change @ undo.T * (np.tri(len(root)) - np.eye(len(root)) / 2))


def cholesky(matrix: Array) -> Array:
    """Where a matrix is not positive definite, a concrete one raises LinAlgError, and a traced one
    gives NaN.
    """
    return _cholesky(matrix) if is_traced(matrix) else np.linalg.cholesky(matrix)
