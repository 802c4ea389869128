"""HDF5 files: with the keys of a native file, or in the layout of RBC/UKQCD (arXiv:2303.11280)."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._expansion.constants import CHANNELS
from ..._expansion.names import channel_name
from ..fields import SETTINGS, standard_key
from ..raw_data import RawData
from ..statements import Statements
from ..tables.matrices import BareMatrix
from ..text import MAX_BYTES
from ..words.prose import Text
from .arrays import read_arrays
from .native import add_components


def _array(group: Any, name: str, statements: Statements) -> np.ndarray:
    """Its attributes are text around it."""
    import h5py

    label = statements.label
    is_in_this_file = isinstance(group.get(name, getlink=True), h5py.HardLink)
    if not (is_in_this_file and isinstance(group[name], h5py.Dataset)):
        raise InputError(
            f"{label}: {group.name} lacks the array {name}. A group is picked as FILE#GROUP."
        )
    stored = group[name]
    is_text = h5py.check_string_dtype(stored.dtype) is not None
    if not (is_text or stored.dtype.kind in "fiu") or stored.external or stored.is_virtual:
        raise InputError(
            f"{label}: {stored.name} must hold plain numbers or text, stored in the file itself."
        )
    if stored.ndim > 2 or stored.size * max(stored.dtype.itemsize, 8) > MAX_BYTES:
        raise InputError(
            f"{label}: {stored.name} has shape {stored.shape}; the limit is two axes and"
            f" {MAX_BYTES // 2**20} MiB."
        )
    statements.texts += [
        Text(f"an attribute of {name}", f"{key}: {item}") for key, item in stored.attrs.items()
    ]
    return np.array(stored.asstr()[()], str) if is_text else np.array(stored[()], float)


def _of_rbc_ukqcd(group: Any, path: Path, statements: Statements) -> RawData:
    """A group `ref_ff`, with named error components."""
    plus, zero, value = (
        np.atleast_1d(_array(group, name, statements)) for name in ("qsqp", "qsq0", "ff")
    )
    names = ["f+"] * len(plus) + ["f0"] * len(zero)
    raw = RawData(
        statements.label, {"form_factor": names, "q2": np.append(plus, zero), "value": value}
    )
    parts = {name[2:]: (name, f"corr_{name[2:]}") for name in group if name.startswith("d_")}
    arrays = {
        part: [_array(group, name, statements) for name in pair] for part, pair in parts.items()
    }
    add_components(
        raw, {part: {"error": error, "correlation": rho} for part, (error, rho) in arrays.items()}
    )
    named = channel_name(re.split(r"[_.]", path.name)[0])
    if named in CHANNELS and "channel" not in statements.given:
        raw.fields["channel"] = named
        raw.notes.append(f"the channel, {named}, is taken from the file's name.")
    return raw


def read_hdf5(path: Path, statements: Statements) -> RawData | BareMatrix:
    import h5py

    label = statements.label
    try:
        with h5py.File(path, "r") as file:
            if "bffjax" in file.attrs:
                raise InputError(
                    f"{label} is a stored result, not data. Open it with bffjax.load_posterior."
                )
            groups: list[str] = []
            file.visit(
                lambda name: groups.append(name) if isinstance(file[name], h5py.Group) else None
            )
            own = [name for name in groups if name.rpartition("/")[2] == "ref_ff"]
            entry = (statements.entry or "").strip("/")
            if chosen := [name for name in own if entry in ("", name, name.rpartition("/")[0])]:
                statements.entry = None
                return _of_rbc_ukqcd(
                    file[statements.pick(chosen, "group ref_ff")], path, statements
                )
            group = file[str(statements.take_entry())] if entry in groups else file
            arrays = {name: _array(group, name, statements) for name in group}
            for key, item in (dict(file.attrs) | dict(group.attrs)).items():
                if standard_key(key) in SETTINGS:
                    arrays[key] = np.array(item.decode() if isinstance(item, bytes) else item)
                else:
                    statements.texts.append(Text("an attribute", f"{key}: {item}"))
    except InputError:
        raise
    except (OSError, AttributeError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(
            f"{label} cannot be read as HDF5 ({error}). Fetch the file again."
        ) from None
    return read_arrays(arrays, statements)
