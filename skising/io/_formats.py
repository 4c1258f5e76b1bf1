"""Recognising a file by its content, since extensions are often wrong."""

import zipfile
from pathlib import Path
from typing import Literal

from skising.io._report import parsing

Format = Literal["folder", "matlab", "hdf5", "nwb", "npy", "npz", "xlsx", "text"]

_HDF5 = b"\x89HDF\r\n\x1a\n"
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"PAR1": "a Parquet file",
    b"ARROW1": "an Arrow file",
    b"$FL2": "an SPSS file",
    b"<stata_dta>": "a Stata file",
    b"%PDF": "a PDF document",
    **{bytes([0x80, protocol]): "a pickle, which could run code" for protocol in range(2, 6)},
}


def detect_format(path: Path) -> Format:
    """Return the format of a file, or say why it cannot be read."""
    if path.is_dir():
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
    for magic, kind in _UNSUPPORTED.items():
        if head.startswith(magic):
            raise ValueError(f"This is {kind}. Save the data as CSV, .xlsx or .npy.")
    if path.suffix.lower() in (".npy", ".npz", ".nwb"):
        raise ValueError(f"The content is not that of a {path.suffix} file; it may be damaged.")
    return "text"


def _hdf5_format(path: Path) -> Format:
    import h5py

    with parsing("HDF5 file (MATLAB 7.3 or NWB)"), h5py.File(path, "r") as file:
        return "nwb" if "nwb_version" in file.attrs or path.suffix.lower() == ".nwb" else "hdf5"


def _archive_format(path: Path) -> Format:
    with parsing("zip archive (.npz or .xlsx)"), zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if "xl/workbook.xml" in names:
        return "xlsx"
    if any(name.endswith(".npy") for name in names):
        return "npz"
    raise ValueError(
        "This archive is neither .npz nor .xlsx. Unpack it, or save the data as CSV or .xlsx."
    )
