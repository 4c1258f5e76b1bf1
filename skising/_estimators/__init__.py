"""Estimators: each validates its input, calls one solver and holds one distribution."""
