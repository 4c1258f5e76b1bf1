"""Posteriors over the components of a mixture, at a cost in proportion to the nonzero entries.

A row's log joint probabilities are ``tables[0]``, plus ``tables[1 + i]`` for each active unit i,
plus ``tables[1 + n_units + i]`` for each missing one.
"""

import numpy as np
from numpy.typing import NDArray

from skising._kernels.jit import kernel
from skising._values import FloatArray, Rows


@kernel
def score_rows(tables: FloatArray, rows: Rows, values: FloatArray, posteriors: FloatArray) -> None:
    """Write each row's log-probability, and its posterior unless there is no room for them."""
    terms, joint = np.empty(rows.shape[1] + 2, np.uint32), np.empty(tables.shape[1])
    likely = np.empty(len(joint), np.uint32)
    for r in range(len(rows)):
        n_terms = _list_terms(rows[r], terms)
        values[r], n_likely = _posterior(tables, terms[:n_terms], 40.0, joint, likely)
        if len(posteriors):
            for place in range(n_likely):
                posteriors[r, likely[place]] = joint[place]


@kernel
def add_counts(tables: FloatArray, rows: Rows, weights: FloatArray, counts: FloatArray) -> float:
    """Add each term's expected uses to ``counts.T``, and return the log-likelihood."""
    terms, joint = np.empty(rows.shape[1] + 2, np.uint32), np.empty(tables.shape[1])
    likely, total = np.empty(len(joint), np.uint32), 0.0
    for r in range(len(rows)):
        n_terms = _list_terms(rows[r], terms)
        value, n_likely = _posterior(tables, terms[:n_terms], 12.0, joint, likely)
        total += weights[r] * value
        for place in range(n_likely):
            k, share = likely[place], weights[r] * joint[place]
            for t in range(n_terms):
                counts[k, terms[t]] += share
    return total


@kernel
def _list_terms(row: Rows, terms: NDArray[np.uint32]) -> int:
    terms[0], n_terms = 0, 1
    for i in range(len(row)):
        terms[n_terms] = 1 + i + len(row) * np.int64(row[i] < 0)
        n_terms += int(row[i] != 0)
    return n_terms


@kernel
def _posterior(
    tables: FloatArray,
    terms: NDArray[np.uint32],
    reach: float,
    joint: FloatArray,
    likely: NDArray[np.uint32],
) -> tuple[float, int]:
    """List the components within `reach` nats of the best, with their posteriors in `joint`."""
    joint[:] = 0
    for term in terms:
        for k in range(len(joint)):
            joint[k] += tables[term, k]
    peak, n_likely, total = joint[0], 0, 0.0
    for k in range(len(joint)):
        if joint[k] > peak:
            peak = joint[k]
    for k in range(len(joint)):
        likely[n_likely] = k
        n_likely += int(joint[k] >= peak - reach)
    for place in range(n_likely):
        joint[place] = np.exp(joint[likely[place]] - peak)
        total += joint[place]
    for place in range(n_likely):
        joint[place] /= total
    return peak + np.log(total), n_likely
