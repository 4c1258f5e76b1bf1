"""``skising sample``."""

import argparse
import sys

import numpy as np

from skising._cli.console import show
from skising._cli.options import add_run_options, integer_from
from skising._cli.outputs import as_spreadsheet_text, check_output
from skising._files import atomic_write

SUMMARY = "Draw patterns from a stored model, as CSV with one row each."


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a file from skising fit or skising.save")
    add("-n", "--n-samples", type=integer_from(1), default=1000, metavar="N", help="default: 1000")
    add("-o", "--output", metavar="PATH", help="a .csv or .npy file (default: standard output)")
    add_run_options(parser, seed=None)


def run(arguments: argparse.Namespace) -> None:
    import pandas as pd

    from skising._estimators.wrappers import unwrap
    from skising._persistence import load

    if arguments.output is not None:
        check_output(arguments.output, (".csv", ".npy"), others=[arguments.model])
    model = unwrap(load(arguments.model)).model
    if "covariates" in getattr(model, "_given", ()):
        raise ValueError(
            f"This {type(model).__name__} draws patterns for rows of covariates. Open it with "
            "skising.load, and pass them to its sample method."
        )
    if "n_jobs" in model.get_params():
        model.set_params(n_jobs=arguments.jobs)
    rows = model.sample(arguments.n_samples, random_state=arguments.seed)
    names = getattr(model, "feature_names_in_", [f"unit_{i}" for i in range(rows.shape[1])])
    table = pd.DataFrame(rows, columns=[as_spreadsheet_text(str(n)) for n in names], copy=False)
    as_csv = {"index": False, "lineterminator": "\n"}
    if arguments.output is None:
        show(table[:0].to_csv(**as_csv).removesuffix("\n"))
        table.to_csv(sys.stdout, header=False, **as_csv)
        sys.stdout.flush()
        return
    with atomic_write(arguments.output) as stream:
        if arguments.output.lower().endswith(".npy"):
            np.save(stream, rows)
        else:
            table.to_csv(stream, **as_csv)
