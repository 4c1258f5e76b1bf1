"""Kernels where numba may not compile them, or cannot keep them."""

import gc
import json
import os
import pickle
import runpy
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

from skising._kernels.jit import bare_kernel, kernel

SCRIPT = """
import json
import numpy as np
import skising
from skising._kernels.ising import gibbs
from skising._kernels.ising.energy import Energy

rng = np.random.default_rng(0)
X = (rng.random((150, 3)) + rng.random((150, 1)) > 1.1).astype(np.int8)
results = {}
for model in (skising.IsingModel(), skising.KPairwiseModel(), skising.TAP()):
    results[type(model).__name__] = model.fit(X).score_samples(X[:5])
W = np.triu(rng.normal(0, 0.3, (35, 35)), 1)
target = gibbs.Target.of(Energy(rng.normal(size=35), W + W.T, np.zeros(36)))
for n_chains in (1, 32):  # Each count takes one of the two inner loops.
    states = rng.integers(0, 2, (n_chains, 35), dtype=np.int8)
    results[f"{n_chains} chains"] = gibbs.sweep(target, states, 2, rng).states
print(json.dumps({name: values.tolist() for name, values in results.items()}))
"""


def test_plain_python_gives_the_results_of_compiled_code(tmp_path, capsys):
    script = tmp_path / "fits.py"
    script.write_text(SCRIPT)
    process = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", script],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert process.returncode == 0, process.stderr
    runpy.run_path(str(script))
    compiled = json.loads(capsys.readouterr().out)
    for name, values in json.loads(process.stdout).items():
        assert_allclose(values, compiled[name], atol=1e-4, err_msg=name)


def double(values):
    return values[0] * 2


@pytest.mark.parametrize("blocked", ["folder", "index"])
def test_a_cache_that_becomes_unwritable_is_done_without(tmp_path, monkeypatch, blocked):
    """Other things take the cache's place, since permissions do not stop root."""
    cache = tmp_path / "cache"
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(cache))
    assert kernel(double)(np.ones(1)) == 2
    (index,) = cache.rglob("*.nbi")
    compiled = kernel(double)
    if blocked == "folder":
        shutil.rmtree(cache)
        cache.touch()
    else:
        index.unlink()
        index.mkdir()
    assert compiled(np.ones(1)) == 2


@kernel
def doubled(values):
    return 2 * values[0]


def quadruple(values):
    return 2 * doubled(values)


def test_a_kernel_serves_other_kernels_python_and_other_processes(tmp_path, monkeypatch):
    """The copy that kernels call has no entry from Python, and must never be given one's call."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert kernel(quadruple)(np.ones(1)) == 4
    assert not doubled.signatures
    assert doubled(np.ones(1)) == 2
    assert pickle.loads(pickle.dumps(doubled)) is doubled
    assert gc.isenabled()


def blank(values):
    return np.zeros(len(values))[0]


def test_a_bare_kernel_reads_arrays_but_cannot_make_them(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert bare_kernel(quadruple)(np.ones(1)) == 4
    with pytest.raises(numba.NumbaError, match="zeros"):
        bare_kernel(blank)(np.ones(1))
