"""The outer loop: test the whole procedure of searching and choosing, then run it on everyone."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from somnops.evaluation.dataset import Dataset
from somnops.evaluation.fitting import Side, fit, predict
from somnops.evaluation.predictions import CHAMPION, prediction_table
from somnops.evaluation.search import Choice, Sides, best, make_sides, search
from somnops.evaluation.splits import Plan, plan_folds
from somnops.models.catalogue import check_models, model_kind, split_name
from somnops.models.stager import Stager
from somnops.settings.training import TrainSettings

Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""Like the built-in `map`, which is one; a pool's runs the calls side by side."""
Job = tuple[Side, np.ndarray, Choice]
"""A training side, the rows to test on, and what to fit."""


@dataclass(frozen=True)
class Result:
    """What nested training gives.

    Attributes:
        predictions: Out-of-fold rows of every model, and of each fold's choice as `champion`.
        choices: Every model's best candidate, in each outer fold and last on everyone.
        champion: The best of the last `choices`, fitted on everyone.
        runs: For each net that is trained several times, the pooled accuracy of each run.
    """

    plan: Plan
    predictions: pd.DataFrame
    choices: list[list[Choice]]
    champion: Stager
    warnings: list[str]
    runs: dict[str, list[float]]


def train_nested(
    data: Dataset,
    settings: TrainSettings,
    map: Map = map,
    keep: Callable[[int, str, Stager], None] = lambda fold, model, stager: None,
) -> Result:
    """Search, fit and test every model in every outer fold, and fit the champion.

    `keep` is handed each outer fold's number with a model's name and stager, one at a time.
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
            keep(number, choice.model, stager)
            tables.append(prediction_table(data, fold.test, proba, number, choice.model))
            if choice is best(choices[number]):
                tables.append(tables[-1].assign(model=CHAMPION))
    predictions = pd.concat(tables).sort_values(["model", "recording", "onset"], ignore_index=True)
    runs = {}
    for index, model in enumerate(settings.models):
        if settings.runs > 1 and model_kind(model).is_net:
            own = [(sides[n], fold.test, choices[n][index]) for n, fold in enumerate(plan.outer)]
            rows = predictions[predictions["model"] == model]
            first = float((rows["label"] == rows["predicted"]).mean())
            runs[model] = [first, *_further_runs(data, settings, own, map)]
    warnings = plan.warnings + _capped(data, settings)
    return Result(plan, predictions, choices, champion, warnings, runs)


def _further_runs(data: Dataset, settings: TrainSettings, jobs: list[Job], map: Map) -> list[float]:
    """Train a net again in every outer fold, and return the pooled accuracy for each new seed."""
    seeds = range(settings.seed + 1, settings.seed + settings.runs)
    again = [(seed, job) for seed in seeds for job in jobs]
    n_right = np.reshape(list(map(partial(_n_right, data, settings), again)), (len(seeds), -1))
    return list(n_right.sum(axis=1) / sum(len(test) for _, test, _ in jobs))


def _n_right(data: Dataset, settings: TrainSettings, run: tuple[int, Job]) -> int:
    seed, (side, test, choice) = run
    candidate = replace(choice.candidate, params=choice.candidate.params | {"seed": seed})
    proba = predict(fit(data, side, candidate, settings), data, test)
    return int((proba.argmax(axis=1) == data.y[test]).sum())


def _search(data: Dataset, settings: TrainSettings, job: tuple[Sides, str]) -> Choice:
    return search(data, *job, settings)


def _fit_and_test(data: Dataset, settings: TrainSettings, job: Job) -> tuple[Stager, np.ndarray]:
    side, test, choice = job
    stager = choice.fitted or fit(data, side, choice.candidate, settings)
    return stager, predict(stager, data, test)


def _capped(data: Dataset, settings: TrainSettings) -> list[str]:
    capped = dict.fromkeys(split_name(m)[0] for m in settings.models if model_kind(m).is_kernel)
    return [
        f"{model} was trained on at most {settings.kernel_rows:,} of the {len(data.scored):,} "
        "epochs (train.kernel_rows)."
        for model in capped
        if len(data.scored) > settings.kernel_rows
    ]
