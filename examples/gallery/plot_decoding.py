"""
Decode a stimulus from correlations
===================================

Two stimuli drive twelve simulated neurons at the same rates. Under the second, four of them also
fire together. Can the stimulus be read from one trial, and what carries it?
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score

from skising import IsingModel, LikelihoodClassifier, compare_couplings, metrics
from skising.plot import CouplingMatrixDisplay

rng = np.random.default_rng(0)
n_trials, n_bins, n_units, rate = 120, 40, 12, 0.12
stimulus = np.arange(n_trials) % 2
spikes = rng.random((n_trials, n_bins, n_units)) < rate
is_on = rng.random((n_trials // 2, n_bins, 1)) < 0.1
chance = np.where(is_on, 0.84, 0.04)  # On average this is the same rate.
spikes[stimulus == 1, :, 4:8] = rng.random((n_trials // 2, n_bins, 4)) < chance

# %%
# A linear decoder of spike counts has nothing to go on. One Ising model for each stimulus does.

linear = cross_val_score(LogisticRegression(), spikes.sum(axis=1), stimulus).mean()
pairwise = cross_val_score(LikelihoodClassifier(), spikes, stimulus).mean()

models = LikelihoodClassifier().fit(spikes, stimulus).estimators_
limit = max(np.abs(model.J_).max() for model in models)
_, axes = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
for model, ax, title in zip(models, axes, ["First stimulus", "Second stimulus"], strict=True):
    CouplingMatrixDisplay.from_estimator(model, ax=ax)
    ax.images[0].set_clim(-limit, limit)
    ax.set_title(title)
plt.show()

# %%
# Permuting whole trials between the stimuli tells which couplings differ. The basins of the second
# model tell which patterns it favours.

test = compare_couplings(
    IsingModel(), spikes[stimulus == 1], spikes[stimulus == 0], n_permutations=99, random_state=0
)
changed = test.edges.query("pvalue_adjusted <= 0.05")
print(changed.round(2))

table = metrics.basins(models[1], np.concatenate(spikes[stimulus == 1])).table
print(table.round(3))

# %%
# The finding
# -----------

assembly = table.loc[1]
print(
    f"Couplings identify the stimulus in {pairwise:.0%} of held-out trials, and counts in "
    f"{linear:.0%}.\n{len(changed)} of {len(test.edges)} couplings differ (p = {test.pvalue:.2f}, "
    f"the least that 99 permutations allow).\nUnder the second stimulus, units {assembly.units} "
    f"form an assembly that holds {assembly.data_share:.0%} of the bins."
)
