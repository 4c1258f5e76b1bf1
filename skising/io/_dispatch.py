"""Choosing the reader for a file."""

from pathlib import Path

from skising._files import PathLike
from skising.io._formats import detect_format
from skising.io._report import Notes
from skising.io.spikes._table import looks_like_spike_times
from skising.io.tables._table import read_table

_SAMPLE_LINES = 5000


def holds_spike_times(path: PathLike, encoding: str | None = None) -> bool:
    """Whether `read_spikes`, rather than `read_binary`, is the reader for a file or folder."""
    path = Path(path).expanduser()
    try:
        file_format = detect_format(path)
        if file_format in ("folder", "nwb") or path.name in ("params.py", "spike_times.npy"):
            return True
        return file_format in ("text", "xlsx") and looks_like_spike_times(
            read_table(path, Notes(), encoding=encoding, max_lines=_SAMPLE_LINES)
        )
    except ValueError:
        return False  # The reader then explains what is wrong with the file.
