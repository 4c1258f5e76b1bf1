"""Readers for binary matrices and spike times, and the exchange of files with ACE."""

from skising.io._ace import read_moments, read_params, write_moments, write_params
from skising.io._binary import read_binary
from skising.io._spikes import read_spikes
from skising.io.spikes._trains import SpikeTrains

__all__ = [
    "SpikeTrains",
    "read_binary",
    "read_moments",
    "read_params",
    "read_spikes",
    "write_moments",
    "write_params",
]
