"""How each outer fold's model does on new subjects' recordings when they are cut or altered."""

import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from somnops.evaluation.crops import excerpt, recording_rows
from somnops.evaluation.dataset import Dataset
from somnops.evaluation.nested import Map
from somnops.evaluation.stress_scores import ALTERATIONS, LATENCY, UNCHANGED, Score
from somnops.evaluation.summary import one_label_each
from somnops.hypnogram.stages import StageSet
from somnops.models.stager import FittedModel, Inputs

_SHORT_MIN, _N_SHORT = 20, 4
_AWAKE_MIN, _LEAST_AWAKE_MIN = 25, 5
_MOST_ALTERED = 12
"""Only this many recordings are altered, because their features have to be computed again."""
_MOST_CUT = 200
HeldOut = tuple[Callable[[], FittedModel], np.ndarray]
"""What loads a fold's model, and the rows of the subjects that it never saw."""


def seed_of(recording: str) -> int:
    """Seed by name alone, so that every version of a study is tested on the same draws."""
    return zlib.crc32(recording.encode())


def cuts(y: np.ndarray, step_s: float, stages: StageSet, seed: int) -> list[tuple[str, slice]]:
    """Return the cuts of one recording that hold a label, each with the name of its test.

    Parameters
    ----------
    y : ndarray of shape (n_epochs,)
        Indices into `stages.classes`, or -1 without a label. At least one epoch has a label.
    step_s : float
        Seconds from one epoch's start to the next.
    stages : StageSet
        Which classes are wake, sleep and REM.
    seed : int
        Places the cuts of `short`.
    """

    def n_epochs(minutes: float) -> int:
        return round(60 * minutes / step_s)

    def around(epoch: int, from_min: float, to_min: float) -> slice:
        start, stop = np.clip([epoch + n_epochs(from_min), epoch + n_epochs(to_min)], 0, len(y))
        return slice(int(start), int(stop))

    def among(names: tuple[str, ...]) -> np.ndarray:
        return np.isin(y, [stages.classes.index(name) for name in names])

    is_wake, is_sleep, is_rem = among(stages.wake), among(stages.sleep), among(stages.rem)
    first_sleep = int(is_sleep.argmax())
    awake = around(first_sleep, -4 - _AWAKE_MIN, -4)
    if is_wake[awake].sum() < n_epochs(_LEAST_AWAKE_MIN):
        start, stop = _longest_bout(is_wake)
        awake = slice(start, min(stop, start + n_epochs(_AWAKE_MIN)))
    found = [("awake", awake)]
    if stages.wake and is_sleep.any():
        found.append(("nap20", around(first_sleep, -12.5, 7.5)))
        found.append(("nap60", around(first_sleep, -20, 40)))
    first, last = np.flatnonzero(y >= 0)[[0, -1]]
    found.append(("middle", around((first + last + 1) // 2, 0, _SHORT_MIN)))
    if is_rem.any():
        found.append(("from_rem", around(int(is_rem.argmax()), 0, _SHORT_MIN)))
    starts = np.arange(first, max(first, last + 1 - n_epochs(_SHORT_MIN)) + 1)
    drawn = np.random.default_rng(seed).permutation(starts)[:_N_SHORT]
    found += [("short", around(start, 0, _SHORT_MIN)) for start in drawn]
    return [(test, cut) for test, cut in found if (y[cut] >= 0).any()]


def _longest_bout(mask: np.ndarray) -> tuple[int, int]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
    start, stop = max(edges, key=lambda bout: bout[1] - bout[0], default=(0, 0))
    return int(start), int(stop)


def run_stress_tests(
    data: Dataset,
    folds: Sequence[HeldOut],
    predictions: pd.DataFrame,
    stages: StageSet,
    map: Map = map,
) -> list[Score]:
    """Score each fold's model in every test that applies to the study.

    `predictions` are those models' out-of-fold rows on whole recordings, in time order.
    """
    sample = _sample(predictions)
    altered = set(sample[:_MOST_ALTERED]) if data.recompute else set()
    is_cut = data.rows["recording"].isin(sample[:_MOST_CUT]).to_numpy()
    folds = [(load, test[is_cut[test]]) for load, test in folds]
    steps_s = data.rows.groupby("recording")["onset"].diff().dropna()
    step_s = None if one_label_each(predictions) else float(steps_s.median())
    by_fold = map(partial(_test_fold, data, stages, step_s, altered), folds)
    scores = [score for fold in by_fold for score in fold]
    for (subject, recording), rows in predictions.groupby(["subject", "recording"]):
        if recording in altered:
            n_correct = int((rows["label"] == rows["predicted"]).sum())
            scores.append(Score(UNCHANGED, subject, n_correct, len(rows)))
        if step_s and stages.wake and stages.sleep:
            scores.append(Score(LATENCY, subject, _latency_error_min(rows, stages, step_s), 1))
    return scores


def _sample(predictions: pd.DataFrame) -> list[str]:
    """Shuffle recordings. A subject's second comes only once every subject has given one."""
    table = predictions[["subject", "recording"]].drop_duplicates()
    draws = [np.random.default_rng(seed_of(name)).random() for name in table["recording"]]
    table = table.iloc[np.argsort(draws)]
    turns = table.groupby("subject").cumcount().to_numpy()
    return list(table["recording"].iloc[np.argsort(turns, kind="stable")])


def _test_fold(
    data: Dataset, stages: StageSet, step_s: float | None, altered: set[str], fold: HeldOut
) -> list[Score]:
    load, held_out = fold
    stager, scores = load(), []
    for rows in recording_rows(data, held_out):
        subject, recording = data.rows.iloc[rows[0]][["subject", "recording"]]
        parts = cuts(data.test_y(rows), step_s, stages, seed_of(recording)) if step_s else []
        for test, y, inputs in _cases(data, stager, rows, parts, recording in altered):
            proba = stager.predict_proba(inputs)
            proba = data.decode(proba, inputs.usable, inputs.run) if data.decode else proba
            n_correct = int((proba.argmax(axis=1) == y).sum())
            scores.append(Score(test, subject, n_correct, int((y >= 0).sum())))
    return scores


def _cases(
    data: Dataset,
    stager: FittedModel,
    rows: np.ndarray,
    parts: list[tuple[str, slice]],
    alter: bool,
) -> Iterator[tuple[str, np.ndarray, Inputs]]:
    """Yield one recording's tests with their labels and inputs, one in memory at a time."""
    for test, cut in parts:
        yield test, data.test_y(rows[cut]), excerpt(data, rows[cut], stager=stager)
    for test, (gain, lost) in ALTERATIONS.items():
        if alter and set(lost) < set(data.kinds):
            yield test, data.test_y(rows), excerpt(data, rows, gain, lost, stager)


def _latency_error_min(rows: pd.DataFrame, stages: StageSet, step_s: float) -> float:
    """Without any sleep the latency runs to the end, as in a sleep latency test."""
    onset_s = rows["onset"].to_numpy(float)
    true_s, predicted_s = (
        onset_s[rows[column].isin(stages.sleep)].min(initial=onset_s[-1] + step_s)
        for column in ("label", "predicted")
    )
    return float(abs(predicted_s - true_s)) / 60
