"""Distributions of units that a Gaussian field drives."""
