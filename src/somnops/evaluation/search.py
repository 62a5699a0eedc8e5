"""The inner loop: choose a model's parameters, calibration and smoothing from a training set."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from somnops.evaluation.dataset import Dataset
from somnops.evaluation.fitting import Candidate, TrainingSet, fit, make_training_set, tuned
from somnops.evaluation.metrics import scores
from somnops.evaluation.splits import Fold, hold_out
from somnops.models.calibration import apply_temperature, fit_temperature
from somnops.models.catalogue import candidates, model_kind
from somnops.models.smoothing import STRENGTHS
from somnops.models.stager import Stager
from somnops.settings.training import TrainSettings


class PreparedFold(NamedTuple):
    """A fold's whole training set, and each inner one with the rows that test it."""

    whole: TrainingSet
    inner: list[tuple[TrainingSet, np.ndarray]]


@dataclass(frozen=True)
class Choice:
    """A model's best candidate.

    Attributes:
        score: Pooled over the inner folds; for a net, on its one hold-out.
        held_score: On the rows of that hold-out, where nets and other models can be compared.
        fitted: A net, which is trained once and not again.
        adapted: The parameters that any fit of the search adapted, as (before, after).
    """

    candidate: Candidate
    score: float
    held_score: float
    fitted: Stager | None = None
    adapted: dict[str, tuple[Any, Any]] = field(default_factory=dict)

    @property
    def model(self) -> str:
        """The model's name."""
        return self.candidate.model


class _Trial(NamedTuple):
    """One fit, with its raw predictions on `whole`: its `test` rows, and those that they need."""

    stager: Stager
    training: TrainingSet
    test: np.ndarray
    whole: np.ndarray
    proba: np.ndarray


def prepare_fold(data: Dataset, settings: TrainSettings, fold: Fold) -> PreparedFold:
    """Prepare a fold for the search of every model."""
    inner = [
        (make_training_set(data, settings, train, cap=True), test) for train, test in fold.inner
    ]
    return PreparedFold(make_training_set(data, settings, fold.train), inner)


def search(data: Dataset, prepared: PreparedFold, model: str, settings: TrainSettings) -> Choice:
    """Find the best candidate, then its temperature, then the strength of smoothing."""
    once, held = model_kind(model).stops_early, hold_out(data, prepared.whole.rows, settings)[1]
    adapted: dict[str, tuple[Any, Any]] = {}
    splits = [(prepared.whole, held)] if once else prepared.inner
    rows = np.concatenate([test for _, test in splits])

    def score(proba: np.ndarray, among: np.ndarray | slice = slice(None)) -> float:
        return float(np.nan_to_num(scores(data.y[rows][among], proba[among])[settings.metric]))

    def attempt(candidate: Candidate) -> tuple[Candidate, list[_Trial]]:
        trials = [_trial(data, training, test, candidate, settings) for training, test in splits]
        for trial in trials:
            adapted.update(trial.stager.classifier.adapted_params_)
        return candidate, trials

    def predicted(candidate: Candidate) -> np.ndarray:
        return _pooled(data, trials, candidate)

    def temperature(candidate: Candidate) -> float:
        # A class that a training set lacked says nothing about how bold the model is.
        known = np.concatenate(
            [np.isin(data.y[t.test], t.stager.classifier.classes_) for t in trials]
        )
        if not (settings.calibrate and known.any()):
            return 1.0
        return fit_temperature(predicted(candidate)[known], data.y[rows][known])

    attempts = (attempt(Candidate(model, params)) for params in candidates(model, settings))
    chosen, trials = max(attempts, key=lambda each: score(_pooled(data, each[1], each[0])))
    chosen = replace(chosen, temperature=temperature(chosen))
    if settings.smooth:
        options = [replace(chosen, smoothing=strength) for strength in STRENGTHS]
        chosen = max(options, key=lambda candidate: score(predicted(candidate)))
    if chosen.smoothing:
        chosen = replace(chosen, smoothed_temperature=temperature(chosen))
    proba = predicted(chosen)
    fitted = tuned(trials[0].stager, prepared.whole, chosen, data.causal) if once else None
    return Choice(chosen, score(proba), score(proba, np.isin(rows, held)), fitted, adapted)


def best(choices: Sequence[Choice]) -> Choice:
    """Return the best by inner score, unless a net beats that one on its hold-out."""
    nets = [choice for choice in choices if choice.fitted]
    others = [choice for choice in choices if not choice.fitted]
    leader = [max(others, key=lambda choice: choice.score)] if others else []
    return max([*leader, *nets], key=lambda choice: choice.held_score)


def _trial(
    data: Dataset,
    training: TrainingSet,
    test: np.ndarray,
    candidate: Candidate,
    settings: TrainSettings,
) -> _Trial:
    stager = fit(data, training, candidate, settings)
    across = settings.smooth or settings.previous_stage != "none"
    whole = data.whole_runs(test) if across else test
    return _Trial(stager, training, test, whole, stager.unsmoothed(data.inputs(whole)))


def _pooled(data: Dataset, trials: Sequence[_Trial], candidate: Candidate) -> np.ndarray:
    """Pool the trials' predictions on their test rows, under the candidate's tuning."""
    pooled = []
    for trial in trials:
        proba = apply_temperature(trial.proba, candidate.temperature)
        smoother = tuned(trial.stager, trial.training, candidate, data.causal).smoother
        if smoother:
            proba = smoother.smooth(proba, data.run[trial.whole], data.usable[trial.whole])
        pooled.append(proba[np.searchsorted(trial.whole, trial.test)])
    return np.concatenate(pooled)
