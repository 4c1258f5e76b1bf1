"""Formulas, compiled and in NumPy, against SciPy."""

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import expit, log_ndtr, ndtri_exp
from scipy.stats import kstest

from skising._kernels.formulas import formula
from skising._kernels.gaussian import special
from skising._kernels.simd import WIDTH, load, store


def both_ways(function, values):
    """Apply a formula of one vector to `values`, in a kernel and in NumPy."""
    applied = formula(function)

    @numba.njit
    def apply(given, out):
        for at in range(0, len(given), WIDTH):
            store(out, at, applied(load(given, at)))

    out = np.empty(len(values), np.float32)
    apply(values, out)
    return np.array([out, np.concatenate([applied(part) for part in values.reshape(-1, WIDTH)])])


def grid(low, high):
    return np.linspace(low, high, 20 * WIDTH, dtype=np.float32)


def smoothed_logistic(centres, variance):
    nodes, weights = np.polynomial.hermite_e.hermegauss(150)
    return np.log(expit(2 * (centres[:, None] + variance**0.5 * nodes)) @ weights / weights.sum())


CASES = {
    "exp": (lambda x: special.log(special.exp(x)), grid(-49, 0), lambda x: x),
    "log": (special.log, np.exp(grid(-60, 60)), np.log),
    "threshold": (
        lambda x: special.Activity(x, 0 * x + 4, special.THRESHOLD).log_mass(),
        grid(-200, 20),
        lambda x: log_ndtr(x / 2),
    ),
    "logistic": (
        lambda x: special.Activity(x, 0 * x + 0.7, special.LOGISTIC).log_mass(),
        grid(-40, 10),
        lambda x: smoothed_logistic(x, 0.7),
    ),
    "quantile": (
        lambda depth: special.upper_quantile(0 * depth + 0.9, depth, special.exp(-depth)),
        grid(0, 500),
        lambda depth: -ndtri_exp(np.log(0.9) - depth),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_special_functions_are_as_good_as_float32(name):
    function, values, exact = CASES[name]
    for found in both_ways(function, values):
        assert_allclose(found, exact(values.astype(float)), rtol=3e-6, atol=3e-6)


def test_uniforms_are_uniform_and_antithetic():
    keys = np.random.default_rng(0).integers(-(2**31), 2**31, 100 * WIDTH, np.int32)
    drawn, mirrored = (
        both_ways(lambda key: special.uniform(key, 0 * key + 7, 123_456_789), k)
        for k in (keys, keys ^ 1)
    )
    assert_array_equal(*drawn)
    assert_array_equal(drawn + mirrored, 1)
    assert kstest(drawn[0], "uniform").pvalue > 0.01
