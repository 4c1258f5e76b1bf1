"""``skising compare``."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import skising
from skising._cli.console import show, wrapped
from skising._cli.given import (
    STATIC_MODELS,
    add_given_options,
    given_kinds,
    read_given,
    with_given_models,
)
from skising._cli.inputs import Recording, add_reading_options
from skising._cli.models import DEFAULT_MODELS, configure, parse_models
from skising._cli.options import add_run_options, integer_from
from skising._cli.outputs import check_output, write_comparison
from skising._optional import import_optional
from skising._runtime.seeds import generator

if TYPE_CHECKING:
    import pandas as pd
    from sklearn.base import BaseEstimator

    from skising._model_selection.comparison.result import Comparison

SUMMARY = "Cross-validate models on a recording, and rank them by held-out likelihood."

# Scoring a row under a latent model costs about the square of the number of units.
_SCORING_BUDGET = 300_000 * 160**2
_FEWEST_TEST_ROWS = 300
_CONNECTION_SECONDS = 10


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", nargs="?", metavar="FILE", help="matrix or spike times (default: synthetic spikes)")
    add(
        "--models",
        nargs="+",
        metavar="MODEL",
        help="class names, with any parameters as in 'IsingModel(alpha=0.01)', or 'all' "
        f"(default: {' '.join(DEFAULT_MODELS)})",
    )
    add("--cv", "--folds", type=integer_from(2), default=5, help="number of folds (default: 5)")
    add("--shuffle", action="store_true", help="shuffle the rows: for respondents, not time bins")
    add(
        "--max-test-rows",
        type=_row_limit,
        default="auto",
        metavar="N",
        help="rows scored in each fold, or 'all' (default: fewer for more units)",
    )
    add("-o", "--output", metavar="PATH", help="write the results to a .csv or .json file")
    add("--report", metavar="PATH", help="write one HTML page with the table, plots and warnings")
    add("--resume", metavar="DIR", help="keep finished folds in this folder, and reuse them")
    add("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    add("-q", "--quiet", action="store_true", help="show no progress bar")
    add_run_options(parser, seed=0)
    add_reading_options(parser)
    add_given_options(parser)


def run(arguments: argparse.Namespace) -> None:
    _check_outputs(arguments)
    models = _models(arguments)
    recording, covariates = read_given(arguments)
    if arguments.shuffle:
        order = generator(arguments.seed, "shuffle").permutation(len(recording.data))
        recording = recording.select(order, "The rows were shuffled, as if they were independent.")
        covariates = None if covariates is None else covariates.iloc[order]
    _check_folds(recording, arguments.cv)
    description = recording.description()
    if arguments.missing == "marginalize" and "all" in map(str.lower, arguments.models or ["all"]):
        unable = [name for name, model in models.items() if "missing" not in model.get_params()]
        models = {name: model for name, model in models.items() if name not in unable}
        description.append(f"Left out, since they need complete rows: {', '.join(unable)}.")
    show(wrapped(description) + "\n")

    with _cluster(arguments.scheduler):
        result = skising.compare_models(
            models,
            recording.frame,
            cv=arguments.cv,
            groups=recording.groups,
            covariates=covariates,
            max_test_rows=_max_test_rows(recording, arguments),
            checkpoint_dir=arguments.resume,
            random_state=arguments.seed,
            n_jobs=arguments.jobs,
            verbose=not arguments.quiet,
        )
    if result.n_scored < result.n_rows:
        result.notes.append("Pass --max-test-rows all to score every row.")
    try:
        show(result)
    finally:
        _write_outputs(result, models, recording, covariates, description, arguments)


def _models(arguments: argparse.Namespace) -> dict[str, "BaseEstimator"]:
    from skising._model_selection.comparison.candidates import named_models

    given = bool(given_kinds(arguments))
    spellings = arguments.models or list(STATIC_MODELS if given else DEFAULT_MODELS)
    models = named_models(with_given_models(parse_models(spellings, given=given), arguments))
    if arguments.shuffle and any(isinstance(m, skising.KineticModel) for m in models.values()):
        raise ValueError("--shuffle destroys the order in time, which KineticModel needs.")
    return {str(name): configure(model, arguments) for name, model in models.items()}


def _check_outputs(arguments: argparse.Namespace) -> None:
    inputs = [arguments.file, *(arguments.covariates or [])]
    if arguments.output is not None:
        check_output(arguments.output, (".csv", ".json"), others=inputs)
    if arguments.report is not None:
        check_output(arguments.report, others=[*inputs, arguments.output])
        import_optional("matplotlib", "--report")


def _write_outputs(
    result: "Comparison",
    models: dict[str, "BaseEstimator"],
    recording: Recording,
    covariates: "pd.DataFrame | None",
    description: list[str],
    arguments: argparse.Namespace,
) -> None:
    if arguments.output is not None:
        write_comparison(arguments.output, result, description)
    if arguments.report is not None:
        from skising._cli.figures import draw_figures, first_fold
        from skising._cli.report import write_report

        fold = first_fold(recording, arguments.cv, covariates)
        figures = draw_figures(result, models, fold, arguments.seed, not arguments.quiet)
        write_report(arguments.report, recording.source, result, description, figures)


def _check_folds(recording: Recording, n_folds: int) -> None:
    n_groups = None if recording.groups is None else len(set(recording.groups))
    if n_groups is not None and n_groups < n_folds:
        remedy = f"Pass --cv {n_groups}" if n_groups > 1 else "Leave --groups out"
        raise ValueError(f"{n_groups} group(s) cannot fill {n_folds} folds. {remedy}.")


def _row_limit(text: str) -> int | str:
    return text if text in ("auto", "all") else integer_from(1)(text)


def _max_test_rows(recording: Recording, arguments: argparse.Namespace) -> int | None:
    if arguments.max_test_rows == "auto":
        affordable = _SCORING_BUDGET // (recording.data.shape[1] ** 2 * arguments.cv)
        return int(max(round(affordable, -2), _FEWEST_TEST_ROWS))
    return None if arguments.max_test_rows == "all" else int(arguments.max_test_rows)


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    import joblib

    distributed = import_optional("distributed", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_CONNECTION_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"Cannot reach a Dask scheduler at {address!r}: {error}") from None
    with client, joblib.parallel_config(backend="dask", client=client):
        yield
