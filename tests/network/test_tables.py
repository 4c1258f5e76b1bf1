import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from skising import IndependentModel, IsingModel, bootstrap
from skising.network import centrality, edge_table, to_networkx
from skising.preprocessing import UnitSelector
from tests.brute_force import draw_ising

J = np.array([[0, 0.2, 0, 0], [0.2, 0, -0.5, 0], [0, -0.5, 0, 0], [0, 0, 0, 0]])
X = pd.DataFrame(draw_ising(np.array([0.1, 0, -0.2, -1.5]), J, 800, 0), columns=list("abcd"))
ESTIMATOR = IsingModel(mask=J != 0)


@pytest.fixture(scope="module")
def model():
    return IsingModel(mask=J != 0).fit(X)


def test_edges_are_named_and_scaled(model):
    spin, binary = edge_table(model), edge_table(model, coding="binary")
    assert spin[["source", "target"]].to_numpy().tolist() == [["b", "c"], ["a", "b"]]
    assert_array_equal(spin.weight, [model.J_[1, 2], model.J_[0, 1]])
    # Unit a touches only b, so their 0/1 coupling is nearly the log odds ratio of their table.
    table = pd.crosstab(X.a, X.b).to_numpy()
    log_odds_ratio = np.log(table[0, 0] * table[1, 1] / (table[0, 1] * table[1, 0]))
    assert binary.weight[1] == pytest.approx(log_odds_ratio, rel=0.03)


def test_centrality_of_a_known_network():
    table = centrality(IsingModel().fit_params(np.zeros(4), J), coding="binary")
    assert_allclose(table.strength, [0.8, 2.8, 2, 0])
    assert_allclose(table.expected_influence, [0.8, -1.2, -2, 0])


@pytest.mark.parametrize("statistic", [None, "J_"])
def test_a_bootstrap_adds_intervals(model, statistic):
    result = bootstrap(ESTIMATOR, X, statistic=statistic, n_resamples=60, random_state=0)
    edges = edge_table(model, coding="binary", bootstrap=result)
    assert_allclose(edges.stderr, 4 * model.standard_errors().J[[1, 0], [2, 1]], rtol=0.3)
    assert ((edges.low < edges.weight) & (edges.weight < edges.high)).all()
    assert_array_equal(edges.inclusion, 1)
    unit = centrality(model, coding="binary", bootstrap=result).loc["a"]
    assert unit.strength_stderr == pytest.approx(edges.stderr[1], rel=0.01)
    assert unit.strength_low == pytest.approx(edges.low[1], rel=0.02)


def test_the_graph_keeps_isolated_units(model):
    networkx = pytest.importorskip("networkx")
    graph = to_networkx(model, coding="binary")
    assert list(graph) == list("abcd")
    assert_allclose(networkx.to_numpy_array(graph), 4 * model.J_)
    assert graph.nodes["d"]["field"] == pytest.approx(np.log(X.d.mean() / (1 - X.d.mean())))


@pytest.mark.parametrize(("data", "names"), [(X, ["b", "c"]), (X.to_numpy(), [1, 2])])
def test_names_survive_a_selection(data, names):
    pipeline = make_pipeline(UnitSelector(units=[1, 2]), IsingModel()).fit(data)
    assert centrality(pipeline).index.tolist() == names


def test_an_empty_network_has_an_empty_table():
    edges = edge_table(IsingModel().fit_params([0, 0], np.zeros((2, 2))))
    assert edges.shape == (0, 3)


def test_bad_arguments_are_named(model):
    with pytest.raises(TypeError, match="couplings J_"):
        edge_table(IndependentModel().fit(X))
    with pytest.raises(NotFittedError):
        centrality(IsingModel())
    with pytest.raises(ValueError, match="coding must be"):
        edge_table(model, coding="01")
    with pytest.raises(ValueError, match="holds no couplings"):
        edge_table(model, bootstrap=bootstrap(IndependentModel(), X, n_resamples=2))
