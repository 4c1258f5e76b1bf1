"""Compiled loops on bare arrays, random streams, and the helper that spreads work."""
