"""The HDF5 container of all stored results: JSON, arrays, a version and a
checksum (docs/data.md).
"""

import hashlib
import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._base.files import write_atomically
from .._base.version import __version__

# docs/upgrading.md says how the earlier ones differ
VERSIONS = {
    "posterior": 3,
    "draws": 2,
    "checkpoint": 4,
}
_ARRAY = "$array"
_MAX_EXPANSION = (
    1000  # how much larger than the file its arrays may be, once repacked with compression
)


def _digest(text: bytes, arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256(text)
    for name in sorted(arrays):
        digest.update(f"{name}{arrays[name].dtype.str}{arrays[name].shape}".encode())
        digest.update(np.ascontiguousarray(arrays[name]).data)
    return digest.hexdigest()


def _extracted(node: Any, where: str, arrays: dict[str, np.ndarray]) -> Any:
    """`node` with a reference in the place of each array, which goes into `arrays`."""
    if isinstance(node, np.ndarray | np.generic):
        arrays[where] = np.asarray(node)
        return {_ARRAY: where}
    if isinstance(node, dict):
        names = {
            key: key if key.isascii() and key.isidentifier() else i for i, key in enumerate(node)
        }
        return {
            key: _extracted(item, f"{where}/{names[key]}", arrays) for key, item in node.items()
        }
    if isinstance(node, list | tuple):
        return [_extracted(item, f"{where}/{i}", arrays) for i, item in enumerate(node)]
    return node


def _chunks(array: np.ndarray) -> tuple[int, int] | None:
    """A large matrix is stored in pieces of whole rows, so that a part of it is quick to read."""
    if array.ndim != 2 or array.size <= 2**16:
        return None
    width = array.shape[1]
    return max(2**16 // width, 1), width


def write(path: Path, kind: str, content: dict[str, Any]) -> str:
    """Store nested values. Arrays and NumPy numbers become datasets at their path in it. Returns
    the checksum.
    """
    import h5py

    arrays: dict[str, np.ndarray] = {}
    text = json.dumps(_extracted(content, "", arrays)).encode()
    checksum = _digest(text, arrays)
    image = io.BytesIO()
    # This version of the file format has checksums on its own structures.
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        labels = {"format": f"bffjax {kind}", "bffjax": __version__, "sha256": checksum}
        for name, label in labels.items():
            file.attrs[name] = np.bytes_(label)
        file.attrs["format_version"] = VERSIONS[kind]
        file["json"] = np.bytes_(text)
        for name, array in arrays.items():
            file.create_dataset(name, data=array, chunks=_chunks(array))
    write_atomically(path, image.getbuffer())
    return checksum


def read(path: Path, kind: str, checksum: str | None = None) -> dict[str, Any]:
    """What `write` stored, after checking it; `checksum` is the one expected, if that is known."""
    import h5py

    if not path.is_file():
        raise InputError(f"{path} does not exist, or is not a file.")
    arrays: dict[str, np.ndarray] = {}

    def stored(file: Any, name: str) -> np.ndarray:
        steps = name.strip("/").split("/")
        links = [file.get("/".join(steps[: i + 1]), getlink=True) for i in range(len(steps))]
        array = file[name] if all(isinstance(link, h5py.HardLink) for link in links) else None
        if array is None or array.external or array.is_virtual or array.dtype.kind not in "fiuS":
            raise ValueError(f"{name} is not a plain array")
        if array.nbytes > _MAX_EXPANSION * path.stat().st_size:
            raise ValueError(f"{name} is larger than the file can hold")
        return np.asarray(array[()])

    try:
        with h5py.File(path, "r", locking=False) as file:
            label = np.bytes_(file.attrs.get("format", b"")).decode()
            if label != f"bffjax {kind}":
                raise InputError(
                    f"{path} is not a bffjax {kind}{f', but a {label}' if label else ''}."
                )
            if (version := int(file.attrs["format_version"])) not in range(1, VERSIONS[kind] + 1):
                raise InputError(
                    f"{path} has format version {version}; this release reads up to"
                    f" {VERSIONS[kind]}. Upgrade bffjax."
                )

            def restored(node: dict[str, Any]) -> Any:
                if set(node) != {_ARRAY} or not isinstance(node[_ARRAY], str):
                    return node
                arrays[node[_ARRAY]] = stored(file, node[_ARRAY])
                return arrays[node[_ARRAY]][()]

            text = stored(file, "json").item()
            content = json.loads(text, object_hook=restored)
            found = _digest(text, arrays)
            if found != np.bytes_(file.attrs["sha256"]).decode() or checksum not in (None, found):
                raise ValueError("its checksum does not match")
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"{path} is damaged, or is no bffjax {kind} ({error}). Restore a copy, or remove it and"
            " compute anew."
        ) from None
    return content
