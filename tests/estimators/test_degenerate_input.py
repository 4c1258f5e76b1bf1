"""Degenerate data give finite results and one warning; bad input gives an error with its cause."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import skising
from skising.exceptions import ApproximationWarning, DataWarning
from tests.estimators.catalog import (
    comparable,
    each_model,
    fitted,
    has_fit_params,
    has_param,
    quietly,
    recorded_warnings,
    weak_data,
    weak_params,
)

X = weak_data()
H, J = weak_params()


def with_column(column):
    return pd.DataFrame(np.column_stack([X[:, :3], column]), columns=["a", "b", "c", "odd"])


DEGENERATE = {
    "silent": (with_column(0 * X[:, 0]), ["Silent units: [odd]"]),
    "always active": (with_column(0 * X[:, 0] + 1), ["Always-active units: [odd]"]),
    "duplicate": (with_column(X[:, 1]), ["Duplicate units: (b, odd)"]),
    "never together": (with_column(X[:, 3] > X[:, 0]), ["never active together: (a, odd)"]),
    "opposite": (with_column(1 - X[:, 2]), ["never active together: (c, odd)"]),
    "one unit": (with_column(X[:, 3])[["odd"]], ["only one unit (odd)"]),
    "few rows": (weak_data(8, 5), ["fewer rows (5) than units (8)", "transposed"]),
    "one row": (np.array([[0, 1, 1]]), ["Silent units: [0]", "Always-active units: [1, 2]"]),
}


@each_model()
@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_data(entry, case):
    data, phrases = DEGENERATE[case]
    unseen = 1 - data[:1]
    with recorded_warnings() as caught:
        model = entry.new(criterion="cv" if len(data) > 1 else "ebic").fit(data)
        found = [*model.moments_, *model.distribution_moments(), model.score(data[:1])]
        found += getattr(model, "latent_params_", ())
        model.sample(5)
    # A Cox model's own noise keeps two units from being exact opposites, and it says so.
    misses = (entry.cls, case) == (skising.CoxModel, "opposite")
    assert [w.category for w in caught[1:]] == [ApproximationWarning] * misses
    assert caught[0].category is DataWarning
    assert all(phrase in str(caught[0].message) for phrase in phrases)
    with quietly():
        assert all(np.isfinite(part).all() for part in [*found, model.score(unseen)])


BAD_DATA = [
    (np.where(np.eye(600, 4), np.nan, X), "NaN.*marginalize"),
    (sparse.csr_array(np.where(np.eye(600, 4), np.nan, X)), "NaN"),
    (np.where(np.eye(600, 4), np.inf, X), "infinity"),
    (X[:0], "0 sample"),
    (X[:, :0], "0 feature"),
    (X[:, 0], "2D"),
    (X[None], "dim 3"),
    (np.array([["yes", "no"]]), "string"),
]


@each_model()
def test_bad_data_are_refused_and_the_earlier_fit_stays(entry):
    model = entry.new().fit(X)
    before = comparable(model)
    for data, cause in BAD_DATA:
        for method in (model.fit, model.score):
            with pytest.raises(ValueError, match=cause):
                method(data)
    for weights, cause in [(-np.ones(600), "egative"), ([1], "shape"), (np.zeros(600), "zero")]:
        for method in (model.fit, model.score):
            with pytest.raises(ValueError, match=cause):
                method(X, sample_weight=weights)
    with pytest.raises(ValueError, match="3 features"):
        model.score(X[:, :3])
    assert comparable(model) == before


@each_model()
def test_a_wide_matrix_is_refused_as_transposed(entry):
    for wide in (np.broadcast_to(0, (160, 283_041)), sparse.csr_array((5, 10**9)), [[0] * 20_000]):
        with pytest.raises(ValueError, match=r"transposed.*X\.T"):
            entry.new().fit(wide)


@each_model(has_fit_params)
def test_bad_parameters(entry):
    good = entry.arguments(H, J)
    bad = [(0, [], "empty"), (0, H[:, None], "one-dimensional"), (0, H * np.nan, "NaN")]
    if len(good) > 1:
        bad += [(1, np.triu(J), "symmetric"), (1, J[:3, :3], "shape"), (1, J + np.inf, "infinity")]
    if len(good) > 2:
        bad += [(2, np.zeros(4), "length 5")]
    model = entry.from_params(H, J / 9)
    before = comparable(model)
    for position, value, cause in bad:
        with pytest.raises(ValueError, match=cause):
            model.fit_params(*good[:position], value, *good[position + 1 :])
    assert comparable(model) == before


@each_model()
def test_impossible_moments(entry):
    for mean, covariance, cause in [
        ([1.5, 0], np.eye(2), r"mean\[0\]"),
        ([0.1, 0.1], 0.09 * np.eye(2), "0/1 data"),
        ([0.8, -0.8], [[0.36, 0.3], [0.3, 0.36]], r"covariance\[0, 1\]"),
        ([0, 0, 0], 1.9 * np.eye(3) - 0.9, "positive semidefinite"),
    ]:
        with pytest.raises(ValueError, match=f"Impossible moments.*{cause}"):
            entry.new().fit_moments(mean, covariance)


@each_model()
def test_every_option_is_checked_by_name(entry):
    for name in entry.cls().get_params():
        criterion = "ebic" if name == "gamma" else "cv"
        with pytest.raises(ValueError, match=name):
            entry.new(**{"criterion": criterion, name: "nonsense"}).fit(X)


@each_model(has_param("diagonal"))
def test_a_late_failure_leaves_the_earlier_fit(entry):
    model = entry.new().fit(X).set_params(diagonal=np.ones(4))
    before = comparable(model)
    with pytest.raises(ValueError, match="diagonal must have length 3"):
        model.fit(2 * X[:, :3] - 1)
    assert comparable(model) == before


@each_model()
def test_sample_counts(entry):
    for n_samples in (0, -1, 2.5, True):
        with pytest.raises(ValueError, match="n_samples must be an integer"):
            fitted(entry).sample(n_samples)
    with pytest.raises(ValueError, match=r"above the limit.*several calls"):
        fitted(entry).sample(10**10)
