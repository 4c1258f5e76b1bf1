"""Synthetic couplings and recordings, and a real retina recording."""

from skising.datasets._couplings import make_couplings
from skising.datasets._retina import fetch_retina
from skising.datasets._spike_trains import make_spike_trains

__all__ = ["fetch_retina", "make_couplings", "make_spike_trains"]
