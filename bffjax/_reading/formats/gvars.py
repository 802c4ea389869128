"""gvar data: a dict of gvars with keys such as `g(1.03)` or `hA1_3.56`, or its JSON dump. Pickles
are never loaded.
"""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._data.covariance import MAX_POINTS
from ..._data.points import without_gvars
from ..._data.vocabulary import Meaning
from ..._expansion.names import TENSOR, VECTOR
from ..fields import numbers
from ..raw_data import RawData
from ..statements import Statements
from ..tables.headings import key_of, variable_of

# HPQCD marks the form factors of Bs -> Ds* by an s, beside those of B -> D* (arXiv:2304.03137).
_STRANGE = {f"{name}s": name for name in (*VECTOR, *TENSOR[1:]) if name not in ("f", "g")}


def is_dump(document: Any) -> bool:
    return isinstance(document, Mapping) and "bcovs" in document and "means" in document


def read_dump(dump: Mapping[str, Any], statements: Statements) -> RawData:
    label = statements.label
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
            covariance[np.ix_(indices, indices)] = np.array(block, float).reshape(
                len(indices), len(indices)
            )
    except (KeyError, TypeError, ValueError, IndexError, OverflowError):
        raise InputError(
            f"{label} is not a gvar dump of single values under keys such as 'f+(q2=17.6)'. For"
            " arrays, pass the gvars to bffjax.Dataset in Python, with their q2."
        ) from None
    return keyed(
        keys, statements.take_entry(), label, means[slots], covariance[np.ix_(slots, slots)]
    )


def read_objects(gvars: Mapping[Any, Any]) -> RawData:
    if not gvars or not all(hasattr(each, "sdev") for each in gvars.values()):
        raise InputError(
            "A dict must hold single gvars under keys such as 'f+(q2=17.6)'. Otherwise use"
            " bffjax.Dataset."
        )
    moments = without_gvars(list(gvars.values()), None, None, "gvar data")
    return keyed([str(key) for key in gvars], None, "gvar data", *moments)


def keyed(
    texts: Sequence[str], stated: str | None, label: str, value: Any, covariance: Any
) -> RawData:
    raw = RawData(label, {"value": value})
    keys = [key for text in texts if (key := key_of(text))]
    if len(keys) < len(texts):
        odd = next(text for text in texts if not key_of(text))
        raise raw.refusal(
            f"the key {odd!r} does not say where the point lies. Write it like 'f+(q2=17.6)'."
        )
    if any(key.name in _STRANGE for key in keys):
        raw.fields["channel"] = ["Bs->Ds*" if key.name in _STRANGE else "B->D*" for key in keys]
        raw.notes.append(
            "as in HPQCD's files, names that end in s are of Bs->Ds*, and the others of B->D*."
        )
        keys = [key._replace(name=_STRANGE.get(key.name, key.name)) for key in keys]
    raw.fields["form_factor"] = [key.name for key in keys]
    raw.fields[variable_of(keys, stated, raw)] = [key.at for key in keys]
    raw.add("the gvars' covariance", Meaning("covariance"), covariance)
    return raw
