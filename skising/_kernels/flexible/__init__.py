"""Compiled loops of the richer static models."""
