"""A recording of 160 retinal ganglion cells, downloaded on first use."""

import hashlib
import http.client
import os
import urllib.request
from pathlib import Path

from sklearn.utils import Bunch

from skising._files import PathLike, atomic_write

_FILE_NAME = "bint_fishmovie32_100.mat"
_URL = (
    "https://research-explorer.ista.ac.at/download/5562/5622/"
    "IST-2017-61-v1%2B1_bint_fishmovie32_100.mat"
)
_SHA256 = "50fa85a05950b76033809c8468f70c91fcd0c76d04587a685c1b76085f7f4dae"
_DOI = "https://doi.org/10.15479/AT:ISTA:61"
_MAX_BYTES = 2**28
_BLOCK_BYTES = 2**16
_TIMEOUT_SECONDS = 30


def fetch_retina(*, data_home: PathLike | None = None, download_if_missing: bool = True) -> Bunch:
    """Load a recording of 160 salamander retinal cells, watching 297 repeats of a natural movie.

    The data are by Marre, Tkačik, Amodei, Schneidman, Bialek and Berry
    (doi:10.15479/AT:ISTA:61); please cite them. The file is downloaded once, and its checksum is
    verified at every load.

    Parameters
    ----------
    data_home : path, default=None
        The folder that keeps ``bint_fishmovie32_100.mat``. None means the environment variable
        ``SKISING_DATA``, or else ``~/skising_data``.
    download_if_missing : bool, default=True
        Whether to download a file that is absent or damaged.

    Returns
    -------
    Bunch
        ``data``, 0/1 of shape (283041, 160), in bins of 20 ms; ``groups``, the repeat of each
        row; and ``feature_names``.

    Raises
    ------
    OSError
        If no sound copy can be had. The message says where to put one by hand.

    Examples
    --------
    >>> from skising.datasets import fetch_retina
    >>> fetch_retina().data.shape  # doctest: +SKIP
    (283041, 160)
    """
    from skising.io import read_binary  # The readers load pandas, which the generators do without.

    folder = data_home or os.environ.get("SKISING_DATA") or "~/skising_data"
    path = Path(folder).expanduser().absolute() / _FILE_NAME
    if not _is_sound(path):
        by_hand = f"Get the file from {_DOI} and save it as {path}."
        if not download_if_missing:
            state = "has the wrong checksum" if path.exists() else "is missing"
            raise OSError(f"The retina recording {state}, and download_if_missing=False. {by_hand}")
        try:
            _download(path)
        except (OSError, http.client.HTTPException) as error:
            raise OSError(f"Could not download {_URL} ({error}). {by_hand}") from error
    return read_binary(path, variable="bint", axes="trials,units,bins")


def _is_sound(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest() == _SHA256


def _download(path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    digest = hashlib.sha256()
    with (
        urllib.request.urlopen(_URL, timeout=_TIMEOUT_SECONDS) as response,
        atomic_write(path) as stream,
    ):
        n_bytes = 0
        while block := response.read(_BLOCK_BYTES):
            digest.update(block)
            n_bytes += stream.write(block)
            if n_bytes > _MAX_BYTES:
                raise OSError("the server sent far more than the file holds")
        if digest.hexdigest() != _SHA256:
            raise OSError("what the server sent has the wrong checksum")
