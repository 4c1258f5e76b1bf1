"""What a file holds, which decides its reader: patterns, spike times or moments."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from skising._files import PathLike
from skising.io._ace import ROUNDING
from skising.io._formats import Format, detect_format
from skising.io._report import Notes
from skising.io.arrays._containers import CONTAINERS, Container, open_container
from skising.io.arrays._variables import has_raster
from skising.io.spikes._families import AmbiguousCells
from skising.io.spikes._headings import EVENT, says
from skising.io.spikes._neuroscope import neuroscope_files
from skising.io.spikes._padded import rows_of_units
from skising.io.spikes._shapes import find_spikes
from skising.io.spikes._table import looks_like_spike_times
from skising.io.spikes._time import has_fractions
from skising.io.tables._table import Table, TableOptions, frame_table, laid_out, read_cells

_SAMPLE_LINES = 5000
_PART_OF_A_FOLDER = re.compile(r"params\.py|spike_times\.npy|(_\w+_)?spikes\.\w+(\.[\w-]+)?\.npy")


def whole_source(path: Path) -> Path:
    """The folder, for a file that is one part of a sorter's output."""
    is_part = _PART_OF_A_FOLDER.fullmatch(path.name) and path.is_file()
    is_alone = path.suffix == ".npy" and len(list(path.parent.glob("spike*.npy"))) < 2
    return path.parent if is_part and not is_alone else path


@contextmanager
def open_content(
    path: Path,
    file_format: Format,
    options: TableOptions,
    notes: Notes,
    max_lines: int | None = None,
) -> Iterator[Table | Container]:
    """Yield the cells of a table, or a container of arrays."""
    if file_format not in (*CONTAINERS, "folder"):
        yield read_cells(path, options, notes, max_lines)
        return
    with open_container(path, file_format, options.missing_values) as container:
        frame = container.frame(options.variable, notes)
        yield container if frame is None else frame_table(frame, options, notes)


def holds_spike_times(path: PathLike, options: TableOptions | None = None) -> bool:
    """Whether `read_spikes`, rather than `read_binary`, is the reader for a file or folder."""
    path, options = whole_source(Path(path).expanduser()), options or TableOptions()
    try:
        if path.is_dir() or neuroscope_files(path) or (file_format := detect_format(path)) == "nwb":
            return True
        with open_content(path, file_format, options, Notes(), _SAMPLE_LINES) as content:
            if isinstance(content, Container):
                return arrays_are_spike_times(content, options.variable)
            return lines_are_spike_times(content, options.decimal) or looks_like_spike_times(
                laid_out(content, options.header, Notes()), options.decimal
            )
    except ValueError:
        return False  # The reader then explains what is wrong with the file.


def arrays_are_spike_times(container: Container, variable: str | None) -> bool:
    """Whether a container has spike times and no raster, under this name or any."""
    arrays = container.variables(is_deep=False)
    # A stimulus or a map of electrodes may be binary too.
    names = [variable] if variable else [name for name in arrays if not says(name, EVENT)]
    if has_raster({name: arrays[name] for name in names if name in arrays}):
        return False
    return bool(spike_time_names(container, variable))


def spike_time_names(container: Container, variable: str | None = None) -> list[str]:
    """The arrays of a container that could be spike times."""
    try:
        found = find_spikes(container.variables(is_deep=True), variable, (), None)
    except ValueError as error:
        return [error.name] if isinstance(error, AmbiguousCells) else []
    return [entry.name for entry in found]


def lines_are_spike_times(cells: Table, decimal: str | None) -> bool:
    """Whether each line of a text holds the times of one unit."""
    try:
        return rows_of_units(cells, decimal, Notes()) is not None
    except ValueError:
        return False


def holds_moments(path: PathLike, options: TableOptions) -> bool:
    """Whether `read_moments` is the reader for a file."""
    path = Path(path).expanduser()
    try:
        if detect_format(path) != "text" or len(read_cells(path, options, Notes(), 100).names) > 1:
            return False
        return cells_are_moments(read_cells(path, options, Notes()), path)
    except ValueError:
        return False


def cells_are_moments(cells: Table, path: Path) -> bool:
    """Whether one column of fractions is named as ACE's file is, or has its length and range."""
    if len(cells.names) > 1 or not has_fractions(values := cells.numbers(0)):
        return False
    is_triangle = math.isqrt(8 * len(values) + 1) ** 2 == 8 * len(values) + 1
    return path.suffix == ".p" or (
        is_triangle and bool((abs(values - 0.5) <= 0.5 + ROUNDING).all())
    )
