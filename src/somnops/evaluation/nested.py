"""The outer loop: test the whole procedure of searching and choosing, then run it on everyone."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from somnops.evaluation.dataset import Dataset
from somnops.evaluation.search import Choice, fit, predict, search
from somnops.evaluation.splits import Fold, plan_folds
from somnops.models.catalogue import check_models
from somnops.models.classifier import EpochClassifier
from somnops.settings.sections import TrainSettings

CHAMPION = "champion"

Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""Like the built-in `map`, which is one; a pool's runs the calls side by side."""


@dataclass(frozen=True)
class Result:
    """What nested training gives.

    Attributes:
        predictions: Out-of-fold rows of every model, and of each fold's choice as `champion`.
        choices: Every model's best candidate, in each outer fold and last on everyone.
        champion: The best of the last `choices`, fitted on everyone.
    """

    predictions: pd.DataFrame
    choices: list[list[Choice]]
    champion: EpochClassifier
    warnings: list[str]


def train_nested(
    data: Dataset,
    settings: TrainSettings,
    map: Map = map,
    keep: Callable[[int, EpochClassifier], None] = lambda fold, classifier: None,
) -> Result:
    """Search, fit and test every model in every outer fold, and fit the champion.

    `keep` is handed each outer fold's number and classifiers, one at a time.
    """
    check_models(settings)
    plan = plan_folds(data, settings)
    folds = [*plan.outer, plan.final]
    searches = [(fold, model) for fold in folds for model in settings.models]
    found = iter(map(partial(_search, data, settings), searches))
    choices = [[next(found) for _ in settings.models] for _ in folds]

    jobs = [(plan.final, best(choices[-1]))]
    jobs += [(fold, choice) for n, fold in enumerate(plan.outer) for choice in choices[n]]
    fitted = iter(map(partial(_fit_and_test, data, settings), jobs))
    champion, _ = next(fitted)
    tables = []
    for number, fold in enumerate(plan.outer):
        for choice in choices[number]:
            classifier, proba = next(fitted)
            keep(number, classifier)
            tables.append(_table(data, fold.test, number, choice.model, proba))
            if choice is best(choices[number]):
                tables.append(tables[-1].assign(model=CHAMPION))
    predictions = pd.concat(tables).sort_values(["model", "recording", "onset"], ignore_index=True)
    return Result(predictions, choices, champion, plan.warnings)


def best(choices: Sequence[Choice]) -> Choice:
    """Return the choice with the highest inner score; of equals, the first."""
    return max(choices, key=lambda choice: choice.score)


def _search(data: Dataset, settings: TrainSettings, job: tuple[Fold, str]) -> Choice:
    return search(data, *job, settings)


def _fit_and_test(
    data: Dataset, settings: TrainSettings, job: tuple[Fold, Choice]
) -> tuple[EpochClassifier, np.ndarray | None]:
    fold, choice = job
    classifier = fit(data, fold.train, choice.model, choice.params, settings)
    return classifier, predict(classifier, data, fold.test) if len(fold.test) else None


def _table(
    data: Dataset, rows: np.ndarray, fold: int, model: str, proba: np.ndarray
) -> pd.DataFrame:
    classes = np.array(data.classes)
    return data.rows.iloc[rows][["subject", "recording", "onset"]].assign(
        fold=fold,
        model=model,
        label=classes[data.y[rows]],
        predicted=classes[proba.argmax(axis=1)],
        **{f"p_{name}": proba[:, index] for index, name in enumerate(data.classes)},
    )
