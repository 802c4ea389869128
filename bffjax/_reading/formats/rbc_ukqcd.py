"""The HDF5 layout of RBC/UKQCD (arXiv:2303.11280): a group `ref_ff` with named error components."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ..._base.errors import InputError
from ..._data.covariance import MAX_POINTS
from ..._expansion.constants import CHANNELS
from ..._expansion.names import channel_name
from ..draft import Draft
from ..remarks import Remarks
from ..statements import Statements
from .native import add_components


def _array(group: Any, name: str, label: str) -> np.ndarray:
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink) or not isinstance(group[name], h5py.Dataset):
        raise InputError(f"{label}: {group.name} lacks the array {name}.")
    stored = group[name]
    if stored.dtype.kind not in "fiu" or stored.external or stored.is_virtual:
        raise InputError(f"{label}: {stored.name} must hold plain numbers, stored in the file itself.")
    if stored.ndim > 2 or max(stored.shape, default=0) > MAX_POINTS:
        raise InputError(f"{label}: {stored.name} has shape {stored.shape}; the limit is {MAX_POINTS} points.")
    return np.atleast_1d(stored[()]).astype(float)


def read_hdf5(path: Path, statements: Statements) -> Draft:
    import h5py

    label, entry = statements.label, statements.take_entry()
    try:
        with h5py.File(path, "r") as file:
            if "bffjax" in file.attrs:
                raise InputError(f"{label} is a stored result, not data. Open it with bffjax.load_posterior.")
            groups: list[str] = []
            file.visit(lambda name: groups.append(name) if name.rpartition("/")[2] == "ref_ff" else None)
            chosen = [name for name in groups if entry is None or entry.strip("/") in (name, name.rpartition("/")[0])]
            if len(chosen) != 1:
                found = ", ".join(groups) or "none"
                raise InputError(f"{label}: exactly one group ref_ff is needed; found {found}. Pick one as FILE#GROUP.")
            group = file[chosen[0]]
            plus, zero, value = (_array(group, name, label) for name in ("qsqp", "qsq0", "ff"))
            components = {
                name[2:]: {"error": _array(group, name, label), "correlation": _array(group, f"corr_{name[2:]}", label)}
                for name in (group if isinstance(group, h5py.Group) else ())
                if name.startswith("d_")
            }
    except (OSError, AttributeError) as error:
        raise InputError(f"{label} cannot be read as HDF5 ({error}). Fetch the file again.") from None
    names = ["f+"] * len(plus) + ["f0"] * len(zero)
    draft = Draft(Remarks(label), {"form_factor": names, "q2": np.append(plus, zero), "value": value})
    add_components(draft, components)
    named = channel_name(re.split(r"[_.]", path.name)[0])
    if named in CHANNELS and "channel" not in statements.given:
        draft.fields["channel"] = named
        draft.remarks.notes.append(f"the channel, {named}, is taken from the file's name.")
    return draft
