"""A summary of a fit's rows in time, against which samples and scored rows are checked."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.special import expit

from skising import _schema as schema
from skising._data.patterns import row_slices
from skising._runtime.seeds import generator
from skising._values import FloatArray, Indices, Rows
from skising._warnings import warn
from skising.exceptions import DataWarning, MonteCarloWarning

_N_BLOCKS = 16
_FEWEST_ROWS = 400
"""Below this, the blocks are too short to tell a mismatch from chance."""
_MOST_WATCHED_UNITS = 256
_SETTLING_ROWS = 100
_PROBED_ROWS = 16_384
_STRAY_SHARE = 0.002
_MISMATCH = 0.25
"""The distance, relative to the size of the training data's own statistic, that is reported."""


class _Blocks(NamedTuple):
    """Statistics of consecutive blocks of rows, one row a block."""

    rates: FloatArray
    lagged: FloatArray
    """The covariances of the watched units with their states one bin earlier, flattened."""
    variance: float
    """The sum of those units' variances."""

    @classmethod
    def of(cls, rows: Rows, positions: Indices) -> Self:
        watched = rows[:, :: -(-rows.shape[1] // _MOST_WATCHED_UNITS)]
        mean, later = watched.mean(axis=0).astype(np.float32), np.flatnonzero(positions)
        lagged = np.zeros((_N_BLOCKS, len(mean), len(mean)))
        for total, block in zip(lagged, np.array_split(later, _N_BLOCKS), strict=True):
            for part in row_slices(len(block), 4 * len(mean)):
                total += (watched[block[part]] - mean).T @ (watched[block[part] - 1] - mean)
        sums = np.array([block.sum(axis=0) for block in np.array_split(rows, _N_BLOCKS)])
        return cls(
            sums * (_N_BLOCKS / len(rows)),
            lagged.reshape(_N_BLOCKS, -1) * (_N_BLOCKS / max(len(later), 1)),
            float(mean @ (1 - mean)),
        )


class Activity(NamedTuple):
    """Of the training rows."""

    lagged: FloatArray
    noise: FloatArray
    """The length of the sampling error of the rates, and of `lagged`."""
    persistence: float
    """A lower bound on the length of `lagged`, over the units' summed variance."""
    counts: FloatArray
    """The fewest and the most active units in a row; the numbers of rows and of trials."""
    driven: FloatArray
    """From `driven_activity`. It tells the fit's stimulus from another."""

    @classmethod
    def of(cls, rows: Rows, positions: Indices, driven: FloatArray) -> Self:
        blocks, counts = _Blocks.of(rows, positions), rows.sum(axis=1)
        noise = np.sqrt([part.var(axis=0, ddof=1).sum() / _N_BLOCKS for part in blocks[:2]])
        persistence = _length(blocks.lagged, -3) / max(blocks.variance, 1e-30)
        extent = np.array([counts.min(), counts.max(), len(rows), np.sum(positions == 0)], float)
        return cls(blocks.lagged.mean(axis=0), noise, persistence, extent, driven)

    def warn_of_runaway(
        self, rows: Rows, positions: Indices, rates: FloatArray, driven: FloatArray
    ) -> None:
        """`rates` are the training rows', and `driven` is for the covariates of the samples."""
        (fewest, most, n_training, n_trials), counts = self.counts, rows.sum(axis=1)
        n_stray = np.count_nonzero((counts < fewest) | (counts > most))
        findings = []
        if n_stray > (_STRAY_SHARE + 10 / n_training) * len(rows) + 4:
            findings.append(
                f"{n_stray / len(rows):.1%} of the rows lie outside its range of {fewest:.0f} to "
                f"{most:.0f} active units"
            )
        has_same_drive = _norm(driven - self.driven) <= 0.1 * _rarity(self.driven[0])
        # The start of a trial differs from the rest.
        is_as_long = positions.max() + 1 >= min(n_training / n_trials / 2, _SETTLING_ROWS)
        if has_same_drive and is_as_long and np.count_nonzero(positions) >= _FEWEST_ROWS:
            blocks = _Blocks.of(rows, positions)
            for name, gaps, size, noise in (
                ("rates", blocks.rates - rates, _rarity(rates), self.noise[0]),
                (
                    "lagged covariances",
                    blocks.lagged - self.lagged,
                    _norm(self.lagged),
                    self.noise[1],
                ),
            ):
                if size > 0 and _length(gaps, -3) > _MISMATCH * size + 2 * noise:
                    findings.append(f"the {name} are off by {_length(gaps, 0) / size:.0%}")
        if findings:
            aside = "" if has_same_drive else " These covariates also differ from the fit's."
            warn(
                MonteCarloWarning(
                    f"The dynamics run away from the training data: {', and '.join(findings)}. "
                    "Filters that predict one bin well can feed on their own output, most of all "
                    "when they stand in for a stimulus. Give it as covariates, or raise "
                    f"covariate_alpha.{aside}"
                )
            )

    def warn_of_shuffling(self, rows: Rows, positions: Indices) -> None:
        """Rows that a splitter has thinned out look like any others, but for their weak memory."""
        n_later = np.count_nonzero(positions)
        if n_later < max(_FEWEST_ROWS // 4, 0.8 * len(rows)) or self.persistence == 0:
            return
        blocks = _Blocks.of(rows, positions)
        if _length(blocks.lagged, 2) < 0.6 * self.persistence * blocks.variance:
            warn(
                DataWarning(
                    "These rows depend far less on the rows before them than the training rows "
                    "did. If they were shuffled, as by KFold(shuffle=True), the past that they are "
                    "given is not their own, and their score is too low. Keep rows in time order, "
                    "in folds of whole trials or long stretches."
                )
            )


STORED_ACTIVITY = schema.Record(
    Activity,
    lagged=schema.Array((lambda n: len(range(0, n, -(-n // _MOST_WATCHED_UNITS))) ** 2,)),
    noise=schema.Array((2,)),
    persistence=schema.NON_NEGATIVE,
    counts=schema.Array((4,)),
    driven=schema.Array((3, "units")),
)


def driven_activity(
    covariates: sparse.csr_array, coef: FloatArray, steady: FloatArray
) -> FloatArray:
    """Each unit's mean rate, and half its spread and its step, if only the covariates varied."""
    size = min(_PROBED_ROWS, 2**22 // len(coef)) if coef.size else 1
    chosen = generator(0).integers(covariates.shape[0], size=size)
    now, before = (expit(2 * (covariates[rows] @ coef.T + steady)) for rows in (chosen, chosen - 1))
    return np.array([now.mean(axis=0), now.std(axis=0) / 2, (now - before).std(axis=0) / 2])


def _length(blocks: FloatArray, n_errors: float) -> float:
    """The length of the blocks' mean, without the part due to noise, plus some standard errors."""
    products = blocks @ blocks.T
    with_others = (products.sum(axis=1) - products.diagonal()) / (len(blocks) - 1)
    stderr = 2 * with_others.std(ddof=1) / np.sqrt(len(blocks))
    return float(np.sqrt(max(with_others.mean() + n_errors * stderr, 0)))


def _norm(vector: FloatArray) -> float:
    return float(np.linalg.norm(vector))


def _rarity(rates: FloatArray) -> float:
    return _norm(np.minimum(rates, 1 - rates))
