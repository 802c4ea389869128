"""Remembering the results of set-up, by the values of its arguments."""

import functools
import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np

from .arrays import is_traced

F = TypeVar("F", bound=Callable[..., Any])

_KEPT = 8


def fingerprint(tree: Any) -> str:
    """A digest of the numbers in a pytree."""
    digest = hashlib.sha256()
    for leaf in jax.tree.leaves(tree):
        array = np.asarray(leaf)
        digest.update(f"{array.dtype.str}{array.shape}".encode())
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def memoised(function: F) -> F:
    """Keep the last few results of a pure function of pytrees. Callers must not write to them."""
    results: OrderedDict[Any, Any] = OrderedDict()
    lock = threading.Lock()

    @functools.wraps(function)
    def wrapped(*args: Any, **kwargs: Any) -> Any:
        if is_traced(args, kwargs):
            return function(*args, **kwargs)
        key = jax.tree.structure((args, kwargs)), fingerprint((args, kwargs))
        with lock:
            result = results.pop(key, None)
        result = function(*args, **kwargs) if result is None else result
        with lock:
            results[key] = result
            if len(results) > _KEPT:
                results.popitem(last=False)
        return result

    return wrapped  # type: ignore[return-value]
