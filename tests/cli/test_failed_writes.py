"""Every writer, under a limit on the size of files."""

import os
from contextlib import contextmanager

import numpy as np
import pytest

import skising
from skising._cli import main
from skising.io import write_moments, write_params

resource = pytest.importorskip("resource")

X = np.random.default_rng(0).integers(0, 2, (60, 8))
COMPARE = "compare data.npy --models IndependentModel --cv 2 -q -j 1"


@contextmanager
def file_size_limit(n_bytes):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize(
    "command",
    [
        "sample model -n 100 -o out.npy",
        "sample model -n 100 -o out.csv",
        "fit data.npy --model IndependentModel -o out.skising",
        f"{COMPARE} -o out.csv",
        f"{COMPARE} -o out.json",
        f"{COMPARE} --report out.html",
        "network data.npy --model NaiveMeanField -q -j 1 -o edges.csv --figure out.png",
    ],
)
def test_commands_fail_and_keep_the_old_file(tmp_path, monkeypatch, capsys, command):
    monkeypatch.chdir(tmp_path)
    np.save("data.npy", X)
    skising.save(skising.IndependentModel().fit(X), "model")
    output = tmp_path / command.split()[-1]
    assert main(command.split()) == 0
    old = output.read_bytes()
    with file_size_limit(len(old) - 100):
        status = main(command.split())
    assert status == 1
    assert f"{output.name}: File too large" in capsys.readouterr().err
    assert output.read_bytes() == old
    assert set(os.listdir()) - {"edges.csv"} == {"data.npy", "model", output.name}


@pytest.mark.parametrize("write", [write_moments, write_params])
def test_functions_raise_and_keep_the_old_file(tmp_path, write):
    path = tmp_path / "old"
    path.write_text("old")
    with pytest.raises(OSError, match="old"), file_size_limit(20):
        write(path, np.zeros(8), np.eye(8))
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]
