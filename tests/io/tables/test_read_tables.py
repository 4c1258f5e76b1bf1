import gzip

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skising.exceptions import DataWarning
from skising.io import read_binary

pytestmark = pytest.mark.filterwarnings("error")

X = np.random.default_rng(0).integers(0, 2, (24, 4))
NAMES = ["sad", "tiréd", "calm", "q4"]
FRAME = pd.DataFrame(X, columns=NAMES)
CSV = FRAME.to_csv(index=False)
HEADER, BODY = CSV.split("\n", 1)
LINES = BODY.splitlines()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "answers.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_binary(path, **options)

    return read


def words(no, yes):
    return HEADER + "\n" + BODY.replace("0", no).replace("1", yes)


SAVED_FORMS = {
    "plain": CSV,
    "semicolons": CSV.replace(",", ";"),
    "tabs": CSV.replace(",", "\t"),
    "bars": CSV.replace(",", "|"),
    "spaces": CSV.replace(",", "   "),
    "padded": CSV.replace(",", " , "),
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "doubled line ends": CSV.replace("\n", "\r\r\n"),
    "bom": CSV.encode("utf-8-sig"),
    "utf-16": CSV.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "gzip": gzip.compress(CSV.encode()),
    "quoted": FRAME.to_csv(index=False, quoting=1),
    "title": "Mood survey\n" + CSV,
    "title and gap": "Mood survey, wave 2; final\n\n" + CSV,
    "padded title": "Mood survey,,,\n,,,\n" + CSV,
    "title among spaces": "The mood survey of the first wave\n" + CSV.replace(",", " "),
    "group names": "Mood,,Other,\n" + CSV,
    "numpy comment": "# " + CSV,
    "separator line": "sep=;\n" + CSV.replace(",", ";"),
    "code fence": f"```csv\n{CSV}```\n",
    "empty rows": "\n".join([HEADER, "", *LINES[:5], ",,,", "  ", *LINES[5:], ",,,", ""]),
    "trailing separator": CSV.replace("\n", ",\n"),
    "trailing separator in rows": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "pandas index": FRAME.to_csv(),
    "R row names": FRAME.set_axis(range(1, 25)).to_csv(sep=" ", index_label=False),
    "floats": FRAME.astype(float).to_csv(index=False),
    "decimal commas": FRAME.astype(float).to_csv(index=False, sep=";", decimal=","),
    "quoted decimal commas": FRAME.astype(float).to_csv(index=False, decimal=","),
    "TRUE": words("FALSE", "true"),
    "yes": words("No", "YES"),
    "y": words("n", "Y"),
    "T": words("F", "T"),
}


@pytest.mark.parametrize("form", SAVED_FORMS)
def test_saved_forms_read_like_a_clean_file(read, form):
    result = read(SAVED_FORMS[form])
    assert_array_equal(result.data, X)
    assert result.data.dtype == np.int8
    assert list(result.feature_names) == NAMES
    assert result.groups is None


GUESSED_FORMS = {
    "Windows-1252": CSV.encode("cp1252"),
    "above the table": "Exported,2024-03-05\nRows,24\n\n" + CSV,
    "between the header": f"{HEADER}\nAre you sad?,Tired?,Calm?,Other\n{BODY}",
    "between the header and": f"{HEADER}\n-,-,-,-\n{BODY}",
    "totals": CSV + "Total,11,12,13\n",
    "index, id or time: person": FRAME.assign(person=np.arange(24) * 7 % 24).to_csv(index=False),
    "index, id or time: trial": FRAME.assign(trial=np.arange(24) // 4).to_csv(index=False),
    "text: sex": FRAME.assign(sex=list("FFM" * 8)).to_csv(index=False),
    "of the rest: age": FRAME.assign(age=[31, 25, 60] * 8).to_csv(index=False),
    "empty: remarks": FRAME.assign(remarks="").to_csv(index=False),
}


@pytest.mark.parametrize("guess", GUESSED_FORMS)
def test_guesses_give_one_warning(read, guess):
    with pytest.warns(DataWarning, match=guess) as caught:
        result = read(GUESSED_FORMS[guess])
    assert len(caught) == 1
    assert_array_equal(result.data, X)
    assert list(result.feature_names) == NAMES
    assert guess in " ".join(result.notes)


@pytest.mark.parametrize(
    "content",
    [
        BODY,
        "A raster\n" + BODY,
        "A raster of all four cells\n" + BODY.replace(",", " "),
        BODY.replace(",", ""),
        "\ufeffA raster\r\n\r\n" + BODY.replace(",", "").replace("\n", "\r\n"),
    ],
)
def test_headerless_files_keep_their_first_row(read, content):
    assert_array_equal(read(content).data, X)


@pytest.mark.parametrize("names", [[0, 1, 2, 3], [6, 191, 206, 1]])
@pytest.mark.parametrize("index", [False, True])
def test_numbers_as_names(read, names, index):
    with pytest.warns(DataWarning, match="header=False"):
        result = read(pd.DataFrame(X, columns=names).to_csv(index=index))
    assert_array_equal(result.data, X)
    assert list(result.feature_names) == list(map(str, names))


def test_other_encodings_are_named(read):
    content = CSV.replace("tiréd", "устал").encode("cp1251")
    assert read(content, encoding="windows-1251").feature_names[1] == "устал"
    for encoding in ("utf-8", "no-such-encoding"):
        with pytest.raises(ValueError, match=f"not text in {encoding}"):
            read(content, encoding=encoding)


def test_header_option_overrides(read):
    assert_array_equal(read(BODY, header=True).data, X[1:])
    assert len(read("0,1,2,3\n" + BODY, header=False, columns=range(4)).data) == 25


def test_digit_strings(read):
    assert_array_equal(read("0?1\n001\n100\n").data, [[0, np.nan, 1], [0, 0, 1], [1, 0, 0]])
    assert_array_equal(read("a,001\nb,110\n", groups=0).data, [[0, 0, 1], [1, 1, 0]])
    for content, line in (("001\n10\n100\n", 2), ("0x1\n010\n100\n", 1)):
        with pytest.raises(ValueError, match=f"Line {line} .* 3 digits"):
            read(content)


@pytest.mark.parametrize("ids", [("p1", "p2", "p3", "p4"), (1, 2, 3, 4)])
def test_respondents_without_answers_are_kept(read, ids):
    content = "id,a,b\n{},,\n{},1,0\n,,\n,NA,n/a\n{},0,?\n{},,\n".format(*ids)
    expected = [[np.nan] * 2, [1, 0], [np.nan] * 2, [0, np.nan], [np.nan] * 2]
    assert_array_equal(read(content, exclude="id").data, expected)
    with pytest.warns(DataWarning, match="id"):
        assert_array_equal(read(content).data, expected)


def test_a_first_row_of_missing_markers_is_a_respondent(read):
    for header in ("", "a,b\n"):
        assert_array_equal(read(header + "NA,NA\n1,0\n").data, [[np.nan, np.nan], [1, 0]])


def test_own_missing_codes(read):
    content = "a,b\n1,-99.0\n0,1\nrefused,0\n1,1\n"
    data = read(content, missing_values=[-99, "Refused"]).data
    assert_array_equal(data, [[1, np.nan], [0, 1], [np.nan, 0], [1, 1]])
    with pytest.warns(DataWarning, match="such as -99"):
        read(content, missing_values="refused")


def test_counts_and_other_codes_are_kept(read):
    counts = np.random.default_rng(1).poisson(1.5, (30, 4))
    for values in (counts, X + 1, 2 * X - 1):
        assert_array_equal(read(FRAME.iloc[:0].to_csv(index=False) + to_text(values)).data, values)


def test_covariates_that_outnumber_the_items_are_reported(read):
    with pytest.warns(DataWarning, match="neither binary nor like counts: age, score"):
        read("age,score,a\n31,0.5,1\n25,0.1,0\n60,0.3,1\n")


def to_text(values):
    return pd.DataFrame(values).to_csv(index=False, header=False)


def test_choice_of_columns(read):
    content = FRAME.assign(group=[0, 1] * 12).to_csv(index=False)
    assert read(content).groups is None
    assert read(content).data.shape == (24, 5)
    result = read(content, groups="group", exclude=["calm", 0])
    assert_array_equal(result.data, X[:, [1, 3]])
    assert_array_equal(result.groups, [0, 1] * 12)
    assert "tiréd, q4" in result.notes[-1]
    assert_array_equal(read(content, columns=["Q4", "0"]).data, X[:, [3, 0]])
    assert list(read("a,a,b\n0,1,1\n1,0,0\n").feature_names) == ["a", "a.1", "b"]


def test_units_in_rows(read):
    result = read(FRAME.T.to_csv(header=False), axes="units,bins")
    assert_array_equal(result.data, X)
    assert list(result.feature_names) == NAMES
    long = np.tile(X, (10, 1))
    with pytest.warns(DataWarning, match="4 units x 240 bins"):
        assert_array_equal(read(to_text(long.T)).data, long)


def test_rows_that_end_early_are_reported(read):
    with pytest.warns(DataWarning, match="line 26"):
        assert_array_equal(read(CSV + "1,0").data[-1], [1, 0, np.nan, np.nan])


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        (HEADER, {}, "only a header"),
        (CSV + "1,0,about 1,0\n", {}, "Line 26 has 'about 1' in the column 'calm'"),
        ("#DIV/0!,1,0,1\n" + BODY, {}, "Line 1 has '#DIV/0!'"),
        (CSV + "1,inf,1,0\n", {}, "Line 26 has 'inf'"),
        (CSV + "1,0,1,0,1\n", {}, "Line 26 has 5 fields"),
        (CSV + '1,"0,1,0\n' + BODY, {}, "Line 26 has a stray quote"),
        ("a,b\nagree,agree\ndisagree,agree\n", {}, "Recode"),
        ('a,b\n"1,000",1\n0,0\n', {}, "decimal="),
        (CSV, {"columns": ["glad"]}, "'glad'.*sad, tiréd"),
        (CSV, {"exclude": NAMES}, "No column is left"),
        ("g,a\nx,1\n,0\n", {"groups": "g"}, "Line 3.*needs a group"),
        ("1,0.5\n2,0.7\n1,0.9\n", {}, "read_spikes"),
        (b"\x80\x04\x95abc", {}, "pickle"),
        (bytes(range(256)), {}, "not text"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, content, options, message):
    with pytest.raises(ValueError, match=f"answers.csv: .*{message}"):
        read(content, **options)


def test_large_tables_cross_batches(read):
    values = np.random.default_rng(2).integers(0, 2, (3000, 100))
    assert_array_equal(read(to_text(values)).data, values)


def test_workbooks(tmp_path):
    path = tmp_path / "answers.XLSX"
    book = openpyxl.Workbook()
    book.active.append(["About this survey"])
    sheet = book.create_sheet("wave 1")
    for row in [["Mood survey"], [], NAMES, *X.astype(bool).tolist(), [1, "no", None, None]]:
        sheet.append([None, *row])
    book.save(path)
    with pytest.warns(DataWarning, match="'wave 1'"):
        result = read_binary(path)
    assert_array_equal(result.data, [*X, [1, 0, np.nan, np.nan]])
    assert list(result.feature_names) == NAMES
    book.copy_worksheet(sheet).title = "wave 2"
    book.save(path)
    with pytest.raises(ValueError, match=r"variable= one of \['wave 1', 'wave 2'\]"):
        read_binary(path)
    assert read_binary(path, variable="wave 2").data.shape == (25, 4)


def test_real_questionnaire(real_data):
    result = read_binary(real_data / "adhd_symptoms.csv", groups="group")
    assert result.data.shape == (355, 18)
    assert result.data.sum() == 2232
    assert set(result.groups) == {0, 1}
