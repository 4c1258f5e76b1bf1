"""Whatever holds the data, every entry point reads the same entries, missing ones too."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_html_repr

from skising import IndependentModel, IsingModel, VariationalCox, bootstrap, compare_models
from skising.metrics import count_distribution, cross_covariance, z_scores
from skising.preprocessing import UnitSelector
from tests.estimators.catalog import each_model, has_fit_params, weak_data, weak_params

pytestmark = pytest.mark.filterwarnings("ignore::skising.exceptions.SkisingWarning")

X, NAMES = weak_data(n_rows=200), list("abcd")
HOLES = np.random.default_rng(0).random(X.shape) < 0.1
HOLED = np.where(HOLES, np.nan, X)
NULLABLE = pd.DataFrame(HOLED, columns=NAMES).astype("Int64")
FORMS = {
    "masked": np.ma.array(np.where(HOLES, 9, X), mask=HOLES),
    "masked booleans": np.ma.array(X > 0, mask=HOLES),
    "categories": pd.DataFrame({n: pd.Categorical(NULLABLE[n], [0, 1]) for n in NAMES}),
    "one categorical column": NULLABLE.astype({"a": "category", "b": "boolean"}),
    "objects": NULLABLE.astype(object),
    "dok": sparse.dok_array(HOLED),
    "polars": pl.DataFrame(HOLED, schema=NAMES).fill_nan(None).cast(pl.Int8),
    "polars booleans": pl.DataFrame(HOLED, schema=NAMES).fill_nan(None).cast(pl.Boolean),
}


def everything(data):
    model = IndependentModel(missing="marginalize")
    selected = make_pipeline(UnitSelector(n_units=3), IndependentModel(missing="marginalize"))
    return [
        model.fit(data).h_,
        model.score_samples(data),
        selected.fit(data).score(data),
        z_scores(model, data).pairs,
        count_distribution(data).value,
        compare_models([model], data, cv=2).fold_scores,
        bootstrap(model, data, n_resamples=2, random_state=0).replicates["h_"],
    ]


@pytest.mark.parametrize("form", FORMS)
def test_missing_entries_are_found(form):
    for found, expected in zip(everything(FORMS[form]), everything(HOLED), strict=True):
        assert_allclose(found, expected, atol=1e-12)
    with pytest.raises(ValueError, match="contains NaN"):
        IndependentModel().fit(FORMS[form])


def test_a_list_of_masked_rows():
    model = IndependentModel(missing="marginalize").fit(HOLED)
    assert model.score(list(FORMS["masked"])) == model.score(HOLED)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda masked: IndependentModel().fit(X, sample_weight=masked), "contains NaN"),
        (lambda masked: IndependentModel().fit_params(masked), "contains NaN"),
        (lambda masked: compare_models([IsingModel()], X, groups=masked), "missing labels"),
        (lambda masked: cross_covariance(masked[:, None], 1), "contains NaN"),
    ],
)
def test_no_mask_is_dropped_from_other_arguments(use, message):
    with pytest.raises(ValueError, match=message):
        use(np.ma.array(np.arange(len(X)) % 2, mask=HOLES[:, 0]))


def test_the_given_frame_is_left_as_it_is():
    frame = FORMS["categories"].copy()
    assert IndependentModel(missing="marginalize").fit(frame).feature_names_in_.tolist() == NAMES
    pd.testing.assert_frame_equal(frame, FORMS["categories"])


@pytest.mark.parametrize(
    "make", [pd.DataFrame, pl.DataFrame, lambda data: pd.DataFrame(data, dtype="category")]
)
def test_text_is_refused_with_its_column_and_a_remedy(make):
    frame = make({"tired": [0, 1, 1], "sad": ["yes", "no", None]})
    for use in (IsingModel().fit, UnitSelector().fit, count_distribution):
        with pytest.raises(ValueError, match=r"Column 'sad' holds text.*read_binary"):
            use(frame)


@each_model(has_fit_params)
def test_parameters_and_moments_keep_their_names(entry):
    def labelled(array):
        if array.ndim == 2:
            return pd.DataFrame(array, NAMES, NAMES)
        return pd.Series(array, NAMES) if len(array) == 4 else array

    model = entry.new().fit_params(*map(labelled, entry.arguments(*weak_params())))
    assert model.feature_names_in_.tolist() == NAMES
    if entry.fits_moments:
        spins = pd.DataFrame(2.0 * X - 1, columns=list("wxyz"))
        model.fit_moments(spins.mean().to_numpy(), spins.cov(ddof=0))
        assert model.feature_names_in_.tolist() == list("wxyz")
        with pytest.raises(ValueError, match="label the units differently"):
            model.fit_moments(spins.mean()[::-1], spins.cov(ddof=0))


@each_model()
def test_a_display_computes_nothing(entry):
    model = entry.new().fit(X)
    computed = set(model._cache)
    assert entry.name in estimator_html_repr(make_pipeline(model))
    assert set(model._cache) == computed


def test_a_model_whose_attributes_raise_can_be_displayed():
    model = VariationalCox(diagonal=np.zeros(4)).fit_params(*weak_params())
    with pytest.raises(ValueError, match="bound on log Z"):
        _ = model.log_partition_bound_
    assert "VariationalCox" in estimator_html_repr(model)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_largest_weights_act_as_exact_frequencies():
    shares = np.random.default_rng(0).uniform(0.5, 1.7, len(X))
    huge, large = (IsingModel().fit(X, sample_weight=shares * size) for size in (1e308, 1e10))
    assert_allclose(huge.J_, large.J_, atol=1e-6)
    assert_allclose(huge.score(X, None, shares * 1e308), huge.score(X, None, shares), rtol=1e-12)
    counts = [count_distribution(X, sample_weight=shares * size).value for size in (1e308, 1)]
    assert_allclose(*counts)
    options = {"X": X, "sample_weight": shares * 1e308}
    assert np.isfinite(compare_models([huge], **options).table.score_stderr).all()
    assert_array_equal(bootstrap(huge, n_resamples=2, **options).stderr["J_"] < 1e-6, True)
    assert np.isfinite(huge.fit(np.ones((2, 2)), sample_weight=[1e308] * 2).h_).all()
