"""What bffjax is doing just now, so that the command line can say it when a step takes long."""

import contextlib
import time
from collections.abc import Iterator
from typing import NamedTuple


class Activity(NamedTuple):
    what: str
    since: float


_under_way: list[Activity] = []


@contextlib.contextmanager
def doing(what: str) -> Iterator[None]:
    """It may also decorate a function. `what` completes "bffjax is ..."."""
    activity = Activity(what, time.monotonic())
    _under_way.append(activity)
    try:
        yield
    finally:
        _under_way.remove(activity)


def under_way() -> list[Activity]:
    """The outermost first."""
    return list(_under_way)
