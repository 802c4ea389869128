"""Remembering the results of set-up, by the values of its arguments."""

import functools
import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import jax
import numpy as np

from .arrays import is_traced
from .struct import Struct

F = TypeVar("F", bound=Callable[..., Any])

_KEPT = 8
_known_keys: WeakKeyDictionary[Struct, Any] = WeakKeyDictionary()


def fingerprint(tree: Any) -> str:
    """A digest of the numbers in a pytree."""
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(tree):
        array = np.asarray(leaf)
        digest.update(f"{array.dtype.str}{array.shape}".encode())
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def _key_of(tree: Any) -> Any:
    """None for a traced tree. A `Struct` never changes, so its key is found only once."""
    if isinstance(tree, Struct) and tree in _known_keys:
        return _known_keys[tree]
    key = None if is_traced(tree) else (jax.tree.structure(tree), fingerprint(tree))
    if isinstance(tree, Struct):
        _known_keys[tree] = key
    return key


def memoised(function: F) -> F:
    """Keep the last few results of a pure function of pytrees. Callers must not write to them."""
    results: OrderedDict[Any, Any] = OrderedDict()
    lock = threading.Lock()

    @functools.wraps(function)
    def wrapped(*args: Any, **kwargs: Any) -> Any:
        keys = tuple(map(_key_of, (*args, *kwargs.values())))
        if None in keys:
            return function(*args, **kwargs)
        key = keys, tuple(kwargs)
        with lock:
            result = results.pop(key, None)
        result = function(*args, **kwargs) if result is None else result
        with lock:
            results[key] = result
            if len(results) > _KEPT:
                results.popitem(last=False)
        return result

    return wrapped  # type: ignore[return-value]
