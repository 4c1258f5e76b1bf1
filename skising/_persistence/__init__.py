"""Storing estimators in files that hold no code."""

from skising._persistence.store import load, save

__all__ = ["load", "save"]
