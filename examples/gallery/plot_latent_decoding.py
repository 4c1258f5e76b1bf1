"""
Decode from the latent field
============================

``transform`` gives the posterior mean of a model's latent field, which can feed a decoder. Here the
task is to tell, from one bin, whether a stimulus drives the first or the second half of the units.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from skising import DichotomizedGaussian, IsingModel

rng = np.random.default_rng(0)
n_bins, n_units = 3000, 12
stimulus = rng.integers(2, size=n_bins)
tuning = np.repeat([0.35, -0.35], n_units // 2)
shared_input = rng.normal(size=(n_bins, 1))
drive = np.outer(2 * stimulus - 1, tuning) + 0.7 * shared_input - 0.6
X = drive + rng.normal(size=drive.shape) > 0

decoder = LinearDiscriminantAnalysis()
pipelines = {
    "spikes": decoder,
    "Ising field": make_pipeline(IsingModel(random_state=0), decoder),
    "dichotomized Gaussian field": make_pipeline(DichotomizedGaussian(random_state=0), decoder),
}
for name, pipeline in pipelines.items():
    accuracy = cross_val_score(pipeline, X, stimulus, cv=3)
    print(f"{name}: accuracy {accuracy.mean():.3f} (folds {accuracy.round(3)})")

# %%
# The Ising field decodes exactly as the spikes do. It is affine in the spins, and so no help to a
# linear decoder. The dichotomized Gaussian's field is nonlinear, though here that adds little.
#
# The model never sees the stimulus, but its field shows it: the difference between the two halves
# cancels the shared input.

fields = DichotomizedGaussian(random_state=0).fit_transform(X)
contrast = fields[:, : n_units // 2].mean(axis=1) - fields[:, n_units // 2 :].mean(axis=1)
_, ax = plt.subplots(layout="constrained")
for value, half, color in [(1, "first", "#0072B2"), (0, "second", "#D55E00")]:
    label = f"Stimulus for the {half} half"
    ax.hist(contrast[stimulus == value], 13, (-2.1, 2.1), color=color, alpha=0.6, label=label)
ax.set(xlabel="Latent field, first half less second half (s.d.)", ylabel="Time bins")
ax.margins(y=0.2)
ax.legend()
plt.show()
