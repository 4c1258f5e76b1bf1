"""
Estimate a symptom network
==========================

Nodewise lasso regressions, with the extended BIC, recover a sparse network from a questionnaire, as
R's IsingFit does. The answers here are drawn from an invented network, so the truth is known.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skising import IsingModel, IsingModelCV, to_binary_params
from skising.plot import CouplingNetworkDisplay

edges = {
    ("insomnia", "fatigue"): 0.5,
    ("fatigue", "inattention"): 0.35,
    ("fatigue", "low mood"): 0.3,
    ("low mood", "guilt"): 0.45,
    ("low mood", "apathy"): 0.5,
    ("guilt", "worry"): 0.25,
    ("worry", "insomnia"): 0.35,
    ("worry", "tension"): 0.5,
    ("tension", "agitation"): 0.4,
    ("agitation", "apathy"): -0.3,
}
symptoms = list(dict.fromkeys(name for edge in edges for name in edge))
J = pd.DataFrame(0.0, index=symptoms, columns=symptoms)
for (first, second), coupling in edges.items():
    J.loc[first, second] = J.loc[second, first] = coupling

truth = IsingModel().fit_params(np.full(len(symptoms), -0.15), J)
answers = pd.DataFrame(truth.sample(1500, random_state=0) > 0, columns=symptoms)

# %%
# ``J_`` is for ±1 spins. IsingFit prints couplings between 0/1 variables, which are 4 times larger.

model = IsingModelCV(criterion="ebic", gamma=0.25, rule="and").fit(answers)
_, weights = to_binary_params(model.h_, model.J_)
print(pd.DataFrame(weights, index=symptoms, columns=symptoms).round(2).to_string())

found, real = np.triu(model.J_) != 0, np.triu(J) != 0
print(f"{np.sum(found & real)} of {real.sum()} edges found; {np.sum(found & ~real)} false")

# %%

angles = np.linspace(0, 2 * np.pi, len(symptoms), endpoint=False)
positions = np.column_stack([np.cos(angles), np.sin(angles)])
_, (left, right) = plt.subplots(1, 2, figsize=(10, 5.4), layout="constrained")
CouplingNetworkDisplay(truth.J_, names=symptoms, positions=positions).plot(left)
CouplingNetworkDisplay.from_estimator(model, positions=positions, ax=right)
left.set_title("True network")
right.set_title("Estimate from 1,500 questionnaires")
plt.show()
