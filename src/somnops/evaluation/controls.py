"""What the champion's score should be held against: controls, and a stager as the baseline."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from operator import call
from typing import Any

import numpy as np
import pandas as pd

from somnops.evaluation.dataset import Dataset
from somnops.evaluation.fitting import Candidate, fit, make_training_set, most_rows, predict, tuned
from somnops.evaluation.metrics import scores
from somnops.evaluation.nested import Map, Result
from somnops.evaluation.predictions import CHAMPION, arrays_of, prediction_table, rows_of
from somnops.evaluation.search import Choice, best
from somnops.evaluation.splits import (
    Fold,
    Plan,
    Split,
    at_most,
    epoch_splits,
    some_subjects,
    subject_splits,
)
from somnops.evaluation.stress import run_stress_tests
from somnops.evaluation.stress_scores import summarise_stress
from somnops.hypnogram.stages import StageSet
from somnops.models.stager import as_published, average_of
from somnops.settings.training import TrainSettings

_SHOWN = ("accuracy", "balanced_accuracy", "macro_f1", "kappa")
_ENOUGH_ROWS = 2000
"""A control stops adding folds, or rounds of shuffling, once it has tested this many rows."""
_MOST_ROUNDS = 10


def run_controls(
    data: Dataset, result: Result, settings: TrainSettings, map: Map = map
) -> dict[str, Any]:
    """Score the majority class, and the champion's settings with labels or epochs shuffled.

    Under a leaky protocol the result itself is the leaky score of the gap, and the control
    supplies the score on new subjects.
    """
    # A temperature fitted on new subjects would let the smoother drown what a leak gives away.
    champion = best(result.choices[-1])
    choice = replace(champion.candidate, temperature=1.0, smoothed_temperature=1.0)
    own = [(fold.train, fold.test) for fold in result.plan.outer]
    majority = _majority(data, np.concatenate([test for _, test in own]))
    if result.is_unchosen:
        return {"majority": majority}
    enough = 1 if champion.fitted else _ENOUGH_ROWS  # A net gets one run each.
    most = most_rows(settings, len(data.features))
    few = [
        (at_most(train, settings.search_rows, settings.seed), some_subjects(data, test, most))
        for train, test in _until(enough, own)
    ]
    n_rounds = int(np.clip(enough // sum(len(test) for _, test in few), 1, _MOST_ROUNDS))
    rounds = [replace(data, y=_shuffled(data, n), corrected=None) for n in range(n_rounds)]
    if not choice.learns:
        other = []
    elif settings.on_new_subjects:
        other = _until(enough, epoch_splits(data, data.tested, settings.outer_folds, settings.seed))
    elif data.n_subjects > 1:
        other = subject_splits(data, data.scored, settings.outer_folds, settings.seed)
    else:
        other = []
    jobs = [*product(rounds, few), *product([replace(data, corrected=None)], other)]
    found = _refit(choice, settings, jobs, map)

    controls: dict[str, Any] = {
        "majority": majority,
        "shuffled_labels": _pooled(found[: len(found) - len(other)]),
    }
    if other:
        tested = _pooled([arrays_of(rows_of(result.predictions, choice.model))])
        pair = _pooled(found[-len(other) :]), tested
        new, seen = pair[::-1] if settings.on_new_subjects else pair
        gap = seen["accuracy"] - new["accuracy"]
        controls["leakage"] = {"new_subjects": new, "seen_subjects": seen, "gap": gap}
    return controls


def _until(n_rows: int, splits: list[Split]) -> list[Split]:
    n_tested = np.cumsum([len(test) for _, test in splits])
    return splits[: np.searchsorted(n_tested, n_rows) + 1]


def _shuffled(data: Dataset, seed: int) -> np.ndarray:
    y = data.y.copy()
    y[data.scored] = np.random.default_rng(seed).permutation(y[data.scored])
    return y if data.source is None else y[data.source]


def _refit(
    choice: Candidate, settings: TrainSettings, jobs: list[tuple[Dataset, Split]], map: Map
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each job's test labels and predictions. An average's members are fitted apart, as
    one job is often far longer than the others."""
    making = [partial(make_training_set, data, settings, train) for data, (train, _) in jobs]
    sets, members = list(map(call, making)), choice.members or (choice,)
    fits = [
        partial(fit, data, training, member, settings)
        for (data, _), training in zip(jobs, sets, strict=True)
        for member in members
    ]
    fitted, tests = iter(map(call, fits)), []
    for (data, (_, test)), training in zip(jobs, sets, strict=True):
        stagers = [next(fitted) for _ in members]
        stager = stagers[0]
        if choice.members:
            stager = tuned(average_of(stagers), training, choice, data.causal)
        tests.append(partial(predict, stager, data, test))
    return list(zip([data.y[test] for data, (_, test) in jobs], map(call, tests), strict=True))


def _majority(data: Dataset, test: np.ndarray) -> dict[str, float]:
    """Score the commonest class of all tested rows.

    Each training set's own would set the bar too low: where classes are about even, it is the
    one that the held-out subjects have least of.
    """
    shares = np.bincount(data.y[test], minlength=len(data.classes)) / len(test)
    return _pooled([(data.y[test], np.tile(shares, (len(test), 1)))])


def _pooled(parts: list[tuple[np.ndarray, np.ndarray]]) -> dict[str, float]:
    found = scores(*map(np.concatenate, zip(*parts, strict=True)))
    return {name: found[name] for name in _SHOWN}


def take_baseline(data: Dataset) -> Result:
    """Make the baseline the champion. It learns nothing here, so every subject tests it."""
    rows, choice = data.tested, Choice(Candidate(data.baseline), np.nan, np.nan)
    table = _predictions(data, rows)
    return Result(
        Plan([Fold(rows[:0], rows, [])], Fold(rows[:0], rows[:0], []), []),
        pd.concat([table.assign(model=CHAMPION), table], ignore_index=True),
        [[choice], [choice]],
        as_published(len(data.classes), data.baseline),
        [],
        {},
    )


def baseline(data: Dataset, folds: Sequence[Fold], stages: StageSet, map: Map) -> dict[str, Any]:
    """Score the baseline on the epochs that test the study's own, stress tests included."""
    table = _predictions(data, np.sort(np.concatenate([fold.test for fold in folds])))
    recording = pd.factorize(table["recording"])[0]
    load, rows = partial(as_published, len(data.classes), data.baseline), table.index.to_numpy()
    parts = [(load, rows[recording % len(folds) == n]) for n in range(len(folds))]
    stress = summarise_stress(run_stress_tests(data, parts, table, stages, map))["stress"]
    return _pooled([arrays_of(table)]) | {"stress": stress}


def _predictions(data: Dataset, rows: np.ndarray) -> pd.DataFrame:
    return prediction_table(data, rows, data.baseline_proba[rows], 0, data.baseline)
