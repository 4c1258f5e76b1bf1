"""From spike times to binary patterns: binning, trials, the choice of units, and shuffling."""

from skising.preprocessing._binner import SpikeBinner
from skising.preprocessing._binning import bin_spikes
from skising.preprocessing._selector import UnitSelector
from skising.preprocessing._shuffle import shuffle_trials
from skising.preprocessing._trials import split_trials

__all__ = ["SpikeBinner", "UnitSelector", "bin_spikes", "shuffle_trials", "split_trials"]
