"""Functions with two forms: one for a CPU and one for other devices, or one for values and one for
derivatives.

JAX's own tools for that would trace every argument, and for platforms both forms. These leave
concrete arguments concrete, so that what depends on them alone is done in NumPy and never compiled.
Neither form may close over a traced value: all such must be among the arguments.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.extend.core
from jax.custom_derivatives import SymbolicZero
from jax.interpreters import batching, mlir

from .arrays import Array, Scalar, is_traced, on_any_promotion, on_host, varying_as
from .errors import InputError

T = TypeVar("T")


def _traced_leaves(tree: T) -> tuple[list[Array], Callable[[Sequence[Array]], T]]:
    """The traced leaves of a tree, and a function that puts others in their places."""
    leaves, structure = jax.tree.flatten(tree)
    traced = {i: leaf for i, leaf in enumerate(leaves) if isinstance(leaf, jax.core.Tracer)}
    places = list(traced)
    concrete = [None if i in traced else leaf for i, leaf in enumerate(leaves)]

    def rebuilt(replacements: Sequence[Array]) -> T:
        given = dict(zip(places, replacements, strict=True))
        return jax.tree.unflatten(structure, [given.get(i, x) for i, x in enumerate(concrete)])

    return list(traced.values()), rebuilt


def _in_our_settings(function: Callable[..., T]) -> Callable[..., T]:
    """JAX applies its rules later, when the caller's `with jax.enable_x64(True)` may have ended."""

    @on_any_promotion
    def wrapped(*args: Any, **kwargs: Any) -> T:
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped


def constant(tree: T) -> T:
    """`tree` with a derivative of zero."""
    return jax.tree.map(lambda x: jax.lax.stop_gradient(x) if is_traced(x) else x, tree)


def with_derivatives_of(smooth: Callable[..., T], function: Callable[..., T], *arguments: Any) -> T:
    """`function(*arguments)`, with the derivatives of `smooth(*arguments)` to any order.

    `smooth` is traced only if a derivative is asked for.
    """
    leaves, rebuilt = _traced_leaves(arguments)
    if not leaves:
        return function(*arguments)

    @jax.custom_jvp
    def value(*inputs: Array) -> T:
        return function(*rebuilt(inputs))

    @_in_our_settings
    def derivative(inputs: Sequence[Array], changes: Sequence[Array]) -> tuple[T, T]:
        moving = {i: x for i, x in enumerate(changes) if not isinstance(x, SymbolicZero)}

        def of_moving(moved: dict[int, Array]) -> T:
            return smooth(*rebuilt([moved.get(i, x) for i, x in enumerate(inputs)]))

        change = jax.jvp(of_moving, ({i: inputs[i] for i in moving},), (moving,))[1]
        return value(*inputs), change

    value.defjvp(derivative, symbolic_zeros=True)
    return value(*leaves)


def without_derivative(value: Scalar, source: Any, refusal: str) -> Scalar:
    """`value`, which depends on `source`. Its gradient raises; as an auxiliary output it passes."""
    leaves, _ = _traced_leaves(source)
    if not leaves:
        return value

    def backwards(_: None, cotangent: Any) -> tuple[None, ...]:
        if not isinstance(cotangent, SymbolicZero):
            raise InputError(refusal)
        return (None,) * (1 + len(leaves))

    opaque = jax.custom_vjp(lambda x, *_: x)
    opaque.defvjp(lambda x, *_: (x.value, None), backwards, symbolic_zeros=True)
    return opaque(value, *leaves)


def each_member(function: Callable[[Any], T], batch: Any, axes: int) -> T:
    """`function` of each member of a tree, whose arrays all have so many further axes in front."""
    for _ in range(axes):
        function = jax.vmap(function)
    function = on_any_promotion(function)
    if not axes or is_traced(batch):
        return function(batch)
    with jax.enable_x64(True):
        return on_host(jax.jit(function)(batch))


def by_platform(on_cpu: Callable[..., T], elsewhere: Callable[..., T], *arguments: Any) -> T:
    """`on_cpu(*arguments)`; or `elsewhere(*arguments)` if the program is compiled for another
    device. It has no derivative.
    """
    leaves, rebuilt = _traced_leaves(constant(arguments))
    trace = jax.make_jaxpr(lambda *inputs: on_cpu(*rebuilt(inputs)), return_shape=True)
    program, shapes = trace(*leaves)
    results = _BY_PLATFORM.bind(
        *leaves,
        on_cpu=program,
        elsewhere=lambda *inputs: jax.tree.leaves(elsewhere(*rebuilt(inputs))),
    )
    return jax.tree.unflatten(jax.tree.structure(shapes), [varying_as(x, leaves) for x in results])


def in_float64(function: Callable[..., T], *arguments: Any) -> T:
    """For a function that JAX cannot compile once `with jax.enable_x64(True)` has ended."""
    return with_derivatives_of(
        function, functools.partial(by_platform, function, function), *arguments
    )


# What JAX needs to know of `by_platform`: how to run it, its shapes, and how to vmap and compile
# it.
_BY_PLATFORM = jax.extend.core.Primitive("bffjax_by_platform")
_BY_PLATFORM.multiple_results = True


@_in_our_settings
def _run_on_cpu(*inputs: Array, on_cpu: Any, elsewhere: Any) -> list[Array]:
    return jax.extend.core.jaxpr_as_fun(on_cpu)(*inputs)


@_in_our_settings
def _run_elsewhere(*inputs: Array, on_cpu: Any, elsewhere: Any) -> list[Array]:
    return elsewhere(*inputs)


@_in_our_settings
def _batched(
    inputs: Sequence[Array], axes: Sequence[int | None], *, on_cpu: Any, elsewhere: Any
) -> tuple[list[Array], list[int]]:
    mapped = jax.vmap(jax.extend.core.jaxpr_as_fun(on_cpu), tuple(axes))
    results = _BY_PLATFORM.bind(
        *inputs, on_cpu=jax.make_jaxpr(mapped)(*inputs), elsewhere=jax.vmap(elsewhere, tuple(axes))
    )
    return results, [0] * len(results)


_BY_PLATFORM.def_impl(_run_on_cpu)
_BY_PLATFORM.def_abstract_eval(lambda *_, on_cpu, elsewhere: on_cpu.out_avals)
batching.primitive_batchers[_BY_PLATFORM] = _batched
mlir.register_lowering(_BY_PLATFORM, _in_our_settings(mlir.lower_fun(_run_on_cpu)), platform="cpu")
mlir.register_lowering(_BY_PLATFORM, _in_our_settings(mlir.lower_fun(_run_elsewhere)))
