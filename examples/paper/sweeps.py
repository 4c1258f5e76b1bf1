"""The paper's four sweeps, as one table, and the summaries that its claims are checked against."""

import pandas as pd

from examples.paper.approximations import errors
from examples.paper.design import Configuration, Point, Scale
from examples.paper.ground_truth import GroundTruth, ground_truth
from examples.paper.runner import Runner

POINT = list(Point._fields)
DIAGONALS = ("optimized diagonal", "no ridge", "doubled diagonal", "zero diagonal")


def with_truths(
    runner: Runner, configurations: list[Configuration]
) -> list[tuple[Configuration, GroundTruth]]:
    truths = runner.map(ground_truth, [(c,) for c in configurations], "ground truth")
    return list(zip(configurations, truths, strict=True))


def sweep_table(runner: Runner, scale: Scale) -> pd.DataFrame:
    """One row for each configuration and method."""
    tasks = with_truths(runner, scale.configurations(range(scale.n_draws)))
    results = runner.map(errors, tasks, "approximations")
    return pd.DataFrame(
        {**configuration.point._asdict(), "draw": configuration.draw, **row}
        for (configuration, _), rows in zip(tasks, results, strict=True)
        for row in rows
    )


def at_point(table: pd.DataFrame, point: Point) -> pd.DataFrame:
    return table[(table[POINT] == point).all(axis=1)]


def point_means(table: pd.DataFrame) -> pd.DataFrame:
    """Means over the configurations of each point, with the standard error of z."""
    groups = table.drop(columns="draw").groupby([*POINT, "method"], sort=False)
    return groups.mean().assign(z_stderr=groups.z.sem())


def diagonal_ratios(table: pd.DataFrame) -> pd.DataFrame:
    """The variational Cox's z with each other diagonal, over its z with the paper's."""
    z = table.pivot(index=[*POINT, "draw"], columns="method", values="z")
    return z[list(DIAGONALS)].div(z["variational Cox"].clip(lower=1e-12), axis=0).reset_index()


def rank_correlations(table: pd.DataFrame) -> pd.DataFrame:
    """Over all configurations: which errors rise and fall together."""
    wide = table.pivot(index=[*POINT, "draw"], columns="method")
    z = wide["z"][["adaptive TAP", "variational Cox", "optimal Cox"]]
    return z.assign(discrepancy=wide["discrepancy"]["variational Cox"]).corr("spearman")
