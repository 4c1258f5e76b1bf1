"""``skising fit``."""

import argparse

from skising._cli.console import show, wrapped
from skising._cli.inputs import add_reading_options, read_recording
from skising._cli.models import configure, parse_models
from skising._cli.options import add_run_options
from skising._cli.outputs import check_output

SUMMARY = "Fit one model to a recording, and store it."


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a matrix or spike times")
    add("-o", "--output", required=True, metavar="MODEL", help="where to store the model")
    add(
        "--model",
        default="IsingModel",
        help="class name, with any parameters as in 'IsingModel(alpha=0.01)' (default: IsingModel)",
    )
    add_run_options(parser, seed=0)
    add_reading_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from skising._model_selection.nesting import fitted_clone, seeded
    from skising._persistence import save

    check_output(arguments.output, others=[arguments.file])
    models = parse_models([arguments.model])
    if len(models) != 1:
        raise ValueError("--model takes one model. To try several, use skising compare.")
    recording = read_recording(arguments)
    show(wrapped(recording.description()))
    model = seeded(configure(models[0], arguments), arguments.seed)
    model = fitted_clone(model, recording.frame, groups=recording.groups)
    save(model, arguments.output)
    outcome = "converged" if model.converged_ else "did not converge"
    show(f"{type(model).__name__} {outcome}, and is stored in {arguments.output}.")
