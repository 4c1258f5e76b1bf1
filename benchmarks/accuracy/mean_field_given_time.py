"""The paper's methods, bin by bin: python -m benchmarks.accuracy.mean_field_given_time [FIGURE]

`IsingRegression` is fitted to the retina's first 238 repeats, given the time in the movie. Every
fifth bin's `given(x)` then goes to adaptive TAP and the variational Cox, and is scored on the
other 59 repeats. Adaptive TAP's score takes its free energy in place of log Z.
"""

import sys
import time
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sklearn.preprocessing import OneHotEncoder

from benchmarks.harness import retina
from skising import AdaptiveTAP, IsingRegression, VariationalCox
from skising.exceptions import SkisingWarning
from skising.latent import mean_field_domain
from skising.preprocessing import time_in_trial

N_TRAINING_REPEATS, STEP = 238, 5
COLOURS = {"adaptive TAP": "#0072B2", "variational Cox": "#D55E00"}


def measure():
    spikes, is_training = retina().data, retina().groups < N_TRAINING_REPEATS
    times = time_in_trial(retina().groups)
    drive = OneHotEncoder().fit_transform(times[:, None])
    model = IsingRegression(random_state=0).fit(drive[is_training], spikes[is_training])
    diagonal = np.diag(model.given(drive[[0]]).latent_J_)  # It depends on the couplings alone.
    chosen = [np.flatnonzero(~is_training & (times == k)) for k in range(0, times.max() + 1, STEP)]
    return pd.DataFrame([one_bin(model, drive[rows], spikes[rows], diagonal) for rows in chosen])


def one_bin(model, drive, spikes, diagonal):
    static, spins = model.given(drive[[0]]), 2.0 * spikes - 1
    h, J, rates = static.h_, static.J_, model.predict_proba(drive[[0]])[0]
    start = time.process_time()
    score, middle = model.score(drive, spikes), time.process_time()
    tap, end = AdaptiveTAP().fit_params(h, J), time.process_time()
    with warnings.catch_warnings(record=True, action="always") as caught:
        cox = VariationalCox(diagonal=diagonal, random_state=0).fit_params(h, J)
    log_weight = np.mean(np.sum(spins * (h + spins @ J / 2), axis=1))
    return {
        "active": rates.sum(),
        "score": score,
        "Ising seconds": middle - start,
        "TAP seconds": end - middle,
        "error": (verdict := mean_field_domain(static)).error,
        "adaptive TAP holds": verdict.inside,
        "variational Cox holds": not caught,
        "adaptive TAP gap": log_weight + tap.free_energy_ - score,
        "variational Cox gap": cox.score(spikes) - score,
        "adaptive TAP rate": tap.moments_.rates.sum() / rates.sum(),
        "variational Cox rate": cox.distribution_moments().rates.sum() / rates.sum(),
    }


def report(bins):
    print(f"{len(bins)} bins, with a mean Ising score of {bins['score'].mean():.2f}.")
    print(bins[["Ising seconds", "TAP seconds"]].median().to_string())
    for name in COLOURS:
        holds, gap, rate = (bins[f"{name} {part}"] for part in ("holds", "gap", "rate"))
        print(
            f"{name}: holds in {holds.mean():.0%}; summed rate within 10% in "
            f"{(abs(rate - 1) < 0.1).mean():.0%}; score less the Ising model's {gap.mean():+.3f} "
            f"(median {gap.median():+.3f}; {gap[holds].mean():+.3f} where it holds), within 0.1 "
            f"in {(abs(gap) < 0.1).mean():.0%}"
        )


def draw(bins, path):
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), sharex=True, layout="constrained")
    left.semilogx(bins["active"], bins["error"], ".", color=COLOURS["adaptive TAP"])
    left.axhline(0.2, color="0.4", linewidth=1)
    left.text(
        0.02, 0.06, "inside the mean-field domain", transform=left.get_yaxis_transform(), va="top"
    )
    left.set(ylim=(0, 1), ylabel="Error of adaptive TAP's correlations")
    for (name, colour), marker in zip(COLOURS.items(), ".x", strict=True):
        right.plot(bins["active"], bins[f"{name} gap"], marker, color=colour, label=name, ms=4)
    right.axhline(0, color="0.4", linewidth=1)
    right.set(ylabel="Score less the Ising model's (nats a bin)")
    right.legend(frameon=False)
    figure.supxlabel("Expected number of active cells in the bin", fontsize="medium")
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    warnings.simplefilter("ignore", SkisingWarning)
    measured = measure()
    report(measured)
    if len(sys.argv) > 1:
        draw(measured, sys.argv[1])
