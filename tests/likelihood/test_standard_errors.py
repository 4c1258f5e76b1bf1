import numpy as np
import pytest
from numpy.testing import assert_allclose

from skising import IsingModel
from tests.brute_force import draw_ising, enumerate_ising, random_ising

H, J = random_ising(5, 0)
PAIRS = np.triu_indices(5, 1)
X = draw_ising(H, J, 2000, 0)


def test_errors_invert_the_fisher_matrix_of_the_spins():
    mask = np.triu(J > -0.1, 1)
    model = IsingModel(alpha=0.1, mask=mask | mask.T).fit(X)
    exact, (i, j) = enumerate_ising(model.h_, model.J_), np.nonzero(mask)
    features = np.hstack([exact.states, exact.states[:, i] * exact.states[:, j]])
    fisher = np.cov(features.T, aweights=exact.prob, ddof=0) + np.diag([0] * 5 + [0.1] * len(i))
    expected = np.sqrt(np.diag(np.linalg.inv(fisher)) / len(X))
    errors = model.standard_errors()
    assert_allclose(np.concatenate([errors.h, errors.J[i, j]]), expected, rtol=1e-8)
    assert np.count_nonzero(errors.J) == 2 * len(i) < 20


@pytest.mark.parametrize(("share_missing", "n_fits"), [(0, 150), (0.3, 60)])
def test_intervals_cover_at_their_nominal_rate(share_missing, n_fits):
    z = []
    for seed in range(n_fits):
        holes = np.random.default_rng([seed, 1]).random((2000, 5)) < share_missing
        data = np.where(holes, np.nan, draw_ising(H, J, 2000, seed))
        model = IsingModel(missing="marginalize").fit(data)
        errors = model.standard_errors()
        z += [*(model.h_ - H) / errors.h, *(model.J_ - J)[PAIRS] / errors.J[PAIRS]]
    assert 0.925 < np.mean(np.abs(z) < 1.96) < 0.975


def test_sampled_information_agrees_with_enumeration():
    simulated = IsingModel(method="mcmc", random_state=0).fit(X).standard_errors()
    exact = IsingModel().fit(X).standard_errors()
    assert_allclose(simulated.J, exact.J, rtol=0.05)
    assert_allclose(simulated.h, exact.h, rtol=0.05)


@pytest.mark.parametrize("options", [{"method": "nodewise"}, {"l1_ratio": 0.5}])
def test_fits_without_a_fisher_matrix_point_to_the_bootstrap(options):
    with pytest.raises(ValueError, match="bootstrap"):
        IsingModel(**options).fit(X).standard_errors()


def test_the_limit_on_units_points_to_the_bootstrap(monkeypatch):
    monkeypatch.setattr("skising._solvers.likelihood.standard_errors.MAX_UNITS", 4)
    with pytest.raises(ValueError, match=r"limited to 4 units.*bootstrap"):
        IsingModel().fit(X).standard_errors()


def test_parameters_alone_have_no_errors():
    with pytest.raises(ValueError, match="not fitted to data"):
        IsingModel().fit(X).fit_params(H, J).standard_errors()
