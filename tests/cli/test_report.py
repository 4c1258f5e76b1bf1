import base64
import io
import json
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from scipy import stats

import skising
from skising._cli import figures, main
from tests.brute_force import draw_ising, random_ising

NAMES = ["<script>x</script>", "a & b", r"$\oops$", "注意"]
X = pd.DataFrame(draw_ising(*random_ising(4, seed=0), 600, seed=1), columns=NAMES)
MODELS = ("--models", "IsingModel", "IndependentModel", "TAP(shrinkage=-1)")


def parsed(path):
    body = re.search("<body>.*</body>", path.read_text("utf-8"), re.DOTALL)[0]
    return ElementTree.fromstring(re.sub(r"(<(?:img|input) [^>]*)>", r"\1/>", body))


def text_of(page):
    return " ".join(page.itertext())


def tables_of(page):
    for table in page.iter("table"):
        head, *rows = ([cell.text for cell in row] for row in table.iter("tr"))
        yield pd.DataFrame(rows, columns=head)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    X.to_csv(folder / "a&b $x$.csv", index=False)
    outputs = ("--report", str(folder / "r.html"), "-o", str(folder / "r.json"))
    assert main(["compare", str(folder / "a&b $x$.csv"), *MODELS, "--cv", "3", *outputs]) == 0
    return folder


@pytest.fixture(scope="module")
def page(folder):
    return parsed(folder / "r.html")


@pytest.fixture
def report(tmp_path, monkeypatch):
    """Make a report with empty pictures, which is quick."""
    monkeypatch.setattr(figures, "rendered", lambda *_: b"")

    def report(data, *models):
        data.to_csv(tmp_path / "data.csv", index=False)
        command = ["compare", str(tmp_path / "data.csv"), "--cv", "2", "--models", *models]
        assert main([*command, "--report", str(tmp_path / "r.html")]) == 0
        return text_of(parsed(tmp_path / "r.html"))

    return report


def test_the_table_gives_95_percent_intervals(page):
    result = skising.compare_models([skising.IsingModel(), skising.IndependentModel()], X, cv=3)
    expected = result.table.loc["IndependentModel"]
    row = next(tables_of(page)).set_index("Model").loc["IndependentModel"]
    for heading, column in {"Score": "score", "Difference from best": "difference"}.items():
        value, margin = map(float, row[heading].split("±"))
        quantile = stats.t.ppf(0.975, result.degrees_of_freedom)
        assert margin == pytest.approx(quantile * expected[f"{column}_stderr"], rel=0.05)
        assert value == pytest.approx(expected[column], abs=margin / 10)


def test_every_fold_is_listed_and_the_plotted_one_is_named(folder, page):
    folds = list(tables_of(page))[1].set_index("Model")
    for model in json.loads((folder / "r.json").read_text("utf-8"))["models"][:2]:
        listed = folds.loc[model["model"]].astype(float)
        np.testing.assert_allclose(listed, model["fold_scores"], atol=1e-4)
    assert "the first of 3 folds" in text_of(page)
    assert "400 training rows, and set against its 200 held-out rows" in text_of(page)


def test_the_couplings_are_the_first_folds_under_their_names(page):
    J = pd.DataFrame(skising.IsingModel().fit(X[200:]).J_, NAMES, NAMES)
    edges = list(tables_of(page))[2]
    assert len(edges) == 6
    for source, target, weight in edges.to_numpy():
        assert float(weight) == pytest.approx(J.loc[source, target], abs=1e-3)
    assert page.find("h1").text == "Model comparison: a&b $x$.csv"
    assert not list(page.iter("script"))


def test_every_picture_is_drawn_with_nothing_cut_at_its_edges(page):
    kinds = [image.get("alt").split()[0].strip(",") for image in page.iter("img")]
    assert kinds == ["Paired", *["Pairs", "Triplets", "Active"] * 2, "Heat", "As", "The"]
    for image in page.iter("img"):
        pixels = imread(io.BytesIO(base64.b64decode(image.get("src").split(",")[1])))
        assert pixels[[0, -1]].min() == pixels[:, [0, -1]].min() == 1 > pixels.min()
    assert "TAP is left out: it failed" in text_of(page)
    assert "font lacks" in text_of(page)


def test_a_conditional_model_is_left_out_of_the_panels(report, monkeypatch):
    monkeypatch.setattr(skising.IsingModel, "_given", ("past",))
    text = report(X, "IsingModel", "IndependentModel")
    assert "IsingModel is left out: it is conditional" in text
    assert text.count("Triplets, in the first fold") == 1
    assert "The couplings of IsingModel" in text


def test_sections_that_do_not_apply_are_dropped_or_explained(report):
    wide = pd.DataFrame(np.random.default_rng(0).integers(0, 2, (200, 25))).add_prefix("u")
    assert "too costly with this many units: NaiveMeanField." in report(wide, "NaiveMeanField")
    text = report(wide, "IndependentModel")
    assert "Heat capacity, in the first fold" in text
    assert "Coupling" not in text
    assert "Triplets, in" not in report(X.iloc[:, :2], "IsingModel")
