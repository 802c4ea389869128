"""Immutable dataclasses that are pytrees.

Equinox does this too, but it wraps every method on access, which tripled the time of a fit's
set-up.
"""

import dataclasses
from typing import Any, Generic, TypeVar, dataclass_transform

import jax

T = TypeVar("T")


def static(**options: Any) -> Any:
    """A field that is part of the tree's structure, not a leaf. It must be hashable."""
    return dataclasses.field(metadata={"static": True}, **options)


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Static(Generic[T]):
    """A hashable value that passes through JAX's transformations as it is."""

    value: T


def assemble(cls: type[T], **fields: Any) -> T:
    """An instance from fields that are already checked, bypassing the constructor."""
    instance = object.__new__(cls)
    vars(instance).update(fields)
    return instance


def altered(instance: T, **fields: Any) -> T:
    return assemble(type(instance), **(vars(instance) | fields))


@dataclass_transform(field_specifiers=(static, dataclasses.field))
class Struct:
    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(
            cls, init="__init__" not in vars(cls), eq=False, repr="__repr__" not in vars(cls)
        )
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        fixed = [field.name for field in fields if field.metadata.get("static")]
        leaves = [field.name for field in fields if field.name not in fixed]
        keys = [jax.tree_util.GetAttrKey(name) for name in leaves]

        def flatten(self: Struct) -> tuple[list[Any], tuple[Any, ...]]:
            return [getattr(self, name) for name in leaves], tuple(
                getattr(self, name) for name in fixed
            )

        def with_keys(self: Struct) -> tuple[list[Any], tuple[Any, ...]]:
            children, structure = flatten(self)
            return list(zip(keys, children, strict=True)), structure

        def unflatten(structure: Any, children: Any) -> Struct:
            return assemble(cls, **dict(zip(fixed + leaves, (*structure, *children), strict=True)))

        jax.tree_util.register_pytree_with_keys(cls, with_keys, unflatten, flatten)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self):
            raise AttributeError(f"A {type(self).__name__} cannot be changed. Make a new one.")
        object.__setattr__(self, name, value)
