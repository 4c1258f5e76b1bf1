"""Spike times in tables: by channel, by trial, and with a row or a column for each unit."""

import numpy as np
import pandas as pd
import pytest

from skising.exceptions import DataWarning
from skising.io import read_binary, read_spikes
from skising.io._dispatch import holds_spike_times
from skising.preprocessing import SpikeBinner, bin_spikes, split_trials
from tests.io.recordings import TIMES, TRAINS, UNITS, assert_trains

pytestmark = pytest.mark.filterwarnings("ignore::skising.exceptions.DataWarning")

PAIRS = ["1_1", "1_2", "2_1"]
BY_CHANNEL = pd.DataFrame({"Channel": 1 + UNITS // 2, "Unit": 1 + UNITS % 2, "Timestamp": TIMES})
BY_TRIAL = pd.DataFrame({"trial": TIMES // 2 + 1, "unit": UNITS, "time": (TIMES % 2).round(4)})
WIDE = pd.DataFrame(dict(zip("abc", map(pd.Series, TRAINS), strict=True)))
LINES = [" ".join(map(str, train)) for train in TRAINS]


def csv(frame, names=None, **options):
    return frame.to_csv(index=False, header=names or True, **options)


FORMS = {
    "Plexon": (csv(BY_CHANNEL), PAIRS),
    "electrodes": (csv(BY_CHANNEL, ["Electrode ID", "sorted unit", "Time (s)"]), PAIRS),
    "tetrodes": (csv(BY_CHANNEL.iloc[:, ::-1], ["t", "cluster", "tetrode"], sep="\t"), PAIRS),
    "channel names": (csv(BY_CHANNEL, ["Channel Name", "Unit", "Timestamp"]), PAIRS),
    "raw channels": (csv(BY_CHANNEL, ["Channel (Raw)", "Unit", "Timestamp"]), PAIRS),
    "sort codes": (csv(BY_CHANNEL, ["chan", "sortcode", "ts"]), PAIRS),
    "unit letters": (csv(BY_CHANNEL.replace({"Unit": {1: "a", 2: "b"}})), ["1_a", "1_b", "2_a"]),
    "waveforms": (csv(BY_CHANNEL.join(pd.DataFrame(np.sin(np.outer(TIMES, range(32)))))), PAIRS),
    "trials": (csv(BY_TRIAL), [0, 1, 2]),
    "sweeps in ms": (
        csv(BY_TRIAL.assign(time=BY_TRIAL.time * 1000), ["Sweep #", "cell", "time_ms"]),
        [0, 1, 2],
    ),
    "trials within stimuli": (
        csv(BY_TRIAL.assign(trial=TIMES // 2 % 5, stimulus=TIMES // 10)),
        [0, 1, 2],
    ),
    "trials on one clock": (csv(BY_TRIAL.assign(time=TIMES)), [0, 1, 2]),
    "columns": (csv(WIDE), ["a", "b", "c"]),
    "columns with an index": (WIDE.to_csv(), ["a", "b", "c"]),
    "columns with commas": (csv(WIDE, sep=";", decimal=","), ["a", "b", "c"]),
    "columns without names": (WIDE.to_csv(index=False, header=False, na_rep="NaN"), [0, 1, 2]),
    "columns padded with 0": (csv(WIDE.fillna(0), sep="\t"), ["a", "b", "c"]),
    "columns and remarks": (csv(WIDE.assign(remarks="checked")), ["a", "b", "c"]),
    "PySpike": ("# three cells\n" + "\n".join(LINES), [0, 1, 2]),
    "named rows": (WIDE.T.to_csv(header=False), ["a", "b", "c"]),
    "numbered rows": ("".join(f"{k + 7} {line}\n" for k, line in enumerate(LINES)), [7, 8, 9]),
}


@pytest.fixture
def table(tmp_path):
    def write(content):
        (path := tmp_path / "spikes.csv").write_text(content)
        return path

    return write


@pytest.mark.parametrize("form", FORMS)
def test_forms(table, form):
    content, ids = FORMS[form]
    assert_trains(read_spikes(path := table(content)), ids)
    assert holds_spike_times(path)


@pytest.mark.parametrize("frame", [BY_CHANNEL, BY_TRIAL, WIDE])
def test_data_frames(frame):
    assert_trains(read_spikes(frame))
    polars = pytest.importorskip("polars")
    assert_trains(read_spikes(polars.DataFrame(frame.to_dict("list"))))


def test_a_bad_cell_in_a_column_of_times(table):
    def replaced(cell):
        return table(csv(WIDE).replace(f"\n{TRAINS[0][2]},", f"\n{cell},"))

    assert_trains(read_spikes(replaced("")), None, [np.delete(TRAINS[0], 2), *TRAINS[1:]])
    path = replaced("#REF!")
    assert holds_spike_times(path)
    with pytest.raises(ValueError, match="Line 4 has '#REF!'"):
        read_spikes(path)


def test_ids_and_clocks_are_no_units(table):
    columns = {"id": range(1, 7), "time": np.arange(6) / 50, "a": [1, 0, 0, 0, 0, 0]}
    assert read_binary(table(csv(pd.DataFrame(columns)))).feature_names.tolist() == ["a"]


def test_three_columns_without_names_need_columns(table):
    path = table(BY_CHANNEL.to_csv(index=False, header=False))
    with pytest.raises(ValueError, match=r"columns=.*channel, unit, time"):
        read_spikes(path)
    assert_trains(read_spikes(path, columns=(0, 1, 2)), PAIRS)
    path = table(BY_TRIAL.to_csv(index=False, header=False))
    assert_trains(read_spikes(path, columns=(1, 2), groups=0))


def test_an_unknown_column_that_may_part_units_or_trials_is_mentioned(table):
    for frame, names in ((BY_CHANNEL, ["pin", "unit", "time"]), (BY_TRIAL, ["k", "unit", "time"])):
        with pytest.warns(DataWarning, match=f"'{names[0]}'"):
            read_spikes(table(csv(frame, names)))


def test_trials_become_groups(table):
    with pytest.warns(DataWarning, match="10 trials.*-0.5 to 1.5 s"):
        spikes = read_spikes(table(csv(BY_TRIAL.assign(time=BY_TRIAL.time - 0.5))))
    trials, binner = split_trials(spikes), SpikeBinner(0.1, binary=False)
    assert binner.fit_transform(trials).tolist() == bin_spikes(TRAINS, 0.1, t_stop=20).tolist()
    assert binner.row_groups(trials).tolist() == np.repeat(range(10), 20).tolist()


def test_a_window_cuts_the_trials(table):
    spikes = read_spikes(table(csv(BY_TRIAL)), window=(0, 0.5))
    assert sum(map(len, spikes.values())) == (TIMES % 2 < 0.5).sum()
    assert spikes.trials.tolist() == [[k / 2, k / 2 + 0.5] for k in range(10)]


def test_a_trial_without_spikes_is_mentioned(table):
    with pytest.warns(DataWarning, match=r"no spike \(1\)"):
        assert len(read_spikes(table(csv(BY_TRIAL[BY_TRIAL.trial != 4]))).trials) == 9
