"""Kernels for models whose fields differ from row to row."""
