"""One code path for concrete and traced values.

Set-up code is written once against `namespace(...)`. With concrete inputs that is NumPy: float64
whatever the JAX settings, and nothing to compile. Under a JAX transformation it is `jax.numpy`.
"""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias, TypeVar
from weakref import WeakKeyDictionary

import jax
import jax.numpy as jnp
import numpy as np

from .errors import InputError
from .struct import Struct

Array: TypeAlias = np.ndarray | jax.Array
"""A NumPy array, or a JAX array where an input is traced."""

Scalar: TypeAlias = float | np.integer | Array
"""One number, which may be traced."""

Flag: TypeAlias = bool | np.bool_ | Array
"""True or false, which may be traced."""

Namespace: TypeAlias = Any
"""The module `numpy` or `jax.numpy`."""

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


class Symbolic:
    """The base of stand-ins for arrays, which take NumPy's functions even beside traced values."""


_traced_structs: WeakKeyDictionary[Struct, bool] = WeakKeyDictionary()


def _holds_tracer(tree: Any) -> bool:
    kinds = set(map(type, jax.tree_util.tree_leaves(tree)))
    return any(issubclass(kind, jax.core.Tracer) for kind in kinds)


def is_traced(*trees: Any) -> bool:
    """Set-up code asks this at every step. A `Struct` never changes, so it is searched
    only once.
    """
    for tree in trees:
        if isinstance(tree, np.ndarray | Symbolic):
            continue
        if isinstance(tree, Struct) and tree not in _traced_structs:
            _traced_structs[tree] = _holds_tracer(tree)
        if _traced_structs[tree] if isinstance(tree, Struct) else _holds_tracer(tree):
            return True
    return False


def x64_enabled() -> bool:
    return jax.dtypes.canonicalize_dtype(np.float64) == np.float64


def require_x64(where: str) -> None:
    if not x64_enabled():
        raise InputError(
            f"bffjax needs float64 {where}, and JAX is set to float32. Call "
            "jax.config.update('jax_enable_x64', True) at the start of the program, or wrap the "
            "whole call in `with jax.enable_x64(True):`."
        )


def namespace(*trees: Any) -> Namespace:
    if not is_traced(*trees):
        return np
    if any(isinstance(leaf, Symbolic) for leaf in jax.tree_util.tree_leaves(trees)):
        return np
    require_x64("under jit, vmap, scan or grad")
    return jnp


def on_any_promotion(function: F) -> F:
    """`function` under JAX's usual rules for mixing types and ranks, whatever stricter ones the
    caller has set.
    """

    @functools.wraps(function)
    def wrapped(*args: Any, **kwargs: Any) -> Any:
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            return function(*args, **kwargs)

    return wrapped  # type: ignore[return-value]


def floats(value: Any, name: str = "The input") -> Array:
    """`value` as a float64 array of its own namespace."""
    xp = namespace(value)
    try:
        if xp is np and np.iscomplexobj(value):
            raise TypeError("it is complex")
        return xp.asarray(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{name} must be a number or a regular array of real numbers ({error})."
        ) from None


def owned(array: Array) -> Array:
    """A copy, for an array that is kept: its caller may change the original later."""
    return array if is_traced(array) else np.array(array)


def read_only(tree: T) -> T:
    """`tree` with views of its NumPy arrays that cannot be written to, for arrays that are kept and
    shown.
    """

    def view(leaf: Any) -> Any:
        if isinstance(leaf, np.ndarray):
            leaf = leaf.view()
            leaf.flags.writeable = False
        return leaf

    return {key: view(leaf) for key, leaf in tree.items()} if isinstance(tree, dict) else view(tree)  # type: ignore[return-value]


def on_host(tree: T) -> T:
    """`tree` with its concrete JAX arrays as NumPy arrays, which no JAX setting can round."""

    def is_on_device(leaf: Any) -> bool:
        return not isinstance(leaf, np.ndarray | jax.core.Tracer) and isinstance(leaf, jax.Array)

    if not any(map(is_on_device, jax.tree_util.tree_leaves(tree))):
        return tree
    return jax.tree.map(lambda x: np.asarray(x) if is_on_device(x) else x, tree)


def matmul(a: Array, b: Array) -> Array:
    """A product at full precision: a GPU would otherwise round float32 factors to TF32."""
    if is_traced(a, b):
        return jnp.matmul(a, b, precision=jax.lax.Precision.HIGHEST)
    return np.matmul(a, b)


def joined(parts: Sequence[Array]) -> Array:
    """`concatenate`, in which empty parts do not make concrete ones traced, nor cost a copy."""
    parts = [part for part in parts if len(part)] or parts[:1]
    return parts[0] if len(parts) == 1 else namespace(parts).concatenate(parts)


def weighted_sum(weights: Iterable[Any], terms: Iterable[Any]) -> Array:
    """The sum of each weight times its term. There must be at least one."""
    first, *others = (weight * term for weight, term in zip(weights, terms, strict=True))
    return sum(others, first)


def block_diagonal(blocks: list[Array]) -> Array:
    xp = namespace(blocks)
    width = sum(block.shape[1] for block in blocks)
    rows = []
    left = 0
    for block in blocks:
        right = width - left - block.shape[1]
        rows.append(xp.pad(block, ((0, 0), (left, right))))
        left += block.shape[1]
    return xp.concatenate(rows)


def pad_to(array: Array, *shape: int) -> Array:
    """`array` with zeros appended up to `shape`."""
    if is_traced(array):
        return jnp.pad(array, [(0, new - old) for new, old in zip(shape, array.shape, strict=True)])
    padded = np.zeros(shape, array.dtype)  # np.pad takes twenty times as long
    padded[tuple(map(slice, array.shape))] = array
    return padded


def padded_size(size: int) -> int:
    """The next of a few sizes, so that nearby orders share one compiled kernel."""
    return next((s for s in (12, 20, 32, 40, 60, 80, 100) if s >= size), -(-size // 40) * 40)


@functools.cache
def unit_quadrature(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def varying_as(array: Array, others: Sequence[Any]) -> Array:
    """`array`, marked as differing among the devices of a shard_map wherever any of
    `others` does.
    """
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return array
    wanted = frozenset().union(*(_varying_axes(each) for each in others))
    return jax.lax.pcast(array, tuple(wanted - _varying_axes(array)), to="varying")


def _varying_axes(array: Any) -> frozenset[str]:
    return jax.typeof(array).manual_axis_type.varying


def _loop_state(step: Callable[[T], T], state: T) -> T:
    """Under shard_map, a loop's state must be marked as varying from the start, if it ever will."""
    while jax.sharding.get_abstract_mesh().manual_axes:
        before = jax.tree.leaves(state)
        after = jax.tree.leaves(jax.eval_shape(step, state))
        pairs = list(zip(before, after, strict=True))
        if all(_varying_axes(new) <= _varying_axes(old) for old, new in pairs):
            break
        marked = [varying_as(old, [new]) for old, new in pairs]
        state = jax.tree.unflatten(jax.tree.structure(state), marked)
    return state


def traced_scan(
    step: Callable[[T, Any], tuple[T, Any]], state: T, xs: Any, reverse: bool = False
) -> tuple[T, Any]:
    """`lax.scan`, which also works under shard_map."""
    state = _loop_state(
        lambda old: step(old, jax.tree.map(lambda x: jnp.asarray(x)[0], xs))[0], state
    )
    return jax.lax.scan(step, state, xs, reverse=reverse)


def scan(
    xp: Namespace, step: Callable[[Any, Array], tuple[Any, Array]], carry: Any, xs: Array
) -> Array:
    """The stacked outputs of `lax.scan`, in either namespace."""
    if xp is jnp:
        return traced_scan(step, carry, xs)[1]
    outputs = []
    for x in xs:
        carry, output = step(carry, x)
        outputs.append(output)
    return np.stack(outputs)


def while_loop(xp: Namespace, condition: Callable[[T], Any], step: Callable[[T], T], state: T) -> T:
    if xp is jnp:
        return jax.lax.while_loop(condition, step, _loop_state(step, state))
    while condition(state):
        state = step(state)
    return state


def forbid_gradient(tree: T, message: str) -> T:
    """`tree` unchanged, but differentiating through it raises `message`."""

    def refuse(primals: Any, tangents: Any) -> Any:
        raise InputError(message)

    guard = jax.custom_jvp(lambda x: x)
    guard.defjvp(refuse)
    return jax.tree.map(lambda x: guard(x) if is_traced(x) else x, tree)
