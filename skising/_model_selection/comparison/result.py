"""The result of `compare_models`, and how it prints."""

import math
import textwrap
from collections.abc import Hashable
from dataclasses import dataclass

import pandas as pd

LEGEND = (
    "score: held-out log-likelihood in nats a row. vs best: paired difference from the best "
    "model. Both come with one standard error of sampling. numerical: standard error of the "
    "computation. bits: gain over independent units. fit: seconds a fold."
)
DRIFT_NOTE = "Scores drift"
"""How the note on unreliable standard errors opens."""
_WIDTH = 100


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The result of `compare_models`. It prints as a table, followed by notes and warnings.

    Attributes
    ----------
    table : DataFrame
        One row a model, best first; models that failed come last, with NaN. The columns are:

        - ``score``, ``score_stderr``: mean held-out log-likelihood, in nats a row.
        - ``difference``, ``difference_stderr``: the score less the best model's, paired by row.
        - ``numerical_error``: the Monte Carlo standard error of the score; 0 where it is exact.
        - ``bits_per_bin``, ``bits_per_bin_stderr``, ``bits_per_spike``: the gain over an
          independent model of the same training rows.
        - ``fit_time``: seconds a fold, counting a shared fit in full.
        - ``shrinkage``: the mean ``shrinkage_`` over folds, for models that have one.
        - ``given``: what the score is conditional on: "covariates", "past", both, or "".
        - ``n_warnings``: the number of entries in `warnings`.
    fold_scores : DataFrame
        The score on each fold, with one column a model.
    warnings : dict of list of str
        Each model's warnings. Those that recur over folds are given once.
    errors : dict of str
        The error of each model that failed.
    notes : list of str
        What was split and scored, and any caveat.
    n_folds, n_rows, n_scored, n_units : int
        The numbers of folds, held-out rows, rows scored among those, and units.
    degrees_of_freedom : float
        For Student's t intervals from the standard errors; the least over the table.
    """

    table: pd.DataFrame
    fold_scores: pd.DataFrame
    warnings: dict[Hashable, list[str]]
    errors: dict[Hashable, str]
    notes: list[str]
    n_folds: int
    n_rows: int
    n_scored: int
    n_units: int
    degrees_of_freedom: float

    def __repr__(self) -> str:
        sections = [_aligned(formatted_table(self)), _bullets([LEGEND, *self.notes])]
        sections += [f"{title}\n{_bullets(lines)}" for title, lines in remarks(self).items()]
        return "\n\n".join(sections)


def formatted_table(result: Comparison) -> list[list[str]]:
    """The table as rows of text, headings first."""
    cells = [["model", "score", "vs best", "numerical", "bits/bin", "bits/spike", "fit (s)"]]
    cells[0] += ["shrinkage", "warnings"]
    for rank, (name, row) in enumerate(result.table.iterrows()):
        if name in result.errors:
            cells.append([str(name), "failed", *[""] * 6, f"{row.n_warnings:.0f}"])
            continue
        cells.append(
            [
                str(name),
                f"{row.score:.4f} ± {_nats(row.score_stderr)}",
                f"{_nats(row.difference)} ± {_nats(row.difference_stderr)}" if rank else "best",
                _nats(row.numerical_error),
                _number(row.bits_per_bin, "z.4f"),
                _number(row.bits_per_spike, "z.4f"),
                _number(row.fit_time, ".2f"),
                _number(row.shrinkage, ".3g"),
                f"{row.n_warnings:.0f}",
            ]
        )
    if any(given := list(result.table.get("given", ()))):
        return [[name, g, *rest] for (name, *rest), g in zip(cells, ["given", *given], strict=True)]
    return cells


def remarks(result: Comparison) -> dict[str, list[str]]:
    """Errors and warnings under headings, with the warnings that all models gave listed once."""
    lists = list(result.warnings.values())
    common = [line for line in lists[0] if len(lists) > 1 and all(line in each for each in lists)]
    sections = {"All models": common}
    for name in result.table.index:
        error = [result.errors[name]] if name in result.errors else []
        sections[str(name)] = error + [line for line in result.warnings[name] if line not in common]
    return {title: lines for title, lines in sections.items() if lines}


def _nats(value: float) -> str:
    """Four decimals, or one digit of a value that those would show as zero."""
    return _number(value, ".4f" if abs(value) >= 5e-5 else "z.1g")


def _number(value: float, spec: str) -> str:
    return "-" if math.isnan(value) else format(value, spec)


def _aligned(cells: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])])
        for name, *numbers in cells
    )


def _bullets(lines: list[str]) -> str:
    wrapper = textwrap.TextWrapper(
        _WIDTH, initial_indent="- ", subsequent_indent="  ", break_on_hyphens=False
    )
    return "\n".join(map(wrapper.fill, lines))
