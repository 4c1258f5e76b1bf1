"""
From spike times to a model, in a pipeline
==========================================

Binning, the choice of units and the fit make one estimator, which is cross-validated over whole
trials. For a real recording, get the spike times from ``skising.io.read_spikes``.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skising import IsingModel, plot
from skising.datasets import make_spike_trains
from skising.preprocessing import SpikeBinner, UnitSelector, split_trials

# %%
# Make 200 s of spike times for 20 units, and cut them into trials at the onsets of the stimulus.

rng = np.random.default_rng(0)
recording = make_spike_trains(20, n_trials=20)
spikes = {
    name: 0.02 * (np.flatnonzero(column) + rng.random(column.sum()))
    for name, column in zip(recording.feature_names, recording.data.T, strict=True)
}
trials = split_trials(spikes, events=np.arange(0, 200, 10), window=(0, 10))

# %%
# Search over the penalty. Do not search over the bin size or the units in this way: scores of
# different data cannot be compared.

pipeline = Pipeline(
    [("bin", SpikeBinner(0.02)), ("select", UnitSelector(n_units=12)), ("model", IsingModel())]
)
alphas = np.logspace(-4, 0, 5)
search = GridSearchCV(pipeline, {"model__alpha": alphas}, cv=3).fit(trials)
print(search.best_params_, f"{search.best_score_:.3f} nats a bin")

# %%
# Displays take the search as it is, with the trials as their data.

_, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
left.semilogx(alphas, search.cv_results_["mean_test_score"], "o-", color="#0072B2")
left.set(xlabel="Penalty (alpha)", ylabel="Held-out score (nats a bin)")
plot.PopulationCountDisplay.from_estimator(search, trials, ax=right)
plt.show()
