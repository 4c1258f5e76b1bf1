"""From each model's results on each fold to the ranked table."""

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from skising._model_selection.comparison.evaluation import Failure, FoldResult
from skising._model_selection.comparison.result import DRIFT_NOTE, Comparison
from skising._model_selection.comparison.sampling_error import Mean, block_mean

_BIT = math.log(2)
_FEW_DEGREES_OF_FREEDOM = 8
_NEGLIGIBLE_NATS = 1e-4


def summarize(
    results: Mapping[Hashable, Sequence[FoldResult | Failure]], notes: list[str]
) -> Comparison:
    """Rank the models that finished every fold."""
    errors = {name: error for name, folds in results.items() if (error := _error(folds))}
    if len(errors) == len(results):
        distinct: dict[str, str] = {}
        for name, error in errors.items():
            distinct.setdefault(_opening(error), f"{name}: {error}")
        raise ValueError(f"Every model failed. {' '.join(distinct.values())}")
    finished = {
        name: [fold for fold in folds if isinstance(fold, FoldResult)]
        for name, folds in results.items()
        if name not in errors
    }
    warnings = {name: _merged_warnings(folds) for name, folds in results.items()}
    table, means = _rank(finished)
    ranking_notes = _ranking_notes(table, [m["difference"].degrees_of_freedom for m in means])
    table = table.reindex([*table.index, *errors]).rename_axis("model")
    table["given"] = table["given"].fillna("")
    table["n_warnings"] = [len(warnings[name]) for name in table.index]
    scores = {name: [getattr(f, "score", np.nan) for f in folds] for name, folds in results.items()}

    folds = next(iter(finished.values()))
    n_rows, n_scored = sum(f.n_rows for f in folds), sum(f.n_scored for f in folds)
    # An error this small reflects the computation, not the dependence in the data.
    floor = max(_NEGLIGIBLE_NATS, table["numerical_error"].fillna(0).max())
    by_model = {
        name: [mean for mean in row.values() if not mean.stderr < floor]
        for name, row in zip(table.index, means, strict=False)
    }
    estimated = [mean for row in by_model.values() for mean in row]
    freedom = min(mean.degrees_of_freedom for mean in [means[0]["score"], *estimated])
    unsteady = [name for name, row in by_model.items() if not all(m.is_reliable for m in row)]
    error_notes = _error_notes(estimated, freedom, unsteady)
    notes = [*notes, _scored_note(folds, n_rows, n_scored), *error_notes]
    return Comparison(
        table=table,
        fold_scores=pd.DataFrame(scores).rename_axis("fold"),
        warnings=warnings,
        errors=errors,
        notes=notes + ranking_notes,
        n_folds=len(folds),
        n_rows=n_rows,
        n_scored=n_scored,
        n_units=max(fold.n_units for fold in folds),
        degrees_of_freedom=freedom,
    )


def _rank(
    finished: Mapping[Hashable, list[FoldResult]],
) -> tuple[pd.DataFrame, list[dict[str, Mean]]]:
    totals = {name: np.sum([f.totals for f in folds], axis=0) for name, folds in finished.items()}
    # One baseline for all, so that gains rank as scores do.
    weights, _, baseline, spikes = next(iter(totals.values()))
    log_probs = {name: total[1] for name, total in totals.items()}
    ranking = sorted(finished, key=lambda name: -log_probs[name].sum())
    spikes_per_row = spikes.sum() / weights.sum() or np.nan
    rows, means = [], []
    for name in ranking:
        folds = finished[name]
        score = block_mean(log_probs[name], weights)
        difference = block_mean(log_probs[name] - log_probs[ranking[0]], weights)
        gain = block_mean((log_probs[name] - baseline) / _BIT, weights)
        means.append({"score": score, "difference": difference, "gain": gain})
        rows.append(
            {
                "score": score.value,
                "score_stderr": score.stderr,
                "difference": difference.value,
                "difference_stderr": difference.stderr,
                "numerical_error": _numerical_error(folds),
                "bits_per_bin": gain.value,
                "bits_per_bin_stderr": gain.stderr,
                "bits_per_spike": gain.value / spikes_per_row,
                "fit_time": np.mean([fold.fit_time for fold in folds]),
                "shrinkage": np.mean([fold.shrinkage for fold in folds]),
                "given": folds[0].given,
            }
        )
    return pd.DataFrame(rows, index=pd.Index(ranking, tupleize_cols=False)), means


def _numerical_error(folds: list[FoldResult]) -> float:
    """Errors average out over folds, unless the folds share a seed: then they may all agree."""
    by_seed: dict[int, float] = defaultdict(float)
    for fold in folds:
        by_seed[fold.seed] += fold.numerical_error * fold.weight
    return math.hypot(*by_seed.values()) / sum(fold.weight for fold in folds)


def _error(folds: Sequence[FoldResult | Failure]) -> str | None:
    failures = [fold for fold in folds if isinstance(fold, Failure)]
    if not failures:
        return None
    return f"{failures[0].message} (failed in {len(failures)} of {len(folds)} folds)"


def _merged_warnings(folds: Sequence[FoldResult | Failure]) -> list[str]:
    """Keep the first of the warnings that open alike, since they differ only in their figures."""
    texts: dict[str, str] = {}
    seen_in: dict[str, set[int]] = {}
    for index, fold in enumerate(folds):
        for text in fold.warnings:
            kind = _opening(text)
            texts.setdefault(kind, text)
            seen_in.setdefault(kind, set()).add(index)
    return [f"{text} (in {len(seen_in[k])} of {len(folds)} folds)" for k, text in texts.items()]


def _opening(message: str) -> str:
    return " ".join(re.findall(r"[A-Za-z]{2,}", message)[:7])


def _scored_note(folds: list[FoldResult], n_rows: int, n_scored: int) -> str:
    counts = sorted({fold.n_units for fold in folds})
    units = f"{counts[0]:,}" + (f" to {counts[-1]:,}" if len(counts) > 1 else "")
    if n_scored == n_rows:
        return f"All {n_rows:,} held-out rows of {units} units were scored."
    return (
        f"Scored a seeded subsample of {n_scored:,} of the {n_rows:,} held-out rows of {units} "
        f"units: at most {max(fold.n_scored for fold in folds):,} a fold, the same for every "
        "model. The fits used every training row."
    )


def _error_notes(means: list[Mean], freedom: float, unsteady: list[Hashable]) -> list[str]:
    if freedom == 0:
        return ["The test rows form one block, so there is no standard error. Use more groups."]
    if unsteady:
        return [
            f"{DRIFT_NOTE} along the data or jump between folds, so the standard errors may be too "
            f"small for: {', '.join(map(str, unsteady))}. Either the fit is unstable, or the data "
            "change along the rows: compare the models on a steadier part."
        ]
    if 2 * sum(mean.degrees_of_freedom < _FEW_DEGREES_OF_FREEDOM for mean in means) > len(means):
        return [
            "The data hold few independent blocks, so the standard errors are rough: for "
            f"intervals, use Student's t with {freedom:.1f} degrees of freedom."
        ]
    return []


def _ranking_notes(table: pd.DataFrame, freedom: list[float]) -> list[str]:
    numerical = table["numerical_error"].fillna(0)
    errors = np.sqrt(table["difference_stderr"] ** 2 + numerical**2 + numerical.iloc[0] ** 2)
    is_close = -table["difference"] <= stdtrit(freedom, 0.975) * errors
    close = table.index[1:][is_close.iloc[1:]]
    foreign = table.index[table["numerical_error"].isna()]
    notes = []
    if table["given"].nunique() > 1:
        notes.append("A model that is given covariates or the past knows more than the others.")
    if len(close):
        notes.append(
            f"Not distinguishable from {table.index[0]} at 95% confidence: "
            f"{', '.join(map(str, close))}."
        )
    if len(foreign):
        notes.append(
            f"Taken on trust to give normalised log-probabilities: {', '.join(map(str, foreign))}."
        )
    return notes
