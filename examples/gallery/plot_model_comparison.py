"""
Compare models by cross-validation
==================================

Every model's score is a normalised log-likelihood, so different families can be ranked on held-out
trials.
"""

import matplotlib.pyplot as plt

from skising import (
    AdaptiveTAP,
    DichotomizedGaussian,
    IndependentModel,
    IsingModel,
    KPairwiseModel,
    compare_models,
)
from skising.datasets import make_spike_trains
from skising.plot import ComparisonDisplay

recording = make_spike_trains(14)
models = [IndependentModel(), IsingModel(), KPairwiseModel(), AdaptiveTAP(), DichotomizedGaussian()]
result = compare_models(models, recording.data, groups=recording.groups, cv=4)
print(result)

# %%
# The gains, on the left, all vary together from trial to trial, so their intervals overlap. The
# paired differences, on the right, cancel that variation: read them to tell two models apart.

_, (left, right) = plt.subplots(1, 2, figsize=(12, 3.2), layout="constrained")
ComparisonDisplay.from_result(result, kind="bits_per_bin", ax=left)
ComparisonDisplay.from_result(result, ax=right)
plt.show()
