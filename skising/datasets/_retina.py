"""A recording of 160 retinal ganglion cells, downloaded on first use."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from sklearn.utils import Bunch

from skising._files import PathLike

if TYPE_CHECKING:
    from requests import Response

_FILE_NAME = "bint_fishmovie32_100.mat"
_URL = (
    "https://research-explorer.ista.ac.at/download/5562/5622/"
    "IST-2017-61-v1%2B1_bint_fishmovie32_100.mat"
)
_SHA256 = "50fa85a05950b76033809c8468f70c91fcd0c76d04587a685c1b76085f7f4dae"
_DOI = "https://doi.org/10.15479/AT:ISTA:61"
_MAX_BYTES = 2**28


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
    import pooch

    from skising.io import read_binary  # The readers load pandas, which the generators do without.

    folder = data_home or os.environ.get("SKISING_DATA") or "~/skising_data"
    path = Path(folder).expanduser().absolute() / _FILE_NAME
    by_hand = f"Get the file from {_DOI} and save it as {path}."
    if not download_if_missing and not (path.is_file() and pooch.file_hash(str(path)) == _SHA256):
        state = "has the wrong checksum" if path.exists() else "is missing"
        raise OSError(f"The retina recording {state}, and download_if_missing=False. {by_hand}")
    downloader = pooch.HTTPDownloader(hooks={"response": _refuse_long_reply})
    try:
        pooch.retrieve(_URL, _SHA256, _FILE_NAME, path.parent, downloader=downloader)
    except (OSError, ValueError) as error:
        raise OSError(f"Could not download {_URL} ({error}). {by_hand}") from error
    return read_binary(path, variable="bint", axes="trials,units,bins")


def _refuse_long_reply(response: "Response", **_: object) -> None:
    if int(response.headers.get("Content-Length", 0)) > _MAX_BYTES:
        raise OSError("the server offers far more than the file holds")
