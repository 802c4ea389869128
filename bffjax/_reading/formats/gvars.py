"""gvar data: a dict of gvars with keys such as `g(1.03)`, or its JSON dump. Pickles are never loaded."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._data.covariance import MAX_POINTS
from ..._data.measurements import Measurements
from ..._expansion.names import TENSOR, VECTOR, split_name
from ..fields import numbers, scalar

_KEY = re.compile(r"(.+)\(\s*(?:(q2|w)\s*=)?([^()=]+)\)")


def is_dump(document: Any) -> bool:
    return isinstance(document, Mapping) and "bcovs" in document and "means" in document


def read_dump(dump: Mapping[str, Any], variable: str | None, label: str, svd_cut: float | None) -> Measurements:
    means = numbers(dump["means"], f"{label}: means")
    size = len(means)
    if size > MAX_POINTS:
        raise InputError(f"{label} has {size} points; the limit is {MAX_POINTS}.")
    try:
        keys = [a or b for a, b in re.findall(r"'([^']*)'|\"([^\"]*)\"", dump["keys"])]
        slots = [int(float(layout[0])) for layout in dump["layouts"] if not layout[1]]
        if not len(keys) == len(slots) == size or sorted(slots) != list(range(size)):
            raise ValueError
        covariance = np.zeros((size, size))
        (alone, errors, *_), *blocks = dump["bcovs"]
        alone = np.array(alone, float).astype(int)
        covariance[alone, alone] = np.array(errors, float) ** 2
        for listed, block, *_ in blocks:
            indices = np.array(listed, float).astype(int)
            covariance[np.ix_(indices, indices)] = np.array(block, float).reshape(len(indices), len(indices))
    except (KeyError, TypeError, ValueError, IndexError, OverflowError):
        raise InputError(
            f"{label} is not a gvar dump of single values under keys such as 'f+(q2=17.6)'. For arrays, "
            "pass the gvars to bffjax.Dataset in Python, with their q2."
        ) from None
    return _keyed(
        keys, variable, label, value=means[slots], covariance=covariance[np.ix_(slots, slots)], svd_cut=svd_cut
    )


def read_objects(gvars: Mapping[Any, Any], svd_cut: float | None) -> Measurements:
    if not gvars or not all(hasattr(each, "sdev") for each in gvars.values()):
        raise InputError(
            "A dict must hold single gvars under keys such as 'f+(q2=17.6)'. Otherwise use bffjax.Dataset."
        )
    return _keyed([str(key) for key in gvars], None, "gvar data", value=list(gvars.values()), svd_cut=svd_cut)


def _keyed(keys: Sequence[str], variable: str | None, label: str, **moments: Any) -> Measurements:
    matches = [match for key in keys if (match := _KEY.fullmatch(key.strip()))]
    if len(matches) < len(keys):
        odd = next(key for key in keys if not _KEY.fullmatch(key.strip()))
        raise InputError(f"{label}: the key {odd!r} does not say where the point lies. Write it like 'f+(q2=17.6)'.")
    names = [match[1] for match in matches]
    points = np.array([scalar(match[3], f"{label}: the key {match[0]}") for match in matches])
    stated = {match[2] for match in matches} - {None} | ({variable} if variable else set())
    if not stated <= {"q2", "w"} or len(stated) > 1:
        raise InputError(f"{label}: all keys must be in q2, or all in w (FILE#q2 or FILE#w says which).")
    notes = []
    if not stated:
        like_recoil = bool(np.all((points >= 1) & (points <= 2)))
        if like_recoil and not all(split_name(name)[1] in VECTOR + TENSOR[1:] for name in names):
            raise InputError(
                f"{label}: the number in {keys[0]!r} may be q2 or w. Say which: FILE#w, or keys like 'f+(w=1.1)'."
            )
        stated = {"w" if like_recoil else "q2"}
        notes.append(f"the number in a key such as {keys[0]!r} is read as {next(iter(stated))}.")
    moments[stated.pop()] = points
    return Measurements(names, label=label, **moments).annotated(notes)
