"""``skising network``."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

import skising
from skising._cli.console import report_problem, show, wrapped
from skising._cli.inputs import Recording, add_reading_options, read_recording
from skising._cli.models import configure, parse_model
from skising._cli.options import add_run_options, integer_from
from skising._cli.outputs import as_spreadsheet_text, check_output, write_text
from skising._files import atomic_write
from skising._optional import import_optional
from skising._warnings import collect_warnings

if TYPE_CHECKING:
    import pandas as pd
    from sklearn.base import BaseEstimator

SUMMARY = "Estimate a sparse network, and write its table of edges and its figure."

_CRITERIA = {
    "elasso": "eLasso, the method of R's IsingFit",
    "ebic": "the lasso, with the extended BIC",
    "cv": "the lasso, with cross-validation",
}
_CODINGS = {
    "spin": "Weights are the couplings J of ±1 spins; --coding binary gives IsingFit's, 4 J.",
    "binary": "Weights are the couplings of 0/1 units, as IsingFit prints them.",
}
_SELECTION_OPTIONS = ("criterion", "gamma", "rule", "refit")
_EDGES_SHOWN = 10


def add_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", help="a matrix or spike times")
    add("-o", "--output", metavar="PATH", help="the edges, as .csv (default: NAME-edges.csv)")
    add("--figure", metavar="PATH", help=".png, .svg or .pdf (default: NAME-network.png)")
    add(
        "--coding",
        choices=tuple(_CODINGS),
        default="spin",
        help="weights for ±1 spins (default), or for 0/1 units, as in IsingFit",
    )
    add(
        "--bootstrap",
        type=integer_from(2),
        metavar="N",
        help="add 95%% intervals to the table, from this many resamples",
    )
    add(
        "--max-edges",
        type=integer_from(1),
        default=200,
        metavar="N",
        help="draw only the strongest (default: 200); the table has them all",
    )
    add("-q", "--quiet", action="store_true", help="show no progress bar")
    add_run_options(parser, seed=0)

    add = parser.add_argument_group("choosing the edges").add_argument
    add("--criterion", choices=tuple(_CRITERIA), help="default: elasso, as in R's IsingFit")
    add("--gamma", type=float, help="the extended BIC's extra cost of an edge (default: 0.25)")
    add("--rule", choices=("and", "or"), help="keep an edge that both units choose, or either")
    add(
        "--refit",
        action="store_const",
        const=True,
        help="refit the chosen edges by maximum likelihood, which undoes the lasso's shrinkage",
    )
    add("--model", help="instead, any model with couplings, as in 'IsingModel(alpha=0.01)'")
    add_reading_options(parser)


def run(arguments: argparse.Namespace) -> None:
    from skising._model_selection.nesting import fitted_clone, seeded
    from skising.network import edge_table

    table_path, figure_path = _output_paths(arguments)
    model = seeded(configure(_model(arguments), arguments), arguments.seed)
    recording = read_recording(arguments)
    show(wrapped(recording.description()))
    with collect_warnings() as warnings:
        fitted = fitted_clone(model, recording.frame, groups=recording.groups)
    _report(warnings, arguments)
    if not hasattr(fitted, "J_"):
        raise ValueError(f"{type(fitted).__name__} has no couplings. Leave --model out.")
    with collect_warnings() as later:  # The bootstrap repeats the first fit, and its warnings.
        resamples = _bootstrap(model, recording, arguments)
    _report([w for w in later if str(w) not in map(str, warnings)], arguments)
    edges = edge_table(fitted, coding=arguments.coding, bootstrap=resamples)

    write_text(table_path, _as_csv(edges))
    try:
        show(_summary(edges, len(recording.names), arguments))
    finally:
        if figure_path is not None:
            _write_figure(figure_path, fitted, arguments)
    show(f"\nWrote {' and '.join(filter(None, [table_path, figure_path]))}.")


def _report(warnings: list[Warning], arguments: argparse.Namespace) -> None:
    remedy = "refit=True" if arguments.model else "--refit"
    for message in dict.fromkeys(map(str, warnings)):
        report_problem("warning", message.replace("refit=True", remedy))


def _output_paths(arguments: argparse.Namespace) -> tuple[str, str | None]:
    """Whichever file is not named goes beside the other, or else into the current folder."""
    named = arguments.output or arguments.figure
    stem = str(Path(named).with_suffix("")) if named else Path(arguments.file).resolve().stem
    table = arguments.output or f"{stem.removesuffix('-network')}-edges.csv"
    figure = arguments.figure or f"{stem.removesuffix('-edges')}-network.png"
    check_output(table, (".csv",), others=[arguments.file])
    check_output(figure, (".png", ".svg", ".pdf"), others=[arguments.file])
    try:
        import_optional("matplotlib", "The figure")
    except ImportError as error:
        if arguments.figure:
            raise
        report_problem("warning", error)
        return table, None
    return table, figure


def _model(arguments: argparse.Namespace) -> "BaseEstimator":
    given = {o: value for o in _SELECTION_OPTIONS if (value := getattr(arguments, o)) is not None}
    if arguments.model is None:
        if arguments.criterion == "cv" and "gamma" in given:
            raise ValueError("--gamma has no effect with --criterion cv. Leave one of them out.")
        return skising.IsingModelCV(**{"criterion": "elasso", **given})
    if given:
        raise ValueError(
            f"--model cannot be used with --{', --'.join(given)}. Give the model its parameters "
            "instead, as in --model 'IsingModelCV(criterion=ebic, gamma=0.5)'."
        )
    return parse_model(arguments.model)


def _bootstrap(
    model: "BaseEstimator", recording: Recording, arguments: argparse.Namespace
) -> "skising.BootstrapResult | None":
    if arguments.bootstrap is None:
        return None
    return skising.bootstrap(
        model,
        recording.frame,
        groups=recording.groups,
        n_resamples=arguments.bootstrap,
        random_state=arguments.seed,
        n_jobs=arguments.jobs,
        verbose=not arguments.quiet,
    )


def _as_csv(edges: "pd.DataFrame") -> str:
    names = {end: edges[end].map(str).map(as_spreadsheet_text) for end in ("source", "target")}
    return str(edges.assign(**names).to_csv(index=False, lineterminator="\n"))


def _summary(edges: "pd.DataFrame", n_units: int, arguments: argparse.Namespace) -> str:
    method = arguments.model or _CRITERIA[arguments.criterion or "elasso"]
    refit = ", then refitted by maximum likelihood" if arguments.refit else ""
    n_pairs, n_negative = n_units * (n_units - 1) // 2, (edges["weight"] < 0).sum()
    lines = [
        f"Estimated by {method}{refit}.",
        f"{len(edges):,} of the {n_pairs:,} pairs have an edge, {n_negative:,} of them negative.",
    ]
    if edges.empty:
        return wrapped(lines)
    strongest = edges.head(_EDGES_SHOWN).to_string(
        index=False, max_colwidth=40, float_format="{:.3f}".format
    )
    return f"{wrapped([*lines, _CODINGS[arguments.coding]])}\n\nThe strongest:\n{strongest}"


def _write_figure(path: str, model: "BaseEstimator", arguments: argparse.Namespace) -> None:
    from skising._cli.pictures import rendered
    from skising.plot import CouplingNetworkDisplay
    from skising.plot._couplings import named_couplings

    J, names = named_couplings(model, arguments.coding)
    display = CouplingNetworkDisplay(
        J, names=names, coding=arguments.coding, max_edges=arguments.max_edges
    )
    image = rendered(display.plot, display._inches(), Path(path).suffix[1:].lower())
    with atomic_write(path) as stream:
        stream.write(image)
