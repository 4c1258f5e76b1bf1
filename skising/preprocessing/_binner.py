"""The pipeline step from trials of spike times to rows of patterns."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skising import _schema as schema
from skising._estimators.core import with_parameters
from skising._warnings import abridged
from skising.io._report import Notes
from skising.io.spikes._objects import as_spike_trains, is_one_train
from skising.io.spikes._trains import SpikeTrains
from skising.io.tables._frames import is_frame
from skising.preprocessing._binning import check_bin_options, count_spikes
from skising.preprocessing._bins import Bins, check_binned_size, chosen_stretches, lay_bins
from skising.preprocessing._silences import note_silences


def _is_unit_id(unit: object) -> bool:
    if isinstance(unit, tuple):
        return all(map(_is_unit_id, unit))
    return isinstance(unit, str | int | float)


@with_parameters
class SpikeBinner(TransformerMixin, BaseEstimator):
    """Bin a list of trials into one matrix, so that cross-validation splits whole trials.

    Each trial is binned as by `bin_spikes`, and the rows follow one another. With
    ``set_output(transform="pandas")`` on the pipeline, the units' ids reach the model as
    ``feature_names_in_``. Scores at different bin sizes cannot be compared, so do not search over
    `bin_size`.

    Parameters
    ----------
    bin_size : float, default=0.02
        In seconds.
    t_start, t_stop : float, default=None
        The range within every trial, in seconds. Trials from `split_trials`, neo or pynapple
        know theirs; plain lists of arrays need `t_stop`.
    binary : bool, default=True
        Whether to give 0/1 (int8) rather than counts (int32).
    time_unit : {"s", "ms", "us", "samples"}, default=None
        The unit of the spike times, as in `bin_spikes`.
    sampling_rate : float, default=None
        Samples a second, for times in samples.

    Attributes
    ----------
    units_ : list
        The id of the unit in each column.

    Examples
    --------
    >>> from skising.preprocessing import SpikeBinner
    >>> trials = [{"a": [0.01, 0.02], "b": [0.15]}, {"a": [], "b": [0.05]}]
    >>> SpikeBinner(0.1, t_stop=0.2).set_output(transform="pandas").fit_transform(trials)
       a  b
    0  1  0
    1  0  1
    2  0  1
    3  0  0
    """

    _stored: ClassVar[schema.State] = {
        "units_": schema.ListOf(schema.Scalar("a unit's id", _is_unit_id))
    }

    bin_size: float = field(default=0.02, kw_only=False)
    t_start: float | None = None
    t_stop: float | None = None
    binary: bool = True
    time_unit: str | None = None
    sampling_rate: float | None = None

    def fit(self, X: Any, y: object = None) -> Self:
        """Learn the units.

        Parameters
        ----------
        X : list of trials
            Each is anything that `bin_spikes` takes, and all have the same units.
        y : ignored
            Present for scikit-learn's interface.

        Returns
        -------
        self
            The fitted transformer.
        """
        parts = self._lay_bins(X, None, Notes())
        self.units_ = list(parts[0][0])
        return self

    def transform(self, X: Any) -> NDArray[Any]:
        """Bin the trials.

        Parameters
        ----------
        X : list of trials
            With the units of the fit, in any order.

        Returns
        -------
        ndarray of shape (n_bins, n_units)
            The bins of all trials, end to end.
        """
        check_is_fitted(self)
        notes = Notes()
        parts = self._lay_bins(X, self.units_, notes)
        counts = count_spikes(parts, self.units_, notes, binary=self.binary)
        # Plain trials start at 0, which is wrong if their times count from the recording's start.
        if self.t_stop is None and (last := parts[-1])[0].intervals is None:
            note_silences(last[0], last[1].stretches, self.t_start is not None, notes)
        notes.warn()
        return counts

    def row_groups(self, X: Any) -> NDArray[np.intp]:
        """Return the position in `X` of the trial that each row of `transform` comes from.

        Parameters
        ----------
        X : list of trials
            As for `transform`.

        Returns
        -------
        ndarray of shape (n_bins,)
            The ``groups`` for `shuffle_trials` or for cross-validation of the binned matrix.
        """
        lengths = [bins.total for _, bins in self._lay_bins(X, None, Notes())]
        return np.repeat(np.arange(len(lengths)), lengths)

    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> NDArray[Any]:
        """Return the units' ids as strings.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Names to use instead, one a unit.

        Returns
        -------
        ndarray of shape (n_units,)
            The name of each column.
        """
        check_is_fitted(self)
        names = self.units_ if input_features is None else np.ravel(input_features).tolist()
        if len(names) != len(self.units_):
            raise ValueError(
                f"input_features must name {len(self.units_)} units; got {len(names)}."
            )
        return np.array([str(name) for name in names], dtype=object)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array = False
        tags.transformer_tags.preserves_dtype = []
        return tags

    def _lay_bins(
        self, X: Any, units: list[Any] | None, notes: Notes
    ) -> list[tuple[SpikeTrains, Bins]]:
        if not isinstance(self.binary, bool | np.bool_):
            raise ValueError(f"binary must be True or False; got {self.binary!r}.")
        size, ticks = check_bin_options(self.bin_size, self.time_unit, self.sampling_rate, notes)
        trials = [as_spike_trains(trial, ticks, notes) for trial in _checked_trials(X)]
        _check_same_units(trials, list(trials[0]) if units is None else units)
        if self.t_stop is None and any(trial.intervals is None for trial in trials):
            notes.guess(
                "Each trial was ended at its last spike, which loses the silence after it and "
                "raises the rates. Pass t_stop, or make the trials with split_trials."
            )
        parts = [
            (
                trial,
                lay_bins(
                    trial, chosen_stretches(trial, self.t_start, self.t_stop, None, notes), size
                ),
            )
            for trial in trials
        ]
        check_binned_size(sum(bins.total for _, bins in parts), len(trials[0]), 1, size)
        return parts


def _checked_trials(X: Any) -> list[Any]:
    X = getattr(X, "segments", X)  # a neo Block
    if is_frame(X):
        raise ValueError(
            "SpikeBinner takes a list of trials, not a data frame, which cross-validation would "
            "split by row. For a frame of spikes, pass split_trials(read_spikes(frame)), with "
            "n_blocks= if it has no trials; a frame of patterns needs no binning."
        )
    is_list = hasattr(X, "__len__") and not isinstance(X, Mapping | str)
    trials = list(X) if is_list else []
    if not is_list or any(np.isscalar(trial) or is_one_train(trial) for trial in trials):
        raise ValueError(
            "SpikeBinner takes a list of trials, each holding the spike times of all units. This "
            "looks like a bare list of units, which cross-validation would split by neuron. Cut "
            "the recording with split_trials(spikes, n_blocks=10), or pass [spikes] as one trial."
        )
    if not trials:
        raise ValueError("The list of trials is empty.")
    return trials


def _check_same_units(trials: list[SpikeTrains], units: list[Any]) -> None:
    expected = set(units)
    for position, trial in enumerate(trials):
        if different := expected.symmetric_difference(trial):
            raise ValueError(
                f"Trial {position} has {len(trial)} units where {len(units)} were expected, and "
                f"they differ in {abridged(sorted(different, key=str))}. Give every trial the same "
                "units, with an empty array for one that is silent."
            )
