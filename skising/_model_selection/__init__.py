"""Comparing, tuning and resampling estimators."""
