"""What the Monte Carlo engine assumes of a model's tempered sweeps."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from scipy.stats import chisquare

from tests.brute_force import all_spins


def assert_tempers(model):
    rng, units, pull = np.random.default_rng(0), np.array([4, 0, 2]), np.array([0.5, -1, 0.2])
    starts = np.ones((5001, model.n_units), np.int8)
    ends, gains = model.temper(starts, (units, np.tile(pull, (5001, 1)), np.full(30, 0.6)), rng)
    assert_array_equal(np.delete(ends, units, axis=1), 1)
    first, last = (model.log_weights(rows) - rows[:, units] @ pull for rows in (starts, ends))
    assert_allclose(gains[[0, -1]], [0 * first, last - first], atol=1e-4)

    states = starts[:8].copy()
    states[:, units] = all_spins(3) > 0
    p = softmax(0.6 * model.log_weights(states) + 0.4 * states[:, units] @ pull)
    assert chisquare(np.bincount(ends[:, units] @ [4, 2, 1], minlength=8), 5001 * p).pvalue > 1e-3
