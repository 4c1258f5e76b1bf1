import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from skising.preprocessing import shuffle_trials

RNG = np.random.default_rng(0)
DRIVE = RNG.normal(size=(50, 1)) + RNG.normal(size=(200, 50, 1))
TRIALS = (DRIVE + 0.5 * RNG.normal(size=(200, 50, 3)) > 0.5).astype(np.int8)
X, GROUPS = TRIALS.reshape(-1, 3), np.repeat(np.arange(200), 50)


def noise_covariance(trials):
    residual = trials - trials.mean(axis=0)
    return (residual[..., 0] * residual[..., 1]).mean()


def test_locked_rates_are_kept_and_noise_correlations_are_broken():
    shuffled = shuffle_trials(TRIALS, random_state=0)
    assert_array_equal(shuffled.sum(axis=0), TRIALS.sum(axis=0))
    assert sorted(shuffled[..., 1].tolist()) == sorted(TRIALS[..., 1].tolist())
    assert noise_covariance(TRIALS) > 0.08
    assert abs(noise_covariance(shuffled)) < 0.006


def test_every_container_gives_the_same_shuffle():
    expected = shuffle_trials(TRIALS, random_state=1).reshape(-1, 3)
    assert_array_equal(shuffle_trials(X, GROUPS.astype(str), random_state=1), expected)
    shuffled = shuffle_trials(sparse.csr_array(X), GROUPS, random_state=1)
    assert isinstance(shuffled, sparse.csr_array)
    assert_array_equal(shuffled.toarray(), expected)
    frame = shuffle_trials(pd.DataFrame(X, columns=list("abc")), GROUPS, random_state=1)
    pd.testing.assert_frame_equal(frame, pd.DataFrame(expected, columns=list("abc")))
    interleaved = np.arange(len(X)).reshape(200, 50).T.ravel()
    shuffled = shuffle_trials(X[interleaved], GROUPS[interleaved], random_state=1)
    assert_array_equal(shuffled, expected[interleaved])


def test_trials_are_exchanged_within_conditions():
    shuffled = shuffle_trials(TRIALS, conditions=np.arange(200) % 2, random_state=0)
    assert_array_equal(shuffled[::2].sum(axis=0), TRIALS[::2].sum(axis=0))
    by_row = shuffle_trials(X, GROUPS, conditions=GROUPS % 2, random_state=0)
    assert_array_equal(by_row, shuffled.reshape(-1, 3))


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        (None, "with groups"),
        ([0, 1], "5 entries"),
        ([0] * 5, "two trials"),
        ([0, 0, 1, 1, 1], "2 to 3"),
    ],
)
def test_bad_groups(groups, message):
    with pytest.raises(ValueError, match=message):
        shuffle_trials(X[:5], groups)
