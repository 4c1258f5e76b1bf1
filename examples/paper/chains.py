"""Two open questions about MCMC: starting from a Cox draw, and running on the latent field."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from examples.paper.subjects import Subject
from skising import AdaptiveTAP, CoxModel, IndependentModel, VariationalCox
from skising.latent import LatentField, gibbs_chains

_N_STARTS, _MOST_SWEEPS, _SWEEPS_PER_CALL = 8192, 120, 10
_SETTLED = 0.1
"""In standard deviations at equilibrium. The noise of the means compared is about 0.015."""
_N_CHAINS, _N_STEPS, _STEPS_PER_CALL = 256, 2000, 100


class Observables:
    """The log weight and the squared leading principal component, which are slow to settle."""

    def __init__(self, subject: Subject, equilibrium: np.ndarray) -> None:
        self._h, self._J = subject.h.astype(np.float32), subject.J.astype(np.float32)
        self._direction = np.linalg.eigh(np.cov(equilibrium.T))[1][:, -1].astype(np.float32)
        self._centre = equilibrium.mean(axis=0) @ self._direction
        values = self._raw(equilibrium)
        self._mean, self._deviation = values.mean(axis=0), values.std(axis=0)

    def __call__(self, spins: np.ndarray) -> np.ndarray:
        """Both, along the last axis, with mean 0 and variance 1 at equilibrium."""
        return (self._raw(spins) - self._mean) / self._deviation

    def _raw(self, spins: np.ndarray) -> np.ndarray:
        s = spins.reshape(-1, len(self._h)).astype(np.float32)
        log_weights = np.einsum("ri,ri->r", s, self._h + s @ self._J / 2)
        values = np.column_stack([log_weights, (s @ self._direction - self._centre) ** 2])
        return values.astype(float).reshape(*spins.shape[:-1], 2)


def warm_starts(subject: Subject, share: float) -> list[dict[str, Any]]:
    """The sweeps after which both observables stay near equilibrium, from each kind of start."""
    h, J, n_chains = subject.h, subject.J, round(_N_STARTS * share)
    observe = Observables(subject, subject.model().sample(4 * n_chains, 1))
    starts = {
        "independent": IndependentModel().fit(subject.train),
        "variational Cox": VariationalCox().fit_params(h, J),
        "CoxModel on data": CoxModel().fit(subject.train),
    }
    if not subject.is_recording:  # There, adaptive TAP's moments are those of no distribution.
        moments = AdaptiveTAP().fit_params(h, J).moments_
        starts["CoxModel on adaptive TAP"] = CoxModel().fit_moments(*moments)
    rows = []
    for name, start in starts.items():
        gaps = _gaps(subject, np.where(start.sample(n_chains, 2) > 0, 1, -1), observe)
        unsettled = np.flatnonzero(gaps > _SETTLED)
        n_sweeps = np.inf if gaps[-1] > _SETTLED else unsettled.max(initial=-1) + 1
        rows.append({"start": name, "sweeps": n_sweeps, "first gap": gaps[0], "last gap": gaps[-1]})
    return rows


def _gaps(subject: Subject, spins: np.ndarray, observe: Observables) -> np.ndarray:
    """How far the worse observable's mean is from equilibrium, at the start and at each sweep."""
    means, rng = [observe(spins).mean(axis=0)], np.random.default_rng(3)
    for _ in range(_MOST_SWEEPS // _SWEEPS_PER_CALL):
        run = gibbs_chains(
            subject.h, subject.J, start=spins, n_sweeps=_SWEEPS_PER_CALL, random_state=rng
        )
        means.extend(observe(run).mean(axis=0))
        spins = run[:, -1]
    return np.abs(means).max(axis=1)


def samplers(subject: Subject, share: float) -> list[dict[str, Any]]:
    """Effective samples of the slower observable, from the scatter between chains' means."""
    h, J, rng = subject.h, subject.J, np.random.default_rng(4)
    equilibrium = subject.model().sample(round(4 * _N_STARTS * share), 1)
    observe, n_calls = Observables(subject, equilibrium), round(_N_STEPS * share / _STEPS_PER_CALL)

    def on_field(field: LatentField) -> Callable[[np.ndarray], np.ndarray]:
        return lambda s: field.run_chains(_STEPS_PER_CALL, start=s, random_state=rng).spins

    advances = {
        "Gibbs": lambda s: gibbs_chains(h, J, start=s, n_sweeps=_STEPS_PER_CALL, random_state=rng),
        "latent field": on_field(LatentField(h, J)),
        "latent field, no ridge": on_field(LatentField(h, J, condition_number=None)),
    }
    return [
        {"sampler": name, **_efficiency(advance, equilibrium[:_N_CHAINS], n_calls, observe)}
        for name, advance in advances.items()
    ]


def _efficiency(
    advance: Callable[[np.ndarray], np.ndarray],
    spins: np.ndarray,
    n_calls: int,
    observe: Observables,
) -> dict[str, float]:
    means, seconds = [], 0.0
    for _ in range(n_calls):
        before = time.process_time()
        run = advance(spins)
        seconds += time.process_time() - before
        means.append(observe(run).mean(axis=1))
        spins = run[:, -1]
    per_chain = 1 / np.mean(means, axis=0).var(axis=0, ddof=1).max()
    return {
        "steps per effective sample": n_calls * _STEPS_PER_CALL / per_chain,
        "effective samples per CPU-second": per_chain * len(spins) / max(seconds, 1e-9),
    }
