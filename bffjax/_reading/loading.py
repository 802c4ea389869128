"""From a name or a path to a Dataset."""

import functools
import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._base.errors import FitWarning, InputError, unknown
from .._base.shell import shell
from .._base.struct import altered
from .._data.measurements import Measurements
from .._data.selection import usable
from .._expansion.expansion import Expansion
from .._expansion.names import channel_name
from .._inputs.channel import Channel, decays_of
from .._inputs.dataset import Dataset
from .documents import parse, read_document, syntax_of
from .formats import eos, gvars, hepdata
from .formats.native import read_native
from .formats.rbc_ukqcd import read_hdf5
from .formats.table import read_table
from .text import check_size, read_text

_BUNDLED = Path(__file__).parent / "bundled"
_HDF5 = b"\x89HDF\r\n\x1a\n"


def bundled() -> dict[str, str]:
    """The names of the bundled data sets, each with its citation."""
    return {file.stem: read_document(file)["source"] for file in sorted(_BUNDLED.glob("*.json"))}


def eos_entries(channel: Channel | str) -> dict[str, str | None]:
    """The entries of the installed eoshep package for a channel: each with None, or with why it is refused."""
    model, found = Expansion(decays_of(channel)), dict[str, str | None]()
    library = eos.library_entries()
    for name in (name for name, entry in library.items() if model.channels[0].name in eos.channels_of(entry)):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FitWarning)
                usable(model, eos.read_eos(library, name, None)).design(model, monomial=True)
            found[name] = None
        except InputError as error:
            found[name] = str(error)
    return found


def load(*sources: Any, channel: str | None = None, svd_cut: float | None = None) -> Dataset:
    """Read data. Several sources are joined as independent; HEPData tables among them are one measurement.

    Args:
        sources: Each a bundled name, a path, `FILE#ENTRY`, `eos:ENTRY`, a folder of HEPData tables, or
            a dict of gvars. docs/data.md describes the formats.
        channel: The channel of any points that do not name theirs.
        svd_cut: Regulate each covariance; see `Dataset`.
    """
    if not sources:
        raise InputError(f"Name the data to load: a file, or one of {', '.join(bundled())}.")
    found = [item for source in sources for item in _read(source, svd_cut)]
    sets = [item for item in found if isinstance(item, Measurements)]
    if tables := [item for item in found if isinstance(item, hepdata.Table)]:
        sets.append(hepdata.read_hepdata(tables, svd_cut))
    data = functools.reduce(Measurements.join, sets)
    if channel is None:
        return shell(Dataset, data)
    name = channel_name(str(getattr(channel, "name", channel)))
    spectra = tuple(altered(each, channel=each.channel or name) for each in data.spectra)
    return shell(Dataset, altered(data, channel=tuple(each or name for each in data.channel), spectra=spectra))


def _read(source: Any, svd_cut: float | None) -> list[Measurements | hepdata.Table]:
    if isinstance(source, Mapping):
        return [gvars.read_objects(source, svd_cut)]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Cannot load a {type(source).__name__}. Give a name or a path, or use bffjax.Dataset.")
    text = os.fspath(source)
    if text.startswith("eos:"):
        return [eos.read_library(text[4:], svd_cut)]
    if isinstance(source, str) and text.lower() in bundled() and not os.path.isfile(text):
        return [read_native(read_document(_BUNDLED / f"{text.lower()}.json"), None, text.lower(), svd_cut)]
    file, entry = (text, None) if os.path.exists(text) or "#" not in text else text.rsplit("#", 1)
    path = Path(os.path.expanduser(file))
    if not text or not os.path.exists(path):
        raise unknown("data set", text, bundled(), "Or give the path of an existing file, FILE#ENTRY, or eos:ENTRY.")
    try:
        return [_read_folder(path, svd_cut) if path.is_dir() else _read_file(path, entry, svd_cut)]
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None


def _read_file(path: Path, entry: str | None, svd_cut: float | None) -> Measurements | hepdata.Table:
    check_size(path)
    with path.open("rb") as file:
        binary = file.read(len(_HDF5)) == _HDF5
    label = path.name + (f"#{entry}" if entry else "")
    if binary:
        return read_hdf5(path, entry, label, svd_cut)
    text = read_text(path)
    if (syntax := syntax_of(path, text)) is None:
        if entry:
            raise InputError(f"{path.name} is a table and has no entries. Leave out #{entry}.")
        return read_table(text, label, svd_cut)
    if (document := parse(text, syntax, path.name)) is None:
        raise InputError(f"{path.name} holds no data: it is empty, or all comments.")
    if hepdata.is_hepdata(document):
        return hepdata.Table(path.name, entry, document)
    if gvars.is_dump(document):
        return gvars.read_dump(document, entry, label, svd_cut)
    if eos.is_eos(document):
        return eos.read_eos(document, entry, svd_cut)
    return read_native(document, entry, label, svd_cut)


def _read_folder(path: Path, svd_cut: float | None) -> Measurements:
    files = [file for file in sorted(path.glob("*.y*ml")) if file.stem != "submission"]
    tables = [hepdata.Table(f.name, None, d) for f in files if hepdata.is_hepdata(d := read_document(f))]
    if not tables:
        raise InputError(f"{path} is a folder with no HEPData tables. Give the path of a data file.")
    return hepdata.read_hepdata(tables, svd_cut)
