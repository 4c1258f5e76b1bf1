"""Distributions that draw each unit given those before it, and so score exactly."""
