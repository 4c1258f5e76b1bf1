"""Compiled loops for Ising models."""
