"""Cross-validated comparison of models."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone

from skising._files import PathLike
from skising._model_selection.comparison.candidates import Models, named_models, sharing_teams
from skising._model_selection.comparison.checkpoints import Checkpoints
from skising._model_selection.comparison.cost import warn_of_slow_scores
from skising._model_selection.comparison.evaluation import Failure, FoldResult, evaluate_team
from skising._model_selection.comparison.folds import Design, describe_folds, make_design
from skising._model_selection.comparison.result import Comparison
from skising._model_selection.comparison.summary import summarize
from skising._model_selection.dataset import Dataset
from skising._model_selection.nesting import is_frozen, needs_order, task_config
from skising._runtime.parallel import as_finished
from skising._runtime.progress import progress_bar
from skising._runtime.seeds import draw_seed
from skising._values import Data, RandomState
from skising._warnings import warn
from skising.exceptions import SkisingWarning

_Results = list[dict[Hashable, FoldResult | Failure]]


def compare_models(
    models: Iterable[BaseEstimator] | Mapping[Any, BaseEstimator],
    X: Data,
    *,
    cv: object = 5,
    groups: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    covariates: Data = None,
    max_test_rows: int | None = None,
    checkpoint_dir: PathLike | None = None,
    random_state: RandomState = 0,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Comparison:
    """Rank models by their log-likelihood on held-out data, with standard errors.

    Every model is scored on the same rows, so differences are paired. A model that fails is
    listed with its error, and the others are still ranked.

    Parameters
    ----------
    models : list or dict of estimators
        Unfitted estimators, or pipelines, searches and frozen estimators that end in one. A
        dict gives their names. They are cloned, not changed.
    X : array-like, sparse matrix or data frame of shape (n_samples, n_units), or list
        Patterns in their recorded order, or a list of trials for pipelines that bin spikes.
    cv : int, splitter or iterable of (train, test), default=5
        A number gives folds of whole groups, or contiguous folds if there are no groups.
    groups : array-like of shape (n_samples,), default=None
        The trial, session or subject of each row. Rows of one group may depend on one another.
    sample_weight : array-like of shape (n_samples,), default=None
        Frequencies of the rows, for fitting and for scoring.
    covariates : array-like, sparse matrix or data frame with n_samples rows, default=None
        What is known of each row, such as the stimulus. Only the models that take them get them.
    max_test_rows : int, default=None
        Score a random subsample of this many rows of each test fold, the same for every model.
    checkpoint_dir : path, default=None
        A folder that keeps each finished fold. A later call reuses those whose data, folds,
        model, seed and software are the same.
    random_state : int, Generator or RandomState, default=0
        Seeds the subsample, and every model whose own `random_state` is None.
    n_jobs : int, default=None
        The number of threads; -1 uses all cores. Results do not depend on it.
    verbose : int, default=0
        If positive, show a progress bar on standard error.

    Returns
    -------
    Comparison
        Its ``table`` is a data frame with the best model first, and its ``fold_scores`` has a
        column for each model. It prints as the table, with notes and each model's warnings.

    Raises
    ------
    ValueError
        If the models score different rows or units, or if they all fail.

    Examples
    --------
    >>> from skising import IndependentModel, IsingModel, compare_models
    >>> from skising.datasets import make_spike_trains
    >>> spikes = make_spike_trains(6, n_trials=20, n_bins_per_trial=200, rate=0.2)
    >>> models = [IndependentModel(), IsingModel()]
    >>> result = compare_models(models, spikes.data, groups=spikes.groups)
    >>> list(result.table.index)
    ['IsingModel', 'IndependentModel']
    """
    seed = draw_seed(random_state)
    candidates = {name: clone(model) for name, model in named_models(models).items()}
    design = make_design(
        Dataset.checked(X, sample_weight, groups, covariates), cv, max_test_rows, seed
    )
    checkpoints = Checkpoints(checkpoint_dir, design, candidates)
    results: _Results = [
        {name: stored for name in candidates if (stored := checkpoints.load(name, fold))}
        for fold in range(len(design.folds))
    ]
    warn_of_slow_scores(candidates, design)
    notes = describe_folds(design, cv) + _setup_notes(candidates, design.data, results)
    _complete(results, candidates, design, checkpoints, n_jobs, verbose)
    comparison = summarize({name: [fold[name] for fold in results] for name in candidates}, notes)
    if covariates is not None and not comparison.table["given"].str.contains("covariates").any():
        comparison.notes.append("No model took the covariates; IsingRegression would.")
    for name, error in comparison.errors.items():
        warn(SkisingWarning(f"{name} is not ranked. {error}"))
    return comparison


def _complete(
    results: _Results,
    models: Models,
    design: Design,
    checkpoints: Checkpoints,
    n_jobs: int | None,
    verbose: int,
) -> None:
    """Fill in the results that are missing, with one task for each fold and team."""
    teams, config = sharing_teams(models), task_config()
    tasks = [
        (design, fold, missing, config)
        for fold, done in enumerate(results)
        for team in teams
        if (missing := {name: models[name] for name in team if name not in done})
    ]
    for fold in results:
        _refuse_different_rows(fold)
    n_done = sum(map(len, results))
    with progress_bar("Comparing", len(models) * len(results), verbose, n_done) as bar:
        for index, outcomes in as_finished(evaluate_team, tasks, n_jobs):
            fold_index = tasks[index][1]
            for name, outcome in outcomes.items():
                if isinstance(outcome, FoldResult):
                    checkpoints.store(name, fold_index, outcome)
            results[fold_index].update(outcomes)
            _refuse_different_rows(results[fold_index])
            bar.update(len(outcomes))


def _refuse_different_rows(fold: dict[Hashable, FoldResult | Failure]) -> None:
    kinds = {r.rows_digest: (name, r) for name, r in fold.items() if isinstance(r, FoldResult)}
    if len(kinds) > 1:
        shapes = [f"{name}: {r.n_rows:,} rows of {r.n_units:,} units" for name, r in kinds.values()]
        raise ValueError(
            "These models score different rows or units, so their likelihoods cannot be ranked "
            f"(in one test fold, {'; '.join(shapes)}). Give them the same bin size, the same "
            "units and the same binarization."
        )


def _setup_notes(models: Models, data: Dataset, stored: _Results) -> list[str]:
    notes = [
        f"{name} is frozen: its score is held out only if it was fitted to other data."
        for name, model in models.items()
        if is_frozen(model)
    ]
    if not data.is_matrix and any(map(needs_order, models.values())):
        notes.append(
            "With a list of trials, the past runs on from one trial into the next. To stop it "
            "there, bin the trials first, and pass groups."
        )
    if n_stored := sum(map(len, stored)):
        notes.append(f"Resumed {n_stored} of {len(models) * len(stored)} fits from checkpoints.")
    return notes
