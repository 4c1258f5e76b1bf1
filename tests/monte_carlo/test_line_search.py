"""Fits that rest on a rare mode in which most of 120 like units are active, against exact sums."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import logit

from skising import IsingModel, to_binary_params
from skising._data.patterns import Statistics
from skising._distributions.ising.runaway import warn_if_runaway
from skising._kernels.ising.energy import Energy
from skising._solvers.likelihood.monte_carlo.line_search import balance_modes, has_run_away, retreat
from skising._solvers.likelihood.monte_carlo.pairwise import PairwiseFamily
from skising._solvers.likelihood.monte_carlo.point import Point
from skising._solvers.likelihood.objective import LikelihoodProblem, Penalty
from skising._values import spin_moments
from skising._warnings import collect_warnings
from tests.block_models import solve_blocks, with_rare_bursts

pytestmark = pytest.mark.filterwarnings("error::skising.exceptions.SkisingWarning")

N_UNITS, N_ROWS, MASS = 120, 200_000, 0.003
TRUTH = with_rare_bursts([N_UNITS], [-3.8], [[1]], MASS)
FAMILY = PairwiseFamily(LikelihoodProblem(Statistics(TRUTH.coactivation, N_ROWS), Penalty()))
INDEPENDENT, BEST = (
    FAMILY.theta(Energy(b, W, np.zeros(N_UNITS + 1)))
    for b, W in [
        (logit(TRUTH.coactivation.diagonal()), 0 * TRUTH.J),
        to_binary_params(TRUTH.h, TRUTH.J),
    ]
)


def tried(share_of_the_way):
    theta = INDEPENDENT + share_of_the_way * (BEST - INDEPENDENT)
    return Point.at(FAMILY, theta, 0, None).test(2**15, 0, None)


def exact_mass(test):
    b, W, _ = FAMILY.energy(test.point.theta)
    solved = solve_blocks([N_UNITS], [b.mean()], np.array([[W.sum() / N_UNITS / (N_UNITS - 1)]]))
    return solved.count_probabilities[N_UNITS // 2 :].sum()


def test_a_retreat_makes_a_runaway_mode_rare_again():
    test = tried(1.3)
    assert exact_mass(test) > 0.99
    assert has_run_away(test, INDEPENDENT)
    test = retreat(test, INDEPENDENT, 0, None)
    assert not has_run_away(test, INDEPENDENT)
    assert MASS / 3 < exact_mass(test) < 3 * MASS


@pytest.mark.parametrize("share_of_the_way", [0.996, 1.004])
def test_one_step_sets_the_weight_of_a_mode(share_of_the_way):
    test = tried(share_of_the_way)
    assert abs(np.log(exact_mass(test) / MASS)) > 1
    assert exact_mass(balance_modes(test, 0, None)) == pytest.approx(MASS, rel=0.2)


def test_a_fit_finds_the_weight_without_running_away():
    """Seeds and processors take 619 or 926 steps. With no line search, z first leaps to 7,400."""
    model = IsingModel(random_state=0, max_iter=1000)
    model.fit_moments(*spin_moments(TRUTH.coactivation), n_samples=N_ROWS)
    counts = np.sum(model.sample(100_000, random_state=0) > 0, axis=1)
    assert model.converged_
    assert model.history_[1:, 1].max() < model.history_[0, 1]
    assert np.mean(counts >= N_UNITS // 2) == pytest.approx(MASS, rel=0.25)


@pytest.mark.parametrize(("mass", "n_warnings"), [(0.005, 0), (0.04, 100)])
def test_a_few_lucky_draws_are_no_runaway_mode(mass, n_warnings):
    rng = np.random.default_rng(0)

    def rough_sample(n_rows, n_jobs):
        """Each draw gives four rows, as a jump does."""
        is_burst = np.repeat(rng.random(n_rows // 4) < mass, 4)
        return np.repeat(is_burst[:, None], N_UNITS, axis=1).view(np.int8)

    model, found = SimpleNamespace(rough_sample=rough_sample, n_units=N_UNITS), 0
    for _ in range(100):
        with collect_warnings() as given:
            warn_if_runaway(model, FAMILY.problem.statistics, "")
        found += len(given)
    assert found == n_warnings
