"""Estimators that maximise an Ising likelihood."""
