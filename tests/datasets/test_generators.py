import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skising.datasets import make_couplings, make_spike_trains


@pytest.mark.parametrize(("kappa", "p"), [(np.inf, 1), (0.05, 1), (1, 0.2), (1e9, 0.5)])
def test_couplings_have_the_sk_mean_and_variance(kappa, p):
    n, upper = 60, np.triu_indices(60, 1)
    options = {"J0": 2.0, "J": 0.7, "kappa": kappa, "p": p}
    entries = np.array([make_couplings(n, **options, random_state=s)[upper] for s in range(200)])
    kept = entries[entries != 0]
    assert len(kept) / entries.size == pytest.approx(p, abs=0.005)
    assert kept.mean() == pytest.approx(2.0 / (p * n), rel=0.03)
    assert kept.var() == pytest.approx(0.7**2 / (p * n), rel=0.05)


@pytest.mark.parametrize("kappa", [0.25, 1.0, 4.0, np.inf])
def test_kappa_sets_the_triangle_moment(kappa):
    n = 80
    draws = [make_couplings(n, J0=0, J=1, kappa=kappa, random_state=s) for s in range(100)]
    triangle = np.mean([np.trace(J @ J @ J) for J in draws]) / (n * (n - 1) * (n - 2))
    assert triangle * n**2 == pytest.approx(kappa**-0.5, rel=0.05, abs=0.02)


@given(st.integers(1, 12), st.floats(1e-3, 1e3), st.floats(0.01, 1), st.integers(0, 2**32))
def test_couplings_are_symmetric_hollow_and_seeded(n, kappa, p, seed):
    J = make_couplings(n, kappa=kappa, p=p, random_state=seed)
    assert np.array_equal(J, J.T)
    assert not J.diagonal().any()
    assert np.array_equal(J, make_couplings(n, kappa=kappa, p=p, random_state=seed))


@given(st.integers(1, 40), st.integers(1, 4), st.integers(1, 30), st.integers(0, 2**32))
def test_sparse_and_dense_recordings_agree(n_units, n_trials, length, seed):
    options = {"n_trials": n_trials, "n_bins_per_trial": length, "random_state": seed}
    dense = make_spike_trains(n_units, **options)
    assert dense.data.shape == (n_trials * length, n_units)
    assert np.array_equal(np.bincount(dense.groups), [length] * n_trials)
    assert len(set(dense.feature_names)) == n_units
    sparse = make_spike_trains(n_units, **options, sparse=True)
    assert np.array_equal(sparse.data.toarray(), dense.data)


def test_a_recording_of_several_chunks_keeps_its_stimulus_in_step():
    data = make_spike_trains(1000, n_trials=30, n_bins_per_trial=301, sparse=True).data
    activity = data[:, :40].sum(axis=1).reshape(30, 301)
    assert np.corrcoef(activity[:10].mean(axis=0), activity[20:].mean(axis=0))[0, 1] > 0.8


def _signal_and_noise_correlations(**options):
    X = make_spike_trains(**options).data
    later = np.roll(X, 500, axis=0)
    pairs = np.triu_indices(30, 1)
    total = np.corrcoef(X.T)[pairs].mean()
    signal = np.corrcoef(X.T, later.T)[:30, 30:][pairs].mean()
    return signal, total - signal


@pytest.mark.parametrize("stimulus", [0, 1.3])
@pytest.mark.parametrize("shared_input", [0, 0.7])
def test_each_source_of_correlation_can_be_switched_off(stimulus, shared_input):
    measured = _signal_and_noise_correlations(stimulus=stimulus, shared_input=shared_input)
    for correlation, strength in zip(measured, (stimulus, shared_input), strict=True):
        assert correlation > 0.007 if strength else abs(correlation) < 0.002


def test_rate_is_the_mean_spike_count():
    X = make_spike_trains(rate=0.2, stimulus=0, shared_input=0).data
    assert np.mean(-np.log1p(-X.mean(axis=0))) == pytest.approx(0.2, rel=0.015)


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (make_couplings, {"n_spins": 0}, "n_spins"),
        (make_couplings, {"n_spins": 10**6}, "limit"),
        (make_couplings, {"n_spins": 5, "p": 0}, "p must"),
        (make_couplings, {"n_spins": 5, "kappa": np.nan}, "kappa"),
        (make_spike_trains, {"rate": 20}, "rate"),
        (make_spike_trains, {"n_units": 1000, "n_trials": 10**6}, "sparse=True"),
    ],
)
def test_bad_options_are_named(make, options, message):
    with pytest.raises(ValueError, match=message):
        make(**options)
