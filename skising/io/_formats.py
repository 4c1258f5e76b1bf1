"""Recognising a file by its content, since extensions are often wrong."""

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any, Literal

from skising.io._limits import check_text_size
from skising.io._report import parsing

Format = Literal[
    "folder", "matlab", "hdf5", "nwb", "npy", "npz", "r", "stata", "spss", "xlsx", "text"
]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_COMPRESSIONS: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_SIGNATURES: dict[Format, bytes] = {
    "r": rb"RD[XAB][23]\r?\n|X\n\0{3}[\x02\x03]|B\n[\x02\x03]\0{3}|A\s+[23]\s+\d{6}\s+1[39]\d{4}\s",
    "stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "spss": rb"\$FL[23]",
}
_ZARR = (
    "This is a Zarr store, which is not read. Export it as an HDF5 NWB file (with hdmf-zarr), or "
    "pass the arrays of spike times to read_spikes as a list."
)
_ZARR_FILES = {".zgroup", ".zarray", "zarr.json"}
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"PAR1": "a Parquet file",
    b"ARROW1": "an Arrow file",
    b"%PDF": "a PDF document",
    **{bytes([0x80, protocol]): "a pickle, which could run code" for protocol in range(2, 6)},
}


def detect_format(path: Path) -> Format:
    """Return the format of a file, or say why it cannot be read."""
    if path.is_dir():
        if any((path / name).exists() for name in _ZARR_FILES):
            raise ValueError(_ZARR)
        return "folder"
    if path.exists() and not path.is_file():
        raise ValueError("This is a pipe or a device. Save its content to a file first.")
    with open(path, "rb") as stream:
        head = stream.read(520)
    if not head:
        raise ValueError("The file is empty. Export or copy it again.")
    if head.startswith(b"\x93NUMPY"):
        return "npy"
    if head.startswith(b"PK\x03\x04"):
        return _archive_format(path)
    if head.startswith(_HDF5) or head[512:] == _HDF5:
        return _hdf5_format(path)
    if head.startswith(b"version https://git-lfs"):
        raise ValueError("This is a Git LFS pointer, not the data. Run: git lfs pull")
    if head[124:128] in (b"\x00\x01IM", b"\x01\x00MI") or (
        path.suffix.lower() == ".mat" and (b"\x00" in head[:4] or head.startswith(b"MATLAB"))
    ):
        return "matlab"
    with parsing("compressed file"), _open_inflating(path) as stream:
        inner = stream.read(32)
    for file_format, signature in _SIGNATURES.items():
        if re.match(signature, inner):
            return file_format
    for magic, kind in _UNSUPPORTED.items():
        if head.startswith(magic):
            raise ValueError(f"This is {kind}. Save the data as CSV, .xlsx or .npy.")
    if path.suffix.lower() in (".npy", ".npz", ".nwb", ".dta", ".sav", ".rds", ".rda", ".rdata"):
        raise ValueError(f"The content is not that of a {path.suffix} file; it may be damaged.")
    return "text"


def read_inflated(path: Path) -> bytes:
    """The content of a file that may be compressed by gzip, bzip2 or xz, within the limit."""
    check_text_size(path.stat().st_size)
    with parsing("compressed file"), _open_inflating(path) as stream:
        # The size that gzip records wraps at 4 GiB, so it is measured without keeping anything.
        while stream.read(2**22):
            check_text_size(stream.tell())
        stream.seek(0)
        return stream.read()


def _open_inflating(path: Path) -> IO[bytes]:
    with open(path, "rb") as stream:
        head = stream.read(10)
    openers = [opener for magic, opener in _COMPRESSIONS.items() if re.match(magic, head)]
    return openers[0](path) if openers else open(path, "rb")


def _hdf5_format(path: Path) -> Format:
    import h5py

    with parsing("HDF5 file (MATLAB 7.3 or NWB)"), h5py.File(path, "r") as file:
        return "nwb" if "nwb_version" in file.attrs or path.suffix.lower() == ".nwb" else "hdf5"


def _archive_format(path: Path) -> Format:
    with parsing("zip archive (.npz or .xlsx)"), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if "xl/workbook.xml" in names:
        return "xlsx"
    if any(Path(name).name in _ZARR_FILES for name in names):
        raise ValueError(_ZARR)
    if any(name.endswith(".npy") for name in names):
        return "npz"
    raise ValueError(
        "This archive is neither .npz nor .xlsx. Unpack it, or save the data as CSV or .xlsx."
    )
