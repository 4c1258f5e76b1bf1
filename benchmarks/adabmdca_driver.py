"""Runs in adabmDCA's own environment: fit FOLDER/rows.npy for some seconds, on two threads.

This is the loop of its `train_graph` without the diagnostics, which would only slow it.
"""

import sys
import time
from pathlib import Path

import numpy as np
import torch
from adabmDCA.sampling import prepare_sampler
from adabmDCA.stats import get_freq_single_point, get_freq_two_points
from adabmDCA.training import update_params
from adabmDCA.utils import init_chains, init_parameters

N_CHAINS, N_SWEEPS = 2000, 2
"""Its defaults, 10,000 and 10, suit a GPU, and take too few steps here."""


def main() -> None:
    folder, seconds, rate = Path(sys.argv[1]), float(sys.argv[2]), float(sys.argv[3])
    torch.set_num_threads(2)
    torch.manual_seed(0)
    X, cpu = torch.from_numpy(np.load(folder / "rows.npy")), torch.device("cpu")
    (n_rows, n_units), data = X.shape, torch.nn.functional.one_hot(X.long(), 2).float()
    fi = get_freq_single_point(data, pseudo_count=1 / n_rows)
    fij = get_freq_two_points(data, pseudo_count=1 / n_rows)
    params, chains = init_parameters(fi), init_chains(N_CHAINS, n_units, 2, cpu, fi=fi)
    mask = (1 - torch.eye(n_units))[:, None, :, None].expand(fij.shape)
    sampler, end = prepare_sampler("metropolis", cpu), time.perf_counter() + seconds
    while time.perf_counter() < end:
        pi, pij = get_freq_single_point(chains), get_freq_two_points(chains)
        params = update_params(fi, fij, pi, pij, params, mask, rate)
        chains = sampler(chains, params, N_SWEEPS)
    bias, couplings = (params[key].double().numpy() for key in ("bias", "coupling_matrix"))
    spins = np.array([-0.5, 0.5])
    h = (bias + couplings.sum(axis=(2, 3)) / 2) @ spins
    J = np.einsum("iajb,a,b->ij", couplings, spins, spins)
    np.savez(folder / "fit.npz", h=h, J=(J + J.T) / 2)


if __name__ == "__main__":
    main()
