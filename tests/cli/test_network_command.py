import os
import sys
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

import skising
from skising._cli import main
from tests.brute_force import draw_ising

NAMES = ["=1+1", r"$\oops$", "<b>", "plain"]
CHAIN = np.diag([0.6, -0.4, 0.3], 1)
X = pd.DataFrame(draw_ising(np.zeros(4), CHAIN + CHAIN.T, 1500, seed=0), columns=NAMES)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X.to_csv("survey.csv", index=False)
    return lambda options: (main(["network", "survey.csv", *options.split()]), *capsys.readouterr())


def test_the_planted_chain_is_written_under_default_names(run):
    status, out, _ = run("")
    assert status == 0
    assert "3 of the 6 pairs have an edge, 1 of them negative" in out
    assert sorted(os.listdir()) == ["survey-edges.csv", "survey-network.png", "survey.csv"]
    edges = pd.read_csv("survey-edges.csv")
    assert list(edges.source) == ["'=1+1", *NAMES[1:3]]
    assert list(edges.target) == NAMES[1:]
    J = skising.IsingModelCV(criterion="elasso").fit(X).J_
    np.testing.assert_allclose(edges.weight, np.diag(J, 1))


def test_options_reach_the_fit_the_table_and_the_figure(run):
    os.mkdir("out")
    assert run("--criterion ebic --refit --coding binary --bootstrap 5 --figure out/a.svg")[0] == 0
    edges = pd.read_csv("out/a-edges.csv")
    J = skising.IsingModelCV(criterion="ebic", refit=True).fit(X).J_
    np.testing.assert_allclose(edges.weight, 4 * np.diag(J, 1))
    assert (edges.low < edges.high).all()
    texts = set(ElementTree.parse("out/a.svg").getroot().itertext())
    assert {*NAMES, "Coupling W (0/1 units)"} <= texts


def test_a_bootstrap_does_not_repeat_the_fits_warning(run, real_data):
    pd.read_csv(real_data / "adhd_symptoms.csv").to_csv("survey.csv", index=False)
    status, _, errors = run("--exclude group --bootstrap 2")
    assert status == 0
    assert errors.count("misses its data's rates") == errors.count("pass --refit") == 1


def test_a_network_without_edges_is_still_written(run):
    status, out, _ = run("--gamma 1000 -o none.csv")
    assert (status, "0 of the 6 pairs" in out) == (0, True)
    assert pd.read_csv("none.csv").empty
    assert os.path.getsize("none-network.png")


def test_without_matplotlib_the_table_is_written(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    status, _, err = run("--model IsingModel")
    assert (status, "matplotlib" in err) == (0, True)
    assert len(pd.read_csv("survey-edges.csv")) == 6
    assert run("--figure a.png")[0] == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-o survey.csv", "also uses that file"),
        ("--figure a.jpg", ".png or .svg or .pdf"),
        ("--model IsingModel --refit", "cannot be used with --refit"),
        ("--model IndependentModel", "has no couplings"),
        ("--criterion cv --gamma 1", "no effect"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(run, options, message):
    status, _, err = run(options)
    assert (status, os.listdir()) == (1, ["survey.csv"])
    assert message in err
