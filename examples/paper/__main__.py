"""Redraw the paper's figures and run the experiments beyond it: ``python -m examples.paper``."""

import argparse
from collections.abc import Iterator, Sequence
from pathlib import Path

import matplotlib
import pandas as pd

from examples.paper import chains, diagonals, inverses, stand_ins, style, sweeps, verdicts
from examples.paper.design import FULL, QUICK, Scale
from examples.paper.figures import Figures, verdict_figure
from examples.paper.runner import Runner
from examples.paper.subjects import subjects
from examples.paper.toy_figure import toy_figure

Tables = Iterator[tuple[str, pd.DataFrame]]

_SUBJECT_EXPERIMENTS = {
    "starts": chains.warm_starts,
    "samplers": chains.samplers,
    "diagonals": diagonals.diagonals,
}
PARTS = ("figures", "verdict", "stand-ins", *_SUBJECT_EXPERIMENTS, "inverses")


def main(arguments: Sequence[str] | None = None) -> None:
    options = _parse(arguments)
    scale, runner = QUICK if options.quick else FULL, Runner(options.cache, options.n_jobs)
    options.output.mkdir(parents=True, exist_ok=True)
    with matplotlib.rc_context(style.RC):
        for part in options.only:
            for name, table in _run(part, runner, scale, options):
                table.to_csv(options.output / f"{name}.csv")
                if len(table) <= 50:
                    print(f"\n{name}\n{table.to_string(float_format='{:.5g}'.format)}", flush=True)
    print(f"\nThe figures and all tables are in {options.output}.")


def _run(part: str, runner: Runner, scale: Scale, options: argparse.Namespace) -> Tables:
    if part == "figures":
        yield from _figures(runner, scale, options.output)
    elif part == "verdict":
        table = verdicts.verdict_table(runner, scale)
        style.save(verdict_figure(table), options.output, "verdict")
        yield from {"verdicts": table, "hit-rates": verdicts.hit_rates(table)}.items()
    elif part == "stand-ins":
        yield part, stand_ins.divergence_table(runner, scale)
    else:
        yield part, _on_subjects(part, runner, scale, options.retina)


def _figures(runner: Runner, scale: Scale, output: Path) -> Tables:
    table = sweeps.sweep_table(runner, scale)
    style.save(toy_figure(), output, "two-spins")
    for name, figure in Figures(runner, scale, table):
        style.save(figure, output, name)
    yield "configurations", table
    yield "points", sweeps.point_means(table)
    yield "diagonal-ratios", sweeps.diagonal_ratios(table)[list(sweeps.DIAGONALS)].describe()
    yield "rank-correlations", sweeps.rank_correlations(table)


def _on_subjects(part: str, runner: Runner, scale: Scale, retina: Path | None) -> pd.DataFrame:
    if part == "inverses":
        experiment, settings = inverses.inverse, [inverses.TRUTH, *inverses.INVERSES]
    else:
        experiment, settings = _SUBJECT_EXPERIMENTS[part], [scale.share]
    tasks = [(model, value) for model in subjects(runner, scale, retina) for value in settings]
    results = zip(tasks, runner.map(experiment, tasks, part), strict=True)
    rows = [{"model": task[0].name, **row} for task, result in results for row in result]
    return pd.DataFrame(rows).set_index("model")


def _parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m examples.paper", description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="run everything on tiny models, as a check")
    add("--n-jobs", type=int, default=1, help="worker processes; -1 uses every core")
    add("--output", type=Path, default=Path("build/paper"), help="default: %(default)s")
    add("--cache", type=Path, default=Path(".paper_cache"), help="default: %(default)s")
    add("--retina", type=Path, help="bint_fishmovie32_100.mat; without it the retina is skipped")
    add("--only", nargs="+", choices=PARTS, default=PARTS, help="the parts to run")
    options = parser.parse_args(arguments)
    if options.retina is not None and not options.retina.is_file():
        parser.error(f"--retina: there is no file {options.retina}")
    if options.n_jobs == 0:
        parser.error("--n-jobs must not be 0")
    return options


if __name__ == "__main__":
    main()
