"""From spike times to patterns and back: bins, trials, units, shuffling, and lags."""

from skising.preprocessing._binner import SpikeBinner
from skising.preprocessing._binning import bin_spikes
from skising.preprocessing._selector import UnitSelector
from skising.preprocessing._shuffle import shuffle_trials
from skising.preprocessing._time import lagged, time_in_trial, to_spike_times
from skising.preprocessing._trials import split_trials

__all__ = [
    "SpikeBinner",
    "UnitSelector",
    "bin_spikes",
    "lagged",
    "shuffle_trials",
    "split_trials",
    "time_in_trial",
    "to_spike_times",
]
