"""A real cluster of two worker processes on loopback."""

import os
from contextlib import contextmanager

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skising import (
    AutoregressiveModel,
    BernoulliMixture,
    DichotomizedGaussian,
    DichotomizedRegression,
    IndependentModel,
    IndependentRegression,
    IsingModel,
    IsingModelCV,
    IsingRegression,
    KineticModel,
    MaxEntModel,
    RestrictedBoltzmannMachine,
    bootstrap,
    compare_couplings,
    compare_models,
)
from skising._cli import main
from skising._runtime.parallel import n_workers, parallel_map
from skising.network import stability
from tests.brute_force import draw_ising, random_ising

distributed = pytest.importorskip("distributed")

X = draw_ising(*random_ising(5, seed=0), 2000, seed=1)
MODELS = [IndependentModel(), IsingModel()]
TRIALS, STIMULUS = np.arange(400) // 20, np.random.default_rng(0).normal(size=(400, 2))
RICHER = [
    DichotomizedGaussian(n_components=1),
    BernoulliMixture(2),
    AutoregressiveModel(),
    RestrictedBoltzmannMachine(2),
    MaxEntModel(),
    IndependentRegression(),
    IsingRegression(),
    DichotomizedRegression(),
    KineticModel(IsingRegression(), lags=2),
]


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "silence_logs": 50}
    addresses = {"host": "127.0.0.1", "dashboard_address": None}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(**options, **addresses, scheduler_kwargs=scheduler) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@contextmanager
def on_workers(client):
    """Run the block on the cluster, and check that the workers did execute its tasks."""

    def n_executed():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = n_executed()
    with joblib.parallel_config(backend="dask"):
        yield
    assert n_executed() >= before + 2


def assert_same(remote, local):
    tables = (result.table.drop(columns="fit_time") for result in (remote, local))
    assert_frame_equal(*tables, check_exact=True)


def test_folds_equal_the_local_ones_and_the_data_are_sent_once(client):
    class Counted(list):
        n_sent = 0

        def __reduce__(self):
            Counted.n_sent += 1
            return list, (list(self),)

    with on_workers(client):
        remote = compare_models(MODELS, Counted(X.tolist()))
    assert_same(remote, compare_models(MODELS, X))
    assert Counted.n_sent == 1


def test_bootstraps_run_on_the_workers_without_nesting(client):
    def statistic(model):
        return {"J": model.J_, "process": os.getpid(), "workers": n_workers(-1)}

    options = {"statistic": statistic, "n_resamples": 12, "random_state": 0}
    with on_workers(client):
        remote = bootstrap(IsingModel(), X, **options).replicates
    assert_array_equal(remote.J, bootstrap(IsingModel(), X, **options).replicates.J)
    assert set(remote.process) <= set(client.run(os.getpid).values())
    assert set(remote.workers) == {1}
    assert client.submit(n_workers, -1).result() == 1


def test_permutations_and_subsamples_equal_the_local_ones(client):
    elasso, halves = IsingModelCV(criterion="elasso"), (X[:200], X[200:500])
    for estimator in (elasso, IsingModel()):
        with on_workers(client):
            remote = compare_couplings(estimator, *halves, n_permutations=20, random_state=0)
        local = compare_couplings(estimator, *halves, n_permutations=20, random_state=0)
        assert_array_equal(remote.null_statistics, local.null_statistics)
        assert_frame_equal(remote.edges, local.edges, check_exact=True)

    with on_workers(client):
        remote = stability(elasso, X, n_resamples=10, random_state=0)
    local = stability(elasso, X, n_resamples=10, random_state=0)
    assert_frame_equal(remote.correlations, local.correlations, check_exact=True)


@pytest.mark.filterwarnings("ignore::skising.exceptions.SkisingWarning")
@pytest.mark.parametrize("model", RICHER, ids=lambda model: type(model).__name__)
def test_folds_and_bootstraps_of_richer_models_equal_the_local_ones(client, model):
    is_conditional = isinstance(model, KineticModel) or "Regression" in type(model).__name__
    given = {"groups": TRIALS, "covariates": STIMULUS if is_conditional else None}

    def run():
        return (
            compare_models([model], X[:400], cv=2, random_state=0, **given),
            bootstrap(model, X[:400], n_resamples=2, random_state=0, **given).replicates,
        )

    with on_workers(client):
        folds, replicates = run()
    local_folds, local_replicates = run()
    assert replicates
    assert not folds.errors
    assert_same(folds, local_folds)
    np.testing.assert_equal(dict(replicates), dict(local_replicates))


def test_permutations_of_a_kinetic_model_equal_the_local_ones(client):
    model, halves = KineticModel(IsingRegression()), (X[:400], X[400:800])
    options = {"groups": (TRIALS, TRIALS), "n_permutations": 16, "random_state": 0}
    with on_workers(client):
        remote = compare_couplings(model, *halves, **options)
    local = compare_couplings(model, *halves, **options)
    assert_array_equal(remote.null_statistics, local.null_statistics)


def test_chains_and_scores_equal_the_local_ones(client):
    ising = IsingModel(random_state=0).fit_params(*random_ising(30, seed=0, coupling=0.05))
    local_rows = ising.sample(9000, random_state=0)
    with on_workers(client):
        assert_array_equal(ising.sample(9000, random_state=0), local_rows)

    rows = local_rows[:600, :12]
    gaussian = DichotomizedGaussian(random_state=0).fit(rows)
    local_scores = gaussian.score_samples(rows)
    with on_workers(client):
        assert_array_equal(gaussian.score_samples(rows), local_scores)


def test_an_error_on_a_worker_reaches_the_caller(client):
    with joblib.parallel_config(backend="dask"), pytest.raises(ZeroDivisionError):
        parallel_map(divmod, [(1, 1), (1, 0)], None)


def test_the_command_line_uses_the_scheduler(client, tmp_path, capsys):
    np.save(tmp_path / "rows.npy", X)
    command = ["compare", str(tmp_path / "rows.npy"), "--models", "IsingModel"]
    with on_workers(client), joblib.parallel_config(backend="sequential"):
        assert main([*command, "--scheduler", client.scheduler.address]) == 0
    assert f"{compare_models([IsingModel()], X).table.score.iloc[0]:.4f}" in capsys.readouterr().out


def test_losing_a_worker_midway_changes_nothing(client, tmp_path):
    marker = tmp_path / "died"

    def die_once(rows):
        try:
            marker.touch(exist_ok=False)
        except FileExistsError:
            return rows
        os._exit(1)

    before = set(client.run(os.getpid).values())
    doomed = make_pipeline(FunctionTransformer(die_once), IsingModel())
    with joblib.parallel_config(backend="dask"):
        remote = compare_models([IndependentModel(), doomed], X)
    assert_same(remote, compare_models(MODELS, X))
    assert before - set(client.run(os.getpid).values())
