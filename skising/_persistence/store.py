"""`save` and `load`."""

import os
from collections.abc import Iterable

from sklearn.base import BaseEstimator

from skising._files import PathLike, atomic_write
from skising._persistence import archive
from skising._persistence.codec import Decoder, Encoder
from skising.base import BinaryModel


def save(model: BaseEstimator, path: PathLike) -> None:
    """Store an estimator in a file that later versions can open, and that holds no code.

    The write is atomic: after a full disk or a kill, an earlier file at `path` is still whole.

    Parameters
    ----------
    model : estimator
        Any skising estimator or transformer, a `skising.base.BinaryModel`, or a `Pipeline` of them;
        fitted or not.
    path : str or path-like
        The file to write. It is used as given, with no extension added.

    Raises
    ------
    ValueError
        If some part of `model` cannot be stored. Nothing is written then.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skising import IndependentModel, load, save
    >>> model = IndependentModel().fit_params([0.5, -1.0])
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     save(model, pathlib.Path(folder, "model.skising"))
    ...     load(pathlib.Path(folder, "model.skising")).h_
    array([ 0.5, -1. ])
    """
    if isinstance(model, str | os.PathLike):
        raise ValueError("The model comes first: call save(model, path).")
    path, encoder = os.fsdecode(path), Encoder()
    try:
        description = encoder.estimator(model)
        # Better to refuse now than to write a file that `load` would refuse.
        Decoder(encoder.arrays.__getitem__, encoder.classes).estimator(description)
        manifest = archive.manifest_of(description, encoder.arrays)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"Cannot store this {type(model).__name__}: {error}") from None
    with atomic_write(path) as stream:
        archive.write(stream, manifest, encoder.arrays)


def load(path: PathLike, *, classes: Iterable[type] = ()) -> BaseEstimator:
    """Open an estimator that `save` stored. Nothing in the file is run or imported.

    Parameters
    ----------
    path : str or path-like
        The file to read.
    classes : list of classes, default=()
        Your own subclasses of `skising.base.BinaryModel` that the file may hold. They are matched
        by name.

    Returns
    -------
    estimator
        With the parameters, fitted attributes, feature names and scores of the stored one.

    Raises
    ------
    ValueError
        If the file is truncated, damaged, oversized, of a newer format, or not a stored model.
    """
    listed = [classes] if isinstance(classes, type) else list(classes)
    if not all(isinstance(cls, type) and issubclass(cls, BinaryModel) for cls in listed):
        raise TypeError(f"classes must list subclasses of skising.base.BinaryModel; got {listed}.")
    path, own = os.fsdecode(path), {cls.__name__: cls for cls in listed}
    with open(path, "rb") as stream:
        try:
            reader = archive.Reader(stream)
            return Decoder(reader.array, own).estimator(reader.description)
        except archive.UnsupportedFile as error:
            raise ValueError(f"Cannot load {path}: {error}") from None
        except (ValueError, RecursionError) as error:
            raise ValueError(
                f"Cannot load {path}: the file is truncated or damaged; copy or save it again. "
                f"Cause: {error}"
            ) from None
