"""What a new process loads, compiles and needs to write."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import skising

FIT = "import skising; print(skising.IndependentModel().fit([[0, 1], [1, 0], [1, 1]]).h_.round(3))"


def run(code, **options):
    return subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, text=True, **options
    ).stdout


def test_heavy_packages_load_only_when_they_are_needed():
    code = """
import sys, skising
print("numba" in sys.modules)
skising.IsingModel, skising.io, skising.plot, skising.latent, skising.metrics
heavy = "cvxpy distributed h5py matplotlib networkx openpyxl pooch pynwb pyreadstat rdata"
print(sorted({*heavy.split()} & {*sys.modules}))
"""
    assert run(code).split() == ["False", "[]"]


def test_a_second_process_compiles_nothing():
    skising.IndependentModel().fit([[0, 1], [1, 0], [1, 1]])
    code = f"""{FIT}
from skising._kernels.packed import _add_to_pairs as kernel
print(sum(kernel.stats.cache_hits.values()), sum(kernel.stats.cache_misses.values()))
"""
    assert run(code).splitlines()[-1] == "1 0"


def test_an_install_works_where_no_cache_can_be_written(tmp_path):
    """Files stand where the cache folders would go, since permissions do not stop root."""
    package, blocker = tmp_path / "skising", tmp_path / "home"
    shutil.copytree(Path(skising.__file__).parent, package, ignore=lambda *_: ["__pycache__"])
    for path in (package / "_kernels" / "__pycache__", blocker):
        path.touch()
    variables = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    variables |= {"HOME": str(blocker), "XDG_CACHE_HOME": str(blocker)}
    output = run(f"{FIT}; print(skising.__file__)", cwd=tmp_path, env=variables)
    assert output.splitlines() == ["[0.347 0.347]", str(package / "__init__.py")]
    assert not list(tmp_path.rglob("*.nbi"))
