"""Past a limit, a call is refused with its remedy, in a process that has little memory or time."""

import gzip
import multiprocessing
import os
import re
import sys

import numpy as np
import pytest
from scipy import sparse

import skising
from skising import IsingModel, datasets, io, latent, preprocessing

SPARE_BYTES, PROCESSOR_SECONDS = 2**30, 60


def hollow_file(path, n_bytes):
    path.write_text("0,1\n" * 200)
    os.truncate(path, n_bytes)
    return path


def huge_array(path):
    with open(path, "wb") as stream:
        header = {"descr": "|i1", "fortran_order": False, "shape": (10**8, 1000)}
        np.lib.format.write_array_header_1_0(stream, header)
    return path


def compressed_text(path):
    path.write_bytes(gzip.compress(b"0,1\n" * 2**22, 1) * 80)
    return path


def noise(n_units):
    return np.random.default_rng(0).integers(0, 2, (200, n_units))


def small():
    return IsingModel().fit_params([0, 0], np.zeros((2, 2)))


def cases(folder):
    """Each remedy, with a call that should name it."""
    wide, many = sparse.csr_array((160, 283_041)), np.broadcast_to(0.0, 50_000)
    return [
        (r"X\.T", lambda: IsingModel().fit(wide)),
        (r"X\.T", lambda: skising.compare_models([IsingModel()], wide)),
        (r"X\.T", lambda: skising.metrics.count_distribution(wide)),
        (r"X\.T", lambda: skising.LogGaussianCox().fit([[0] * 20_000])),
        ("subset", lambda: skising.TAP().fit_params(many, np.broadcast_to(0.0, (50_000,) * 2))),
        ("mcmc", lambda: IsingModel(method="exact").fit(noise(27))),
        ("mcmc", lambda: skising.KPairwiseModel(method="exact").fit(noise(40))),
        ("several calls", lambda: small().sample(10**10)),
        ("several calls", lambda: latent.gibbs_chains(small(), start=[1, 1], n_sweeps=10**9)),
        (
            "several calls",
            lambda: latent.gibbs_chains(small(), start=small(), n_sweeps=9, n_chains=10**9),
        ),
        ("fewer alphas", lambda: skising.ising_path(noise(150), alphas=20_000)),
        ("fewer", lambda: datasets.make_spike_trains(1000, n_trials=10**6)),
        ("fewer", lambda: datasets.make_couplings(10**6)),
        ("time_unit", lambda: preprocessing.bin_spikes([[0.0, 1e8]], 0.001)),
        ("limit", lambda: preprocessing.bin_spikes([[0.0, 1e4]] * 1000, 0.001)),
        ("limit", lambda: preprocessing.split_trials([[0.0, 1e5]], block_size=0.001)),
        (r"\.npy", lambda: io.read_binary(hollow_file(folder / "a.csv", 2**31))),
        (r"\.npy", lambda: io.read_binary(compressed_text(folder / "a.csv.gz"))),
        ("Save fewer", lambda: io.read_binary(huge_array(folder / "a.npy"))),
    ]


def try_under_caps(folder):
    import resource

    calls = cases(folder)
    small().sample()
    with open("/proc/self/statm") as status:
        in_use = int(status.read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + SPARE_BYTES,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (PROCESSOR_SECONDS,) * 2)
    outcomes = []
    for remedy, call in calls:
        try:
            call()
            outcomes.append((remedy, "accepted"))
        except (ValueError, MemoryError) as error:
            outcomes.append((remedy, repr(error)))
    (folder / "outcomes").write_text("\n".join(map("\t".join, outcomes)))


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_every_limit_refuses_before_allocating(tmp_path):
    process = multiprocessing.get_context("spawn").Process(target=try_under_caps, args=(tmp_path,))
    process.start()
    process.join()
    assert process.exitcode == 0
    outcomes = [line.split("\t") for line in (tmp_path / "outcomes").read_text().splitlines()]
    assert len(outcomes) == len(cases(tmp_path))
    assert [pair for pair in outcomes if not re.match(f"ValueError.*{pair[0]}", pair[1])] == []
