"""The outer loop: test the whole procedure of searching and choosing, then run it on everyone."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from somnops.evaluation.dataset import Dataset
from somnops.evaluation.fitting import Side, fit, predict
from somnops.evaluation.predictions import CHAMPION, prediction_table
from somnops.evaluation.search import Choice, Sides, best, make_sides, search
from somnops.evaluation.splits import Plan, plan_folds
from somnops.models.catalogue import check_models, model_kind
from somnops.models.stager import Stager
from somnops.settings.sections import TrainSettings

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

    plan: Plan
    predictions: pd.DataFrame
    choices: list[list[Choice]]
    champion: Stager
    warnings: list[str]


def train_nested(
    data: Dataset,
    settings: TrainSettings,
    map: Map = map,
    keep: Callable[[int, Stager], None] = lambda fold, stager: None,
) -> Result:
    """Search, fit and test every model in every outer fold, and fit the champion.

    `keep` is handed each outer fold's number and stagers, one at a time.
    """
    check_models(settings)
    plan = plan_folds(data, settings)
    folds = [*plan.outer, plan.final]
    prepared = list(map(partial(make_sides, data, settings), folds))
    sides = [each.whole for each in prepared]
    searches = [(each, model) for each in prepared for model in settings.models]
    found = list(map(partial(_search, data, settings), searches))
    n_models = len(settings.models)
    choices = [found[first : first + n_models] for first in range(0, len(found), n_models)]

    jobs = [(sides[-1], plan.final.test, best(choices[-1]))]
    jobs += [
        (sides[n], fold.test, each) for n, fold in enumerate(plan.outer) for each in choices[n]
    ]
    fitted = iter(map(partial(_fit_and_test, data, settings), jobs))
    champion, _ = next(fitted)
    tables = []
    for number, fold in enumerate(plan.outer):
        for choice in choices[number]:
            stager, proba = next(fitted)
            keep(number, stager)
            tables.append(prediction_table(data, fold.test, proba, number, choice.model))
            if choice is best(choices[number]):
                tables.append(tables[-1].assign(model=CHAMPION))
    predictions = pd.concat(tables).sort_values(["model", "recording", "onset"], ignore_index=True)
    return Result(plan, predictions, choices, champion, plan.warnings + _capped(data, settings))


def _search(data: Dataset, settings: TrainSettings, job: tuple[Sides, str]) -> Choice:
    return search(data, *job, settings)


def _fit_and_test(
    data: Dataset, settings: TrainSettings, job: tuple[Side, np.ndarray, Choice]
) -> tuple[Stager, np.ndarray]:
    side, test, choice = job
    stager = choice.fitted or fit(data, side, choice.candidate, settings)
    return stager, predict(stager, data, test)


def _capped(data: Dataset, settings: TrainSettings) -> list[str]:
    return [
        f"{model} was trained on at most {settings.kernel_rows:,} of the {len(data.scored):,} "
        "epochs (train.kernel_rows)."
        for model in settings.models
        if model_kind(model).is_kernel and len(data.scored) > settings.kernel_rows
    ]
