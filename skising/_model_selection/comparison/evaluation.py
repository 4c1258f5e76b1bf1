"""Fitting and scoring models on one fold."""

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sklearn
from sklearn.base import BaseEstimator

from skising._data.patterns import Patterns
from skising._distributions.base import LogProb
from skising._estimators.base import BaseBinaryModel
from skising._estimators.core import BaseModel
from skising._estimators.independent import IndependentModel
from skising._estimators.sharing import SharedFits, shared_fits
from skising._estimators.wrappers import Unwrapped, unwrap
from skising._model_selection.comparison.candidates import Models
from skising._model_selection.comparison.folds import MAX_BLOCKS, Design
from skising._model_selection.dataset import Dataset
from skising._model_selection.nesting import accepted, patterns_are_target, seeded
from skising._runtime.seeds import derive_seed, generator
from skising._values import Data, FloatArray, Indices
from skising._warnings import collect_warnings

TOTALS = ("weight", "log_prob", "baseline_log_prob", "spikes")
_LARGEST_TOTAL = 1.05
"""Of probabilities; it leaves room for a normalisation that was estimated."""


@dataclass(frozen=True, eq=False)
class FoldResult:
    """One model on one fold."""

    totals: FloatArray
    """Weighted sums of the `TOTALS` over the scored rows of each block: (4, MAX_BLOCKS)."""
    numerical_error: float
    seed: int
    """Of the model's Monte Carlo estimates."""
    given: str
    fit_time: float
    shrinkage: float
    warnings: list[str]
    n_rows: int
    n_scored: int
    n_units: int
    rows_digest: str
    """Equal for models that were asked about the same binary matrix."""

    @property
    def weight(self) -> float:
        return float(self.totals[0].sum())

    @property
    def score(self) -> float:
        return float(self.totals[1].sum() / self.weight)


class Failure(NamedTuple):
    """The error of a model that could not be fitted or scored on one fold."""

    message: str
    warnings: list[str]


def evaluate_team(
    design: Design, fold: int, models: Models, config: dict[str, object]
) -> dict[Hashable, FoldResult | Failure]:
    """Evaluate models that may share fits. `config` is the caller's scikit-learn configuration."""
    train, test = design.training_set(fold), design.test_set(fold)
    results: dict[Hashable, FoldResult | Failure] = {}
    with sklearn.config_context(**config), shared_fits() as shared:
        for name, estimator in models.items():
            with collect_warnings() as given:
                try:
                    result = _evaluate(estimator, design, fold, train, test, shared)
                except Exception as error:
                    results[name] = Failure(_described(error), [_described(w) for w in given])
                else:
                    result.warnings.extend(dict.fromkeys(_described(w) for w in given))
                    results[name] = result
    return results


def _evaluate(
    estimator: BaseEstimator,
    design: Design,
    fold: int,
    train: Dataset,
    test: Dataset,
    shared: SharedFits,
) -> FoldResult:
    # A seed for each fold lets numerical errors average out.
    estimator = seeded(estimator, derive_seed(design.seed, "fit", fold))
    test_groups = test.groups_for(estimator)
    start = shared.clock()
    fitted = unwrap(train.fit(estimator))
    fit_time, model = shared.clock() - start, fitted.model

    baseline = _fit_baseline(fitted, train)
    arguments = _arguments(fitted, test)
    patterns, inverse = _read(model if isinstance(model, BaseModel) else baseline, arguments)
    weights = _scoring_weights(design, fold, test.weights, len(inverse))
    scored = np.flatnonzero(weights)
    pattern_weights = np.bincount(inverse, weights, len(patterns)).astype(np.float64)
    distinct = patterns.reweighted(pattern_weights)
    pattern_of_row = np.searchsorted(np.flatnonzero(pattern_weights), inverse[scored])

    if type(model).score_samples is BaseBinaryModel.score_samples:
        log_prob = model._log_prob(distinct, for_mean=True)
        scores, error = log_prob.values[pattern_of_row], log_prob.mean(distinct.weights).stderr
    else:
        known = {"groups": test_groups, "covariates": test.covariates}
        log_prob = _row_log_prob(
            model, arguments, known if len(inverse) == len(test) else {}, weights
        )
        scores = log_prob.values[scored]
        error = log_prob._replace(values=np.zeros(len(weights))).mean(weights).stderr
    if not np.isfinite(scores).all():
        raise ValueError("Some held-out rows have probability zero, or a score that is NaN.")
    if np.isnan(error):
        _refuse_unnormalised(scores, pattern_of_row, distinct)

    spikes = np.concatenate([(rows == 1).sum(axis=1) for rows, _ in distinct.chunks()])
    columns = 1, scores, baseline._log_prob(distinct).values[pattern_of_row], spikes[pattern_of_row]
    blocks = design.blocks[design.folds[fold].test[_item_of_row(fitted, test, len(inverse))]]
    totals = [np.bincount(blocks[scored], weights[scored] * c, MAX_BLOCKS) for c in columns]
    return FoldResult(
        totals=np.array(totals),
        numerical_error=error,
        seed=getattr(model, "_seed", 0),
        given=", ".join(getattr(model, "_given", ())),
        fit_time=fit_time,
        shrinkage=_shrinkage(model),
        warnings=[],
        n_rows=len(inverse) if test.weights is None else int(np.count_nonzero(test.weights)),
        n_scored=len(scored),
        n_units=patterns.n_units,
        rows_digest=_digest(patterns, inverse),
    )


def _arguments(fitted: Unwrapped, data: Dataset) -> tuple[Data, ...]:
    """The positional arguments of the model's methods. Patterns come last."""
    if patterns_are_target(fitted.model):
        return fitted.transform(data.covariates), data.X
    return (fitted.transform(data.X),)


def _read(
    model: BaseModel, arguments: tuple[Data, ...], weights: FloatArray | None = None
) -> tuple[Patterns, Indices]:
    name = "y" if patterns_are_target(model) else "X"
    return model._read_binary(arguments[-1], name=name).patterns(weights)


def _fit_baseline(fitted: Unwrapped, train: Dataset) -> IndependentModel:
    """The independent model of the training rows, binarized as the model binarizes them."""
    baseline = IndependentModel(missing="marginalize")
    with collect_warnings():  # The model's own fit has given them.
        arguments = _arguments(fitted, train)
        if not isinstance(fitted.model, BaseModel):
            return baseline.fit(arguments[0], sample_weight=train.weights)
        patterns, _ = _read(fitted.model, arguments, train.weights)
        return baseline._fit_inner(patterns, fitted.model._coding)


def _scoring_weights(
    design: Design, fold: int, weights: FloatArray | None, n_rows: int
) -> FloatArray:
    """Each test row's weight: 0 outside the subsample, whose rows stand in for the whole fold."""
    if weights is None:
        weights = np.ones(n_rows)
    elif len(weights) != n_rows:
        raise ValueError("sample_weight cannot be used with a pipeline that changes the rows.")
    rows = np.flatnonzero(weights)
    if not len(rows):
        raise ValueError("Every test row of a fold has weight zero.")
    if design.max_test_rows is None or len(rows) <= design.max_test_rows:
        return weights
    rng = generator(design.seed, "test rows", fold)
    rows = rng.choice(rows, design.max_test_rows, replace=False)
    subsample = np.zeros(n_rows)
    subsample[rows] = weights[rows] * (weights.sum() / weights[rows].sum())
    return subsample


def _item_of_row(fitted: Unwrapped, test: Dataset, n_rows: int) -> Indices:
    """The position in `test` of the row or trial that each of the model's rows came from."""
    items = np.arange(len(test))
    if not test.is_matrix:
        with collect_warnings():
            lengths = [_n_rows(fitted, test.take(item)) for item in items[:, None]]
        if sum(lengths) == n_rows:
            return np.repeat(items, lengths)
    return np.arange(n_rows) * len(test) // n_rows


def _n_rows(fitted: Unwrapped, trial: Dataset) -> int:
    try:
        return int(fitted.transform(trial.X).shape[0])
    except ValueError:  # The trial is too short to give a row.
        return 0


def _row_log_prob(
    model: BaseEstimator, arguments: tuple[Data, ...], known: dict[str, Data], weights: FloatArray
) -> LogProb:
    """Score the rows as they are given. Another package's numerical error is unknown: NaN."""
    metadata, n_rows = accepted(model.score_samples, known), len(weights)
    if isinstance(model, BaseModel) and not isinstance(model, BaseBinaryModel):
        metadata |= accepted(model._row_log_prob, {"sample_weight": weights})
        return model._row_log_prob(*arguments, **metadata)
    values = np.asarray(model.score_samples(*arguments, **metadata), dtype=np.float64)
    if values.shape != (n_rows,):
        raise ValueError(f"score_samples gave shape {values.shape} for {n_rows:,} rows.")
    return LogProb(values, np.zeros(n_rows), shared_stderr=np.nan)


def _refuse_unnormalised(scores: FloatArray, pattern_of_row: Indices, distinct: Patterns) -> None:
    """No row has a probability above 1. Where equal rows score equally, nor do all together."""
    by_pattern = np.empty(len(distinct))
    by_pattern[pattern_of_row] = scores
    is_static = len(scores) >= 2 * len(distinct) and np.allclose(by_pattern[pattern_of_row], scores)
    if scores.max() > 1e-6:
        finding = f"a row scores {scores.max():.3g}, above 0"
    elif is_static and not distinct.has_missing and np.exp(by_pattern).sum() > _LARGEST_TOTAL:
        finding = f"the distinct rows' probabilities sum to {np.exp(by_pattern).sum():.3g}"
    else:
        return
    raise ValueError(
        f"score_samples does not give log-probabilities: {finding}. A density of continuous "
        "values, or an unnormalised score, cannot be ranked with models of binary patterns."
    )


def _shrinkage(model: BaseEstimator) -> float:
    while not hasattr(model, "shrinkage_") and hasattr(model, "estimator_"):
        model = model.estimator_
    return float(getattr(model, "shrinkage_", np.nan))


def _digest(patterns: Patterns, inverse: Indices) -> str:
    digest = hashlib.sha256(patterns.fingerprint().encode())
    digest.update(inverse.astype(np.int64).tobytes())
    return digest.hexdigest()


def _described(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
