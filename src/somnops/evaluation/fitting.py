"""Fitting one candidate on a training side, and asking it about other rows."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from somnops.errors import InputError
from somnops.evaluation.dataset import Dataset
from somnops.evaluation.splits import at_most, hold_out, inner_splits
from somnops.models.catalogue import feature_pattern, model_kind, split_name
from somnops.models.classifier import EpochClassifier
from somnops.models.selection import select_features
from somnops.models.smoothing import Smoother, count_transitions
from somnops.models.stager import Stager, all_classes, one_hot, previous_of
from somnops.settings.training import TrainSettings


@dataclass(frozen=True)
class Side:
    """Rows to fit on, with what is learnt from them once for all models and candidates.

    Attributes:
        columns: The selected features.
        transitions: Counts of one class following another.
        previous: (n_rows, n_classes) each row's previous stage.
        first_pass: The model that supplies the previous stage for other rows.
    """

    rows: np.ndarray
    columns: list[int] | None
    transitions: list[list[int]]
    previous: np.ndarray | None = None
    first_pass: EpochClassifier | None = None


@dataclass(frozen=True)
class Candidate:
    """A model with its parameters, and how its answers are calibrated and smoothed."""

    model: str
    params: dict[str, Any] = field(default_factory=dict)
    temperature: float = 1.0
    smoothing: float = 0.0
    smoothed_temperature: float = 1.0


def make_side(data: Dataset, settings: TrainSettings, rows: np.ndarray, cap: bool = False) -> Side:
    """Learn from `rows` alone. With `cap`, models are then fitted on `search_rows` of them."""
    known = np.full_like(data.y, -1)
    known[rows] = data.y[rows]
    sample = at_most(rows, settings.search_rows, settings.seed)
    columns = None
    if settings.select:
        columns = select_features(
            data.x[sample], data.y[sample], settings.select, settings.select_k, settings.seed
        ).tolist()
    transitions = count_transitions(known, data.run, len(data.classes))
    side = Side(sample if cap else rows, columns, transitions)
    if settings.previous_stage == "none":
        return side
    if settings.previous_stage == "true":
        answers, first_pass = one_hot(data.y, len(data.classes)), None
    else:
        answers, first_pass = _first_pass(data, settings, rows)
    previous = previous_of(answers, data.run, data.usable)[side.rows]
    return replace(side, previous=previous, first_pass=first_pass)


def fit(data: Dataset, side: Side, candidate: Candidate, settings: TrainSettings) -> Stager:
    """Fit a candidate. A net keeps `hold_out`'s rows back, to stop early on."""
    kind, y = model_kind(candidate.model), data.y[side.rows]
    classifier = EpochClassifier(
        split_name(candidate.model)[0],
        candidate.params,
        columns=_columns(data, side, candidate.model, settings),
        class_weights=settings.class_weights,
        kernel_rows=settings.kernel_rows,
        seed=settings.seed,
    )
    x: Any
    if not kind.reads_signal:
        x = data.x[side.rows]
        x = x if side.previous is None else np.hstack([x, side.previous])
    elif data.signal is not None:
        x = data.signal[side.rows]
    else:
        raise InputError(f"train.models: {candidate.model} needs recordings, not a feature table.")
    if kind.is_net:
        train, held = (np.isin(side.rows, rows) for rows in hold_out(data, side.rows, settings))
        classifier.fit(x[train], y[train], validation=(x[held], y[held]))
    else:
        classifier.fit(x, y, copy=False)
    stager = Stager(classifier, len(data.classes), settings.previous_stage, side.first_pass)
    return tuned(stager, side, candidate, data.causal)


def tuned(stager: Stager, side: Side, candidate: Candidate, causal: bool) -> Stager:
    """Give a fitted stager the candidate's calibration and smoothing."""
    stager.classifier.temperature = candidate.temperature
    smoother = Smoother(
        side.transitions, candidate.smoothing, candidate.smoothed_temperature, causal
    )
    return replace(stager, smoother=smoother if candidate.smoothing else None)


def predict(stager: Stager, data: Dataset, rows: np.ndarray) -> np.ndarray:
    """Return (n_rows, n_classes). Steps across epochs see whole runs, as when serving."""
    if not len(rows):
        return np.empty((0, len(data.classes)))
    across = stager.smoother or stager.previous_stage != "none"
    whole = data.whole_runs(rows) if across else rows
    return stager.predict_proba(data.inputs(whole))[np.searchsorted(whole, rows)]


def _columns(data: Dataset, side: Side, model: str, settings: TrainSettings) -> list[int] | None:
    columns = side.columns
    if not model_kind(model).reads_signal and (pattern := feature_pattern(model, settings)):
        columns = [n for n, name in enumerate(data.features) if re.search(pattern, name)]
        if not columns:
            raise InputError(f"train.features: no feature's name matches '{pattern}', for {model}.")
    if columns is None or side.previous is None:
        return columns
    return [*columns, *range(len(data.features), len(data.features) + len(data.classes))]


def _first_pass(
    data: Dataset, settings: TrainSettings, rows: np.ndarray
) -> tuple[np.ndarray, EpochClassifier]:
    """Return out-of-fold answers around `rows`, and a model fitted on them all.

    Trained on true labels, or on answers for rows that the first pass had seen, the second pass
    would trust the previous stage more than it can when serving.
    """
    model = next((name for name in settings.models if not model_kind(name).is_net), "logistic")
    model = split_name(model)[0]

    def fitted(train: np.ndarray) -> EpochClassifier:
        train = at_most(train, settings.search_rows, settings.seed)
        return EpochClassifier(model, seed=settings.seed).fit(data.x[train], data.y[train])

    whole = fitted(rows)
    answers = np.zeros((len(data.y), len(data.classes)))
    splittable = settings.protocol == "epoch" or len(np.unique(data.subject[rows])) > 1
    splits = inner_splits(data, rows, settings) if splittable else []
    unanswered = np.setdiff1d(rows, [row for _, test in splits for row in test])
    for classifier, test in [
        *((fitted(train), test) for train, test in splits),
        (whole, unanswered),
    ]:
        if len(before := test[test > 0] - 1):
            answers[before] = all_classes(classifier, data.x[before], len(data.classes))
    return answers, whole
