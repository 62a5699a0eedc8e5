"""One answer for a whole recording, from a model whose training recordings had one label each."""

from typing import Any

import numpy as np
import pandas as pd

from somnops.evaluation.explanations import explain
from somnops.models.stager import Inputs, Stager
from somnops.scoring.answers import UNSCORED
from somnops.scoring.card import Card

Verdict = dict[str, Any]

N_DRIVERS = 5
_MOST_ROWS = 24
_WALKS, _MOST_STEPS = 4, 100


def verdict_of(card: Card, stager: Stager, inputs: Inputs, answers: pd.DataFrame) -> Verdict:
    """Return the `label`, `confidence` and `probabilities` of the scored epochs' mean.

    `drivers` are the features that pushed hardest towards that label, each with its mean `value`
    and `contribution`: a SHAP value or, for a net on the signal, a channel's loss when blanked.
    """
    scored = np.flatnonzero(answers["label"] != UNSCORED)
    if not len(scored):
        return {"label": UNSCORED, "confidence": 0.0, "probabilities": {}, "drivers": []}
    proba = answers.iloc[scored][[f"p_{name}" for name in card.classes]].mean().to_numpy()
    rows = scored[:: -(-len(scored) // _MOST_ROWS)]
    drivers = _drivers(card, stager, inputs, rows, int(proba.argmax()))
    return {
        "label": card.classes[proba.argmax()],
        "confidence": float(proba.max()),
        "probabilities": dict(zip(card.classes, proba.tolist(), strict=True)),
        "drivers": [each for each in drivers[:N_DRIVERS] if each["contribution"] > 0],
    }


def in_words(verdict: Verdict) -> str:
    """Return the drivers' names as one text."""
    return ", ".join(driver["feature"] for driver in verdict["drivers"])


def as_columns(verdict: Verdict) -> dict[str, Any]:
    """Return what a table shows of a verdict."""
    return {
        "verdict": verdict["label"],
        "verdict_confidence": verdict["confidence"],
        "verdict_drivers": in_words(verdict),
    }


def _drivers(
    card: Card, stager: Stager, inputs: Inputs, rows: np.ndarray, code: int
) -> list[dict[str, Any]]:
    classifier = stager.classifier
    if classifier.estimator_ is None:
        return []
    x = stager.features(inputs)[rows]
    # Missing values become the training mean, so no training row has to travel with the model.
    average = np.full((_WALKS, x.shape[1]), np.nan)
    found = explain(classifier, x, average, _MOST_STEPS)
    pushes = found.values[..., list(classifier.classes_).index(code)].mean(axis=0)
    names = (*card.features, *(f"previous_{name}" for name in card.classes))
    values = pd.DataFrame(x).mean().fillna(0)
    drivers = [
        {"feature": names[column], "value": float(values[column]), "contribution": float(push)}
        for column, push in zip(classifier.columns_, pushes, strict=True)
    ]
    return sorted(drivers, key=lambda driver: -driver["contribution"])
