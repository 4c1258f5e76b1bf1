"""Estimators that approximate an Ising model."""
