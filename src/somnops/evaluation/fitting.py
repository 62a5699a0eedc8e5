"""Fitting one candidate on a training set, and predicting other rows."""

import re
import sys
import warnings
from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from somnops.errors import InputError
from somnops.evaluation.dataset import Dataset
from somnops.evaluation.splits import at_most, hold_out, inner_splits
from somnops.models.catalogue import feature_pattern, first_pass_model, model_kind, split_name
from somnops.models.classifier import AdaptedParameterWarning, EpochClassifier
from somnops.models.recurrent import Sequences
from somnops.models.selection import select_features
from somnops.models.smoothing import Smoother, count_transitions
from somnops.models.stager import (
    Average,
    FittedModel,
    Inputs,
    all_classes,
    as_published,
    average_of,
    log_odds,
    one_hot,
    previous_of,
)
from somnops.settings.training import TrainSettings

CROP_STRIDE = 4
"""Neighbours are alike, so a model of single rows takes one in so many of the crops' rows."""
_SEQUENCE_COPIES = 3
"""How many times over a sequence model holds its rows, as it prepares them."""
_STRETCH_ROWS = 256


@dataclass(frozen=True)
class TrainingSet:
    """Rows to fit on, with what is learnt from them once for all models and candidates.

    Attributes:
        rows: With some rows of crops, and perhaps capped.
        own: All of the recordings' own rows.
        columns: The selected features.
        transitions: Counts of one class following another.
        previous: (n_rows, n_classes) the previous stage of every row of the data.
        first_pass: The model that supplies the previous stage for other rows.
        is_capped: Whether it is one of the search, and `train.search_rows` leaves rows out.
        fitted: By name, the models that several folds would each fit on these same rows.
    """

    rows: np.ndarray
    own: np.ndarray
    columns: list[int] | None
    transitions: list[list[int]]
    previous: np.ndarray | None = None
    first_pass: EpochClassifier | None = None
    is_capped: bool = False
    fitted: dict[str, FittedModel] = field(default_factory=dict, compare=False, repr=False)


@dataclass(frozen=True)
class Candidate:
    """A model with its parameters, and how its predictions are calibrated and smoothed.

    An average has `members`, the best first.
    """

    model: str
    params: dict[str, Any] = field(default_factory=dict)
    temperature: float = 1.0
    smoothing: float = 0.0
    smoothed_temperature: float = 1.0
    members: tuple["Candidate", ...] = ()

    @property
    def leader(self) -> str:
        """The name of the model, or of an average's best member."""
        return self.members[0].model if self.members else self.model

    @property
    def learns(self) -> bool:
        """Whether it is anything but a stager as published."""
        return bool(self.members) or model_kind(self.model).learns


def make_training_set(
    data: Dataset, settings: TrainSettings, rows: np.ndarray, cap: bool = False
) -> TrainingSet:
    """Learn from `rows` alone. With `cap`, models are then fitted on `search_rows` of them."""
    y = data.train_y
    known, rows = np.full_like(y, -1), rows[y[rows] >= 0]
    known[rows] = y[rows]
    own, rows = rows, data.with_crops(rows, CROP_STRIDE)
    sample = at_most(rows, settings.search_rows, settings.seed)
    columns = None
    if settings.select:
        columns = select_features(
            data.x[sample], y[sample], settings.select, settings.select_k, settings.seed
        ).tolist()
    transitions = count_transitions(known, data.run, len(data.classes))
    if cap and len(sample) == len(rows):
        cap = len(data.whole_runs(data.with_crops(own))) > _search_sequence_rows(settings)
    training = TrainingSet(sample if cap else rows, own, columns, transitions, is_capped=cap)
    if settings.previous_stage == "none":
        return training
    if settings.previous_stage == "true":
        proba, first_pass = one_hot(data.y, len(data.classes)), None
    else:
        proba, first_pass = _first_pass(data, settings, own)
    proba = proba if data.source is None else proba[data.source]
    previous = previous_of(proba, data.run, data.usable)
    return replace(training, previous=previous, first_pass=first_pass)


def fit(
    data: Dataset, training: TrainingSet, candidate: Candidate, settings: TrainSettings
) -> FittedModel:
    """Fit a candidate. A net keeps `hold_out`'s rows back, to stop early on."""
    if candidate.members:
        members = [fit(data, training, member, settings) for member in candidate.members]
        return tuned(average_of(members), training, candidate, data.causal)
    if not model_kind(candidate.model).learns:
        return as_published(len(data.classes), model_kind(candidate.model).stager)
    shared = training.fitted.get(candidate.model)
    if shared and shared.classifier.params == candidate.params:
        shared = replace(shared, classifier=copy(shared.classifier))  # `tuned` changes it.
        return tuned(shared, training, candidate, data.causal)
    classifier = EpochClassifier(
        split_name(candidate.model)[0],
        candidate.params,
        columns=_columns(data, training, candidate.model, settings),
        class_weights=settings.class_weights,
        kernel_rows=settings.kernel_rows,
        seed=settings.seed,
    )

    # A model of some columns is fitted without those after them, which need not be made.
    n_columns = len(data.features)
    if classifier.columns and training.previous is None:
        n_columns = max(classifier.columns) + 1

    def features(rows: np.ndarray) -> np.ndarray:
        x, previous = data.x[rows, :n_columns], training.previous
        return x if previous is None else np.hstack([x, previous[rows]])

    x: Any
    sequences = None
    if classifier.kind.reads_signal:
        if data.signal is None:
            raise InputError(
                f"train.models: {candidate.model} needs recordings, not a feature table."
            )
        x = data.signal[rows := training.own]
    elif classifier.kind.reads_sequence:
        most = most_rows(settings, _SEQUENCE_COPIES * n_columns)
        if training.is_capped:
            most = min(most, _search_sequence_rows(settings))
        rows, whole, run = _stretches(data, data.with_crops(training.own), most, settings.seed)
        sequences = Sequences(features(whole), run, np.searchsorted(whole, rows))
        x = sequences.x[sequences.at]
    else:
        x = features(rows := at_most(training.rows, most_rows(settings, n_columns), settings.seed))
    y = data.train_y[rows]
    # The run's summary reports adapted parameters once, and not for every fit.
    with warnings.catch_warnings(action="ignore", category=AdaptedParameterWarning):
        if classifier.kind.stops_early:
            split = hold_out(data, training.own, settings)
            train, held = (np.isin(rows, data.with_crops(each)) for each in split)
            classifier.fit(x[train], y[train], validation=(x[held], y[held]))
        else:
            name = classifier.kind.stager
            offset = log_odds(data.staged[name][rows][:, np.unique(y)]) if name else None
            classifier.fit(x, y, copy=False, sequences=sequences, offset=offset)
    if n_columns < len(data.features) and not classifier.kind.reads_signal:
        classifier.n_features_in_ = len(data.features)
    stager = FittedModel(
        classifier, len(data.classes), settings.previous_stage, training.first_pass
    )
    return tuned(stager, training, candidate, data.causal)


def tuned(
    stager: FittedModel, training: TrainingSet, candidate: Candidate, causal: bool
) -> FittedModel:
    """Give a fitted stager the candidate's calibration and smoothing."""
    if isinstance(stager, Average):
        stager = replace(stager, temperature=candidate.temperature)
    else:
        stager.classifier.temperature = candidate.temperature
    return replace(stager, smoother=smoother_of(training, candidate, causal))


def smoother_of(training: TrainingSet, candidate: Candidate, causal: bool) -> Smoother | None:
    strength, temperature = candidate.smoothing, candidate.smoothed_temperature
    return Smoother(training.transitions, strength, temperature, causal) if strength else None


def predict(stager: FittedModel, data: Dataset, rows: np.ndarray) -> np.ndarray:
    """Return (n_rows, n_classes). Steps across epochs see whole runs, as when serving."""
    if not len(rows):
        return np.empty((0, len(data.classes)))
    across = stager.smoother or stager.history or data.decode
    whole = data.whole_runs(rows) if across else rows
    proba = in_batches(stager.predict_proba, stager, data, whole)
    return data.decoded(proba, whole)[np.searchsorted(whole, rows)]


def rows_to_read(data: Dataset, test: np.ndarray, settings: TrainSettings) -> np.ndarray:
    """Return the rows that any of a study's models needs, to predict `test`."""
    in_sequence = any(model_kind(model).reads_sequence for model in settings.models)
    across = settings.smooth or settings.previous_stage != "none" or in_sequence or data.decode
    return data.whole_runs(test) if across else test


def in_batches(
    method: Callable[[Inputs], np.ndarray], stager: FittedModel, data: Dataset, rows: np.ndarray
) -> np.ndarray:
    """Apply one of a stager's methods to rows, of which only some are in memory at a time."""
    batches = data.batches(rows)
    return np.concatenate([method(data.inputs(each, stager.n_columns)) for each in batches])


def most_rows(settings: TrainSettings, n_columns: int) -> int:
    """Return how many rows of this width `train.fit_mb` allows."""
    return max(50, settings.fit_mb * 10**6 // (4 * n_columns)) if settings.fit_mb else sys.maxsize


def _search_sequence_rows(settings: TrainSettings) -> int:
    """For a sequence model, the rows of crops count apart."""
    return round(settings.search_rows * (1 + settings.crops))


def _stretches(
    data: Dataset, rows: np.ndarray, most: int, seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return labelled rows, the runs around them, and a number that changes from run to run.

    Of more than `most` rows, stretches from all over the recordings are drawn as runs.
    """
    whole = data.whole_runs(rows)
    if len(whole) <= most:
        return rows, whole, data.run[whole]
    starts = (np.diff(data.run[whole], prepend=-1) != 0) | (whole % _STRETCH_ROWS == 0)
    stretch = np.cumsum(starts) - 1
    order = np.random.default_rng(seed).permutation(np.unique(stretch[np.isin(whole, rows)]))
    n_taken = np.searchsorted(np.cumsum(np.bincount(stretch)[order]), most) + 1
    is_taken = np.isin(stretch, order[:n_taken])
    return rows[np.isin(rows, whole[is_taken])], whole[is_taken], stretch[is_taken]


def _columns(
    data: Dataset, training: TrainingSet, model: str, settings: TrainSettings
) -> list[int] | None:
    columns = training.columns
    if pattern := feature_pattern(model, settings):
        columns = [n for n, name in enumerate(data.features) if re.search(pattern, name)]
        if not columns:
            raise InputError(f"train.features: no feature's name matches '{pattern}', for {model}.")
    elif model_kind(model).reads_sequence:
        n_own = data.n_base * (1 + data.context.scale)
        columns = [n for n in columns or () if n < n_own] or list(range(n_own))
    if columns is None or training.previous is None:
        return columns
    return [*columns, *range(len(data.features), len(data.features) + len(data.classes))]


def _first_pass(
    data: Dataset, settings: TrainSettings, rows: np.ndarray
) -> tuple[np.ndarray, EpochClassifier]:
    """Return out-of-fold predictions around `rows`, and a model fitted on them all.

    Trained on true labels, or on predictions for rows that the first pass had seen, the second pass
    would trust the previous stage more than it can when serving.
    """
    model = first_pass_model(settings.models)

    def fitted(train: np.ndarray) -> EpochClassifier:
        train = at_most(train, settings.search_rows, settings.seed)
        return EpochClassifier(model, seed=settings.seed).fit(data.x[train], data.train_y[train])

    whole = fitted(rows)
    proba = np.zeros((len(data.y), len(data.classes)))
    n_subjects = len(np.unique(data.subject[data.testable(rows)]))
    splittable = settings.protocol == "epoch" or n_subjects > 1
    splits = inner_splits(data, rows, settings) if splittable else []
    untested = np.setdiff1d(rows, [row for _, test in splits for row in test])
    for classifier, test in [
        *((fitted(train), test) for train, test in splits),
        (whole, untested),
    ]:
        if len(before := test[test > 0] - 1):
            for batch in data.batches(before):
                proba[batch] = all_classes(classifier, data.x[batch], len(data.classes))
    return proba, whole
