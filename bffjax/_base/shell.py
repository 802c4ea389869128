"""Public classes as thin shells. Each holds one internal object, whose names are all open to the
other layers.
"""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

from .arrays import read_only
from .struct import Struct, assemble

T = TypeVar("T")
P = ParamSpec("P")


class Shell(Struct):
    """A subclass has one private field, the object inside."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Shell) and _inner(self) is _inner(other)

    def __hash__(self) -> int:
        return id(_inner(self))


S = TypeVar("S", bound=Shell)


def shell(cls: type[S], inner: Any) -> S:
    """The public face of an internal object."""
    (field,) = cls.__annotations__
    return assemble(cls, **{field: inner})


def _inner(outer: Shell) -> Any:
    (inner,) = vars(outer).values()
    return inner


def with_arguments_of(
    original: Callable[Concatenate[Any, P], Any],
) -> Callable[[Callable[..., T]], Callable[Concatenate[Any, P], T]]:
    """For a method that hands its arguments on: `help` and editors show those of `original`."""
    return lambda function: functools.wraps(original, assigned=())(function)


class Shown(Generic[T]):
    """An attribute of a shell: the one of the same name on the object inside. Its arrays are
    read-only.
    """

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, outer: Shell | None, owner: type) -> T:
        return self if outer is None else read_only(getattr(_inner(outer), self.name))  # type: ignore[return-value]

    def __set__(self, outer: Shell, value: T) -> None:
        raise AttributeError(f"A {type(outer).__name__} cannot be changed. Make a new one.")
