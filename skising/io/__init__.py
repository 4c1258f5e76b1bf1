"""Readers for binary matrices and spike times, and the exchange of files with ACE."""

from skising.io._binary import read_binary

__all__ = ["read_binary"]
