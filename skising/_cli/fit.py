"""``skising fit``."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from skising._cli.console import show, wrapped
from skising._cli.inputs import (
    add_reading_options,
    holds_moments,
    read_recording,
    refuse_row_options,
)
from skising._cli.models import configure, parse_model
from skising._cli.options import add_run_options, integer_from
from skising._cli.outputs import check_output

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

SUMMARY = "Fit one model to a recording, and store it."


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a matrix, spike times, or ACE's .p file of moments")
    add("-o", "--output", required=True, metavar="MODEL", help="where to store the model")
    add(
        "--model",
        default="IsingModel",
        help="class name, with any parameters as in 'IsingModel(alpha=0.01)' (default: IsingModel)",
    )
    add("--n-samples", type=integer_from(1), metavar="N", help="the rows behind a .p file")
    add_run_options(parser, seed=0)
    add_reading_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from skising._model_selection.nesting import fitted_clone, seeded
    from skising._persistence import save

    check_output(arguments.output, others=[arguments.file])
    model = seeded(configure(parse_model(arguments.model), arguments), arguments.seed)
    if holds_moments(arguments):
        _fit_moments(model, arguments)
    elif arguments.n_samples is not None:
        raise ValueError("--n-samples goes with a .p file of moments. This file has its own rows.")
    else:
        recording = read_recording(arguments)
        show(wrapped(recording.description()))
        model = fitted_clone(model, recording.frame, groups=recording.groups)
    save(model, arguments.output)
    outcome = "converged" if model.converged_ else "did not converge"
    show(f"{type(model).__name__} {outcome}, and is stored in {arguments.output}.")


def _fit_moments(model: "BaseEstimator", arguments: argparse.Namespace) -> None:
    from skising.io import read_moments

    refuse_row_options(arguments)
    if not hasattr(model, "fit_moments"):
        raise ValueError(f"{type(model).__name__} needs rows, but the file holds only moments.")
    moments = read_moments(arguments.file, encoding=arguments.encoding)
    description = [f"{Path(arguments.file).name}: the moments of {len(moments.mean):,} units."]
    if arguments.n_samples is None:
        description.append("They are taken as exact; --n-samples lets the fit allow for noise.")
    show(wrapped(description))
    model.fit_moments(*moments, n_samples=arguments.n_samples)
