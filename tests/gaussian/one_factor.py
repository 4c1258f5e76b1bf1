"""A field with one shared factor, for which every integral has one dimension."""

import numpy as np
from scipy.special import expit, log_ndtr, logsumexp

FACTOR = np.arange(-10, 10, 0.025)
LOG_WEIGHTS = np.log(0.025 / np.sqrt(2 * np.pi)) - FACTOR**2 / 2


class OneFactor:
    """``r = mean + loadings * z + private noise``. Rows are 0/1, with -1 or NaN where missing."""

    def __init__(self, is_cox, mean, loadings, private):
        self.mean, self.loadings = mean, loadings
        self.covariance = np.outer(loadings, loadings) + np.diag(private)
        self._centres = mean + FACTOR[:, None] * loadings
        given_factor = _logistic if is_cox else _threshold
        self._log_on, self._shift_on = given_factor(self._centres, np.sqrt(private))
        self._log_off, self._shift_off = given_factor(-self._centres, np.sqrt(private))

    @classmethod
    def random(cls, is_cox, n_units, seed, level=-0.3):
        rng = np.random.default_rng(seed)
        loadings = rng.uniform(0.2, 1, n_units) * rng.choice([-1, 1, 1, 1], n_units)
        return cls(is_cox, rng.normal(level, 0.5, n_units), loadings, rng.uniform(0.2, 1, n_units))

    def log_prob(self, rows):
        return logsumexp(self._log_joint(rows), axis=1)

    def posterior_mean(self, rows):
        posterior = self._posterior(rows)
        on, off = posterior @ self._shift_on, posterior @ self._shift_off
        return posterior @ self._centres + (rows == 1) * on - (rows == 0) * off

    def impute(self, rows):
        return np.where(rows >= 0, rows, self._posterior(rows) @ np.exp(self._log_on))

    def _log_joint(self, rows):
        return (rows == 1) @ self._log_on.T + (rows == 0) @ self._log_off.T + LOG_WEIGHTS

    def _posterior(self, rows):
        return np.exp(self._log_joint(rows) - self.log_prob(rows)[:, None])


def _threshold(centres, spread):
    """log P(active), and how far being active shifts the field's mean."""
    level = centres / spread
    log_mass = log_ndtr(level)
    return log_mass, spread * np.exp(-(level**2) / 2 - log_mass) / np.sqrt(2 * np.pi)


def _logistic(centres, spread):
    mass, moment = np.zeros((2, *centres.shape))
    step = 0.4 / max(spread.max(), 1.6)
    for x in np.arange(-8, 12, step):
        term = step * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi) * expit(2 * (centres + spread * x))
        mass += term
        moment += x * term
    return np.log(mass), spread * moment / mass
