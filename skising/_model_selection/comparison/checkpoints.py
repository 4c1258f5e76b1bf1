"""Finished folds on disk, as JSON files named by a digest of all that they depend on."""

import dataclasses
import hashlib
import json
import pickle
import tempfile
from collections.abc import Hashable
from importlib.metadata import version
from pathlib import Path

import joblib
import numpy as np
from sklearn.base import BaseEstimator, clone

from skising._files import PathLike, atomic_write
from skising._model_selection.comparison.candidates import Models
from skising._model_selection.comparison.evaluation import FoldResult
from skising._model_selection.comparison.folds import Design
from skising._warnings import warn
from skising.exceptions import SkisingWarning


class Checkpoints:
    """The results of `models` under `design` that `folder` holds. Without a folder, none."""

    def __init__(self, folder: PathLike | None, design: Design, models: Models) -> None:
        self._folder = Path(folder or ".")
        self._keys: dict[Hashable, str] = {}
        if folder is None:
            return
        _prepare(self._folder)
        common = joblib.hash((_software(), design), "sha1", coerce_mmap=True)
        for name, estimator in models.items():
            try:
                self._keys[name] = joblib.hash((common, _settings(estimator)), "sha1")
            except (pickle.PicklingError, AttributeError, TypeError):
                warn(
                    SkisingWarning(
                        f"{name} is not checkpointed, because it holds something that cannot be "
                        "fingerprinted, such as a lambda. Use a module-level function instead."
                    )
                )

    def load(self, name: Hashable, fold: int) -> FoldResult | None:
        """Return a stored result, or None if it is absent or damaged."""
        if name not in self._keys:
            return None
        path = self._path(name, fold)
        try:
            stored = json.loads(path.read_bytes())
            fields = stored["result"]
            if stored["checksum"] != _checksum(path, fields):
                return None
            return FoldResult(**fields | {"totals": np.array(fields["totals"])})
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def store(self, name: Hashable, fold: int, result: FoldResult) -> None:
        """Write a result. A full disk costs only the checkpoint, not the comparison."""
        if name not in self._keys:
            return
        path = self._path(name, fold)
        fields = dataclasses.asdict(result) | {"totals": result.totals.tolist()}
        try:
            with atomic_write(path) as stream:
                stored = {"result": fields, "checksum": _checksum(path, fields)}
                stream.write(json.dumps(stored).encode())
        except OSError as error:
            self._keys.clear()
            warn(SkisingWarning(f"No more checkpoints will be written to {self._folder}: {error}"))

    def _path(self, name: Hashable, fold: int) -> Path:
        return self._folder / f"{self._keys[name]}-fold{fold}.json"


def _prepare(folder: Path) -> None:
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"Checkpoints need a folder, but {folder} is a file.")
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()


def _software() -> list[str]:
    """Versions, and the package's own source, which may change under one version number."""
    source = hashlib.sha256()
    for path in sorted(Path(__file__).parents[2].rglob("*.py")):
        source.update(path.read_bytes())
    return [source.hexdigest(), *map(version, ("numba", "numpy", "scikit-learn", "scipy"))]


def _settings(estimator: BaseEstimator) -> BaseEstimator:
    """The estimator without the options that leave its results unchanged."""
    idle = [key for key in estimator.get_params() if key.split("__")[-1] in ("n_jobs", "verbose")]
    return clone(estimator).set_params(**dict.fromkeys(idle)) if idle else estimator


def _checksum(path: Path, fields: dict[str, object]) -> str:
    return hashlib.sha256(json.dumps([path.name, fields]).encode()).hexdigest()
