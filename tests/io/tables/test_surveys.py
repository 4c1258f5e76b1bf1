"""Answers as survey programs, spreadsheets and statistics packages save them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skising.exceptions import DataWarning
from skising.io import read_binary

pytestmark = pytest.mark.filterwarnings("ignore::skising.exceptions.DataWarning")

RNG = np.random.default_rng(0)
ITEMS = ["sad", "tired", "calm", "tense"]
CLEAN = pd.DataFrame((RNG.random((40, 4)) < [0.3, 0.6, 0.45, 0.3]).astype(int), columns=ITEMS)
WITH_IDS = CLEAN.rename(index="p{}".format).rename_axis("id")
LONG = WITH_IDS.stack().rename_axis(["person", "item"]).rename("answer").reset_index()


def coded(active, inactive, frame=WITH_IDS):
    return frame.map(lambda x: active if x else inactive)


def assert_clean(result, expected=CLEAN):
    assert result.feature_names.tolist() == list(expected)
    assert_array_equal(result.data, expected)


FORMS = {
    "ticks": coded("1", "").to_csv(),
    "ticks without ids": coded("1", "").to_csv(index=False),
    "ticks as floats": coded(1.0, np.nan).to_csv(),
    "crosses": coded("x", "").to_csv(sep=";"),
    "check marks": coded("✓", "").to_csv(),
    "yes or blank": coded("Yes", "").to_csv(),
    "option numbers": (WITH_IDS * [1, 2, 3, 4]).replace(0, np.nan).to_csv(),
    "ticks beside 0/1": WITH_IDS.assign(sad=WITH_IDS.sad.map({1: "1", 0: ""})).to_csv(),
    "one 1/2 column": WITH_IDS.assign(tired=WITH_IDS.tired + 1).to_csv(),
    "three codings": WITH_IDS.assign(sad=WITH_IDS.sad + 1, calm=2 * WITH_IDS.calm - 1).to_csv(),
    "one 0/1 column": (WITH_IDS + np.array([1, 1, 1, 0])).to_csv(),
    **{
        pair: coded(*pair.split("/")).to_csv()
        for pair in (
            "Checked/Unchecked",
            "present/absent",
            "Agree/Disagree",
            "correct/incorrect",
            "Selected/Not selected",
            "quoted/not quoted",
            "PASS/FAIL",
            "+/-",
            "1 - Yes/0 - No",
            "Yes (1)/No (2)",
            "(1) Yes/(2) No",
        )
    },
    "a remark": WITH_IDS.assign(remarks="checked").to_csv(),
    "a remark beside words": coded("Checked", "Unchecked").assign(remarks="checked").to_csv(),
    "long with slips": LONG.to_csv(index=False)
    .replace("p0,sad", "p0,SAD.")
    .replace("p3,c", "P3,c"),
    "long": LONG.to_csv(index=False),
    "long with an index": LONG.to_csv(),
    "long by item": WITH_IDS.reset_index().melt("id").to_csv(index=False),
    "long in words": LONG.assign(answer=LONG.answer.map({1: "yes", 0: "no"})).to_csv(index=False),
    "long with more": LONG.assign(age=LONG.index // 4 + 20, rt=RNG.random(160)).to_csv(index=False),
    "long with other names": LONG.iloc[:, ::-1].to_csv(index=False, header=["y", "q", "who"]),
    "long without names": LONG.to_csv(index=False, header=False),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (path := tmp_path / "answers.csv").write_text(content, encoding="utf-8")
        return read_binary(path, **options)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_forms(read, form):
    assert_clean(read(FORMS[form]))


def test_blanks_can_be_told(read):
    with pytest.warns(DataWarning, match="blanks='missing'"):
        read(FORMS["ticks"])
    assert_clean(read(FORMS["ticks"], blanks="missing"), CLEAN.replace(0, np.nan))
    skipped = CLEAN.mask(np.eye(40, 4, dtype=bool))
    assert_clean(read(skipped.to_csv()), skipped)
    assert_clean(read(skipped.to_csv(), blanks="inactive"), skipped.fillna(0))


def test_words_without_a_plain_meaning_are_refused(read):
    for words in (("left", "right"), ("1 - Town", "2 - Farm")):
        with pytest.raises(ValueError, match="Recode"):
            read(coded(*words).to_csv())


def test_long_tables_with_gaps_repeats_and_groups(read):
    assert_clean(read(LONG.drop(5).to_csv()), CLEAN.mask(np.arange(160).reshape(40, 4) == 5))
    waves = pd.concat([LONG.assign(wave=1), LONG.assign(wave=2)]).to_csv(index=False)
    with pytest.raises(ValueError, match=r"Line 162.*already answered.*pivot="):
        read(waves)
    result = read(waves, pivot=["person", "wave", "item", "answer"], groups="person")
    assert_clean(result, pd.concat([CLEAN, CLEAN]))
    assert result.groups.tolist() == [*WITH_IDS.index] * 2


@pytest.mark.parametrize("names", [["cell1", "b", "c", "d"], ["item1", "q2", "value", "d"]])
def test_names_of_items_make_no_long_table_and_no_spike_times(read, names):
    wide = CLEAN.set_axis(names, axis=1)
    assert_clean(read(wide.assign(time=wide.index / 50).to_csv(index=False)), wide)
    ages = RNG.permutation(np.r_[20:31, 20])
    assert_clean(read(wide[:12].assign(age=ages).to_csv(index=False)), wide[:12])


def test_a_rare_sorted_count_is_no_index(read):
    cover = pd.DataFrame(RNG.poisson(2, (20, 3)), columns=["a", "b", "c"])
    cover["rare"] = [0] * 18 + [1, 4]
    content = cover.to_csv(index_label="site")
    assert_clean(read(content), cover)
    assert_clean(read(content.replace("\n5,", "\nNA,")), cover)


def test_an_item_that_everyone_ticked_is_kept(read):
    assert_clean(read(coded("x", "", WITH_IDS.assign(calm=1)).to_csv()), CLEAN.assign(calm=1))


def test_data_frames():
    assert_clean(read_binary(coded("yes", "no")))
    assert_clean(read_binary(LONG))
    polars = pytest.importorskip("polars")
    assert_clean(read_binary(polars.DataFrame(coded(True, False).to_dict("list"))))


@pytest.mark.parametrize("version", [114, 117, 118])
def test_stata(tmp_path, version):
    path, labels = tmp_path / "a.dta", {item: {1: "Yes", 2: "No"} for item in ITEMS}
    expected = CLEAN.mask(np.eye(40, 4, dtype=bool))
    expected.to_stata(path, version=version)
    assert_clean(read_binary(path), expected)
    coded(1, 2).to_stata(path, version=version, value_labels=labels)
    assert_clean(read_binary(path))


@pytest.mark.parametrize("compress", [False, True])
def test_spss_labels_and_declared_missing_values(tmp_path, compress):
    pyreadstat = pytest.importorskip("pyreadstat")
    is_refused = np.eye(40, 4, dtype=bool)
    pyreadstat.write_sav(
        coded(1, 2, CLEAN).mask(is_refused, 9),
        path := tmp_path / "a.sav",
        variable_value_labels={item: {1: "Yes", 2: "No", 9: "Refused"} for item in ITEMS},
        missing_ranges={item: [{"lo": 8, "hi": 9}] for item in ITEMS},
        compress=compress,
    )
    assert_clean(read_binary(path), CLEAN.mask(is_refused))


@pytest.mark.parametrize(("yes", "no"), [("Yes", "No"), ("Present", "Absent")])
def test_labelled_codes_for_no_answer_are_never_answers(tmp_path, yes, no):
    path, labels = tmp_path / "a.dta", {item: {1: yes, 2: no, 9: "Refused"} for item in ITEMS}
    is_refused = np.eye(40, 4, dtype=bool)
    coded(1, 2).mask(is_refused, 9).to_stata(path, value_labels=labels)
    with pytest.raises(ValueError, match=r"'Refused'.*missing_values="):
        read_binary(path)
    for code in (9, "refused"):
        assert_clean(read_binary(path, missing_values=code), CLEAN.mask(is_refused))


def test_a_labelled_scale_keeps_its_codes(tmp_path):
    scale = CLEAN.apply(lambda item: RNG.integers(1, 4, len(item)))
    labels = {item: {1: "Disagree", 2: "Neutral", 3: "Agree"} for item in ITEMS}
    scale.to_stata(path := tmp_path / "a.dta", value_labels=labels, write_index=False)
    assert_clean(read_binary(path), scale)


@pytest.mark.parametrize("compression", ["gzip", "bzip2", "xz", None])
def test_r(tmp_path, compression):
    rdata = pytest.importorskip("rdata")
    factors = coded("yes", "no", CLEAN).astype(object).astype("category")
    rdata.write_rds(path := tmp_path / "a.rds", factors, compression=compression)
    assert_clean(read_binary(path))
    objects = {"first": CLEAN, "second": 1 - CLEAN, "n": np.arange(3)}
    rdata.write_rda(path := tmp_path / "a.RData", objects, compression=compression)
    with pytest.raises(ValueError, match=r"variable=.*first.*second"):
        read_binary(path)
    assert_clean(read_binary(path, variable="second"), 1 - CLEAN)


def test_formulas_without_results(tmp_path):
    frame = CLEAN.astype(object)
    frame.loc[3, "tense"] = "=1-A5"
    frame.to_excel(path := tmp_path / "a.xlsx", index=False)
    with pytest.raises(ValueError, match=r"Line 5.*'tense'.*recalculate it and save"):
        read_binary(path)
    assert_clean(read_binary(path, exclude="tense"), CLEAN[ITEMS[:3]])
