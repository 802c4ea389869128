"""Named arrays: NumPy's .npy and .npz files, and what they share with HDF5.

Sizes are checked before anything is unpacked, and pickles are never loaded.
"""

import math
import tokenize
import zipfile
import zlib
from pathlib import Path
from typing import IO

import numpy as np

from ..._base.errors import InputError
from ..raw_data import RawData
from ..statements import Statements
from ..tables.matrices import BareMatrix
from ..text import MAX_BYTES
from ..words.prose import name_of_file
from .native import read_native

DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


def checked_members(path: Path) -> list[str]:
    """The names in a zip archive. Python's reader unpacks no more than the sizes that are checked
    here.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (*DAMAGED, ValueError) as error:
        raise InputError(
            f"{path} is a damaged archive ({error}). Save or fetch it again."
        ) from None
    if sum(member.file_size for member in members) > MAX_BYTES:
        raise InputError(
            f"{path} unpacks to more than the limit of {MAX_BYTES // 2**20} MiB. Is it the right"
            " file?"
        )
    return [member.filename for member in members]


def _array(file: IO[bytes], label: str) -> np.ndarray:
    try:
        version = np.lib.format.read_magic(file)
        if version == (1, 0):
            header = np.lib.format.read_array_header_1_0
        else:
            header = np.lib.format.read_array_header_2_0
        shape, _, dtype = header(file)
        if dtype.hasobject:
            raise InputError(
                f"{label} holds Python objects in a pickle, which is never loaded. Save plain"
                " arrays."
            )
        if math.prod(shape) * max(dtype.itemsize, 8) > MAX_BYTES or len(shape) > 2:
            raise InputError(
                f"{label} has shape {shape}; the limit is two axes and {MAX_BYTES // 2**20} MiB."
            )
        if dtype.kind not in "fiubUS":
            raise InputError(f"{label} holds the type {dtype}. Save real numbers or text.")
        file.seek(0)
        array = np.lib.format.read_array(file, allow_pickle=False)
        return array.astype(str) if dtype.kind == "S" else array
    except InputError:
        raise
    except (*DAMAGED, ValueError, SyntaxError, tokenize.TokenError) as error:
        raise InputError(f"{label} is a damaged NumPy file ({error}). Save it again.") from None


def _matrix(array: np.ndarray, statements: Statements) -> BareMatrix:
    is_square = array.size <= 1 or array.shape == (len(array), len(array))
    if not (is_square and array.dtype.kind in "fiu" and np.isfinite(array).all()):
        raise InputError(
            f"{statements.label} holds one array of shape {array.shape}, which must be a square"
            " matrix of finite numbers. For points or samples, save named arrays with numpy.savez:"
            " form_factor, q2, value and so on."
        )
    return BareMatrix(np.atleast_2d(array).astype(float), statements)


def read_npy(path: Path, statements: Statements) -> BareMatrix:
    with path.open("rb") as file:
        return _matrix(_array(file, path.name), statements)


def read_npz(path: Path, statements: Statements) -> RawData | BareMatrix:
    arrays = {}
    try:
        with zipfile.ZipFile(path) as archive:
            for name in archive.namelist():
                with archive.open(name) as file:
                    arrays[name.removesuffix(".npy")] = _array(file, f"{path.name}: {name}")
    except DAMAGED as error:
        raise InputError(f"{path} is a damaged archive ({error}). Save it again.") from None
    return read_arrays(arrays, statements)


def read_arrays(arrays: dict[str, np.ndarray], statements: Statements) -> RawData | BareMatrix:
    """They are the keys of a native file. One of them alone, or picked as FILE#NAME, is a bare
    matrix.
    """
    if statements.entry in arrays or len(arrays) == 1:
        name = str(statements.take_entry()) if statements.entry in arrays else next(iter(arrays))
        statements.texts.append(name_of_file(name, "the name of its array"))
        return _matrix(arrays[name], statements)
    numeric = {name for name, array in arrays.items() if array.dtype.kind in "fiu" and array.ndim}
    return read_native(
        {k: a.astype(float) if k in numeric else a.tolist() for k, a in arrays.items()}, statements
    )
