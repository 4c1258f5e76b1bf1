import gzip
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from skising.io import _limits, read_binary, read_moments, read_params, read_spikes
from skising.io._dispatch import holds_spike_times

pytestmark = pytest.mark.filterwarnings("error", "ignore::skising.exceptions.DataWarning")

WORDS = (
    "0|1|0|1|2|-1||| |NA|-|yes|f|a|unit|time|ms|id|Total|0110|0?1|1,5|1.234|1,234|1.2.3|.5|1e999"
    '|1e308|"|"a,b"|#|# note|```|sep=;|\x00|１|²|\ufeff|é|9007199254740993'
)
CELLS = st.sampled_from(WORDS.split("|"))
TABLES = st.builds(
    lambda rows, separator: "\n".join(separator.join(row) for row in rows).encode(),
    st.integers(1, 4).flatmap(
        lambda n: st.lists(st.lists(CELLS, min_size=n - 1, max_size=n), max_size=7)
    ),
    st.sampled_from(",;\t "),
)
OPTIONS = st.sampled_from(
    [{}, {}, {"header": True}, {"header": False}, {"decimal": ","}, {"columns": [0, 1]}]
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("parsers") / "file.txt"


def outcome(reader, path, **options):
    """The result, or None after one of our own refusals, which are sentences."""
    try:
        return reader(path, **options)
    except ValueError as error:
        message = str(error)
    assert message.startswith(f"{path}: ")
    assert message.endswith((".", "pull")), message
    return None


@settings(max_examples=150)
@given(TABLES | st.text().map(str.encode) | st.binary(), OPTIONS)
def test_any_content_gives_a_result_or_a_clear_error(path, content, options):
    path.write_bytes(content)
    holds_spike_times(path)
    for extra in ({}, {"axes": "units,bins"}, {"groups": 0}):
        if result := outcome(read_binary, path, **options, **extra):
            assert result.data.size
            assert result.data.shape[1] == len(set(result.feature_names))
            assert not np.isinf(result.data).any()
    if spikes := outcome(read_spikes, path, **options):
        assert all(np.isfinite(times).all() for times in spikes.values())
    outcome(read_moments, path)
    outcome(read_params, path)


@settings(max_examples=50)
@given(
    arrays(
        float,
        array_shapes(min_dims=2, max_dims=2, min_side=2),
        elements=st.sampled_from([0, 1, np.nan]),
    ),
    st.sampled_from(",;\t "),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["%.0f", "%.1f", "%.18e"]),
    st.booleans(),
)
def test_what_pandas_writes_is_read_back(path, X, separator, encoding, number, header):
    frame = pd.DataFrame(X).add_prefix("q")
    frame.to_csv(
        path,
        sep=separator,
        encoding=encoding,
        float_format=number,
        decimal="," if separator == ";" else ".",
        header=header,
        index=header,
        na_rep="NA",
    )
    assert_array_equal(read_binary(path).data, X)


def test_text_above_the_limit_is_refused_unread(tmp_path):
    path = tmp_path / "huge.csv"
    path.write_text("0,1\n" * 200)
    os.truncate(path, 2**30 + 1)
    with pytest.raises(ValueError, match=r"limit of 1 GiB.*\.npy"):
        read_binary(path)


def test_compressed_text_is_limited_by_its_full_size(tmp_path, monkeypatch):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"0,1\n" * 10_000))
    pd.DataFrame(np.zeros((500, 2))).to_excel(tmp_path / "b.xlsx")
    monkeypatch.setattr(_limits, "MAX_TEXT_BYTES", 30_000)
    for path in tmp_path.iterdir():
        assert path.stat().st_size < 30_000
        with pytest.raises(ValueError, match="above the limit"):
            read_binary(path)


def test_one_very_long_row_does_not_pad_the_rest(path):
    path.write_text("0,1\n" * 3000 + "," * 100_000)
    with pytest.raises(ValueError, match=r"above the limit of .* cells"):
        read_binary(path)
