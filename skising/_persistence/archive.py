"""The container: a zip of one JSON manifest and .npy arrays."""

import json
import math
import os
import tokenize
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, BinaryIO, TypeAlias

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

import skising

FORMAT = "skising-model"
VERSION = 1
"""It rises when a key changes its meaning. New classes, parameters and keys do not raise it."""
MAX_BYTES = 2**34
"""All arrays together: twenty matrices of the largest size that a model may have."""
MAX_MANIFEST_BYTES = 2**24

Arrays: TypeAlias = Mapping[str, NDArray[np.generic]]

_MANIFEST = "manifest.json"
_ZIP_SIGNATURE = b"PK\x03\x04"
# `write` never compresses. This much growth lets a small model through after it was zipped anew.
_MAX_GROWTH_BYTES = 2**26
_READ_ERRORS = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
    tokenize.TokenError,
)


class UnsupportedFile(ValueError):
    """The file may be whole, but it is not one that this version opens."""


def is_storable(dtype: np.dtype[np.generic]) -> bool:
    """Whether arrays of this type mean the same on every machine."""
    return dtype.kind in "biuf" and dtype.itemsize <= 8


def manifest_of(description: object, arrays: Arrays) -> bytes:
    """Return the manifest's text, having checked that all is within the limits."""
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"skising {skising.__version__}",
        "model": description,
    }
    text = json.dumps(manifest, indent=1, allow_nan=False).encode()
    _check_sizes(len(text), sum(array.nbytes + 128 for array in arrays.values()))
    return text


def write(stream: BinaryIO, manifest: bytes, arrays: Arrays) -> None:
    """Write the archive. It holds no date, so equal models give equal files."""
    with zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), manifest)
        for name, array in arrays.items():
            entry = zipfile.ZipInfo(name)
            entry.file_size = array.nbytes  # Tells zipfile whether it needs 64-bit offsets.
            with archive.open(entry, "w") as member:
                npy.write_array(member, array, version=(1, 0), allow_pickle=False)


class Reader:
    """An archive of a known version, whose arrays are checked before they are allocated."""

    def __init__(self, stream: BinaryIO) -> None:
        _check_signature(stream.read(len(_ZIP_SIGNATURE)))
        with _as_value_errors():
            self._archive = zipfile.ZipFile(stream)
        self._entries = {entry.filename: entry for entry in self._archive.infolist()}
        self._arrays: dict[str, NDArray[np.generic]] = {}
        if _MANIFEST not in self._entries:
            raise _foreign(f"it is a zip archive with no {_MANIFEST}")
        manifest_bytes = self._entries[_MANIFEST].file_size
        _check_sizes(manifest_bytes, 0)
        with self._open(_MANIFEST) as member:
            self.description = _model_in(json.loads(member.read(manifest_bytes)))
        unpacked = sum(entry.file_size for entry in self._entries.values()) - manifest_bytes
        _check_sizes(manifest_bytes, unpacked)
        if unpacked > stream.seek(0, os.SEEK_END) + _MAX_GROWTH_BYTES:
            raise UnsupportedFile(
                f"it would unpack to {unpacked / 2**20:,.0f} MiB, above the limit of "
                f"{_MAX_GROWTH_BYTES // 2**20} MiB over its own size. skising.save does not "
                "compress: use the file as it was saved."
            )

    def array(self, name: str) -> NDArray[np.generic]:
        """Read an array, once however often the manifest names it."""
        if name not in self._arrays:
            with self._open(name) as member:
                _check_header(member, self._entries[name])
                member.seek(0)
                array = npy.read_array(member, allow_pickle=False)
            self._arrays[name] = array.astype(array.dtype.newbyteorder("="), copy=False)
        return self._arrays[name]

    @contextmanager
    def _open(self, name: str) -> Iterator[IO[bytes]]:
        if name not in self._entries:
            raise ValueError(f"{name} is missing.")
        if self._entries[name].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{name} is compressed by an unknown method.")
        with _as_value_errors(), self._archive.open(self._entries[name]) as member:
            yield member


@contextmanager
def _as_value_errors() -> Iterator[None]:
    try:
        yield
    except _READ_ERRORS as error:
        raise ValueError(f"its archive cannot be read ({error}).") from error


def _foreign(finding: str) -> UnsupportedFile:
    return UnsupportedFile(f"it is not a model that skising.save wrote; {finding}.")


def _check_signature(start: bytes) -> None:
    if _ZIP_SIGNATURE.startswith(start):
        if start != _ZIP_SIGNATURE:
            raise ValueError(f"it has only {len(start)} bytes.")
    elif start[0] == 0x80:
        raise _foreign("it looks like a pickle. If you trust it, open it with pickle or joblib")
    else:
        raise _foreign("to read data, use skising.io.read_binary")


def _model_in(manifest: object) -> object:
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise _foreign(f"its {_MANIFEST} is of another format")
    version = manifest.get("version")
    if type(version) is not int or version < 1:
        raise ValueError(f"the format's version is {version!r:.40}.")
    if version > VERSION:
        raise UnsupportedFile(
            f"its format, version {version}, is newer than version {VERSION}, the last that "
            f"skising {skising.__version__} reads. Upgrade skising."
        )
    return manifest.get("model")


def _check_sizes(manifest_bytes: int, array_bytes: int) -> None:
    if manifest_bytes > MAX_MANIFEST_BYTES:
        raise UnsupportedFile(
            f"its manifest takes {manifest_bytes / 2**20:,.0f} MiB, above the limit of "
            f"{MAX_MANIFEST_BYTES // 2**20} MiB. Give long parameters as arrays, not as lists."
        )
    if array_bytes > MAX_BYTES:
        raise UnsupportedFile(
            f"its arrays take {array_bytes / 2**30:,.1f} GiB, above the limit of "
            f"{MAX_BYTES // 2**30} GiB. Store a model of fewer units, or of fewer solutions."
        )


def _check_header(member: IO[bytes], entry: zipfile.ZipInfo) -> None:
    if npy.read_magic(member) != (1, 0):
        raise ValueError(f"{entry.filename} is not in version 1.0 of the .npy format.")
    shape, _, dtype = npy.read_array_header_1_0(member)
    if not is_storable(dtype):
        raise ValueError(f"{entry.filename} holds {dtype} where numbers are expected.")
    n_bytes = math.prod(shape) * dtype.itemsize
    if min(shape, default=0) < 0 or member.tell() + n_bytes != entry.file_size:
        raise ValueError(f"the length of {entry.filename} does not match its shape, {shape}.")
