"""Outer and inner splits. All are positions of scored rows in a `Dataset`."""

import warnings
from dataclasses import dataclass

import numpy as np
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold

from somnops.errors import InputError
from somnops.evaluation.dataset import Dataset
from somnops.settings.sections import TrainSettings

MIN_SUBJECTS = 3
"""One to test on, and two so that the search can hold one out."""

Split = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Fold:
    """A training side with the splits that search it, and the rows that then test the result."""

    train: np.ndarray
    test: np.ndarray
    inner: list[Split]


@dataclass(frozen=True)
class Plan:
    """The outer folds, and the `final` one that trains on everyone and tests on no one."""

    outer: list[Fold]
    final: Fold
    warnings: list[str]


def plan_folds(data: Dataset, settings: TrainSettings) -> Plan:
    """Split by subject in both loops, with fewer folds and a warning if subjects are few."""
    rows = data.scored
    n_subjects = len(np.unique(data.subject[rows]))
    if n_subjects < MIN_SUBJECTS:
        raise InputError(
            f"Testing on new subjects needs at least {MIN_SUBJECTS} subjects with labels, "
            f"and the study has {n_subjects}. Add recordings of more subjects."
        )

    def fold(train: np.ndarray, test: np.ndarray) -> Fold:
        return Fold(train, test, subject_splits(data, train, settings.inner_folds, settings.seed))

    # Two outer folds of three subjects would leave a single one to search on.
    n_outer = max(settings.outer_folds, 3) if n_subjects == 3 else settings.outer_folds
    outer = [fold(*split) for split in subject_splits(data, rows, n_outer, settings.seed)]
    notes = [
        f"With {n_subjects} subjects, train.{key} was lowered from {asked} to {used}."
        for key, asked, used in (
            ("outer_folds", settings.outer_folds, len(outer)),
            ("inner_folds", settings.inner_folds, min(len(each.inner) for each in outer)),
        )
        if used < asked
    ]
    return Plan(outer, fold(rows, rows[:0]), notes)


def subject_splits(data: Dataset, rows: np.ndarray, n_folds: int, seed: int) -> list[Split]:
    """Split `rows` into at most `n_folds` folds of whole subjects, with like class shares."""
    y, subject = data.y[rows], data.subject[rows]
    n_subjects = len(np.unique(subject))
    n_folds = min(n_folds, n_subjects)
    splits = []
    if np.bincount(y).max() >= n_folds:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The least populated class")
            splitter = StratifiedGroupKFold(n_folds, shuffle=True, random_state=seed)
            splits = list(splitter.split(rows, y, subject))
    # Balancing the classes can leave a fold empty, or a training side with one subject.
    if not splits or any(
        not len(test) or len(np.unique(subject[train])) < min(2, n_subjects - 1)
        for train, test in splits
    ):
        splits = list(GroupKFold(n_folds, shuffle=True, random_state=seed).split(rows, y, subject))
    return [(rows[train], rows[test]) for train, test in splits]


def at_most(rows: np.ndarray, limit: int, seed: int) -> np.ndarray:
    """Return `rows`, or a seeded sample of `limit` of them in their order."""
    if len(rows) <= limit:
        return rows
    return np.sort(np.random.default_rng(seed).choice(rows, limit, replace=False))
