"""The outer loop: test the whole procedure of searching and choosing, then run it on everyone."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from operator import call
from typing import Any

import numpy as np
import pandas as pd

from somnops.evaluation.dataset import Dataset
from somnops.evaluation.fitting import (
    Candidate,
    TrainingSet,
    fit,
    in_batches,
    most_rows,
    predict,
    rows_to_read,
    tuned,
)
from somnops.evaluation.predictions import CHAMPION, Tested, prediction_tables, rows_of
from somnops.evaluation.search import (
    Choice,
    PreparedFold,
    best,
    prepare_fold,
    search,
    search_average,
)
from somnops.evaluation.splits import Plan, plan_folds
from somnops.models.catalogue import candidates, check_models, given_space, model_kind, split_name
from somnops.models.classifier import adaptation_message
from somnops.models.smoothing import apply_temperature
from somnops.models.stager import FittedModel, average_of
from somnops.settings.training import TrainSettings

Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""Like the built-in `map`, which is one; a pool's runs the calls side by side."""
Job = tuple[TrainingSet, np.ndarray, Choice]
"""A training set, the rows to test on, and what to fit."""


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
    champion: FittedModel
    warnings: list[str]
    runs: dict[str, list[float]]

    @property
    def is_unchosen(self) -> bool:
        """Whether nothing was trained or chosen, so that the champion is the baseline."""
        return not len(self.plan.final.train)


def train_nested(
    data: Dataset,
    settings: TrainSettings,
    map: Map = map,
    keep: Callable[[int, str, FittedModel], None] = lambda fold, model, stager: None,
) -> Result:
    """Search, fit and test every model in every outer fold, and fit the champion.

    `data` has its crops already, if any. `keep` is handed each outer fold's number with a
    model's name and stager, one at a time.
    """
    check_models(settings, data.causal)
    plan = plan_folds(data, settings)
    folds = [*plan.outer, plan.final]
    prepared = list(map(partial(prepare_fold, data, settings), folds))
    sets = [each.whole for each in prepared]
    _fit_shared(data, settings, prepared, map)
    searches = [
        partial(search, data, each, model, settings)
        for each in prepared
        for model in settings.models
    ]
    found = list(map(call, searches))
    n_models = len(settings.models)
    choices = [found[first : first + n_models] for first in range(0, len(found), n_models)]
    tests = [(sets[n], fold.test, each) for n, fold in enumerate(plan.outer) for each in choices[n]]
    if settings.average:
        pairs = zip(prepared, choices, strict=True)
        averages = list(map(call, [partial(search_average, data, *p, settings) for p in pairs]))
        for rivals, average in zip(choices, averages, strict=True):
            rivals += [average] if average else []

    del prepared, searches  # Their rows add up in a large study.

    jobs = [(sets[-1], plan.final.test, best(choices[-1])), *tests]
    fitted = iter(map(partial(_fit_and_test, data, settings), jobs))
    champion, *_ = next(fitted)
    adapted = [(choice.model, choice.adapted) for choice in found]
    tested: dict[str, list[Tested]] = defaultdict(list)
    for number, fold in enumerate(plan.outer):
        averaged: dict[str, tuple[FittedModel, np.ndarray]] = {}
        for choice in choices[number]:
            if members := choice.candidate.members:
                stagers, raws = zip(*(averaged[each.model] for each in members), strict=True)
                stager = tuned(average_of([*stagers]), sets[number], choice.candidate, data.causal)
                raw = apply_temperature(np.mean(raws, axis=0), choice.candidate.temperature)
                proba = _smoothed(stager, raw, data, fold.test, settings)
            else:
                stager, raw, proba = next(fitted)
                adapted.append((choice.model, stager.classifier.adapted_params_))
                averaged[choice.model] = stager, raw
            keep(number, choice.model, stager)
            tested[choice.model].append((number, fold.test, proba))
            if choice is best(choices[number]):
                tested[CHAMPION].append((number, fold.test, proba))
    predictions = prediction_tables(data, tested)
    runs = {}
    for index, model in enumerate(settings.models):
        if settings.runs > 1 and choices[-1][index].fitted:
            own = [(sets[n], fold.test, choices[n][index]) for n, fold in enumerate(plan.outer)]
            rows = rows_of(predictions, model)
            first = float((rows["label"] == rows["predicted"]).mean())
            runs[model] = [first, *_further_runs(data, settings, own, map)]
    adapted.append((best(choices[-1]).candidate.leader, champion.classifier.adapted_params_))
    warnings = plan.warnings + _capped(data, settings) + _overridden(adapted, settings)
    return Result(plan, predictions, choices, champion, warnings, runs)


def _fit_shared(
    data: Dataset, settings: TrainSettings, prepared: list[PreparedFold], map: Map
) -> None:
    """With few subjects, several folds train on the same rows. Fit those once, for them all.

    Only a model with one candidate is sure to be wanted on each of its training sets.
    """
    alike = defaultdict(list)
    for fold in prepared:
        for training in (fold.whole, *(each for each, _ in fold.inner)):
            alike[hashlib.sha256(training.own.data).digest(), training.is_capped].append(training)
    groups = [sets for sets in alike.values() if len(sets) > 1]
    sole = [
        Candidate(model, tried[0])
        for model in settings.models
        if model_kind(model).learns and not model_kind(model).stops_early
        if len(tried := candidates(model, settings)) == 1
    ]
    jobs = list(product(groups, sole))
    fits = [partial(fit, data, sets[0], candidate, settings) for sets, candidate in jobs]
    for (sets, candidate), stager in zip(jobs, map(call, fits), strict=True):
        for training in sets:
            training.fitted[candidate.model] = stager


def _further_runs(data: Dataset, settings: TrainSettings, jobs: list[Job], map: Map) -> list[float]:
    """Train a net again in every outer fold, and return the pooled accuracy for each new seed."""
    seeds = range(settings.seed + 1, settings.seed + settings.runs)
    again = [(seed, job) for seed in seeds for job in jobs]
    n_right = np.reshape(list(map(partial(_n_right, data, settings), again)), (len(seeds), -1))
    return list(n_right.sum(axis=1) / sum(len(test) for _, test, _ in jobs))


def _n_right(data: Dataset, settings: TrainSettings, run: tuple[int, Job]) -> int:
    seed, (training, test, choice) = run
    candidate = replace(choice.candidate, params=choice.candidate.params | {"seed": seed})
    proba = predict(fit(data, training, candidate, settings), data, test)
    return int((proba.argmax(axis=1) == data.y[test]).sum())


def _fit_and_test(
    data: Dataset, settings: TrainSettings, job: Job
) -> tuple[FittedModel, np.ndarray, np.ndarray]:
    """Return the stager, its unsmoothed predictions, which an average takes up, and its final."""
    training, test, choice = job
    stager = choice.fitted or fit(data, training, choice.candidate, settings)
    if not len(test):
        return stager, np.empty(0), np.empty(0)
    raw = in_batches(stager.unsmoothed, stager, data, rows_to_read(data, test, settings))
    return stager, raw, _smoothed(stager, raw, data, test, settings)


def _smoothed(
    stager: FittedModel, raw: np.ndarray, data: Dataset, test: np.ndarray, settings: TrainSettings
) -> np.ndarray:
    whole = rows_to_read(data, test, settings)
    if smoother := stager.smoother:
        parts = ((np.searchsorted(whole, rows), rows) for rows in data.batches(whole))
        raw = np.concatenate(
            [smoother.smooth(raw[at], data.run[r], data.usable[r]) for at, r in parts]
        )
    return data.decoded(raw, whole)[np.searchsorted(whole, test)]


def _capped(data: Dataset, settings: TrainSettings) -> list[str]:
    n_rows, limit = len(data.scored), settings.kernel_rows
    warnings = []
    if n_rows > most_rows(settings, len(data.features)):
        warnings.append(f"Models were trained on samples of the {n_rows:,} epochs (train.fit_mb).")
    return warnings + [
        f"{model} was trained on at most {limit:,} of the {n_rows:,} epochs (train.kernel_rows)."
        for model in dict.fromkeys(split_name(name)[0] for name in settings.models)
        if model_kind(model).n_training_rows(n_rows, limit) < n_rows
    ]


def _overridden(adapted: list[tuple[str, dict[str, Any]]], settings: TrainSettings) -> list[str]:
    """Name each parameter of `train.space` that a fit adapted, with the last such fit's values."""
    last = {(model, key): change for model, each in adapted for key, change in each.items()}
    return [
        f"{adaptation_message(model, key, *change)} This overrides train.space."
        for (model, key), change in last.items()
        if key in given_space(model, settings)
    ]
