"""From names and paths to a Dataset."""

import contextlib
import difflib
import functools
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.activity import doing
from .._base.errors import FitWarning, InputError, unknown
from .._base.shell import shell
from .._data.joining import join
from .._data.rows import Point
from .._data.selection import usable
from .._expansion.bgl_core import BGLCore
from .._expansion.catalogue import built_in
from .._inputs.channel import Channel, channel_cores
from .._inputs.dataset import Dataset
from .documents import read_document
from .finishing import finish
from .formats import eos, gvars, hepdata
from .formats.native import read_native
from .raw_data import RawData
from .sources import Found, read_cells, read_file
from .statements import Statements, split_source
from .tables import spreadsheets
from .tables.matrices import BareMatrix

_BUNDLED = Path(__file__).parent / "bundled"


class Inline(NamedTuple):
    """What a file would hold, written inside an analysis file."""

    document: Mapping[str, Any]
    label: str


def bundled() -> dict[str, str]:
    """The names of the bundled data sets, each with its citation.

    Examples:
        >>> list(bff.bundled())
        ['fnalmilc19', 'hpqcd14', 'khodjamirian17', 'rbcukqcd23']
    """
    return {file.stem: read_document(file)["source"] for file in sorted(_BUNDLED.glob("*.json"))}


def is_bundled(name: str) -> bool:
    return name.lower() in {file.stem for file in _BUNDLED.glob("*.json")}


def eos_entries(channel: Channel | str) -> dict[str, str | None]:
    """The entries of the installed eoshep package for a channel: each with None, or with why it is
    refused.

    A channel that is given by its name counts with its tensor form factors.

    Raises:
        InputError: If eoshep is not installed.

    Examples:
        >>> bff.eos_entries("Bs->Ds")["B_s->D_s::f_++f_0@HPQCD:2019A"] is None
        True
    """
    decay = (
        built_in(channel, tensor=True) if isinstance(channel, str) else channel_cores(channel)[0]
    )
    model = BGLCore([decay])
    found = dict[str, str | None]()
    library = eos.library_entries()
    wanted = model.channels[0].name
    names = [name for name, entry in library.items() if wanted in eos.channels_of(entry)]
    for name in names:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FitWarning)
                usable(model, finish(eos.read_eos(library, Statements(name, name)), None)).of_type(
                    Point
                ).design(model)
            found[name] = None
        except InputError as error:
            found[name] = str(error)
    return found


@doing("reading the data")
def load(
    *sources: Any,
    channel: str | None = None,
    svd_cut: float | None = None,
    parent: str | None = None,
    lepton: str | None = None,
) -> Dataset:
    """Read data. Several sources are joined as independent; HEPData tables among them are one
    measurement.

    Args:
        sources: Each a bundled name, a path, `FILE#ENTRY`, `eos:ENTRY`, a folder of HEPData tables,
            a dict of gvars or a pandas DataFrame. A bare matrix belongs to the table before it.
            `FILE#KEY=VALUE` states what one file leaves open. docs/data.md describes the formats.
        channel: The channel of any rows that do not name theirs.
        svd_cut: Regulate each covariance; see `Dataset`.
        parent, lepton: Those of all spectra, such as "B+" and "mu". A file that says otherwise is
            refused.

    Returns:
        All their rows, as one `Dataset`.

    Raises:
        InputError: If a source is missing or is not understood. The message names the place and the
            remedy.

    Examples:
        >>> bff.load("hpqcd14", "rbcukqcd23")
        Dataset('hpqcd14 + rbcukqcd23', 11 points, 0 bins)
    """
    # An absurd number may overflow on its way to the check that refuses it.
    with np.errstate(all="ignore"):
        sets = [finish(raw, svd_cut) for raw in read_raw(sources, channel, parent, lepton)]
    return shell(Dataset, functools.reduce(join, sets))


def read_raw(
    sources: Sequence[Any], channel: str | None, parent: str | None, lepton: str | None
) -> list[RawData]:
    if not sources:
        raise InputError(f"Name the data to load: a file, or one of {', '.join(bundled())}.")
    name = None if channel is None else str(getattr(channel, "name", channel))
    raw_sets = _raw_sets([_read(source, name) for source in sources])
    stated = {
        key: value for key, value in (("parent", parent), ("lepton", lepton)) if value is not None
    }
    if stated and not any(raw.is_binned for raw in raw_sets):
        raise InputError(
            f"The {' and '.join(stated)} can only be stated for spectra, and these data hold none."
        )
    for raw in raw_sets:
        for key in stated if raw.is_binned else ():
            raw.state(key, stated[key])
        if name is not None:
            raw.fill("channel", name)
    return raw_sets


def _raw_sets(found: Sequence[Found]) -> list[RawData]:
    raw_sets: list[RawData] = []
    before: RawData | None = None
    for item in found:
        if isinstance(item, BareMatrix):
            item.attach_to(before)
        else:
            before = item if isinstance(item, RawData) else None
            raw_sets += [before] if before else []
    tables = [table for item in found if isinstance(item, list) for table in item]
    return raw_sets + ([hepdata.read_hepdata(tables)] if tables else [])


def _read(source: Any, channel: str | None) -> Found:
    if spreadsheets.is_data_frame(source):
        statements = Statements("DataFrame")
        found: Found = read_cells(spreadsheets.frame_as_text(source), statements)
    elif isinstance(source, Inline):
        statements = Statements(source.label, channel=channel)
        found = read_native(source.document, statements)
    elif isinstance(source, Mapping):
        return gvars.read_objects(source)
    elif isinstance(source, str | os.PathLike):
        name, statements = split_source(os.fspath(source))
        statements.channel = channel
        found = _read_named(name, statements, may_be_bundled=isinstance(source, str))
    else:
        raise InputError(
            f"Cannot load a {type(source).__name__}. Give a name or a path, or use bffjax.Dataset."
        )
    return statements.apply(found) if isinstance(found, RawData) else found


def _no_file(path: Path) -> str:
    if "::" in str(path):
        return (
            f"There is no file {path}. An entry of the EOS package is named with a prefix, as"
            f" 'eos:{path}'."
        )
    with contextlib.suppress(OSError, ValueError):
        if near := difflib.get_close_matches(path.name, os.listdir(path.parent), n=1):
            return f"There is no file {path}. Did you mean {path.with_name(near[0])}?"
    where = "" if path.is_absolute() else f" in {os.getcwd()}"
    return f"There is no file {path}{where}. Check its name and folder."


def _read_named(name: str, statements: Statements, may_be_bundled: bool) -> Found:
    if name.startswith("eos:"):
        statements.require_no_entry()
        statements.entry = name[4:]
        return eos.read_library(statements)
    if may_be_bundled and is_bundled(name) and not os.path.isfile(name):
        statements.label = name.lower()
        statements.waives_text = True
        return read_native(read_document(_BUNDLED / f"{name.lower()}.json"), statements)
    path = Path(os.path.expanduser(name))
    if not os.path.exists(path) and (path.suffix or os.sep in name or not may_be_bundled):
        raise InputError(_no_file(path))
    if not name or not os.path.exists(path):
        raise unknown(
            "data set",
            name,
            bundled(),
            "Or give the path of an existing file, FILE#ENTRY, or eos:ENTRY.",
        )
    try:
        return (
            hepdata.read_folder(path, statements) if path.is_dir() else read_file(path, statements)
        )
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
