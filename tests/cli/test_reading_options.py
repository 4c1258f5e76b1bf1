"""What the command line makes of a file, and says about it."""

import json

import numpy as np
import pandas as pd
import pytest

import skising
from skising._cli import main
from skising.exceptions import DataWarning
from skising.io import read_moments
from skising.preprocessing import bin_spikes
from tests.io.recordings import COUNTS, TIMES, TRAINS, UNITS, cells, save

RNG = np.random.default_rng(0)


@pytest.fixture
def compare(tmp_path, capsys):
    def run(source, options="", status=0):
        if isinstance(source, dict):
            pd.DataFrame(source).to_csv(source := tmp_path / "data.csv", index=False)
        fixed = ["--models", "IndependentModel", "-q", "-j", "1", "-o", str(tmp_path / "out.json")]
        assert main(["compare", str(source), *fixed, *options.split()]) == status
        said = capsys.readouterr()
        return " ".join((said.out + said.err).split())

    run.result = lambda: json.loads((tmp_path / "out.json").read_text())
    return run


def test_containers_score_as_the_table_does(compare, tmp_path):
    compare({"unit": UNITS, "time": TIMES})
    expected = compare.result()["models"][0]["fold_scores"]
    flat = {"spikes": np.concatenate(TRAINS), "sCount": COUNTS, "epos": [[1, 2, 3], [1, 1, 2]]}
    for name, arrays in {
        "cells.mat": {"spikes": cells(TRAINS)},
        "wave_clus.mat": {"cluster_class": np.c_[UNITS + 1, TIMES * 1000]},
        "flat.h5": flat,
        "alf": {"spikes.times": TIMES, "spikes.clusters": UNITS},
    }.items():
        compare(save(tmp_path / name, arrays))
        assert compare.result()["models"][0]["fold_scores"] == expected


@pytest.mark.parametrize("times", [TIMES + 3000, TIMES + 3000 * (TIMES > 10)])
def test_long_silences_are_left_out(compare, times):
    with pytest.warns(DataWarning, match=r"No unit fires from .* to 30\d\d"):
        n_bins = len(bin_spikes([times[unit == UNITS] for unit in range(3)], 0.02))
    assert n_bins > 150_000
    assert "--keep-silences" in compare({"unit": UNITS, "time": times})
    assert 950 < compare.result()["n_rows"] <= 1000
    compare({"unit": UNITS, "time": times}, "--keep-silences")
    assert compare.result()["n_rows"] == n_bins


def test_a_clock_of_calendar_time(compare):
    compare({"unit": UNITS, "time": TIMES + 1.7e9})
    assert 950 < compare.result()["n_rows"] <= 1000


def test_trials_become_groups(compare):
    table = {"trial": TIMES // 2, "unit": UNITS, "time": TIMES % 2}
    assert "1,000 rows of 3 units, in 10 groups" in compare(table)
    assert "500 rows of 3 units, in 10 groups" in compare(table, "--window 0 1")


def test_dropped_spikes_are_counted_and_a_bin_size_suggested(compare):
    table = {"unit": UNITS, "time": TIMES}

    def lost(size):
        return f"{1 - len(set(zip(UNITS, TIMES // size, strict=True))) / len(TIMES):.0%}"

    said = compare(table, "--bin-size 0.25")
    assert f"Binning drops {lost(0.25)} of the spikes" in said
    size = float(said.split("unit. --bin-size ")[1].split()[0])
    assert f"would drop {lost(size)}" in said
    assert "Binning drops" not in compare(table, f"--bin-size {size}")


def test_a_partial_bin_that_holds_many_spikes_gets_a_bin_size():
    with pytest.warns(DataWarning, match="bin_size= of 10 would fit"):
        bin_spikes(TRAINS, 12, t_stop=20)


def test_the_most_active_units_are_kept(compare):
    table = {name: np.arange(100) < n for name, n in zip("abcd", (10, 50, 5, 30), strict=True)}
    assert "0.3 to 0.5 of the rows: b, d." in compare(table, "--n-units 2")
    assert "of the rows: a, b, d." in compare(table, "--min-rate 0.1")
    assert "of the rows: b, d." in compare(table, "--min-rate 0.2 --n-units 3")
    assert "run from 0.05 to 0.5" in compare(table, "--min-rate 0.9", status=1)
    assert "of the rows: 0, 2." in compare({"unit": UNITS, "time": TIMES}, "--n-units 2")
    assert compare.result()["n_units"] == 2


def test_many_units_in_few_bins_are_not_taken_for_trials(compare, tmp_path):
    raster = RNG.random((12, 200, 20)) < RNG.uniform(0.02, 0.3, (200, 1))
    path = save(tmp_path / "raster.npy", {"": raster})
    assert "--axes" in compare(path, status=1)
    assert "240 rows of 200 units, in 12 groups" in compare(path, "--axes trials,units,bins")


def test_rounded_moments(compare, tmp_path):
    (path := tmp_path / "cells.p").write_text("0.3\n0.15\n0.2\n0.06\n0.05\n-2e-9\n")
    assert read_moments(path).coactivation[1, 2] == pytest.approx(0, abs=1e-15)
    assert "skising fit" in compare(path, status=1)
    assert main(["fit", str(path), "-o", str(tmp_path / "model"), "--n-samples", "10000"]) == 0
    rates = (skising.load(tmp_path / "model").sample(50_000, random_state=0) > 0).mean(axis=0)
    assert rates == pytest.approx([0.3, 0.15, 0.2], abs=0.01)
