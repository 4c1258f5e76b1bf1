"""The contract for a model of your own, and a check that it keeps it."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import chdtrc
from sklearn.base import clone

from skising import _schema as schema
from skising._data.patterns import Patterns, all_patterns
from skising._distributions.base import LogProb
from skising._estimators.base import BaseBinaryModel
from skising._runtime.seeds import derive_seed, draw_seed, generator
from skising._values import Estimate, FloatArray, Moments, RandomState, Rows
from skising._warnings import collect_warnings

__all__ = ["BinaryModel", "check_model"]

_MAX_ENUMERATED_UNITS = 16
_N_DRAWS = 100_000
_INTERNAL = ("_cache", "_coding", "_seed", "_metadata_request", "_sklearn_output_config")


class BinaryModel(BaseBinaryModel):
    """The base class for your own model of exchangeable binary patterns.

    Write `fit_patterns`, `log_probability` and `draw`, and an ``__init__`` that only stores its
    parameters. The model then has `fit`, `score`, `sample` and their kin, and works with
    `compare_models`, `bootstrap`, the metrics, the plots and `save`. Parameters named `binarize`
    and `random_state` mean what they do in skising's own models.

    Its moments are exact for up to 16 units, and come from 100,000 draws beyond.

    Attributes
    ----------
    converged_ : bool
        True, unless `fit_patterns` sets it.
    n_iter_ : int
        1, unless `fit_patterns` sets it.
    n_features_in_ : int
        The number of units.
    feature_names_in_ : ndarray of shape (n_units,)
        The units' names, if the data had any.
    """

    _stored: ClassVar[schema.State] = {"attributes": schema.Field(schema.PLAIN, "_attributes")}

    @abstractmethod
    def fit_patterns(
        self, patterns: NDArray[np.int64], weights: FloatArray, rng: np.random.Generator
    ) -> None:
        """Set the fitted attributes, whose names end in an underscore.

        Parameters
        ----------
        patterns : ndarray of shape (n_patterns, n_units)
            The distinct rows of the data, as 0/1.
        weights : ndarray of shape (n_patterns,)
            How often each occurs. They are positive, and need not be whole.
        rng : Generator
            The source of all randomness, seeded by `random_state`.
        """

    @abstractmethod
    def log_probability(self, patterns: NDArray[np.int64]) -> ArrayLike | Estimate:
        """Return the normalised log-probability of each row, by itself.

        Parameters
        ----------
        patterns : ndarray of shape (n_patterns, n_units)
            Rows of 0/1.

        Returns
        -------
        array-like of shape (n_patterns,), or Estimate
            In nats. If the normalisation is estimated, return ``Estimate(values, stderr)``.
        """

    @abstractmethod
    def draw(self, n_samples: int, rng: np.random.Generator) -> ArrayLike:
        """Draw independent patterns from the distribution that `log_probability` describes.

        Parameters
        ----------
        n_samples : int
            The number of rows.
        rng : Generator
            The source of all randomness.

        Returns
        -------
        array-like of shape (n_samples, n_units)
            Booleans, or 0/1.
        """

    def _fit_patterns(self, patterns: Patterns) -> None:
        self.converged_, self.n_iter_ = True, 1
        rows, weights = patterns.rows().astype(np.int64), patterns.weights.copy()
        self.fit_patterns(rows, weights, generator(self._seed, "fit"))

    @property
    def _distribution(self) -> "_OwnDistribution":  # type: ignore[override]
        if not hasattr(self, "converged_"):
            raise AttributeError("The model is not fitted.")
        return _OwnDistribution(self)

    @property
    def _attributes(self) -> dict[str, object]:
        """All that `fit_patterns` set. Before a fit this raises, so nothing is stored."""
        taken = {*self.get_params(deep=False), *schema.state_of(type(self)), *_INTERNAL}
        return {k: value for k, value in vars(self._distribution.model).items() if k not in taken}

    @_attributes.setter
    def _attributes(self, stored: object) -> None:
        if not isinstance(stored, dict) or any(callable(getattr(self, k, None)) for k in stored):
            raise ValueError("attributes must be named values that hide no method.")
        self.__dict__.update(stored)


@dataclass(frozen=True)
class _OwnDistribution:
    """Presents a user's methods as a distribution, and checks what they return."""

    model: BinaryModel

    @property
    def n_units(self) -> int:
        return self.model.n_features_in_

    def sample(self, n_samples: int, seed: int, n_jobs: int | None = None) -> Rows:
        rows = np.asarray(self.model.draw(n_samples, generator(seed)))
        shape = (n_samples, self.n_units)
        if rows.shape != shape or not ((rows == 0) | (rows == 1)).all():
            raise ValueError(f"draw must return 0/1 values of shape {shape}; got {rows!r}.")
        return np.array(rows, dtype=np.int8, order="C")

    def log_prob(self, rows: Rows, n_jobs: int | None = None) -> LogProb:
        given = self.model.log_probability(rows.astype(np.int64))
        values, stderr = given if isinstance(given, Estimate) else (given, 0.0)
        if np.shape(values) != (len(rows),):
            raise ValueError(f"log_probability gave shape {np.shape(values)} for {len(rows)} rows.")
        return LogProb(np.array(values, dtype=np.float64), np.zeros(len(rows)), float(stderr))

    def moments(self, n_jobs: int | None = None) -> Moments:
        if self.n_units > _MAX_ENUMERATED_UNITS:
            rows = self.sample(_N_DRAWS, derive_seed(self.model._seed, "moments"))
            return Patterns.from_rows(rows).statistics.moments
        patterns = all_patterns(self.n_units)
        return patterns.reweighted(np.exp(self.model._log_prob(patterns).values)).statistics.moments

    @property
    def n_moment_draws(self) -> float:
        return _N_DRAWS if self.n_units > _MAX_ENUMERATED_UNITS else np.inf


def check_model(
    estimator: BaseBinaryModel, X: ArrayLike | None = None, *, random_state: RandomState = 0
) -> None:
    """Fit a clone, and check that its scores sum to 1 and describe its samples.

    It also checks that a score depends on its row alone, that samples are independent and follow
    their seed, and that the fit uses the weights. A sound model fails once in about 5,000 seeds.

    Parameters
    ----------
    estimator : estimator
        An unfitted `BinaryModel`, or any of skising's models of patterns.
    X : array-like of shape (n_samples, n_units), default=None
        Data of at most 16 units. The default has 5 correlated units.
    random_state : int, Generator or RandomState, default=0
        Seeds the default data and the samples.

    Raises
    ------
    AssertionError
        With every flaw that was found.

    Examples
    --------
    >>> from skising import IsingModel
    >>> from skising.base import check_model
    >>> check_model(IsingModel())
    """
    seed = draw_seed(random_state)
    if X is None:
        noise = generator(seed, "data").normal(size=(2000, 6))
        X = noise[:, :1] + noise[:, 1:] > np.linspace(0, 1.5, 5)
    if np.shape(X)[-1] > _MAX_ENUMERATED_UNITS:
        raise ValueError(f"X may have at most {_MAX_ENUMERATED_UNITS} units, to be enumerated.")
    estimator = clone(estimator)
    if estimator.get_params().get("random_state", 0) is None:
        estimator.set_params(random_state=seed)
    model = clone(estimator).fit(X)
    states = all_patterns(model.n_features_in_)
    log_prob = model._log_prob(states)
    p, rows = np.exp(log_prob.values), model._sample_rows(_N_DRAWS, seed)
    codes = rows @ (1 << np.arange(states.n_units))[::-1]
    error = np.hypot(np.linalg.norm(p * log_prob.row_stderr), log_prob.shared_stderr)
    alone = model._log_prob(states.reweighted(1.0 * (np.arange(len(p)) == codes[0]))).values
    counts = rows.sum(axis=1) - rows.sum(axis=1).mean()
    flaws = {
        f"its probabilities sum to {p.sum():.6g}, not 1": not abs(p.sum() - 1) < 1e-6 + 5 * error,
        "a row's score depends on the other rows, or on chance": not np.allclose(
            alone, log_prob.values[codes[0]]
        ),
        "its samples do not follow its scores": not _pvalue(codes, p / p.sum()) > 1e-4,
        "successive samples are correlated": abs(counts[1:] @ counts[:-1])
        > 4 * (counts @ counts) / np.sqrt(_N_DRAWS),
        "one seed gives different samples": (rows != model._sample_rows(_N_DRAWS, seed)).any(),
        "the fit ignores the weights": _ignores_weights(estimator, X, model),
    }
    if found := [flaw for flaw, is_found in flaws.items() if is_found]:
        raise AssertionError(f"{type(model).__name__} is not sound: {'; '.join(found)}.")


def _pvalue(codes: NDArray[np.int64], p: FloatArray) -> float:
    """Pearson's test, on runs of patterns in order of probability, each expected about 20 times."""
    order = np.argsort(p)
    cells = np.unique(np.floor(np.cumsum(p[order]) * len(codes) / 20), return_inverse=True)[1]
    seen = np.bincount(cells, np.bincount(codes, minlength=len(p))[order])
    expected = np.bincount(cells, len(codes) * p[order])
    return float(chdtrc(max(len(seen) - 1, 1), np.sum((seen - expected) ** 2 / (expected + 1))))


def _ignores_weights(estimator: BaseBinaryModel, X: ArrayLike, model: BaseBinaryModel) -> bool:
    """Whether the scores change when rows are left out, but not when they are only made rare."""
    scores, index = model.score_samples(X), model._read(X)[1]
    is_kept = index <= np.median(index)
    with collect_warnings():
        fits = [clone(estimator).fit(X, sample_weight=is_kept + rest) for rest in (0.1, 0.0)]
    rare, absent = (np.array_equal(fit.score_samples(X), scores) for fit in fits)
    return rare and not absent
