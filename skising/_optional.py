"""Importing packages that only some features need."""

from importlib import import_module
from types import ModuleType


def import_optional(name: str, purpose: str) -> ModuleType:
    """Import a module, or say how to install it. `purpose` reads like "Reading NWB files"."""
    package = name.partition(".")[0]
    try:
        return import_module(name)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {package}, which could not be imported ({error}). "
            f"Install it with: pip install {package}"
        ) from error
