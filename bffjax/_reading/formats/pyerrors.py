"""The JSON files of pyerrors (arXiv:2209.14371). That package finds their errors, with
autocorrelations allowed for.
"""

import contextlib
import io
import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from ..._base.errors import InputError, missing_extra
from ..fields import listed, standard_keys
from ..raw_data import RawData
from ..statements import Statements
from ..tables.headings import key_of
from ..words.prose import Text
from .gvars import keyed
from .native import read_native


def is_pyerrors(document: Any) -> bool:
    return isinstance(document, Mapping) and "obsdata" in document


def _flat(item: Any) -> list[Any]:
    if isinstance(item, list | np.ndarray):
        return [each for part in item for each in _flat(part)]
    return [item]


def _filled(item: Any, structures: list[Any]) -> Any:
    """`dump_dict_to_json` writes DICTOBS0, DICTOBS1 and so on in the place of each."""
    if isinstance(item, list):
        return [_filled(each, structures) for each in item]
    return (
        structures[int(item[7:])] if isinstance(item, str) and item.startswith("DICTOBS") else item
    )


class _Content(NamedTuple):
    names: list[str]  # the tag or the key of each observable
    value: np.ndarray
    covariance: np.ndarray
    fields: dict[str, Any]  # the entries of a dictionary that are no observables
    description: Any


def _content(pyerrors: ModuleType, text: str) -> _Content:
    loaded = pyerrors.input.json.import_json_string(text, verbose=False, full_output=True)
    description = loaded["description"]
    observables = _flat(loaded["obsdata"])
    names = [str(each.tag) for each in observables]
    fields = {}
    if isinstance(description, Mapping) and "OBSDICT" in description:
        names = []
        observables = []
        for key, item in description["OBSDICT"].items():
            items = _flat(_filled(item, loaded["obsdata"]))
            if isinstance(items[0], pyerrors.Obs):
                names += [key] * len(items)
                observables += items
            else:
                fields[key] = items
        description = description["description"]
    for each in observables:
        each.gamma_method()
    value = np.array([each.value for each in observables])
    return _Content(names, value, pyerrors.covariance(list(observables)), fields, description)


def _read_content(text: str, label: str) -> _Content:
    try:
        import pyerrors
    except ImportError:
        raise missing_extra(
            f"{label} was written by pyerrors, which is needed to read it", "pyerrors"
        ) from None
    with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # on the covariance, which is checked later
        try:
            return _content(pyerrors, text)
        except Exception as error:  # the package raises the bare class
            raise InputError(
                f"{label}: pyerrors finds no list of single observables in it ({error})."
            ) from None


def read_pyerrors(text: str, statements: Statements) -> RawData:
    """Points are named by tags or keys such as `f+(18)`; or by `form_factor` and `q2`, as keys or
    as statements.
    """
    label = statements.label
    names, value, covariance, fields, description = _read_content(text, label)
    if isinstance(description, Mapping):
        fields |= description
    elif description and isinstance(description, str):
        statements.texts.append(Text("its description", description))
    fields = {key: x[0] if isinstance(x, list) and len(x) == 1 else x for key, x in fields.items()}
    fields = standard_keys(fields, label)
    fields |= {key: listed(statements.take(key)) for key in ("q2", "w") if key in statements.given}

    if all(map(key_of, names)):
        raw = keyed(names, statements.take_entry(), label, value, covariance)
        raw.fields |= read_native(fields, statements).fields
    elif {"q2", "w", "E"}.isdisjoint(fields):
        raise InputError(
            f"{label}: it does not say where its {len(value)} values lie. Tag each like"
            " 'f+(q2=17.6)', or state them, as in FILE#form_factor=f+#q2=18,23."
        )
    else:
        if set(names).isdisjoint(("None", "value", "values")):
            fields = {"form_factor": names} | fields
        raw = read_native(fields | {"value": value, "covariance": covariance}, statements)
    raw.notes.append("its errors are those of pyerrors' gamma method, at the default settings.")
    return raw
