"""The inner loop: choose a model's parameters, and fit it, from a training side alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from somnops.evaluation.dataset import Dataset
from somnops.evaluation.metrics import scores
from somnops.evaluation.splits import at_most
from somnops.models.calibration import apply_temperature, fit_temperature
from somnops.models.catalogue import candidates
from somnops.models.classifier import EpochClassifier
from somnops.models.selection import select_features
from somnops.settings.sections import TrainSettings


@dataclass(frozen=True)
class Side:
    """Rows to fit on, with the features selected on them once for all models and candidates."""

    rows: np.ndarray
    columns: list[int] | None


@dataclass(frozen=True)
class Choice:
    """A candidate, with the score and the temperature of its pooled inner predictions."""

    model: str
    params: dict[str, Any]
    score: float = 0.0
    temperature: float = 1.0


def make_side(data: Dataset, settings: TrainSettings, rows: np.ndarray) -> Side:
    """Select features on `rows`, if the settings ask for it."""
    if settings.select is None:
        return Side(rows, None)
    sample = at_most(rows, settings.search_rows, settings.seed)
    columns = select_features(
        data.x[sample], data.y[sample], settings.select, settings.select_k, settings.seed
    )
    return Side(rows, columns.tolist())


def search(
    data: Dataset, splits: Sequence[tuple[Side, np.ndarray]], model: str, settings: TrainSettings
) -> Choice:
    """Try each candidate on the inner splits, and return the best."""
    y = np.concatenate([data.y[test] for _, test in splits])
    choices = []
    for params in candidates(model, settings):
        fitted = [(fit(data, side, Choice(model, params), settings), test) for side, test in splits]
        proba = np.concatenate([predict(classifier, data, test) for classifier, test in fitted])
        # A class that a training side lacked says nothing about how bold the model is.
        known = np.concatenate([np.isin(data.y[test], each.classes_) for each, test in fitted])
        calibrate = settings.calibrate and known.any()
        temperature = fit_temperature(proba[known], y[known]) if calibrate else 1.0
        score = scores(y, apply_temperature(proba, temperature))[settings.metric]
        choices.append(Choice(model, params, float(np.nan_to_num(score)), temperature))
    return best(choices)


def best(choices: Sequence[Choice]) -> Choice:
    """Return the choice with the highest inner score; of equals, the first."""
    return max(choices, key=lambda choice: choice.score)


def fit(data: Dataset, side: Side, choice: Choice, settings: TrainSettings) -> EpochClassifier:
    """Fit one candidate."""
    classifier = EpochClassifier(
        choice.model,
        choice.params,
        columns=side.columns,
        class_weights=settings.class_weights,
        kernel_rows=settings.kernel_rows,
        temperature=choice.temperature,
        seed=settings.seed,
    )
    return classifier.fit(data.x[side.rows], data.y[side.rows])


def predict(classifier: EpochClassifier, data: Dataset, rows: np.ndarray) -> np.ndarray:
    """Return (n_rows, n_classes), with zeros for a class that the training side lacked."""
    proba = np.zeros((len(rows), len(data.classes)))
    if len(rows):
        proba[:, classifier.classes_] = classifier.predict_proba(data.x[rows])
    return proba
