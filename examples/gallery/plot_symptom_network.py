"""
Compare two symptom networks
============================

Estimate a sparse network as R's IsingFit does, check that its centralities are stable, and test it
against a second group. The answers are simulated: only in the patients does worry go with insomnia.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from skising import IsingModel, IsingModelCV, compare_couplings, network
from skising.plot import CouplingNetworkDisplay

edges = {
    ("insomnia", "fatigue"): 0.5,
    ("fatigue", "inattention"): 0.35,
    ("fatigue", "low mood"): 0.3,
    ("low mood", "guilt"): 0.45,
    ("low mood", "apathy"): 0.5,
    ("guilt", "worry"): 0.25,
    ("worry", "insomnia"): 0.45,
    ("worry", "tension"): 0.5,
    ("tension", "agitation"): 0.4,
    ("agitation", "apathy"): -0.3,
}
symptoms = list(dict.fromkeys(name for edge in edges for name in edge))
rng = np.random.default_rng(0)


def answers(edges):
    J = pd.DataFrame(0.0, index=symptoms, columns=symptoms)
    for (first, second), coupling in edges.items():
        J.loc[first, second] = J.loc[second, first] = coupling
    truth = IsingModel().fit_params(np.full(len(symptoms), -0.15), J)
    return pd.DataFrame(truth.sample(1000, random_state=rng) > 0, columns=symptoms)


patients, controls = answers(edges), answers(edges | {("worry", "insomnia"): 0.0})

# %%
# ``coding="binary"`` gives the weights between 0/1 variables that IsingFit prints.

elasso = IsingModelCV(criterion="elasso")
angles = np.linspace(0, 2 * np.pi, len(symptoms), endpoint=False)
positions = np.column_stack([np.cos(angles), np.sin(angles)])
_, (left, right) = plt.subplots(1, 2, figsize=(10, 5.4), layout="constrained")
for group, ax, title in [(controls, left, "Controls"), (patients, right, "Patients")]:
    model = elasso.fit(group)
    CouplingNetworkDisplay.from_estimator(model, positions=positions, ax=ax)
    ax.set_title(title)
plt.show()

print(network.edge_table(model, coding="binary").round(2))

# %%
# The order of the strengths can be interpreted if it survives dropping a quarter of the patients,
# or better half. For a paper, keep the defaults of 1,000 resamples and permutations.

strength = network.centrality(model, coding="binary").strength.sort_values(ascending=False)
stable = network.stability(elasso, patients, n_resamples=100, random_state=0)
test = compare_couplings(
    elasso, patients, controls, coding="binary", n_permutations=99, random_state=0
)
print(test.edges.head(3).round(2).to_string())

# %%
# The finding
# -----------
#
# At the 5% level, one study in 20 reports a pair that does not differ. This one would: apathy and
# agitation have the same true coupling in both groups. At the 1% level the planted pair is left.

changed = test.edges.query("pvalue_adjusted <= 0.01")
print(f"The networks differ (p = {test.pvalue:.2f}, the least that 99 permutations allow), in:")
for edge in changed.itertuples():
    print(
        f"  {edge.source} and {edge.target}: {edge.weight_1:.2f} in patients, "
        f"{edge.weight_2:.2f} in controls (adjusted p = {edge.pvalue_adjusted:.2f})."
    )
print(
    f"Among patients the strongest symptoms are {strength.index[0]} and {strength.index[1]} "
    f"(stability coefficient {stable.coefficient['strength']:.2f})."
)
