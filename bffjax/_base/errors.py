"""The errors and the warning that bffjax raises on purpose."""

import difflib
import numbers
import os
import warnings
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class SamplingError(RuntimeError):
    """The input is well formed, but no trustworthy draws can be made from it."""


class FitWarning(UserWarning):
    """The result stands, but something about it or its input deserves a look."""


def warn(messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(message, FitWarning, stacklevel=3)


def unknown(what: str, name: object, known: Iterable[str], hint: str = "") -> InputError:
    """An error for a name that is not among the `known` ones."""
    choices = list(known)
    if len(choices) > 30:
        close = difflib.get_close_matches(str(name), choices, n=3, cutoff=0.5)
        offer = f"The nearest are: {', '.join(close)}." if close else ""
    else:
        offer = f"Choose from: {', '.join(choices)}."
    return InputError(f"Unknown {what} {str(name)[:200]!r}. {offer} {hint}".strip())


def whole_number(name: str, value: Any, low: int, high: int, hint: str = "") -> int:
    """`value` as an int in [low, high]; a float such as 1e6 passes if it is whole."""
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    valid = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (valid and low <= value <= high and value == int(value)):
        raise InputError(
            f"{name} must be a whole number from {low} to {high:,}, not {value!r}. {hint}".strip()
        )
    return int(value)


def missing_extra(need: str, extra: str) -> InputError:
    """scripts/bffjax keeps an environment of its own, which a plain `pip install` would miss."""
    if os.environ.get("BFFJAX_SCRIPT"):
        return InputError(f"{need}. Run this again as: BFFJAX_EXTRAS={extra} scripts/bffjax ...")
    return InputError(
        f"{need}. Install it, or bffjax with its extra: pip install '.[{extra}]' in a clone."
    )
