"""``--given``, ``--covariates`` and ``--split``: what the compared models know of each row."""

import argparse
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

import skising
from skising._cli.inputs import Recording, read_recording
from skising._cli.models import parse_models
from skising._cli.options import integer_from

if TYPE_CHECKING:
    import pandas as pd
    from sklearn.base import BaseEstimator

STATIC_MODELS = ("IsingModel", "IndependentModel")
"""The default models to set beside those that are given something."""
_REGRESSIONS = ["IsingRegression", "IndependentRegression"]
_DEFAULT_LAGS = 3
_STRETCH_BINS, _SHORTEST_STRETCH = 50, 4


def add_given_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("giving models a stimulus, or the past").add_argument
    add(
        "--given",
        nargs="+",
        type=_kinds,
        metavar="WHAT",
        help="'time' in the trial, for a repeated stimulus, and the units' recent 'history'",
    )
    add(
        "--lags",
        type=integer_from(1),
        metavar="N",
        help=f"bins of history (default: {_DEFAULT_LAGS})",
    )
    add(
        "--covariates",
        nargs="+",
        metavar="NAME",
        help="columns or variables of FILE; or another file, and then any names in it",
    )
    add("--categorical", nargs="+", metavar="NAME", help="covariates whose numbers are labels")
    add(
        "--split",
        choices=("trials", "time"),
        type=str.lower,
        default="trials",
        help="hold out whole trials (default), or the same stretches of every trial",
    )


def given_kinds(arguments: argparse.Namespace) -> set[str]:
    """Those of "time", "history" and "covariates" that the options ask for."""
    return set().union(*arguments.given or [], ["covariates"] * bool(arguments.covariates))


def with_given_models(
    models: "list[BaseEstimator]", arguments: argparse.Namespace
) -> "list[BaseEstimator]":
    """Add what it takes for some model to use all that is given."""
    from skising._model_selection.nesting import needs_order, patterns_are_target

    kinds = given_kinds(arguments)
    _check_options(kinds, arguments)
    regressions, kinetic = (list(filter(f, models)) for f in (patterns_are_target, needs_order))
    if kinds and not (regressions or kinetic):
        models = models + (regressions := parse_models(_REGRESSIONS, given=True))
    if "history" in kinds and not kinetic:
        lags = arguments.lags or _DEFAULT_LAGS
        models = models + [skising.KineticModel(inner, lags=lags) for inner in regressions]
    for model in kinetic if arguments.lags else ():
        model.set_params(lags=arguments.lags)
    return [m for m in models if not (kinds == {"history"} and patterns_are_target(m))]


def read_given(arguments: argparse.Namespace) -> "tuple[Recording, pd.DataFrame | None]":
    """The recording, with the groups that folds keep whole, and its covariates."""
    import pandas as pd

    from skising._cli.covariates import read_with_covariates

    kinds, covariates = given_kinds(arguments), None
    if "covariates" in kinds:
        recording, covariates = read_with_covariates(arguments)
    else:
        recording = read_recording(arguments)
    if recording.is_kept is not None and (arguments.given or arguments.split == "time"):
        raise ValueError(
            "--missing drop leaves gaps in time, which --given and --split cannot span."
        )
    notes, groups = [], recording.groups
    if "time" in kinds:
        time = _time_in_trial(recording, "--given time")
        covariates = pd.DataFrame(covariates).assign(**{"time in trial": pd.Categorical(time)})
        notes.append(f"Given the time in the trial, as {time.max() + 1:,} levels.")
    if arguments.split == "time":
        groups = _stretches(_time_in_trial(recording, "--split time"), arguments.cv)
        notes.append(
            f"Each fold holds out the same stretches of every trial, out of {groups.max() + 1:,}; "
            "these are the groups. No history crosses from one into the next."
            + " The time says nothing of a stretch that is held out."
            * ("time" in kinds)
        )
    return replace(recording, groups=groups, notes=[*recording.notes, *notes]), covariates


def _kinds(text: str) -> set[str]:
    kinds = {"history" if word == "past" else word for word in text.lower().split(",") if word}
    if not kinds or not kinds <= {"time", "history"}:
        raise argparse.ArgumentTypeError(
            f"expected time or history, with FILE before this option; for anything else, use "
            f"--covariates: {text!r}"
        )
    return kinds


def _check_options(kinds: set[str], arguments: argparse.Namespace) -> None:
    if arguments.shuffle and (arguments.given or arguments.split == "time"):
        raise ValueError("--shuffle destroys the order in time, which --given and --split need.")
    if arguments.lags and "history" not in kinds:
        raise ValueError("--lags goes with --given history.")
    if arguments.categorical and "covariates" not in kinds:
        raise ValueError("--categorical goes with --covariates.")
    if kinds and arguments.missing == "marginalize":
        raise ValueError("Models that are given anything need complete rows. Pass --missing drop.")


def _time_in_trial(recording: Recording, option: str) -> NDArray[np.intp]:
    from skising._data.history import positions_in_runs

    if recording.groups is None or len(set(recording.groups)) < 2:
        raise ValueError(
            f"{option} needs trials that repeat a stimulus, and none were found. Name them with "
            "--groups, or with --axes as in trials,units,bins."
        )
    time = positions_in_runs(recording.groups)
    if 2 * np.count_nonzero(time) < len(time):
        raise ValueError(f"{option} needs the rows of each trial together, and in time order.")
    return time


def _stretches(time: NDArray[np.intp], n_folds: int) -> NDArray[np.intp]:
    lengths = time[np.append(time[1:] == 0, True)] + 1
    if lengths.max() < _SHORTEST_STRETCH * n_folds:
        raise ValueError(
            f"--split time cannot cut trials of {lengths.max()} bins into {n_folds} stretches of "
            f"{_SHORTEST_STRETCH} or more. Lower --cv, or use shorter bins."
        )
    n_stretches = n_folds * max(round(lengths.max() / (_STRETCH_BINS * n_folds)), 1)
    edges = np.linspace(0, lengths.max(), n_stretches + 1)[1:-1].round()
    # Every trial must end under another label than the next one starts with.
    edges[0] = min(edges[0], max(lengths.min() - 1, 1))
    return np.searchsorted(edges, time, side="right")
