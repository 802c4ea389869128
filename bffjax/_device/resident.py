"""Functions of many draws that lie on an accelerator. They stay there, and only results come back."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._base.arrays import Array, is_traced
from .description import current_device
from .execute import kernel, resident

Function = Callable[[Any, Any, Array], Array]
"""(constants, some draws, the position of the first) -> (rows, draws). Kernels are kept by it, so it is no closure."""

_MOST = 2**22  # draws in a call


def stays_on_device(latent: Array) -> bool:
    return current_device().is_wide and not is_traced(latent) and latent.ndim == 2


def _values(
    constants: Any, draws: Any, first: Array, function: Function, width: int, transposed: bool = False
) -> Array:
    values = function(constants, jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, first, width, -1), draws), first)
    return values.T if transposed else values


def _sums(
    constants: Any, draws: Any, first: Array, skipped: Array, function: Function, width: int, products: bool
) -> Array:
    x = jnp.where(jnp.arange(width) >= skipped, _values(constants, draws, first, function, width), 0)
    return jnp.vstack([x.sum(axis=1), x @ x.T]) if products else jnp.stack([(x**k).sum(axis=1) for k in (1, 2, 3, 4)])


values_kernel, sums_kernel = (
    kernel(_values, "function", "width", "transposed"),
    kernel(_sums, "function", "width", "products"),
)


def _pieces(draws: Any, numbers: int) -> Iterator[tuple[int, int, int]]:
    """(first, skipped, width). All have one width, so the last skips some draws that are done."""
    n = jax.tree.leaves(draws)[0].shape[-1]
    width = current_device().side_by_side(n, 8 * numbers, _MOST)
    return ((min(start, n - width), max(start + width - n, 0), width) for start in range(0, n, width))


def values_on_device(
    function: Function, constants: Any, draws: Any, numbers: int, transposed: bool = False
) -> np.ndarray:
    """`draws` is a pytree with the draws along each last axis. `function` needs about so many `numbers` for each."""
    constants, draws = resident((constants, draws))
    parts = []
    for first, skipped, width in _pieces(draws, numbers):
        part = values_kernel(constants, draws, first, function=function, width=width, transposed=transposed)
        parts.append(part[skipped:] if transposed else part[:, skipped:])
    return np.concatenate(parts, axis=0 if transposed else 1)


def sums_on_device(function: Function, constants: Any, draws: Any, numbers: int, products: bool = False) -> Array:
    """Over the draws: of the values' first four powers; or of the values, and then of their `products`."""
    constants, draws = resident((constants, draws))
    options = {"function": function, "products": products}
    return sum(
        sums_kernel(constants, draws, first, skipped, width=width, **options)
        for first, skipped, width in _pieces(draws, numbers)
    )
