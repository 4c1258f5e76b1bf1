import csv
import json
import re
import sys
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import skising
from skising._cli import main
from skising._cli.outputs import as_spreadsheet_text
from tests.brute_force import draw_ising, random_ising

X = draw_ising(*random_ising(4, seed=0), 600, seed=1)
QUICK = ("--models", "IsingModel", "IndependentModel", "--cv", "2")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in a folder that holds survey.csv. Returns the status and both streams."""
    monkeypatch.chdir(tmp_path)
    frame = pd.DataFrame(X, columns=list("abcd")).assign(site=np.arange(600) // 100)
    frame.to_csv("survey.csv", index=False)

    def run(*arguments):
        status = main(arguments)
        out, err = capsys.readouterr()
        return status, " ".join(out.split()), err

    return run


def scores_in(path):
    with open(path) as stream:
        return {model["model"]: model["fold_scores"] for model in json.load(stream)["models"]}


def test_the_six_default_models_are_ranked(run):
    status, out, err = run("compare", "survey.csv", "--groups", "site", "--cv", "2", "-o", "r.csv")
    table = pd.read_csv("r.csv", index_col="model")
    assert status == 0
    assert set(table.index) == {
        *("IsingModel", "VariationalCox", "AdaptiveTAP", "BetheApprox"),
        *("DichotomizedGaussian", "IndependentModel"),
    }
    assert table.score.is_monotonic_decreasing
    for name, row in table.iterrows():
        assert f"{name} {row.score:.4f} ± {row.score_stderr:.4f}" in out
    assert "4 columns: a, b, c, d." in out
    assert "12/12" in err
    assert "12/12" not in out


def test_results_equal_the_librarys_and_can_be_resumed(run):
    command = ("compare", "survey.csv", "--columns", "a,b", "c", "--max-test-rows", "50")
    command += ("--models", "IsingModel(alpha=0.5)", "--resume", "kept", "-o", "r.json")
    assert "subsample of 250 of the 600" in run(*command)[1]
    assert "Resumed 5 of 5" in run(*command, "--jobs", "1")[1]
    expected = skising.compare_models([skising.IsingModel(alpha=0.5)], X[:, :3], max_test_rows=50)
    assert_allclose(scores_in("r.json")["IsingModel"], expected.fold_scores.IsingModel)


def test_without_a_file_the_synthetic_recording_is_used(run):
    status, out, err = run("compare", "--models", "independentmodel", "--quiet")
    assert (status, err) == (0, "")
    assert out.startswith("Synthetic spike trains")


def test_shuffling_mixes_respondents_who_were_sorted(run):
    pd.DataFrame(X[np.argsort(X[:, 0])], columns=list("abcd")).to_csv("sorted.csv", index=False)
    run("compare", "sorted.csv", *QUICK, "-o", "sorted.json")
    assert "shuffled" in run("compare", "sorted.csv", *QUICK, "--shuffle", "-o", "mixed.json")[1]
    assert (
        min(scores_in("mixed.json")["IsingModel"])
        > min(scores_in("sorted.json")["IsingModel"]) + 0.5
    )


def test_a_matlab_array_of_trials_gives_groups_and_its_axes_are_stated(run):
    savemat("raster.mat", {"spikes": X.reshape(6, 100, 4).transpose(0, 2, 1), "rate": 50.0})
    _, out, _ = run("compare", "raster.mat", *QUICK, "--axes", "trials,units,bins")
    assert "600 rows of 4 units, in 6 groups" in out
    assert re.search(r"spikes.*trials.*units.*bins", out)


def test_spike_times_are_binned(run):
    bins, units = np.nonzero(X)
    np.savetxt("spikes.txt", np.column_stack([units, (bins + 0.5) * 10]), delimiter="\t")
    options = ("--bin-size", "0.01", "--time-unit", "ms", "--t-stop", "6")
    assert run("compare", "spikes.txt", *QUICK, *options, "-o", "r.json")[0] == 0
    expected = skising.compare_models([skising.IsingModel()], X, cv=2).fold_scores.IsingModel
    assert_allclose(scores_in("r.json")["IsingModel"], expected)


def test_missing_entries_are_refused_dropped_or_marginalized(run):
    pd.DataFrame(X, columns=list("abcd")).mask(np.eye(600, 4) > 0).to_csv("gaps.csv", index=False)
    status, _, err = run("compare", "gaps.csv")
    assert (status, "--missing marginalize" in err) == (1, True)
    assert "596 rows" in run("compare", "gaps.csv", *QUICK, "--missing", "drop")[1]
    _, out, _ = run("compare", "gaps.csv", "--cv", "2", "--missing", "marginalize")
    assert "All 600 held-out rows" in out
    assert "need complete rows: VariationalCox, AdaptiveTAP, BetheApprox" in out
    assert "failed" not in out


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_self_contained_and_names_stay_text(run):
    pytest.importorskip("matplotlib")
    names = ["<script>x</script>", "=1+1", r"$\oops$", "a;@b"]
    pd.DataFrame(X * [0, 1, 1, 1], columns=names).to_csv("odd.csv", index=False)
    assert run("compare", "odd.csv", *QUICK, "--report", "r.html", "-o", "r.csv")[0] == 0
    with open("r.html", encoding="utf-8") as stream:
        page = Page(stream.read())
    assert "script" not in page.tags
    assert "Silent units: [<script>x</script>]" in page.text
    assert {source[:22] for source in page.sources} == {"data:image/png;base64,"}
    for separator in ",;":
        with open("r.csv", encoding="utf-8") as stream:
            cells = [cell for row in csv.reader(stream, delimiter=separator) for cell in row]
        assert not [cell for cell in cells if cell.startswith(("=", "@"))]


@pytest.mark.parametrize("name", ["=1", "+1", "-1", "@a", " =1", "\t=1"])
def test_formulas_are_defused(name):
    assert as_spreadsheet_text(name).startswith("'")
    assert as_spreadsheet_text("unit-1") == "unit-1"


def test_a_stored_model_samples_as_the_library_does(run):
    assert run("fit", "survey.csv", "--exclude", "site", "-o", "model")[0] == 0
    model = skising.load("model")
    assert_allclose(model.J_, skising.IsingModel().fit(X).J_)
    expected = model.sample(5, random_state=3)
    _, out, _ = run("sample", "model", "-n", "5", "--seed", "3")
    assert out.split() == ["a,b,c,d", *(",".join(map(str, row)) for row in expected)]
    run("sample", "model", "-n", "5", "--seed", "3", "-o", "rows.npy")
    assert_array_equal(np.load("rows.npy"), expected)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("compare absent.csv", "absent.csv does not exist"),
        ("compare survey.csv --columns z", "'z'"),
        ("compare survey.csv --groups site --cv 7", "--cv 6"),
        ("compare survey.csv --bin-size 1 --axes units,bins", "--axes cannot be used"),
        ("compare --variable x", "without a file"),
        ("compare --models Isling", "Choose from IsingModel"),
        ("compare --models IsingModel(alfa=1)", "alpha"),
        ("compare --models IsingModel(alpha=open('x'))", "is not a model"),
        ("compare -o absent/r.csv", "folder absent does not exist"),
        ("compare -o r.txt", ".csv or .json"),
        ("compare survey.csv -o survey.csv", "also uses that file"),
        ("compare --report .", "is a folder"),
        ("compare --resume survey.csv", "is a file"),
        ("fit survey.csv -o survey.csv", "also uses that file"),
        ("sample survey.csv", "survey.csv"),
    ],
)
def test_a_mistake_gets_one_message_before_any_fit(run, monkeypatch, command, message):
    monkeypatch.setattr(skising.IsingModel, "fit", lambda *_, **__: sys.exit("fitted"))
    status, _, err = run(*command.split())
    assert status == 1
    assert re.fullmatch(r"skising: error: .*\n", err)
    assert message in err


def test_ctrl_c_ends_quietly(run, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(skising.IsingModel, "fit", interrupt)
    status, _, err = run("compare", *QUICK, "--quiet")
    assert (status, err) == (130, "skising: error: Interrupted.\n")
