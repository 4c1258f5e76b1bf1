"""The estimators, found among the public names, so that one line in ``__init__.pyi`` adds one.

The command line, storage, the API page and the shared tests all read them here.
"""

from functools import cache

from sklearn.base import BaseEstimator

import skising


@cache
def estimators() -> dict[str, type[BaseEstimator]]:
    """Every public estimator class but the transformers, by name."""
    return {name: cls for name in skising.__all__ if (cls := find(name))}


def find(name: str) -> type[BaseEstimator] | None:
    """The public estimator or transformer of this name. No other estimator is imported."""
    module = skising if name in skising.__all__ else skising.preprocessing
    found = getattr(module, name) if name[:1].isupper() and name in module.__all__ else None
    return found if isinstance(found, type) and issubclass(found, BaseEstimator) else None
