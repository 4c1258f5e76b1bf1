"""Refitting on resampled data."""
