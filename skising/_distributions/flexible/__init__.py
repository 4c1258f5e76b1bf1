"""Distributions of the richer static models."""
