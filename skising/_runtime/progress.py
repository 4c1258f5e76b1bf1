"""The progress bar of long work."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tqdm import tqdm


def progress_bar(title: str, n_fits: int, verbose: int, n_done: int = 0) -> "tqdm":
    """A bar on standard error, which is silent unless `verbose` is positive."""
    from tqdm import tqdm

    # Without smoothing, the time left is steady although fits differ in cost.
    return tqdm(
        desc=title, total=n_fits, initial=n_done, unit="fit", smoothing=0, disable=not verbose
    )
