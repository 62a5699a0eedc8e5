"""The inner loop: choose a model's parameters, calibration and smoothing from a training side."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from somnops.evaluation.dataset import Dataset
from somnops.evaluation.fitting import Candidate, Side, fit, make_side, tuned
from somnops.evaluation.metrics import scores
from somnops.evaluation.splits import Fold, hold_out
from somnops.models.calibration import apply_temperature, fit_temperature
from somnops.models.catalogue import candidates, model_kind
from somnops.models.smoothing import STRENGTHS
from somnops.models.stager import Stager
from somnops.settings.training import TrainSettings


class Sides(NamedTuple):
    """A fold's whole training side, and each inner one with the rows that test it."""

    whole: Side
    inner: list[tuple[Side, np.ndarray]]


@dataclass(frozen=True)
class Choice:
    """A model's best candidate.

    Attributes:
        score: Pooled over the inner folds; for a net, on its one hold-out.
        held_score: On the rows of that hold-out, where nets and other models can be compared.
        fitted: A net, which is trained once and not again.
    """

    candidate: Candidate
    score: float
    held_score: float
    fitted: Stager | None = None

    @property
    def model(self) -> str:
        """The model's name."""
        return self.candidate.model


class _Trial(NamedTuple):
    """One fit, with its raw answers on `whole`: its `test` rows, and those that they need."""

    stager: Stager
    side: Side
    test: np.ndarray
    whole: np.ndarray
    proba: np.ndarray


def make_sides(data: Dataset, settings: TrainSettings, fold: Fold) -> Sides:
    """Prepare a fold for the search of every model."""
    inner = [(make_side(data, settings, train, cap=True), test) for train, test in fold.inner]
    return Sides(make_side(data, settings, fold.train), inner)


def search(data: Dataset, sides: Sides, model: str, settings: TrainSettings) -> Choice:
    """Find the best candidate, then its temperature, then the strength of smoothing."""
    is_net, held = model_kind(model).is_net, hold_out(data, sides.whole.rows, settings)[1]
    splits = [(sides.whole, held)] if is_net else sides.inner
    rows = np.concatenate([test for _, test in splits])

    def score(proba: np.ndarray, among: np.ndarray | slice = slice(None)) -> float:
        return float(np.nan_to_num(scores(data.y[rows][among], proba[among])[settings.metric]))

    def attempt(candidate: Candidate) -> tuple[Candidate, list[_Trial]]:
        return candidate, [_trial(data, side, test, candidate, settings) for side, test in splits]

    def answers(candidate: Candidate) -> np.ndarray:
        return _answers(data, trials, candidate)

    def temperature(candidate: Candidate) -> float:
        # A class that a training side lacked says nothing about how bold the model is.
        known = np.concatenate(
            [np.isin(data.y[t.test], t.stager.classifier.classes_) for t in trials]
        )
        if not (settings.calibrate and known.any()):
            return 1.0
        return fit_temperature(answers(candidate)[known], data.y[rows][known])

    attempts = (attempt(Candidate(model, params)) for params in candidates(model, settings))
    chosen, trials = max(attempts, key=lambda each: score(_answers(data, each[1], each[0])))
    chosen = replace(chosen, temperature=temperature(chosen))
    if settings.smooth:
        options = [replace(chosen, smoothing=strength) for strength in STRENGTHS]
        chosen = max(options, key=lambda candidate: score(answers(candidate)))
    if chosen.smoothing:
        chosen = replace(chosen, smoothed_temperature=temperature(chosen))
    proba = answers(chosen)
    fitted = tuned(trials[0].stager, sides.whole, chosen, data.causal) if is_net else None
    return Choice(chosen, score(proba), score(proba, np.isin(rows, held)), fitted)


def best(choices: Sequence[Choice]) -> Choice:
    """Return the best by inner score, unless a net beats that one on its hold-out."""
    nets = [choice for choice in choices if model_kind(choice.model).is_net]
    others = [choice for choice in choices if not model_kind(choice.model).is_net]
    leader = [max(others, key=lambda choice: choice.score)] if others else []
    return max([*leader, *nets], key=lambda choice: choice.held_score)


def _trial(
    data: Dataset, side: Side, test: np.ndarray, candidate: Candidate, settings: TrainSettings
) -> _Trial:
    stager = fit(data, side, candidate, settings)
    across = settings.smooth or settings.previous_stage != "none"
    whole = data.whole_runs(test) if across else test
    return _Trial(stager, side, test, whole, stager.unsmoothed(data.inputs(whole)))


def _answers(data: Dataset, trials: Sequence[_Trial], candidate: Candidate) -> np.ndarray:
    """Pool the trials' answers on their test rows, under the candidate's tuning."""
    pooled = []
    for trial in trials:
        proba = apply_temperature(trial.proba, candidate.temperature)
        smoother = tuned(trial.stager, trial.side, candidate, data.causal).smoother
        if smoother:
            proba = smoother.smooth(proba, data.run[trial.whole], data.usable[trial.whole])
        pooled.append(proba[np.searchsorted(trial.whole, trial.test)])
    return np.concatenate(pooled)
