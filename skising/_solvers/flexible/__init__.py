"""Fits of the richer static models."""
