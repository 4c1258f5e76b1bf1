"""
Fit an Ising model to spike trains
==================================

Fit half of a recording's trials, and see on the other half what the model gets right.
"""

import matplotlib.pyplot as plt

from skising import IndependentModel, IsingModel, metrics, plot
from skising.datasets import make_spike_trains

recording = make_spike_trains(16, n_trials=80)
is_test = recording.groups >= 40
X_train, X_test = recording.data[~is_test], recording.data[is_test]

ising = IsingModel(random_state=0).fit(X_train)
independent = IndependentModel().fit(X_train)

for model in (ising, independent):
    z = metrics.z_scores(model, X_test)
    print(f"{type(model).__name__}: {model.score(X_test):.3f} nats a bin, pair z {z.pair_rms:.1f}")

# %%
# The Ising model is fitted to rates and pairs. Population counts and whole patterns are
# predictions, and so the harder test.

_, axes = plt.subplots(1, 3, figsize=(12, 4), layout="constrained")
for model in (independent, ising):
    plot.MomentsDisplay.from_estimator(model, X_test, ax=axes[0])
    plot.PopulationCountDisplay.from_estimator(model, X_test, ax=axes[1])
    plot.PatternFrequencyDisplay.from_estimator(model, X_test, ax=axes[2])

# %%
# These units lie on a ring, and neighbours share their input, as the couplings show. Samples have
# the data's synchrony within a bin, but the model knows nothing of time.

_, axes = plt.subplots(1, 2, figsize=(12, 4), width_ratios=[1, 1.8], layout="constrained")
plot.CouplingMatrixDisplay.from_estimator(ising, ax=axes[0])
plot.RasterDisplay.from_estimator(ising, X_test, random_state=0, ax=axes[1])
plt.show()
