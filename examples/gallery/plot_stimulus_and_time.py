"""
Interactions, or shared drive?
==============================

From spike times to signal and noise correlations, to couplings with and without the stimulus, and
to surrogate spike trains. For a real recording, get the spike times from
``skising.io.read_spikes``.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.preprocessing import OneHotEncoder

from skising import IsingModel, IsingRegression, KineticModel, compare_models
from skising.datasets import make_spike_trains
from skising.metrics import cross_covariance
from skising.preprocessing import bin_spikes, time_in_trial, to_spike_times

BLUE, ORANGE = "#0072B2", "#D55E00"

# %%
# Ten units see a stimulus of 3 s, 150 times over. They also share an input that differs from one
# repeat to the next. One-hot time stands for the stimulus, whatever it was.

recording = make_spike_trains(10, n_trials=150, n_bins_per_trial=150, rate=0.12)
spike_times = to_spike_times(recording.data, 0.02, random_state=0)

spikes = bin_spikes(spike_times, 0.02) > 0
trial = np.arange(len(spikes)) // 150
drive = OneHotEncoder().fit_transform(time_in_trial(trial)[:, None])

static = IsingModel().fit(spikes)
model = IsingRegression().fit(drive, spikes)

# %%
# The signal covariance is that of the rates which the stimulus sets, and the noise covariance is
# that of what is left. Here both are divided by the units' total standard deviations.

rates = model.predict_proba(drive)
scale = np.outer(spikes.std(axis=0), spikes.std(axis=0))
signal, noise = np.cov(rates.T) / scale, np.cov((spikes - rates).T) / scale
pairs = np.triu_indices(10, 1)

_, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
left.plot(signal[pairs], noise[pairs], "o", color=BLUE)
left.set(xlabel="Signal correlation", ylabel="Noise correlation")
right.plot(static.J_[pairs], model.J_[pairs], "o", color=BLUE)
right.axline((0, 0), slope=1, color="0.6", linewidth=1)
right.set(xlabel="Static coupling", ylabel="Coupling, given the stimulus")
plt.show()

# %%
# The stimulus is worth far more than the couplings, and the past adds a little.

kinetic = KineticModel(IsingRegression(), lags=2)
print(compare_models([static, model, kinetic], spikes, cv=3, groups=trial, covariates=drive))

# %%
# Running the kinetic model freely gives new repeats. They keep the response to the stimulus, and
# most of the covariance across time, which samples of the static model lack.

kinetic.fit(spikes, groups=trial, covariates=drive)
surrogate = kinetic.sample(random_state=0, groups=trial, covariates=drive)
surrogate_times = to_spike_times(surrogate, 0.02, random_state=0)

_, axes = plt.subplots(1, 3, figsize=(10, 3.4), layout="constrained")
for ax, trains, name, colour in [
    (axes[0], spike_times, "Recorded", "black"),
    (axes[1], surrogate_times, "Surrogate", BLUE),
]:
    ax.plot(trains[0] % 3, trains[0] // 3, "|", color=colour, markersize=2)
    ax.set(title=f"{name}, first unit", xlabel="Time in the trial (s)", ylabel="Repeat")
for rows, name, style in [
    (spikes, "recorded", {"color": "black", "marker": "o", "linestyle": ""}),
    (surrogate, "kinetic", {"color": BLUE}),
    (static.sample(len(spikes), random_state=0), "static", {"color": ORANGE, "linestyle": "--"}),
]:
    covariances = cross_covariance(rows, 8, groups=trial)
    axes[2].plot(20 * np.arange(9), covariances[:, *pairs].mean(axis=1), label=name, **style)
axes[2].set(xlabel="Lag (ms)", ylabel="Mean covariance of two spins")
axes[2].legend(frameon=False)
plt.show()
