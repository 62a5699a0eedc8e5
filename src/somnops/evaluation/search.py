"""The inner loop: choose a model's parameters, and fit it, from a training side alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from somnops.evaluation.dataset import Dataset
from somnops.evaluation.metrics import agreement, confusion
from somnops.evaluation.splits import Fold, at_most
from somnops.models.catalogue import candidates
from somnops.models.classifier import EpochClassifier
from somnops.settings.sections import TrainSettings


@dataclass(frozen=True)
class Choice:
    """A model's best candidate, and its score pooled over the inner folds."""

    model: str
    params: dict[str, Any]
    score: float


def search(data: Dataset, fold: Fold, model: str, settings: TrainSettings) -> Choice:
    """Try each candidate on the fold's inner splits; of equals, the earlier one wins."""
    splits = [(at_most(train, settings.search_rows, settings.seed), t) for train, t in fold.inner]
    y = np.concatenate([data.y[test] for _, test in splits])
    choices = []
    for params in candidates(model, settings):
        proba = np.concatenate(
            [
                predict(fit(data, train, model, params, settings), data, test)
                for train, test in splits
            ]
        )
        counts = confusion(y, proba.argmax(axis=1), len(data.classes))
        choices.append(Choice(model, params, np.nan_to_num(agreement(counts)[settings.metric])))
    return max(choices, key=lambda choice: choice.score)


def fit(
    data: Dataset, rows: np.ndarray, model: str, params: dict[str, Any], settings: TrainSettings
) -> EpochClassifier:
    """Fit one candidate on `rows`."""
    return EpochClassifier(model, params, settings.seed).fit(data.x[rows], data.y[rows])


def predict(classifier: EpochClassifier, data: Dataset, rows: np.ndarray) -> np.ndarray:
    """Return (n_rows, n_classes), with zeros for a class that the training side lacked."""
    proba = np.zeros((len(rows), len(data.classes)))
    proba[:, classifier.classes_] = classifier.predict_proba(data.x[rows])
    return proba
