"""Gibbs updates on one thread, beside dwave-samplers at a fixed temperature."""

import dimod
import numpy as np
from dwave.samplers import SimulatedAnnealingSampler

from benchmarks.harness import Row, retina_fit, timed
from skising._distributions.ising.distribution import IsingDistribution
from skising._kernels.ising.gibbs import Target, sweep
from skising.datasets import make_couplings

N_CHAINS, N_SWEEPS = 128, 2000


def run() -> list[Row]:
    fit = retina_fit()
    return [
        _row("reference model, N = 100", np.zeros(100), make_couplings(100, random_state=0), 15),
        _row("retina fit, N = 160", fit.h_, fit.J_, 10),
    ]


def _row(name: str, h: np.ndarray, J: np.ndarray, target: float) -> Row:
    distribution = IsingDistribution(h, J)
    starts, rng = distribution.sample(N_CHAINS, seed=0), np.random.default_rng(0)
    seconds, ours = timed(lambda: sweep(Target.of(distribution.energy), starts, N_SWEEPS, rng), 3)

    model = dimod.BinaryQuadraticModel(-h, -np.triu(J), "SPIN")

    def peer(n_sweeps: int) -> dimod.SampleSet:
        return SimulatedAnnealingSampler().sample(
            model,
            initial_states=(2 * starts - 1, range(len(h))),
            beta_schedule_type="custom",
            beta_schedule=np.ones(n_sweeps),
            proposal_acceptance_criteria="Gibbs",
            seed=0,
        )

    set_up, _ = timed(lambda: peer(1), 3)
    peer_seconds, theirs = timed(lambda: peer(N_SWEEPS + 1), 2)
    updates = starts.size * N_SWEEPS
    energies = model.energies((2 * ours.states - 1, range(len(h)))), theirs.record.energy
    note = f"{updates / seconds / 1e6:.0f} million updates/s; mean energy " + " against ".join(
        f"{e.mean():.1f} ± {e.std() / np.sqrt(len(e)):.1f}" for e in energies
    )
    return Row(
        f"Gibbs updates, {name}", "dwave-samplers", seconds, peer_seconds - set_up, target, note
    )
