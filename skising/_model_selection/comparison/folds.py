"""Cutting data into folds, and into the blocks from which sampling errors are estimated."""

import numbers
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from sklearn.model_selection import BaseCrossValidator, GroupKFold, KFold, check_cv

from skising._model_selection.comparison.repeats import repeated_share
from skising._model_selection.dataset import Dataset
from skising._options import check_integer
from skising._values import Indices

MAX_BLOCKS = 256


class Fold(NamedTuple):
    test: Indices
    train: Indices | None
    """None stands for all the other items, which spares memory when folds are many."""


@dataclass(frozen=True, eq=False)
class Design:
    """All that a comparison's results depend on, the models aside."""

    data: Dataset
    folds: list[Fold]
    blocks: Indices
    """Each item's block. A block is a run of consecutive items, or of whole groups."""
    max_test_rows: int | None
    seed: int

    def training_set(self, fold: int) -> Dataset:
        test, train = self.folds[fold]
        return self.data.take(_others(test, len(self.data)) if train is None else train)

    def test_set(self, fold: int) -> Dataset:
        return self.data.take(self.folds[fold].test)


def make_design(data: Dataset, cv: object, max_test_rows: int | None, seed: int) -> Design:
    """Split the data. An integer `cv` gives folds of whole groups, or else contiguous ones."""
    if max_test_rows is not None:
        max_test_rows = check_integer(max_test_rows, "max_test_rows", at_least=1)
    codes = data.group_codes()
    n_groups = int(codes.max()) + 1
    splits = _splitter(cv, data, n_groups).split(np.empty((len(data), 0)), None, data.groups)
    folds = [_fold(train, test, len(data)) for train, test in splits]
    if not folds:
        raise ValueError("cv gave no folds. If it is a generator, it may be used up.")
    blocks = codes * min(n_groups, MAX_BLOCKS) // n_groups
    return Design(data, folds, blocks, max_test_rows, seed)


def describe_folds(design: Design, cv: object) -> list[str]:
    """Say how the folds were cut, and whether that lets training data leak into the tests."""
    data, n_folds = design.data, len(design.folds)
    codes = data.group_codes()
    if _is_count(cv) and data.groups is None:
        return [f"{n_folds} contiguous folds{'' if data.is_matrix else ' of whole trials'}."]
    if _is_count(cv):
        note = f"{n_folds} folds of whole groups, out of {codes.max() + 1:,} groups."
        return [note, *_repeat_notes(data)]
    notes = [f"{n_folds} fold{'s' * (n_folds > 1)}, as given by cv."]
    test, train = design.folds[0]
    train = _others(test, len(data)) if train is None else train
    is_shuffled = np.count_nonzero(np.diff(np.sort(test)) > 1) > max(len(test) // 4, 10)
    if np.intersect1d(codes[test], codes[train]).size:
        notes.append("Some rows or groups are in both training and test data, which flatters.")
    elif is_shuffled and data.groups is None and data.is_matrix:
        notes.append("Test rows lie among training rows, which flatters if rows follow in time.")
    elif data.groups is not None:
        notes += _repeat_notes(data)
    return notes


def _repeat_notes(data: Dataset) -> list[str]:
    if not (share := repeated_share(data)):
        return []
    return [
        f"The trials repeat one stimulus: the time in the trial explains {share:.0%} of the "
        "variance. Folds by trial reward memorising it. To test on unseen stimulus, pass "
        "groups=time_in_trial(trial) // 50, or --split time on the command line."
    ]


def _is_count(cv: object) -> bool:
    return cv is None or isinstance(cv, numbers.Number)


def _splitter(cv: object, data: Dataset, n_groups: int) -> BaseCrossValidator:
    if not _is_count(cv):
        return check_cv(cv)
    n_folds = 5 if cv is None else check_integer(cv, "cv", at_least=2)
    if n_folds > n_groups:
        kind = "groups" if data.groups is not None else "rows" if data.is_matrix else "trials"
        raise ValueError(
            f"Cannot cut {n_groups:,} {kind} into {n_folds} folds. Ask for fewer folds"
            f"{', or leave the groups out' if kind == 'groups' else ', or add data'}."
        )
    return KFold(n_folds) if data.groups is None else GroupKFold(n_folds)


def _fold(train: Indices, test: Indices, n_items: int) -> Fold:
    if not (len(train) and len(test)):
        raise ValueError("cv gave a fold with no training data or no test data.")
    items = np.arange(n_items)
    train, test = items[train], items[test]
    return Fold(test, None if np.array_equal(train, _others(test, n_items)) else train)


def _others(items: Indices, n_items: int) -> Indices:
    return np.delete(np.arange(n_items), items)
